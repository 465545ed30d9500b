"""Continuous plants, and the state-space objects of other libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.integrate import quad_vec
from scipy.linalg import expm

from hoplqg import build_problem

from .helpers import pair, refused

A, B, C, D = np.array([[-0.5, 0.2], [0.1, -0.9]]), np.eye(2), 2 * np.eye(2), np.zeros((2, 2))
REST = {"W": 1, "V": 1, "Qxx": 1, "Quu": 1}


def test_a_double_integrator_has_its_textbook_matrices():
    h = 0.5
    problem = pair(
        A="[0 1; 0 0]",
        B=[0, 1],
        W=[0, 3],
        states=[2],
        continuous=True,
        sample_time=h,
        loads=[{"value": [0, 2]}],
    )
    assert_allclose(problem.A, [[1, h], [0, 1]])
    assert_allclose(problem.B, [[h**2 / 2], [h]])
    assert_allclose(problem.W, [[h**3, 1.5 * h**2], [1.5 * h**2, 3 * h]])
    assert_allclose(problem.V, np.eye(2) / h)
    assert_allclose(problem.loads[0].value, [h**2, 2 * h])
    assert_array_equal(problem.P0, problem.W)
    assert problem.true_plant is None


def test_a_random_plant_agrees_with_quadrature():
    F, G, root = np.random.default_rng(3).normal(size=(3, 4, 4))
    problem = pair(A=F, B=G, W=root @ root.T, continuous=True, sample_time=1.3)
    noise = quad_vec(lambda t: expm(F * t) @ root @ (expm(F * t) @ root).T, 0, 1.3)[0]
    assert_allclose(problem.A, expm(F * 1.3), rtol=1e-10)
    assert_allclose(problem.B, quad_vec(lambda t: expm(F * t) @ G, 0, 1.3)[0], rtol=1e-10)
    assert_allclose(problem.W, noise, rtol=1e-10)


def test_a_stiff_plant_keeps_its_accuracy():
    rates = np.array([1e4, 1.0])
    problem = pair(A=-rates, W="ones(2)", continuous=True, sample_time=1)
    sums = rates[:, None] + rates
    assert_allclose(problem.W, -np.expm1(-sums) / sums, rtol=1e-10)


def test_sampling_keeps_the_zeros_of_a_one_way_plant():
    F = np.tril(np.random.default_rng(0).normal(size=(6, 6)) * 5)
    assert not np.triu(pair(A=F, continuous=True, sample_time=1).A, 1).any()


def test_sampling_player_by_player_keeps_the_graph_and_the_exact_plant():
    chain = {"A": "[-1 1 0; 1 -2 1; 0 1 -1]", "continuous": True, "sample_time": 0.5}
    exact, local = pair(**chain), pair(**chain, sampling="per-player")
    assert exact.A[0, 2] > 0 == local.A[0, 2]
    assert local.A[0, 1] == pytest.approx(1 - np.exp(-0.5))
    assert local.W[0, 0] == pytest.approx((1 - np.exp(-1)) / 2)
    assert_array_equal(local.plant.A, exact.A)
    assert_array_equal(local.plant.W, exact.W)
    assert exact.network == local.network and len(exact.network.links) == 4


def test_noise_may_be_discrete_already():
    timing = {"A": 0, "states": [1], "continuous": True, "sample_time": 0.25}
    for discrete, W, V in [(False, 0.25, 4), (True, 1, 1), (["V"], 0.25, 1), (["W"], 1, 4)]:
        problem = pair(**timing, discrete_noise=discrete)
        assert (problem.W.item(), problem.V.item()) == pytest.approx((W, V))


def test_a_true_plant_is_sampled_like_the_model():
    problem = pair(A=A, true_plant={"A": 2 * A}, continuous=True, sample_time=0.1)
    assert_allclose(problem.A, expm(0.1 * A))
    assert_allclose(problem.plant.A, expm(0.2 * A))


def test_the_time_domain_is_never_guessed():
    with refused("continuous: expected true or false", "dx/dt"):
        pair(sample_time=0.1)
    with refused("sample_time: expected seconds a step"):
        pair(continuous=True)
    with refused("sampling: only a continuous plant"):
        pair(sampling="per-player")
    with refused("sample_time", "stays finite"):
        pair(continuous=True, sample_time=1e6)
    assert_array_equal(pair(A=A, continuous=False, sample_time=0.1).A, A)


@pytest.fixture(params=["scipy", "control"])
def system(request):
    if request.param == "control":
        return pytest.importorskip("control").ss
    return lambda *M, dt=0: signal.StateSpace(*M, dt=dt) if dt else signal.StateSpace(*M)


def test_a_system_says_whether_it_is_continuous(system):
    sampled = build_problem(system(A, B, C, D), sample_time=0.1, **REST)
    Ad, Bd, *_ = signal.cont2discrete((A, B, C, D), 0.1)
    assert_allclose(np.hstack([sampled.A, sampled.B, sampled.C]), np.hstack([Ad, Bd, C]))
    for dt, sample_time in [(0.2, 0.2), (True, None)]:
        discrete = build_problem(system(A, B, C, D, dt=dt), **REST)
        assert_array_equal(discrete.A, A)
        assert discrete.sample_time == sample_time
    assert_array_equal(pair(true_plant=system(A, B, C, D, dt=True)).plant.C, C)


def test_a_system_that_does_not_fit_is_refused(system):
    with refused("sample_time: expected seconds a step"):
        build_problem(system(A, B, C, D), **REST)
    with refused("A: expected a system with D = 0"):
        build_problem(system(A, B, C, B, dt=1), **REST)
    with refused("expected a continuous system; found a discrete system"):
        build_problem(system(A, B, C, D, dt=1), continuous=True, **REST)
    with refused("expected dt = 2"):
        build_problem(system(A, B, C, D, dt=1), sample_time=2, **REST)
    with refused("true_plant: expected a discrete system"):
        pair(true_plant=system(A, B, C, D))
