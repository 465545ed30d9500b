"""The check on a solve accepts the optimum, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from hoplqg import SynthesisError, synthesize
from hoplqg.synthesis import dual
from hoplqg.synthesis.certificate import TOLERANCE, certify
from hoplqg.synthesis.effort import Effort
from hoplqg.synthesis.least_squares import LeastSquares
from hoplqg.synthesis.riccati import Riccati, solve_centralized
from hoplqg.synthesis.rounding import perturbed

from ..support import case
from . import oracle
from .problems import plain, unstable_ring


@pytest.fixture(scope="module")
def solved():
    problem = case("three-player-blocks")
    lag = oracle.lags(problem)
    pair = [LeastSquares(solve_centralized(each), lag) for each in (problem, perturbed(problem))]
    return pair, next(dual.candidates(pair[0], Effort())), oracle.optimum(problem, lag)


def only_iterate(monkeypatch, iterations):
    monkeypatch.setattr(dual, "price", lambda squares: np.inf)
    monkeypatch.setattr(dual, "_FEWEST_ITERATIONS", 0)
    monkeypatch.setattr(dual, "_MOST_ITERATIONS", iterations)


def test_the_optimum_passes(solved):
    pair, candidate, _ = solved
    assert certify(*pair, candidate).within(1e-12)


def test_gains_that_are_slightly_off_fail(solved):
    pair, candidate, best = solved
    certificate = certify(*pair, candidate._replace(G=1.01 * candidate.G))
    assert certificate.exact
    assert certificate.cost > best
    assert not certificate.within(TOLERANCE)


def test_gains_that_use_forbidden_data_fail(solved):
    pair, candidate, _ = solved
    centralized = pair[0].gains(np.zeros(pair[0].shape))
    assert not certify(*pair, candidate._replace(G=centralized)).exact


@pytest.mark.parametrize("noise", [1e-3, 1e-1, 1e3])
def test_no_multipliers_give_a_bound_above_the_optimum(solved, noise):
    pair, candidate, best = solved
    wrong = candidate.multipliers + noise * np.random.default_rng(0).normal(size=pair[0].shape)
    assert certify(*pair, candidate._replace(multipliers=wrong)).bound < best


def test_a_solver_cut_short_is_reported_with_its_gap(monkeypatch):
    only_iterate(monkeypatch, 2)
    problem = case("three-player-blocks")
    controller, best = synthesize(problem), oracle.optimum(problem, oracle.lags(problem))
    assert not controller.optimal
    assert "other gains may save up to" in controller.notes[0]
    assert controller.lower_bound_per_step < best < controller.cost_per_step
    real = oracle.Stacked(problem).cost(oracle.feedback_of(problem, controller))
    assert controller.cost_per_step == approx(real, rel=1e-9)


@pytest.mark.parametrize("horizon", [9, "inf"])
def test_the_iterative_and_the_direct_solver_agree(monkeypatch, horizon):
    problem = case("ring-5").with_horizon(horizon)
    problem = replace(problem, network=replace(problem.network, sensor_delay=1))
    monkeypatch.setattr(dual, "price", lambda squares: 0)
    direct = synthesize(problem)
    only_iterate(monkeypatch, 500)
    iterative = synthesize(problem)
    assert (direct.optimal, iterative.optimal) == (True, True)
    assert iterative.cost_per_step == approx(direct.cost_per_step, rel=1e-10)
    assert_allclose(iterative.G, direct.G, atol=1e-3)


def test_a_bad_shortcut_through_a_long_horizon_is_not_accepted(monkeypatch):
    # This slow plant takes hundreds of steps to settle; pretend that it takes none.
    problem = plain([[1, 0.01], [0.01, 1]], W=1e-4, P0=1, Quu=1e3, links=[(1, 2, 2), (2, 1, 2)])
    honest = synthesize(problem, horizon=400)
    monkeypatch.setattr("hoplqg.synthesis.riccati.Regulator.transient", lambda self: 0)
    verdicts = []

    def spy(squares, perturbed, candidate):
        verdicts.append((squares.steps, certify(squares, perturbed, candidate)))
        return verdicts[-1][1]

    monkeypatch.setattr("hoplqg.synthesis.certificate.certify", spy)
    controller = synthesize(problem, horizon=400)
    assert any(steps == 400 and not verdict.within(TOLERANCE) for steps, verdict in verdicts)
    assert controller.optimal
    assert controller.cost_per_step == approx(honest.cost_per_step, rel=1e-10)


def test_a_poor_riccati_solution_is_repaired(monkeypatch):
    problem = case("three-player-stationary")
    expected, doubling = synthesize(problem).cost_per_step, Riccati._doubling
    monkeypatch.setattr(Riccati, "_doubling", lambda self: 1.1 * doubling(self))
    monkeypatch.setattr(Riccati, "_schur", lambda self: 0 * self.A)
    assert synthesize(problem).cost_per_step == approx(expected, rel=1e-12)


def test_a_riccati_solution_that_does_not_stabilize_is_refused(monkeypatch):
    for method in ("_doubling", "_schur"):
        monkeypatch.setattr(Riccati, method, lambda self: 0 * self.A)
    with pytest.raises(SynthesisError, match="no stabilizing solution"):
        synthesize(case("three-player-stationary"), law="exact")


def test_gains_that_rounding_ruins_are_refused():
    # Within the delay this plant grows by 1e19, which the gains must cancel.
    problem = unstable_ring(3, links=[(1, 2, 40), (2, 3), (3, 1)])
    with pytest.raises(SynthesisError, match="too ill-conditioned to solve: the best gains found"):
        synthesize(problem, law="exact")


def test_a_cost_that_rounding_decides_is_refused():
    # Only a mode of size 1e-7 is weighed, and it is the difference of two states of size 1.
    weight, noise = [[1, -1], [-1, 1]], [[1 + 1e-14, 1], [1, 1 + 1e-14]]
    problem = plain(0.5 * np.eye(2), Qxx=weight, W=noise, links=[(1, 2), (2, 1)], horizon=5)
    for law in (None, "exact", "local"):
        with pytest.raises(SynthesisError, match="rounding alone changes the cost"):
            synthesize(problem, law=law)
