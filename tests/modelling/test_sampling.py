"""Continuous plants, and the state-space objects of other libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.integrate import quad_vec
from scipy.linalg import expm

from hoplqg import SynthesisError, build_problem, synthesize
from hoplqg.modelling import integrals

from ..reading.helpers import pair, refused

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


def test_a_slow_mode_beside_a_fast_one_keeps_its_rate():
    problem = pair(A=[[-1e9, 0], [1, -1e-5]], continuous=True, sample_time=1)
    assert 1 - problem.A[1, 1] == pytest.approx(-np.expm1(-1e-5), rel=1e-10)


def test_a_cascade_of_integrators_has_the_noise_of_its_last_state():
    n, h = 8, 1e-3
    timing = {"states": [n], "continuous": True, "sample_time": h}
    problem = pair(A=np.eye(n, k=-1), B=np.eye(n, 1), W=np.eye(n)[0], V=0, outputs=[n], **timing)
    assert problem.W[-1, -1] / (h**15 / 15 / 5040**2) == pytest.approx(1, rel=1e-10)


def skewed():
    """Return a plant in a basis so ill-conditioned that floats lose exp(A), which is known."""
    T, inverse = np.array([[1000, 999], [1001, 1000]]), np.array([[1000, -999], [-1001, 1000]])
    return T @ np.diag([-1, -2]) @ inverse, T @ np.diag(np.exp([-1, -2])) @ inverse


def test_an_ill_conditioned_basis_is_sampled_to_the_last_digits():
    F, expected = skewed()
    assert_allclose(pair(A=F, continuous=True, sample_time=1).A, expected, rtol=1e-14)


def test_samples_that_fail_their_check_are_refused(monkeypatch):
    monkeypatch.setattr(integrals, "_MOST_DECIMAL_PRODUCTS", 0)
    with refused("A: rounding decides where this plant is after a time of 1"):
        pair(A=skewed()[0], continuous=True, sample_time=1)


def test_van_loans_digits_are_kept_where_they_are_right():
    # The fingerprint in a gain file rests on them, and on those of the smallest entries too.
    companion = signal.tf2ss([1], np.poly([-0.2, -0.4, -0.6, -0.8, -1]))[0]
    W, timing = np.diag([1.0, 0, 0, 0, 0]), {"states": [5], "continuous": True, "sample_time": 1e-3}
    problem = pair(A=companion, B=np.eye(5, 1), C=np.eye(5)[-1:], W=W, **timing)
    kept = integrals._van_loan(companion, W, 1e-3, doublings=0)
    assert_array_equal(problem.A, kept.transition)
    assert_array_equal(problem.W, kept.noise)


def oscillator(h, growth=0.0, **changes):
    given = {"A": [[growth, 2], [-2, growth]], "B": [0, 1], "C": [1, 0], "states": [2]}
    return pair(**given | changes, continuous=True, sample_time=h)


@pytest.mark.parametrize("growth", [0, 0.1])
@pytest.mark.parametrize("h", [np.pi / 2, 1.5707963, np.pi, 1.5 * np.pi])
def test_a_mode_that_only_the_sample_time_hides_is_named(h, growth):
    with pytest.raises(SynthesisError, match=r"cannot move .* 2 rad/s.*sample_time.*below 1.571 s"):
        synthesize(oscillator(h, growth))
    assert synthesize(oscillator(0.9 * h, growth)).optimal


def test_the_sample_time_is_blamed_only_for_what_it_does():
    both = {"B": 1, "inputs": [2]}
    with pytest.raises(SynthesisError, match="the samples do not show the oscillation"):
        synthesize(oscillator(np.pi / 2, **both))
    assert synthesize(oscillator(np.pi / 2, **both, C=1, outputs=[2])).optimal
    assert synthesize(oscillator(np.pi / 2, growth=-0.1)).optimal
    assert synthesize(oscillator(np.pi / 2), horizon=20).optimal
    with pytest.raises(SynthesisError, match="not stabilizable"):
        synthesize(oscillator(np.pi / 2, B=[0, 0], C=1, outputs=[2]))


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
    with refused("sample_time: expected the length of a step"):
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
    with refused("sample_time: expected the length of a step"):
        build_problem(system(A, B, C, D), **REST)
    with refused("A: expected a system with D = 0"):
        build_problem(system(A, B, C, B, dt=1), **REST)
    with refused("expected a continuous system; found a discrete system"):
        build_problem(system(A, B, C, D, dt=1), continuous=True, **REST)
    with refused("expected dt = 2"):
        build_problem(system(A, B, C, D, dt=1), sample_time=2, **REST)
    with refused("true_plant: expected a discrete system"):
        pair(true_plant=system(A, B, C, D))
