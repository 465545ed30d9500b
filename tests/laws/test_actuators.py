"""Offsets, a steady start, rate limits and the weight on moves, under both laws."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_discrete_are

from hoplqg import InputError, build_problem, load_problem, synthesize
from hoplqg.coordinator import closed_loop, run
from hoplqg.coordinator.backends.batch import Batch
from hoplqg.coordinator.plan import Plan
from hoplqg.faults import InputOffset, Saturation, Stall
from hoplqg.laws.setpoints.actuators import Actuators

from .test_set_points import A, both_laws, gains, plant, response

COLUMN = (Path(__file__).parents[1] / "fragile" / "wood-berry.toml").read_text("utf-8")
SMALL = {"exact": {}, "local": {"radius": 2, "memory": 5, "punctual": True}}


def column(more):
    Path("column.toml").write_text(COLUMN.replace("[limits]", "[limits]\ndu_max = 0.01") + more)
    return load_problem("column.toml")


@cache
def column_gains(law):
    return synthesize(
        column(""),
        law=law,
        check=False,
        **({"radius": 1, "memory": 8, "punctual": True} if law == "local" else {}),
    )


@both_laws
@pytest.mark.parametrize("name", ["chain", "dead time", "two actuators"])
def test_an_offset_leaves_no_error_when_it_comes_or_goes(name, law):
    faults = [InputOffset(value=0.3, start=5, stop=150)]
    y, _ = response(plant(name, (1, 1, 0)), gains(name, law), 300, faults=faults)
    assert y[[149, 299]] == approx(np.array([[1, 0, 0]] * 2), abs=1e-5)


@both_laws
def test_an_offset_that_pins_a_valve_at_its_limit_is_found_too(law):
    problem = plant(limits={"u_min": -1, "u_max": 0.1})
    y, u = response(problem, gains("chain", law), 150, faults=[InputOffset(value=0.5, start=5)])
    assert u[5:7] == approx(0.1)
    assert y[-1] == approx(0, abs=1e-6)


@both_laws
@pytest.mark.parametrize("fault", [partial(Saturation, limit=0.5), Stall])
def test_recovery_from_a_stuck_actuator_does_not_depend_on_how_long_it_was(law, fault):
    def peak(stop):
        faults = [InputOffset(value=0.2), fault(player=1, start=20, stop=stop)]
        y, _ = response(plant("chain", (1, 2, 22)), gains("chain", law), stop + 70, faults=faults)
        assert y[-1] == approx([2, 0, 0], abs=1e-3)
        return y[:, 0].max()

    assert peak(160) == approx(peak(80), abs=1e-3)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_commands_stay_beside_an_actuator_that_does_not_follow(noise):
    """It is frozen, as by missed deadlines, and then slower than anyone was told."""
    random, wide = np.random.default_rng(0), np.array([1e3])
    actuators, position = Actuators(-wide, wide, None, np.zeros(1), learns=True), 0.0
    for step in range(400):
        reported = position + noise * random.normal(size=(1, 1))
        actuators.begin(step, reported)
        command = actuators.command(reported + 0.1).item()
        assert command - position < 0.21
        position += 0.02 * (step >= 200)


@both_laws
@pytest.mark.parametrize("name", ["chain", "dead time", "sensor delay", "more measured"])
def test_a_steady_start_moves_nothing(name, law):
    u0 = np.array([1, -0.5, 2.0])
    if name == "more measured":
        u0[1] = 0
    x = np.linalg.solve(np.eye(3) - A, 0.5 * u0)
    setpoints = [(output + 1, x[output], 0) for output in plant(name).tracking.outputs]
    y, u = response(plant(name, *setpoints, u0=u0), gains(name, law), 30)
    assert u == approx(np.tile(u0, (30, 1)), abs=1e-9)
    assert y == approx(np.tile(x, (30, 1)), abs=1e-9)


@both_laws
def test_a_steady_start_glides_to_another_set_point(law):
    y, u = response(plant("chain", u0=[1, 0, 0]), gains("chain", law), 120)
    assert abs(np.diff(u[:, 0], prepend=1)).max() < 0.3
    assert (y[0, 0], y[-1, 0]) == (approx(2.62, abs=0.01), approx(0, abs=1e-6))


def test_a_first_state_at_the_first_set_point_is_a_steady_start():
    pools = plant("chain", (2, 0.3, 0), A=1, states=[1, 1, 1], x0=[0, 0.3, 0])
    assert response(pools, None, 10)[1] == approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"u0": 2, "limits": {"u_max": 1}}, "u0: expected inputs within their limits"),
        ({"u0": 2, "tracking": [1, 3]}, "holds no output"),
        ({"limits": {"du_max": 0}}, "limits.du_max: expected a move above 0"),
        ({"Qdu": -1}, "Qdu"),
    ],
)
def test_what_cannot_be_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        plant(**changes)


@both_laws
def test_the_column_reaches_a_new_purity_at_a_limited_rate_without_overshoot(law):
    problem = column('[[setpoint]]\noutput = "xD"\nvalue = 97\nstart = 5\n')
    y, u = response(problem, column_gains(law), 200)
    assert abs(np.diff(u, axis=0)).max() == approx(0.01)
    assert y[:, 0].max() - 97 < 0.01 * 0.75
    assert y[-1] == approx([97, 0.5], abs=1e-3)
    y, u = response(problem, column_gains(law), 300, faults=[InputOffset(value=0.05)])
    assert abs(np.diff(u, axis=0)).max() == approx(0.01)
    assert y[-1] == approx([97, 0.5], abs=1e-3)


class Jumpy:
    def act(self, view):
        return [5.0 * (-1) ** (view.step // 4)]


def test_the_plant_holds_a_policy_to_the_rate():
    problem = plant(limits={"du_max": {1: 0.25}}, policies={1: Jumpy})
    result = run(problem, gains("chain", "exact"), steps=8, backend="memory")
    assert result.u[:, 0].tolist() == [0.25, 0.5, 0.75, 1, 0.75, 0.5, 0.25, 0]
    assert result.at_limit == {"u1": 1}


def test_the_weight_on_moves_gives_the_textbook_cost():
    """One player who sees its state: u(k-1) is a second state of an ordinary regulator."""
    problem = build_problem(1.2, 1, W=1, V=1e-12, Qxx=1, Quu=0.5, Qdu=3)
    cross = np.array([[0], [-3.0]])
    S = solve_discrete_are(np.diag([1.2, 0]), np.ones((2, 1)), np.diag([1, 3]), 3.5, s=cross)
    controller = synthesize(problem)
    assert controller.cost_per_step == approx(S[0, 0], rel=1e-6)
    assert closed_loop(problem, controller).cost_per_step == approx(S[0, 0], rel=1e-6)
    assert problem.fingerprint() != replace(problem, Qdu=None).fingerprint()


@pytest.mark.parametrize(("law", "tracking"), [("exact", [1, 3]), ("local", None)])
def test_runs_sweeps_and_the_exact_cost_all_weigh_the_moves(law, tracking):
    problem = plant(tracking=tracking, Qdu="[4 1 0; 1 4 0; 0 0 4]", input_delay=[1, 0, 0])
    controller = synthesize(problem, law=law, check=False, **SMALL[law])
    costs = Batch(Plan.make(problem, controller, steps=200), 1, 60).costs()
    exact = closed_loop(problem, controller).cost_per_step
    assert costs.mean() == approx(exact, abs=4 * costs.std() / 60**0.5)
    result = run(problem, controller, steps=200, seed=1, backend="memory")
    assert result.cost_per_step == approx(costs[0]) == result.player_costs.sum()
    calm, lively = (
        np.diff(each.u, axis=0).std()
        for each in (result, run(replace(problem, Qdu=None), steps=200, seed=1, backend="memory"))
    )
    assert calm < 0.6 * lively
