"""The probing evaluator, against the exact one on networks that both can take."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from hoplqg import SynthesisError, build_problem, synthesize
from hoplqg.loop.cost_estimate import estimate
from hoplqg.loop.dense import Lyapunov
from hoplqg.loop.evaluator import Objective
from hoplqg.loop.probing import Probing
from hoplqg.loop.windows import Windows


def banded(size, middle, beside):
    return sp.diags_array([beside, middle, beside], offsets=[-1, 0, 1], shape=(size, size))


def irregular(players):
    """Unequal blocks, some without a sensor or an actuator; noises and weights that couple them."""
    random = np.random.default_rng(1)
    states, inputs, outputs = (
        np.resize(each, players) for each in ([1, 2, 3], [1, 2, 0, 1], [1, 0, 2, 1, 1])
    )
    n, q = states.sum(), inputs.sum()

    def near(rows, columns, reach):
        i, j = (np.repeat(np.arange(players), sizes) for sizes in (rows, columns))
        return random.normal(size=(len(i), len(j))) * (abs(i[:, None] - j) <= reach)

    A = near(states, states, 1)
    links = [(i, i + 1, 1 + i % 2) for i in range(1, players)]
    return build_problem(
        0.7 * A / abs(np.linalg.eigvals(A)).max(),
        near(states, inputs, 1),
        near(outputs, states, 0),
        **{"W": banded(n, 1, 0.4), "V": 0.5, "P0": 3, "Qxx": banded(n, 2, -0.5), "Q0": 5},
        **{"Qxu": 0.05 * near(states, inputs, 0), "Quu": banded(q, 1, 0.2)},
        **{"states": states, "inputs": inputs, "outputs": outputs},
        links=links + [(i + 3, i) for i in range(1, players - 2)],
    )


def some_law(problem, size=0.02):
    heard = replace(problem.network, radius=1).heard
    windows = Windows.of(problem.inputs, problem.outputs, heard, 0, 2)
    return windows, size * np.random.default_rng(2).normal(size=len(windows.weight_rows))


def chain(players, **changes):
    given = {"A": banded(players, 0.63, 0.21), "B": 1, "W": 1, "V": 1, "Qxx": 1, "Quu": 1}
    return build_problem(**given | changes)


def test_with_a_probe_for_each_noise_all_is_exact():
    problem = irregular(4)
    windows, weights = some_law(problem)
    objective = Objective(0.9, np.full(4, 0.1), np.full(4, 0.2))
    exact = Lyapunov(problem).close(windows, weights, objective)
    evaluator = Probing(problem)
    evaluator.schedule.spacing = lambda _: 100
    probed = evaluator.close(windows, weights, objective)

    assert probed.cost == pytest.approx(exact.cost, rel=1e-5)
    np.testing.assert_allclose(probed.gradient(), exact.gradient(), atol=1e-4 * exact.cost)
    longer = Windows.of(problem.inputs, problem.outputs, problem.network.heard, 0, 3)
    for found, Sigma in zip(probed.covariances(longer), exact.covariances(longer), strict=True):
        np.testing.assert_allclose(found, Sigma, atol=1e-3 * Sigma.max())
    for found, H in zip(probed.curvatures(), exact.curvatures(), strict=True):
        np.testing.assert_allclose(found, H * np.eye(H.shape[1]), rtol=1e-3)
    assert probed.spectral_radius() == pytest.approx(exact.spectral_radius(), abs=0.01)


def test_shared_probes_have_no_bias_in_single_precision():
    problem = irregular(40)
    windows, weights = some_law(problem)
    objective = Objective(1, np.full(40, 0.1), np.full(40, 0.2))
    exact, evaluator = Lyapunov(problem).close(windows, weights, objective), Probing(problem)
    evaluator.close(windows, weights, objective).curvatures()
    assert evaluator.schedule.precision == np.float32
    assert evaluator.schedule.probes(evaluator.schedule.spacing(windows)) < 50

    gradients = []
    for _ in range(25):
        evaluator.schedule.kicks.cache_clear()
        probed = evaluator.close(windows, weights, objective)
        assert probed.cost == pytest.approx(exact.cost, rel=0.01)
        gradients.append(probed.gradient())
    errors = np.array(gradients) - exact.gradient()
    assert np.linalg.norm(errors.mean(axis=0)) < 0.3 * np.linalg.norm(errors, axis=1).mean()


@pytest.mark.parametrize("horizon", ["inf", 1, 7, 10**6])
def test_the_stated_error_bounds_the_true_one(horizon):
    problem = irregular(40)
    windows, weights = some_law(problem)
    exact, _ = Lyapunov(problem).judge(windows, weights, horizon)
    signals = Probing(problem).signals
    loop, random = signals.recursion(windows, weights), np.random.default_rng(3)

    costs, errors = np.array([estimate(signals, loop, horizon, 2, random) for _ in range(3)]).T
    assert len(set(costs)) == 3
    assert (abs(costs - exact) <= errors * costs).all()
    assert errors.max() < 0.1
    cost, error = estimate(signals, loop, horizon, 40, random)
    assert abs(cost - exact) <= error * cost <= 1e-5 * cost


@pytest.mark.parametrize(("mode", "stable"), [(0.995, True), (1.002, False), (1.0, False)])
def test_a_slow_mode_is_found_though_no_noise_or_cost_touches_it(mode, stable, monkeypatch):
    monkeypatch.setattr("hoplqg.loop.cost_estimate._WORK", 1e9)
    untouched = np.arange(30) == 11
    A = np.where(untouched, mode, 0.5)
    problem = chain(30, A=np.diag(A), W=1.0 - untouched, Qxx=1.0 - untouched)
    cost, _ = Probing(problem).judge(*some_law(problem, size=0))
    assert cost == pytest.approx(29 / 0.75 if stable else np.inf)


@pytest.mark.parametrize(("middle", "beside", "widens"), [(0.4, 0.1, False), (0.02, 0.485, True)])
def test_probes_are_set_further_apart_where_responses_spread_far(middle, beside, widens):
    problem = chain(60, A=banded(60, middle, beside))
    windows, weights = some_law(problem, size=1e-4)
    evaluator = Probing(problem)
    spacing = evaluator.schedule.spacing(windows)
    for _ in range(4):
        evaluator.close(windows, weights, Objective.plain(windows)).curvatures()
    assert (evaluator.schedule.spacing(windows) > spacing) == widens


def test_a_chain_of_a_hundred_comes_within_a_thousandth_of_its_optimum():
    optimum, controller = 163.42883169, synthesize(chain(100), law="local")
    assert controller.lower_bound_per_step <= optimum <= controller.cost_per_step < 1.001 * optimum
    assert 0 < controller.cost_error < 1e-5
    assert not controller.optimal
    assert controller.fallback is not None


def test_a_large_network_gets_the_local_law_and_says_what_is_left_out():
    controller = synthesize(chain(1201), radius=0, memory=2)
    assert controller.lower_bound_per_step is None
    assert "bound is left out" in controller.notes[-1]
    assert 1.637 < controller.cost_per_step / 1201 < 1.66


def test_a_radius_that_takes_in_thousands_is_refused_at_once():
    with pytest.raises(SynthesisError, match="smaller radius"):
        synthesize(chain(5000), radius=4000)
