"""The paper's recursion, against its example and against the general solver."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.linalg import circulant

from hoplqg import SynthesisError, synthesize, three_player_gains
from hoplqg.laws.exact import three_player
from hoplqg.synthesis.riccati import solve_centralized

from ..support import CASES, case
from ..synthesis import oracle
from ..synthesis.problems import examples, plain, random_problem, sizes, unstable_ring

EXPECTED = json.loads((CASES / "expected.json").read_text())
RING = [(1, 2), (2, 3), (3, 1)]


@pytest.fixture(scope="module")
def paper():
    return three_player_gains(case("three-player-short").with_horizon(1000))


@pytest.mark.parametrize("name", ["three-player-short", "three-player-blocks"])
def test_cases(name):
    gains = three_player_gains(case(name))
    assert gains.cost_per_step == approx(EXPECTED[name]["cost_per_step"], rel=1e-8)


def test_the_papers_example(paper):
    assert paper.cost == approx(279036.146876, abs=1e-6)
    for gain, first_row in [
        (paper.F, [-2.350808, 0, 0]),
        (paper.F1, [0.404527, 0, -1.162678]),
        (paper.L, [-1.581436, -0.248103, -0.914770]),
        (paper.K1, [1.700290, 0, 0.932698]),
    ]:
        assert gain.shape == (1000, 3, 3)
        assert_allclose(gain[500], circulant(first_row).T, atol=5e-7)


def test_each_further_step_costs_the_stationary_amount(paper):
    shorter = three_player_gains(case("three-player-short").with_horizon(100))
    expected = EXPECTED["three-player-stationary"]["cost_per_step"]
    assert (paper.cost - shorter.cost) / 900 == approx(expected, rel=1e-8)


def test_a_long_horizon_has_the_general_solvers_gains_at_every_step(paper):
    general = synthesize(case("three-player-short"), horizon=1000)
    assert_allclose(paper.controller().G, general.G, atol=1e-9)


@examples(30)
@given(
    st.integers(0, 2**32),
    st.tuples(sizes(3, 1), sizes(3, 0), sizes(3, 0)),
    st.sampled_from([RING, [link[::-1] for link in RING]]),
    st.booleans(),
    st.integers(1, 12),
)
def test_the_general_solver_equals_the_recursion(seed, shape, links, singular, horizon):
    problem = random_problem(
        seed, *shape, links, coupling=(1, 0, 0), singular=singular, horizon=horizon
    )
    gains, general = three_player_gains(problem), synthesize(problem, check=False)
    assert gains.cost_per_step == approx(general.cost_per_step, rel=1e-9)
    for name in ("L", "K", "Y", "G", "M"):
        assert_allclose(getattr(gains.controller(), name), getattr(general, name), atol=1e-7)


def test_theorem_1_as_printed_is_the_converted_law():
    problem = case("three-player-blocks")
    gains, A, B, C = three_player_gains(problem), problem.A, problem.B, problem.C
    y = np.vsplit(np.eye(problem.horizon * len(C)), problem.horizon)
    predicted = local = common = np.zeros((len(A), y[0].shape[1]))
    innovation, u = 0 * y[0], []
    for k, (L, K, K1, F, F1) in enumerate(
        zip(gains.L, gains.K, gains.K1, gains.F, gains.F1, strict=True)
    ):
        u.append(F @ (y[k] - C @ local) + F1 @ innovation + L @ common)
        innovation, drift = y[k] - C @ predicted, A @ predicted + B @ u[k]
        predicted, local = drift + K @ innovation, drift + K1 @ innovation
        common = local - (B @ F + K1) @ innovation
    assert_allclose(np.vstack(u), oracle.feedback_of(problem, gains.controller()), atol=1e-11)


def test_the_gains_as_printed_cost_what_the_manual_says():
    lemmas = three_player._Lemmas(solve_centralized(case("three-player-short").with_horizon(1000)))
    Z1, Z2, corrected = lemmas.quadratic()
    lemmas.Pt, kept = 0 * lemmas.Pt, lemmas.Pt  # The printed b(k) lacks the terms in P̃.
    printed, lemmas.Pt = lemmas.quadratic()[2], kept
    costs = [
        lemmas.cost(*lemmas.unstack(three_player._solve_lemma_7(Z1, Z2, b))) / 1000
        for b in (printed, corrected)
    ]
    assert costs[0] - costs[1] + 279.036147 == approx(333.99, abs=0.005)


def test_a_wrong_recursion_is_caught(monkeypatch):
    solve = three_player._solve_lemma_7
    monkeypatch.setattr(three_player, "_solve_lemma_7", lambda Z1, Z2, b: solve(Z1, 0 * Z2, b))
    with pytest.raises(SynthesisError, match="loses more than 1e-06"):
        three_player_gains(case("three-player-short"))


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (lambda: unstable_ring(4, horizon=5), "3 players, and there are 4"),
        (lambda: unstable_ring(3), "a finite horizon"),
        (lambda: unstable_ring(3, horizon=5, sensor_delay=1), "no sensor delay"),
        (lambda: unstable_ring(3, horizon=5, links=[*RING, (2, 1)]), "one-way ring"),
        (lambda: unstable_ring(3, horizon=5, links=RING[:2]), "one-way ring"),
        (lambda: case("slow-link").with_horizon(5), "each with a delay of 1"),
        (lambda: plain(np.ones((3, 3)), links=RING, horizon=5), r"block \(1, 2\) of A"),
        (lambda: unstable_ring(3, B=np.tri(3), horizon=5), r"block \(2, 1\) of B"),
        (lambda: unstable_ring(3, C=np.tri(3).T, horizon=5), r"block \(1, 2\) of C"),
        (lambda: replace(unstable_ring(3), horizon=10**11), "too large for memory"),
    ],
)
def test_other_structures_are_refused(problem, cause):
    with pytest.raises(SynthesisError, match=cause):
        three_player_gains(problem())
