"""Under sensor dropouts the exact law acts on the conditional mean."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from hoplqg import build_problem, synthesize
from hoplqg.coordinator import run, sweep
from hoplqg.faults import SensorDropout
from hoplqg.laws.exact import dropouts

from ..support import case, paper


def textbook_inputs(problem, result, L, delay):
    """u = L x̂(k | k - delay), by the Kalman filter with intermittent observations."""
    A, B, C, W, V = problem.A, problem.B, problem.C, problem.W, problem.V
    x, P = np.zeros(len(A)), solve_discrete_are(A.T, C.T, W, V)
    filtered = []
    for y, u in zip(result.y, result.u, strict=True):
        got = ~np.isnan(y)
        gain = P @ C[got].T @ np.linalg.inv(C[got] @ P @ C[got].T + V[np.ix_(got, got)])
        x, P = x + gain @ (y[got] - C[got] @ x), P - gain @ C[got] @ P
        filtered.append(x)
        x, P = A @ x + B @ u, A @ (P + P.T) / 2 @ A.T + W
    for k in range(delay, result.steps):
        x = filtered[k - delay]
        for u in result.u[k - delay : k]:
            x = A @ x + B @ u
        yield L @ x


def scalar(**options):
    return build_problem([[1.2]], 1, W=1, V=4, Qxx=1, Quu=1, **options)


@pytest.mark.parametrize(
    ("problem", "delay"),
    [(scalar, 0), (lambda: scalar(sensor_delay=3), 3), (paper, 0)],
    ids=["one player", "sensor delay", "three players"],
)
def test_the_input_is_that_of_the_filter_whose_gain_follows_the_gaps(problem, delay):
    controller = synthesize(problem := problem(), pattern="centralized")
    fault = SensorDropout(probability=0.4, start=5, stop=60)
    result = run(problem, controller, faults=fault, steps=120, seed=1, backend="memory")
    expected = list(textbook_inputs(problem, result, controller.L[0], delay))
    assert result.u[delay:] == pytest.approx(np.array(expected), rel=1e-7, abs=1e-7)


def test_the_scalar_plant_costs_what_that_filter_costs():
    """A fixed gain that skips the update costs 12.58."""
    [row] = sweep(scalar(), SensorDropout(probability=0.4), runs=100, steps=1500, workers=1).rows
    assert row["mean_low"] < 9.96 < row["mean_high"] < 10.5


@pytest.mark.parametrize("name", ["three-player-stationary", "chain-sensor-delay"])
def test_on_a_network_it_halves_the_cost_of_smoothing_with_a_fixed_gain(monkeypatch, name):
    def median():
        fault = SensorDropout(probability=0.03)
        return sweep(case(name), fault, runs=20, steps=100, workers=1).rows[0]["median"]

    ours = median()
    monkeypatch.setattr(dropouts, "_filter", lambda law, t, rows, P: (rows, 0 * P[..., 0].T, P))
    assert ours < 0.5 * median()
