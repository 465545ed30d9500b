"""Costs and gains that are known from elsewhere."""

import json
import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from hoplqg import synthesize
from hoplqg.synthesis.riccati import solve_centralized

from ..support import CASES, case
from .problems import plain, unstable_ring

EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_cases(name):
    found, expected = synthesize(case(name), law="exact", check=False), EXPECTED[name]
    tolerance = 1e-8 if name.startswith("three-player") else 1e-7
    assert found.optimal is expected["optimal"]
    assert bool(found.notes) is not expected["optimal"]
    for key in ("cost_per_step", "lower_bound_per_step"):
        assert getattr(found, key) == approx(expected[key], rel=tolerance)


def test_k_is_the_predictor_gain_and_a_cross_term_reaches_the_regulator():
    problem = case("three-player-blocks")
    A, B, C, controller = problem.A, problem.B, problem.C, synthesize(problem, horizon="inf")
    assert problem.Qxu.any()
    predictor = control.dlqe(A, np.eye(len(A)), C, problem.W, problem.V)[0]
    regulator = control.dlqr(A, B, problem.Qxx, problem.Quu, problem.Qxu)[0]
    assert controller.K[0] == pytest.approx(predictor, rel=1e-8)
    assert controller.L[0] == pytest.approx(-regulator, rel=1e-8)


def test_h2_norm_of_the_chain_with_sensor_delay():
    assert synthesize(case("chain-sensor-delay")).cost_per_step ** 0.5 == approx(34.9304, abs=5e-5)


def test_the_papers_example_over_1000_steps():
    controller = synthesize(case("three-player-short"), horizon=1000)
    assert 1000 * controller.cost_per_step == approx(279036.146876, abs=1e-6)
    assert controller.optimal
    assert controller.G.shape == controller.M.shape == (1000, 2, 3, 3)


def test_a_chain_of_thirty():
    A = 0.63 * np.eye(30) + 0.21 * (np.eye(30, k=1) + np.eye(30, k=-1))
    controller = synthesize(plain(A))
    assert controller.optimal
    assert controller.cost_per_step == approx(48.81831689, abs=1e-8)


def test_the_unstable_ring_of_eighteen():
    controller = synthesize(unstable_ring(18), check=False)
    assert controller.optimal
    assert controller.cost_per_step / 18 == approx(443.32908, abs=5e-6)


def darex_2(r):
    Q = np.array([[9, 6], [6, 4]])
    return [[4, 3], [-4.5, -3.5]], [[1], [-1]], Q, r, Q * (1 + np.sqrt(1 + 4 * r)) / 2


@pytest.mark.parametrize(
    ("A", "B", "Q", "R", "S"),
    [
        ([[0, 1], [0, 0]], [[0], [1]], [[1, 2], [2, 4]], 1, [[1, 2], [2, 2 + np.sqrt(5)]]),
        darex_2(1),
        darex_2(1e6),
        ([[0, 1e6], [0, 0]], [[0], [1]], np.eye(2), 1, np.diag([1, 1 + 1e12])),
    ],
)
def test_darex(A, B, Q, R, S):
    one = {"states": [2], "inputs": [1], "outputs": [2]}
    problem = plain(A, B, Qxx=Q, Quu=R, **one)
    assert_allclose(solve_centralized(problem).regulator.S[0], S, rtol=1e-10)
    assert synthesize(problem).optimal

    one |= {"inputs": [2], "outputs": [1]}
    transposed = plain(np.transpose(A), 1, np.transpose(B), W=Q, V=R, **one)
    assert_allclose(solve_centralized(transposed).P[0], S, rtol=1e-10)
    assert synthesize(transposed).optimal


@pytest.mark.parametrize("delay", [0, 1, 40])
def test_one_player_with_a_late_sensor(delay):
    # For a = 2 and unit data, S = P = 2 + √5, H L² = 3 S + 1, and each step of delay adds
    # to the variance of the estimate as P ← 4 P + 1.
    S = 2 + np.sqrt(5)
    variance = S / (S + 1)
    for _ in range(delay):
        variance = 4 * variance + 1
    controller = synthesize(plain([[2]], sensor_delay=delay))
    assert controller.optimal
    assert controller.cost_per_step == approx(S + (3 * S + 1) * variance, rel=1e-12)
    assert controller.K.item() == approx(2 * S / (S + 1))


def test_an_unstable_mode_is_stabilized_even_if_it_costs_nothing():
    controller = synthesize(plain([[2]], Qxx=0))
    assert 2 + controller.L.item() == approx(0.5)


def test_a_problem_without_cost():
    controller = synthesize(plain([[0.5, 0.1], [0.1, 0.5]], Qxx=0))
    assert (controller.cost_per_step, controller.optimal) == (0, True)


@pytest.mark.parametrize("horizon", [20, "inf"])
def test_units_do_not_matter(horizon):
    base = case("three-player-short").with_horizon(horizon)
    x, u, y = np.array([[[1e-6], [1], [1e6]], [[1e5], [1e-5], [1]], [[1], [1e7], [1e-4]]])
    scaled = replace(
        base,
        A=x * base.A / x.T,
        B=x * base.B / u.T,
        C=y * base.C / x.T,
        W=x * base.W * x.T,
        V=y * base.V * y.T,
        P0=x * base.P0 * x.T,
        Qxx=base.Qxx / x / x.T,
        Qxu=base.Qxu / x / u.T,
        Quu=base.Quu / u / u.T,
        Q0=base.Q0 / x / x.T,
    )
    controller = synthesize(scaled)
    assert (controller.optimal, controller.notes) == (True, ())
    assert controller.cost_per_step == approx(synthesize(base).cost_per_step, rel=1e-10)


def test_a_finite_horizon_does_not_import_scipy():
    script = (
        "import sys, hoplqg;"
        "hoplqg.synthesize(hoplqg.load_problem(sys.argv[1]), horizon=1000);"
        "sys.exit('scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, CASES / "three-player-short.toml"], check=True)
