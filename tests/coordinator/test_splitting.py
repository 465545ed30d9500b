"""Split runs find the means that formulas and Markov chains give, and a copy of a run is whole."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from hoplqg import build_problem, synthesize
from hoplqg.coordinator import check, closed_loop, open_check, random_faults
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.splitting import Runs, mean_square
from hoplqg.faults import Burst, Corruption, Jitter, Loss, SensorDropout
from hoplqg.launch import figures

from ..support import ring

LOCAL = {"law": "local", "radius": 1, "memory": 1, "punctual": True}


@pytest.fixture
def few_runs(monkeypatch):
    monkeypatch.setattr(random_faults, "_MOST_RUNS", 250)
    monkeypatch.setattr(random_faults, "_AMPLE_STEPS", 0)
    monkeypatch.setattr(random_faults, "_FEWEST_STEPS", 48)


def scalar_under(dropouts, runs):
    problem = build_problem(2, 1, W=1, V=1, Qxx=1, Quu=1)
    plan = Plan.make(problem, faults=[SensorDropout(probability=dropouts)], seed=0)
    return mean_square(plan, runs, steps=80)


def test_a_kalman_filter_with_dropouts_has_its_true_mean_cost():
    """J = S W + (A² S + Q - S) E[P], with P the variance after each step's measurement."""
    S, chance = 2 + 5**0.5, 0.15
    P, weights = np.ones(1), np.ones(1)
    for _ in range(18):  # Every sequence of dropouts. Those of 18 in a row add under 1e-4.
        P = 4 * P + 1
        P, weights = np.append(P, P / (P + 1)), np.append(chance * weights, (1 - chance) * weights)
    found = scalar_under(chance, 1000)
    assert found.stable
    assert found.growth == pytest.approx(4 * chance, abs=found.growth_error)
    assert found.cost_per_step == pytest.approx(S + (3 * S + 1) * weights @ P, rel=found.cost_error)
    assert found.cost_error < 0.15


def test_its_mean_is_infinite_once_the_chance_times_a_squared_exceeds_one():
    found = scalar_under(0.3, 800)
    assert found.stable is False and found.cost_per_step is None
    assert found.growth == pytest.approx(1.2, rel=0.03)
    assert scalar_under(0.25, 250).stable is None


@cache
def remote_sensor():
    layout = {"states": [1, 1], "inputs": [0, 1], "outputs": [1, 0], "links": [(1, 2)]}
    costs = {"W": [1, 0], "V": 1, "Qxx": [1, 0], "Quu": 1}
    problem = build_problem([1.2, 0], [[1], [0]], [[1, 0]], **costs, **layout)
    return problem, synthesize(problem, **LOCAL, check=False)


def markov_chain(a, share, burst):
    """Return the exact growth and cost of x(k+1) = a x + u + w, whose sensor is across a link.

    A mode is the link's state at the last few steps. The state is x, past y, and past u.
    """
    depth = share.span
    size, is_y = 1 + 2 * depth, share.columns == 0
    window = np.eye(size)[np.where(is_y, share.ages, depth + share.ages)]
    noise, modes = np.diag([1.0, 1] + [0] * (size - 2)), list(product((0, 1), repeat=depth))
    moves = np.array([[1 - burst.enter, burst.enter], [burst.leave, 1 - burst.leave]])
    chain = np.array(
        [[moves[old[0], new[0]] * (new[1:] == old[:-1]) for old in modes] for new in modes]
    )
    steps, weights = [], []
    for mode in modes:
        lost = is_y & np.take(mode, share.ages - 1).astype(bool)
        [u] = share.input(np.where(lost[:, None], np.nan, window))
        step = np.eye(size, k=-1)
        step[0], step[depth + 1] = a * np.eye(size)[0] + u, u
        steps.append(step)
        weights.append(np.outer(u, u) + np.diag(np.eye(size)[0]))
    steps, chances = np.array(steps), np.linalg.matrix_power(chain, 500)[:, :1, None]
    driven, free = np.zeros_like(steps), np.ones_like(steps) + np.eye(size)
    for _ in range(150):
        driven = np.tensordot(chain, steps @ driven @ steps.mT + chances * noise, 1)
        free = np.tensordot(chain, steps @ free @ steps.mT, 1)
        growth = np.trace(free.sum(axis=0))
        free /= growth
    return growth, np.vdot(weights, driven)


@pytest.mark.parametrize(("leave", "runs"), [(0.7, 3000), (0.15, 1000)])
def test_bursts_of_loss_give_what_their_markov_chain_does(leave, runs):
    """The cost from 1,000 runs has a standard deviation of 1.6%, which is too much for 4%."""
    (problem, controller), burst = remote_sensor(), Burst(enter=0.1, leave=leave)
    growth, cost = markov_chain(1.2, controller.share(problem, 2), burst)
    found = mean_square(Plan.make(problem, controller, faults=[burst], window=1, seed=0), runs, 80)
    assert found.growth == pytest.approx(growth, rel=0.03)
    assert found.stable == (growth < 1) == (leave > 0.5)
    assert found.cost_per_step == (pytest.approx(cost, rel=0.04) if growth < 1 else None)
    if found.stable:
        assert abs(found.cost_per_step / cost - 1) < found.cost_error < 0.08


def test_the_chain_turns_unstable_within_the_range_of_the_critical_loss(few_runs):
    problem, controller = remote_sensor()
    found = check(problem, controller, critical_loss=True, window=1, out="check")
    low, high = (
        markov_chain(1.2, controller.share(problem, 2), Burst(enter=loss, leave=1 - loss))[0]
        for loss in found.critical_loss
    )
    assert 0.9 < low < 1 < high < 1.15
    again = open_check("check")
    assert again.summary() == found.summary()
    assert {"margins", "lateness", "loss"} <= figures(again).keys()


def test_the_operating_point_loads_and_limits_do_not_count(few_runs):
    operated = {
        "operating_point": {"u": 3, "x": 9, "y": 9},
        "loads": [{"value": [2, 2]}],
        "limits": {"u_max": 3.1},
    }
    plain, found = (
        check(ring(2, **options), faults=[SensorDropout(probability=0.2)]).mean_square
        for options in ({}, operated)
    )
    assert found.cost_per_step == pytest.approx(plain.cost_per_step)


def test_a_loop_that_starts_at_rest_or_dies_out_at_once_is_stable():
    for a in 0, 0.5:
        problem = build_problem(a, 1, W=1, V=1, P0=0, Qxx=1, Quu=1)
        plan = Plan.make(problem, faults=[SensorDropout(probability=1)], seed=0)
        found = mean_square(plan, 250, 32)
        assert found.stable and found.cost_per_step == pytest.approx(1 / (1 - a * a), rel=0.1)


def test_harmless_faults_leave_the_exact_cost_of_a_loop_with_set_points_and_dead_time():
    problem = ring(2, tracking="all", input_delay=1, Qdu=0.5)
    loop = closed_loop(problem)
    found = mean_square(Plan.make(problem, faults=[Loss(probability=1e-9)], seed=0), 250, 100)
    assert found.cost_per_step == pytest.approx(loop.cost_per_step, rel=0.03)
    assert found.growth == pytest.approx(loop.spectral_radius**2, rel=0.01)


@pytest.mark.parametrize(
    ("problem", "design"),
    [
        (ring(), {}),
        (ring(2, tracking="all", input_delay=1), {}),
        (ring(2, tracking="all"), LOCAL),
        (ring(31), LOCAL | {"radius": 1}),
    ],
    ids=["exact", "exact with set points", "local with set points", "all players as one"],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_copy_of_a_run_goes_on_as_that_run_would(problem, design, monkeypatch):
    """Any state that the copy missed would part the two, once both get the same faults."""
    faults = [
        Burst(enter=0.2, leave=0.2),
        Jitter(steps=2),
        Corruption(probability=0.1),
        SensorDropout(probability=0.2),
    ]
    runs = Runs(Plan.make(problem, faults=faults, window=4, seed=1, **design), 23)
    for _ in range(14):
        runs.decide()
        runs.plant.advance()
    runs.decide()
    originals, places = np.arange(11), np.arange(11, 22)
    runs.copy(originals, places)

    def alike(draw):
        return lambda stream, width: draw(stream, width)[..., [*originals, *originals, 22]]

    stream = type(runs.chance.stream(""))
    for name in "normal", "uniform":
        monkeypatch.setattr(stream, name, alike(getattr(stream, name)))
    for _ in range(12):
        runs.plant.advance()
        x = runs.decide()
        assert x[:, places] == pytest.approx(x[:, originals], rel=1e-9, abs=1e-12)
    assert abs(x[:, 0] - x[:, 1]).max() > 0.01
