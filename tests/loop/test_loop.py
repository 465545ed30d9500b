"""The exact analysis of a loop agrees with simulation and with python-control."""

from dataclasses import replace

import control
import numpy as np
import pytest

from hoplqg import InputError, RunError, synthesize
from hoplqg.coordinator import closed_loop, run, sweep
from hoplqg.faults import Delay, Loss
from hoplqg.launch import load_example

from ..support import case, paper, ring

pytestmark = pytest.mark.usefixtures("warm_fork_server")


def mismatched(problem, scale):
    return replace(problem, true_plant=replace(problem.plant, A=scale * problem.A))


@pytest.mark.parametrize("name", ["three-player-stationary", "chain-sensor-delay", "slow-link"])
def test_python_control_confirms_the_cost(name):
    problem = case(name)
    loop, cost = closed_loop(problem, law="exact"), synthesize(problem, law="exact").cost_per_step
    assert loop.stable
    assert loop.cost_per_step == pytest.approx(cost, rel=1e-8)
    system = loop.loop_system()
    gramian = control.dlyap(system.A, system.B @ system.B.T)
    squared_norm = np.trace(system.C @ gramian @ system.C.T + system.D @ system.D.T)
    assert squared_norm == pytest.approx(cost, rel=1e-7)


def test_the_exported_controller_gives_the_inputs_of_a_run():
    problem = ring()
    result, system = (
        run(problem, steps=30, backend="memory"),
        closed_loop(problem).controller_system(),
    )
    assert (
        pytest.approx(result.u, abs=1e-9) == control.forced_response(system, U=result.y.T).outputs.T
    )


LOOPS = {
    "all links late": lambda: (ring(), "network", [Delay(steps=2)]),
    "a detour": lambda: (ring(), "one-step-sharing", [Delay(steps=3, link=(1, 2))]),
    "no relay": lambda: (ring(), "centralized", [Delay(steps=1)]),
    "unstable plant": lambda: (paper(), "one-step-sharing", [Delay(steps=1, link=(1, 2))]),
    "another plant": lambda: (mismatched(ring(), 1.3), "network", []),
    "sampled by area": lambda: (load_example("power-grid"), "network", [Delay(steps=1)]),
}


@pytest.mark.parametrize("name", LOOPS)
def test_exact_costs_agree_with_simulation(name):
    problem, pattern, faults = LOOPS[name]()
    options = {"patterns": [pattern], "workers": 1}
    [short] = sweep(problem.with_horizon(15), [faults], runs=1500, **options).rows
    assert (
        abs(short["mean"] - short["exact_cost_per_step"]) < short["mean_high"] - short["mean_low"]
    )
    loop = closed_loop(problem, pattern=pattern, faults=faults)
    assert loop.stable
    assert loop.cost_per_step != pytest.approx(
        synthesize(problem, pattern=pattern, check=False).cost_per_step
    )
    [long] = sweep(problem, [faults], runs=100, steps=600, **options).rows
    assert long["mean"] == pytest.approx(loop.cost_per_step, rel=0.025)


@pytest.mark.parametrize(
    ("problem", "faults"), [(paper(), [Delay(steps=1)]), (mismatched(paper(), 1.2), [])]
)
def test_an_unstable_loop_grows_at_its_spectral_radius(problem, faults):
    loop = closed_loop(problem, faults=faults)
    assert not loop.stable and loop.cost_per_step is None
    with pytest.raises(RunError, match="diverged") as caught:
        run(problem, faults=faults, seed=1, backend="memory")
    sizes = np.log(np.linalg.norm(caught.value.result.x[10:], axis=1))
    assert np.exp(np.polyfit(range(len(sizes)), sizes, 1)[0]) == pytest.approx(
        loop.spectral_radius, rel=0.05
    )
    assert caught.value.result.summary()["loop"]["stable"] is False


def test_a_window_too_short_for_the_delay_has_no_exact_cost():
    for window in (2, 3):
        [row] = sweep(ring(), [Delay(steps=1)], window=window, runs=2, steps=5, workers=1).rows
        assert (row["exact_cost_per_step"] is None) == (window == 2)


def test_random_faults_have_no_exact_loop():
    with pytest.raises(InputError, match="time-invariant"):
        closed_loop(ring(), faults=[Loss(probability=0.1)])
