"""Neither the cost, nor a refusal, nor a run depends on the units or the basis."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import signal

from hoplqg import HoplqgWarning, SynthesisError, build_problem, synthesize
from hoplqg.coordinator import closed_loop, run
from hoplqg.faults import Loss
from hoplqg.plant.noise import square_root

from ..support import case
from . import oracle
from .problems import plain, random_problem, rescaled, transformed, unstable_ring

ONE = {"states": [2], "inputs": [1]}
PAIR = {"links": [(1, 2), (2, 1)]}
RING = [(1, 2), (2, 3), (3, 1)]


def cost(problem):
    controller = synthesize(problem, law="exact", check=False)
    assert controller.optimal
    return controller.cost_per_step


def measured(problem, folder, steps=300, **options):
    return run(problem, steps=steps, seed=1, out=folder, **{"backend": "memory"} | options)


def lags(time_constants, h):
    """Return lags in series as tf2ss writes them, with a load on the input."""
    rates = 1 / np.array(time_constants)
    A, B, _, _ = signal.tf2ss([1], np.poly(-rates))
    C = np.prod(rates) * np.eye(len(A))[-1:]
    timing = {"states": [len(A)], "continuous": True, "sample_time": h}
    return build_problem(A, B, C, W=B @ B.T, V=0.01, Qxx=C.T @ C, Quu=1, **timing)


def cascade(time_constants, h):
    """Return the same plant with one state a lag, all in the output's unit."""
    rates = 1 / np.array(time_constants)
    A = rates[:, None] * (np.eye(len(rates), k=-1) - np.eye(len(rates)))
    B, C = rates[0] * np.eye(len(A), 1), np.eye(len(A))[-1:]
    timing = {"states": [len(A)], "continuous": True, "sample_time": h}
    return build_problem(A, B, C, W=B @ B.T, V=0.01, Qxx=C.T @ C, Quu=1, **timing)


def state_feedback(**changes):
    return plain([[1, 0.1], [0, 0.6]], [0.005, 0.1], W=[0, 3.4], V=0, outputs=[2], **ONE | changes)


def drift(gap, noise):
    return plain([[0.73, 0.1], [0, 1 - gap]], [1, 0], [1, 0], W=[1, noise], Qxx=[1, 0], **ONE)


@pytest.mark.parametrize("seed", range(24))
def test_the_cost_is_the_same_over_twenty_orders_of_magnitude(seed):
    options = {"singular": seed % 2, "sensor_delay": seed % 3, "horizon": 9 if seed % 4 else "inf"}
    problem = random_problem(
        seed, [2, 1, 2], [1, 2, 1], [2, 1, 1], RING, coupling=(1, 0, 0), **options
    )
    if seed >= 16:
        problem = replace(problem, V=np.diag([0, 1, 0, seed % 2]) * 1.0)
    assert cost(rescaled(problem, seed)) == approx(cost(problem), rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_a_continuous_plant_costs_the_same_over_twenty_orders_of_magnitude(seed):
    rates = random_problem(seed, [5], [2], [2], [], coupling=(0, 0, 0), singular=seed % 2)

    def sampled(given):
        matrices = {name: getattr(given, name) for name in ("W", "V", "Qxx", "Qxu", "Quu")}
        shape = {"states": [5], "inputs": [2], "outputs": [2]}
        timing = {"continuous": True, "sample_time": 0.7}
        return build_problem(given.A, given.B, given.C, **matrices, **shape, **timing)

    assert cost(sampled(rescaled(rates, seed))) == approx(cost(sampled(rates)), rel=1e-9)


@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6, 1e8])
@pytest.mark.parametrize("seed", range(3))
def test_an_ill_conditioned_basis_gives_the_same_cost_or_a_refusal(seed, condition):
    problem = random_problem(seed, [4], [2], [2], [], coupling=(0, 0, 0))
    U, V = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, 4, 4))).Q
    lengths = np.geomspace(1, condition, 4)
    skewed = rescaled(transformed(problem, U * lengths @ V, V.T / lengths @ U.T), seed)
    if condition > 1e4:
        with pytest.raises(SynthesisError):
            synthesize(skewed, law="exact")
    else:
        assert cost(skewed) == approx(cost(problem), rel=1e-6)
        assert closed_loop(skewed).stable


def test_five_equal_lags_in_companion_form_cost_what_a_run_measures(tmp_path):
    problem = lags([5e-5] * 5, 5e-5)
    assert cost(problem) == approx(2576.4562, abs=1e-4)
    assert closed_loop(problem).cost_per_step == approx(2576.4562, abs=1e-4)
    result = measured(problem, tmp_path / "run", 5000, backend="processes")
    assert result.cost_per_step == approx(2576.4562, rel=0.12)


@pytest.mark.parametrize(
    ("time_constants", "h"),
    [
        ([1e-4] * 10, 1e-4),
        ([1e4] * 12, 2e3),
        ([1e-4, 1e-2, 1, 1e2, 1e4], 10),
        # Solved again in Schur's basis, this one once came out 1e20 times too large.
        ([4.1, 2.4e-3, 5.3, 0.4, 6e3, 9.3e-3, 0.5], 4.7e-4),
    ],
)
def test_a_companion_form_costs_the_same_as_a_cascade(time_constants, h):
    assert cost(lags(time_constants, h)) == approx(cost(cascade(time_constants, h)), rel=1e-7)


def test_exact_state_feedback_costs_what_the_regulator_does(tmp_path):
    assert cost(state_feedback()) == approx(12.024823, abs=1e-6)
    assert closed_loop(state_feedback()).cost_per_step == approx(12.024823, abs=1e-6)
    assert measured(state_feedback(), tmp_path / "run").status == "done"


@pytest.mark.parametrize("P0", [0, 1, [0, 1]])
@pytest.mark.parametrize("late", [0, 2])
def test_exact_sensors_equal_brute_force(P0, late):
    problem = state_feedback(P0=P0, sensor_delay=late, horizon=7)
    assert cost(problem) == approx(oracle.optimum(problem, oracle.lags(problem)), rel=1e-7)


def test_exact_sensors_on_a_network_equal_brute_force():
    problem = random_problem(1, [2] * 3, [1] * 3, [2] * 3, RING, coupling=(1, 0, 0), horizon=6)
    problem = replace(problem, V=np.zeros((6, 6)), W=np.diag([0.0, 1] * 3))
    assert cost(problem) == approx(oracle.optimum(problem, oracle.lags(problem)), rel=1e-7)


@pytest.mark.parametrize(
    ("gap", "noise", "expected"),
    [(1e-7, 1e-7, 1.5278349), (1e-9, 1e-9, 1.5277545), (1e-9, 1e-3, 4661.79876)],
)
def test_a_slow_drift_is_solved(gap, noise, expected):
    for problem in (drift(gap, noise), rescaled(drift(gap, noise), 0)):
        assert cost(problem) == approx(expected, rel=2e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "changes", [{"B": [[1, 0], [1, 0]]}, {"C": [[1, 1], [0, 0]]}, {"B": [1, 0]}, {"W": [1, 0]}]
)
def test_a_refusal_is_the_same_in_any_units(changes, seed):
    problem = plain([[0.5, 0], [0, 1]] if "W" in changes else [1.5, 1.5], **changes, **PAIR)
    messages = []
    for each in (problem, rescaled(problem, seed)):
        with pytest.raises(SynthesisError, match="the mode with eigenvalue") as caught:
            synthesize(each)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_run_is_the_same_in_any_units(tmp_path):
    problem, faults = case("three-player-stationary"), [Loss(probability=0.1)]
    usual = measured(problem, tmp_path / "usual", 100, faults=faults)
    other = measured(rescaled(problem, 0), tmp_path / "other", 100, faults=faults)
    assert other.cost_per_step == approx(usual.cost_per_step, rel=1e-8)


def test_a_state_in_tiny_units_is_not_taken_for_divergence(tmp_path):
    problem = plain([[0.5, 0], [1e12, 0.5]], [1, 0], [1, 0], W=[1, 0], Qxx=[1, 0], **ONE)
    assert measured(problem, tmp_path / "run").status == "done"


def test_the_cost_of_a_loop_that_rounding_decides_is_not_given():
    loop = closed_loop(unstable_ring(12))
    assert (loop.stable, loop.cost_per_step) == (True, None)


@pytest.mark.parametrize("quiet", [1, 0])
def test_noise_has_its_covariance_in_any_units(quiet):
    factor = np.random.default_rng(0).normal(size=(5, 3)) * np.c_[[1, quiet, 1, 1, 1]]
    units = np.c_[[1e-9, 1e-7, 1e10, 1, 1e-4]]
    root = square_root(units * (factor @ factor.T) * units.T) / units
    assert_allclose(root @ root.T, factor @ factor.T, atol=1e-12)
    # In even units a seed keeps the noise that it has always given.
    values, vectors = np.linalg.eigh(factor @ factor.T)
    assert_array_equal(square_root(factor @ factor.T), vectors * values.clip(0) ** 0.5 @ vectors.T)


def test_a_negative_variance_is_not_passed_over_for_its_small_units():
    with pytest.warns(HoplqgWarning, match="W is not positive semidefinite.*row 2, column 2"):
        plain([0.5, 0.5], W=[1e20, -1], **PAIR)
