"""Each small example, and a ring of 20, runs on processes as designed."""

import numpy as np
import pytest

from hoplqg import synthesize
from hoplqg.coordinator import audit, run, sweep
from hoplqg.coordinator.analysis import real_loop
from hoplqg.launch import load_example

from ..support import first_changes, ring

pytestmark = pytest.mark.usefixtures("warm_fork_server")

LINEAR = ["three-player", "power-grid", "platoon", "quadruple-tank", "mass-chain", "ring-20"]
SMALL = [*LINEAR, "nonlinear-tank", "pi-grid"]


def load(name):
    return ring(20) if name == "ring-20" else load_example(name)


@pytest.mark.parametrize("name", SMALL)
def test_processes_give_the_run_in_memory_with_a_clean_audit(name):
    problem = load(name)
    real = run(problem, steps=60, seed=1)
    assert audit(real).clean
    assert np.array_equal(real.x, run(problem, steps=60, seed=1, backend="memory").x)


@pytest.mark.parametrize("name", SMALL)
def test_no_input_reacts_before_the_news_arrives(name):
    """News also travels through the plant, so follow it into every player's measurements."""
    problem = load(name)
    controller, lag = synthesize(problem, check=False), problem.network.lag
    assert controller.optimal
    sensors = [n for n, size in enumerate(problem.outputs, 1) if size][:3]
    for source in sensors:
        backend = "processes" if source == sensors[0] else "memory"
        y, u = first_changes(problem, source, controller, backend=backend)
        acting = np.array(problem.inputs) > 0
        u, earliest = u[acting], (lag + y).min(axis=1)[acting]
        assert (u >= earliest).all()
        if not problem.policies:
            assert u.tolist() == earliest.tolist()
        if not (problem.true_plant or problem.plant_class):
            assert u.tolist() == lag[acting, source - 1].tolist()


@pytest.mark.parametrize("name", LINEAR)
def test_monte_carlo_agrees_with_the_exact_cost(name):
    problem = load(name).with_horizon(40)
    exact = real_loop(problem, synthesize(problem, check=False))["cost_per_step"]
    [costs] = sweep(problem, runs=300 if name == "ring-20" else 4000, workers=1).costs
    assert abs(costs.mean() - exact) < 3.5 * costs.std() / len(costs) ** 0.5 < 0.06 * exact
