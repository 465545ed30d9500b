"""Plants that are given by transfer functions."""

import control
import numpy as np
import pytest
from scipy import signal, special

from hoplqg import build_problem, load_problem, synthesize
from hoplqg.coordinator import closed_loop

from ..reading.helpers import refused, written

s, z = control.tf("s"), control.tf("z")
# The distillation column of Wood and Berry.
GAINS, LAGS = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
DELAYS = np.array([[1, 3], [7, 3]])
COLUMN = [[GAINS[i, j] / (LAGS[i, j] * s + 1) for j in (0, 1)] for i in (0, 1)]


def process(G, **changes):
    return build_problem(
        G, **{"sample_time": 0.8, "Wuu": 0.1, "V": 0.01, "Qyy": 1, "Quu": 1} | changes
    )


def step_responses(problem, steps):
    model = problem.delayed_plant
    x, found = np.zeros_like(model.B), []
    for _ in range(steps):
        found.append(model.C @ x)
        x = model.A @ x + model.B
    return np.array(found)


@pytest.mark.parametrize("G", [COLUMN, control.combine_tf(COLUMN)], ids=["rows", "matrix"])
def test_each_entry_has_its_own_dead_time(G):
    problem = process(G, input_delay=DELAYS)
    t = np.maximum(0.8 * np.arange(30)[:, None, None] - DELAYS, 0)
    assert np.allclose(step_responses(problem, 30), GAINS * -np.expm1(-t / LAGS), atol=1e-12)
    assert (problem.states, len(problem.network.links)) == ((2, 2), 2)


def test_a_file_says_the_same(tmp_path):
    text = """
        [plant]
        continuous = true
        sample_time = 0.8
        transfer = [
          [{ num = 12.8, den = [16.7, 1] }, { num = -18.9, den = [21, 1] }],
          [{ num = 6.6, den = [10.9, 1] }, { num = -19.4, den = [14.4, 1] }],
        ]
        input_delay = [[1, 3], [7, 3]]
        [noise]
        Wuu = 0.1
        V = 0.01
        [cost]
        Qyy = 1
        Quu = 1
    """
    loaded = load_problem(written(tmp_path / "column.toml", text))
    assert loaded.fingerprint() == process(COLUMN, input_delay=DELAYS).fingerprint()


@pytest.mark.parametrize("lag", [1e-4, 1, 1e4])
@pytest.mark.parametrize("order", [2, 10])
def test_many_equal_lags_are_right_in_any_unit_of_time(order, lag):
    problem = process(1 / (lag * s + 1) ** order, sample_time=lag)
    wanted = special.gammainc(order, np.arange(25))
    assert np.allclose(step_responses(problem, 25).ravel(), wanted, atol=1e-10, rtol=0)
    assert abs(problem.A).max() < 10


def test_the_cost_is_that_of_any_other_realization():
    random = np.random.default_rng(0)
    A, B, C = random.normal(size=(4, 4)), random.normal(size=(4, 3)), random.normal(size=(3, 4))
    assert np.linalg.eigvals(A).real.max() > 0
    realized = process(control.tf(control.ss(A, B, C, 0)))
    given = process(control.ss(A, B, C, 0), states=4, Wuu=None, W=0.1 * B @ B.T)
    assert sum(realized.states) <= 4 + 2  # An unstable pole that is repeated cannot be stabilized.
    costs = [synthesize(each, pattern="centralized").cost_per_step for each in (realized, given)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-7)


def test_objects_of_scipy_serve_too():
    objects = signal.ZerosPolesGain([], [-1, -2], 3), signal.lti([3], [1, 3, 2])
    wanted = process(3 / (s + 1) / (s + 2)).fingerprint()
    assert [process(each).fingerprint() for each in objects] == [wanted] * 2


def test_entries_share_their_integrators():
    pools = process([[1 / (z - 1), -2 / (z - 1)], [0, 3 / (z - 1)]], tracking="all")
    assert pools.states == (1, 1)
    assert np.allclose(pools.B, [[1, -2], [0, 3]])


def test_a_player_may_have_an_input_and_no_output():
    problem = process([[1 / (s + 1), 2 / (s + 3)]], inputs=[1, 1], outputs=[1, 0])
    assert synthesize(problem).cost_per_step > 0
    assert np.allclose(step_responses(problem, 60)[-1], [[1, 2 / 3]])


def test_the_true_plant_may_be_a_transfer_function_too():
    stronger = [[1.1 * entry for entry in row] for row in COLUMN]
    problem = process(COLUMN, input_delay=DELAYS, true_plant=stronger, tracking="all")
    assert np.allclose(step_responses(problem, 600)[-1], 1.1 * GAINS)
    assert closed_loop(problem).stable


@pytest.mark.parametrize(
    ("G", "changes", "message"),
    [
        ((s + 1) / (s + 2), {}, "a numerator of lower degree"),
        ([[1 / (s + 1), 1 / (z - 0.5)]], {}, "A[1][2]: expected a continuous system"),
        ([1 / (s + 1), 1 / (s + 2)], {}, "found a flat list"),
        ([[control.ss(1 / (s + 1))]], {}, "A[1][1]: expected a transfer function"),
        (COLUMN, {"Wuu": None, "W": np.eye(4)}, "as Wuu"),
        (COLUMN, {"Qyy": None}, "Qyy: expected the weight of the outputs"),
        (COLUMN, {"states": 2}, "states go with its outputs"),
        ([[1 / (s + 1)]] * 2, {"true_plant": [[1 / (s + 1)], [1 / (s + 2)]]}, "not those of the"),
    ],
)
def test_a_transfer_function_that_does_not_fit_is_refused(G, changes, message):
    with refused(message):
        process(G, **changes)


@pytest.mark.parametrize("orders", [(1, 3), (3, 1)])
def test_the_true_plant_may_be_of_another_order(orders):
    model, true = ([2 / (4 * s + 1) ** n, 1 / (s + 1)] for n in orders)
    shares = {"inputs": [1, 0, 1], "outputs": [1, 0, 1], "links": []}
    problem = process(
        [[model[0], 0], [0, model[1]]], true_plant=[[true[0], 0], [0, true[1]]], **shares
    )
    assert problem.states == (3, 1, 1)
    for found, stated in (problem.model, model), (problem.plant, true):
        sampled = control.ss(found.A, found.B, found.C, 0, 0.8)
        assert np.allclose(sampled(1j), np.diag([G.sample(0.8)(1j) for G in stated]), rtol=1e-9)


def step_response(problem, column, steps=12):
    model = problem.delayed_plant
    x, response = np.zeros(len(model.A)), []
    for _ in range(steps):
        response.append(model.C @ x)
        x = model.A @ x + model.B[:, column]
    return np.array(response)


@pytest.mark.parametrize(
    ("continuous", "delays"),
    [(True, [[2, 5], [1, 3]]), (True, [[0.3, 0], [2.1, 4.5]]), (False, [[4, 0], [1, 3]])],
)
def test_outputs_share_an_integrator_behind_different_dead_times(continuous, delays):
    pole, lag = ([1, 0], [8, 1]) if continuous else ([1, -1], [1, -0.8])
    gains = [0.2, -0.35]
    problem = build_problem(
        transfer=[[{"num": gain, "den": pole}, {"num": 1 + gain, "den": lag}] for gain in gains],
        continuous=continuous,
        sample_time=1,
        input_delay=delays,
        Wuu=1e-3,
        V=1e-3,
        Qyy=1,
        Quu=0.1,
        tracking="all",
    )
    ramps = (np.arange(12)[:, None] - np.array(delays)[:, 0]).clip(0) * gains
    assert step_response(problem, 0) == pytest.approx(ramps, abs=1e-9)
    first_moves = (abs(step_response(problem, 1)) > 1e-9).argmax(axis=0)
    assert (first_moves == np.floor(delays)[:, 1] + 1).all()
    assert synthesize(problem, pattern="centralized").optimal


@pytest.mark.parametrize("delay", ["input_delay", "output_delay"])
def test_dead_time_makes_room_for_a_lead(delay):
    entry = {"num": [0.3, -0.2], "den": [1, -0.9]}
    problem = build_problem(transfer=entry, Wuu=1, V=1, Qyy=1, Quu=1, **{delay: 2})
    due = [0, 0, *(1 - 0.7 * 0.9 ** np.arange(10))]
    assert step_response(problem, 0)[:, 0] == pytest.approx(due)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("pole", [1, 1.05, -1])
def test_outputs_share_a_repeated_pole(order, pole):
    rows = [[{"num": 0.3 * n, "den": np.poly([pole] * n)}] for n in range(order, 0, -1)]
    assert build_problem(transfer=rows, Wuu=1, V=1, Qyy=1, Quu=1).states == (order,)
