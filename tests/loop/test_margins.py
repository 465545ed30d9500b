"""Margins agree with formulas, with brute force, and with python-control."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.sparse import csr_array

from hoplqg.loop.margins import (
    BrokenLoop,
    Loci,
    Response,
    assured_gains,
    assured_phase,
    disk_margins,
    searched_dead_time,
    searched_gain_range,
)


def scalar(a, k):
    """x(k+1) = a x + u under u = -k x."""
    return BrokenLoop(np.array([[a]]), np.eye(1), np.array([[-k]]))


def turning(radius, angle):
    return radius * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def random_loop(seed, inputs):
    """A plant with a few resonances, and perhaps an unstable mode, under a regulator."""
    random = np.random.default_rng(seed)
    A = block_diag(
        *(turning(random.uniform(0.8, 1.02), random.uniform(0, 1) ** 3 * 3) for _ in "abc")
    )
    B = random.normal(size=(6, inputs)) * 10.0 ** random.uniform(-2, 2, inputs)
    weights = np.diag((B**2).sum(axis=0) * 10.0 ** random.uniform(0, 3, inputs))
    return BrokenLoop(A, B, -control.dlqr(A, B, np.eye(6), weights)[0])


def is_stable(loop, gain=1.0, dead_time=0):
    """By the companion matrix of x(k+1) = A x(k) + gain B C x(k - dead_time)."""
    n = len(loop.A)
    F = np.eye(n * (dead_time + 1), k=-n)
    F[:n, :n] = loop.A
    F[:n, -n:] += gain * loop.B @ loop.C
    return abs(np.linalg.eigvals(F)).max() < 1


def balanced_sensitivity(loop, frequency):
    L = loop.C @ np.linalg.solve(np.exp(1j * frequency) * np.eye(len(loop.A)) - loop.A, loop.B)
    return np.linalg.inv(np.eye(len(L)) - L) - np.eye(len(L)) / 2


def test_a_scalar_loop_has_the_margins_of_its_formulas():
    a, k = 1.2, 0.7
    response = Response(scalar(a, k))
    assert Loci(response).gain_range() == pytest.approx([(a - 1) / k, (a + 1) / k])
    peak = max(abs((z - a) / (z - a + k) - 0.5) for z in (1, -1))
    assert disk_margins(response).together.min() == pytest.approx(1 / peak)


@pytest.mark.parametrize("steps", [0, 3, 40, 700])
def test_an_integrator_stands_the_dead_time_of_levin_and_may(steps):
    k = 2 * np.cos((steps + 1) * np.pi / (2 * steps + 3))  # The limit with one step more.
    assert Loci(Response(scalar(1, 1.0002 * k))).dead_time_margin() == steps
    assert Loci(Response(scalar(1, 0.9998 * k))).dead_time_margin() == steps + 1


def test_a_weak_loop_on_a_stable_plant_has_no_limit_but_a_high_gain():
    loci = Loci(Response(scalar(0.5, 0.1)))
    assert loci.dead_time_margin() is None
    assert loci.gain_range() == (0, pytest.approx(15))


@pytest.mark.parametrize("seed", range(12))
def test_each_gain_and_each_step_within_the_margins_is_stable_and_the_next_is_not(seed):
    loop = random_loop(seed, inputs=1 + seed % 3)
    loci = Loci(Response(loop))
    (low, high), steps = loci.gain_range(), loci.dead_time_margin()
    inside = np.geomspace(1.001 * low or 1e-3, high / 1.001, 60)
    assert all(is_stable(loop, gain) for gain in inside)
    assert not is_stable(loop, 1.001 * high)
    assert not low or not is_stable(loop, low / 1.001)
    if steps is None:
        assert all(is_stable(loop, dead_time=d) for d in (1, 2, 3, 5, 8, 13, 21))
        return
    assert all(is_stable(loop, dead_time=d) for d in range(1 + min(steps, 15)))
    assert not is_stable(loop, dead_time=steps + 1)
    assert loop.spectral_radius(dead_time=steps + 1) > 1 > loop.spectral_radius(dead_time=steps)


def test_a_resonance_narrower_than_any_even_grid_is_found():
    width, frequency = 1e-7, 0.7312345
    F = block_diag(0.5, turning(1 - width, frequency))
    B, C = np.array([[1.0], [30 * width], [0]]), np.array([[-0.3, 1, 0.4]])
    loop = BrokenLoop(F - B @ C, B, C)
    near = frequency + width * np.linspace(-3, 3, 601)
    peak = max(abs(balanced_sensitivity(loop, each)).max() for each in near)
    assert peak > 10
    assert disk_margins(Response(loop)).alone.min() == pytest.approx(1 / peak, rel=1e-3)
    high = Loci(Response(loop)).gain_range().high
    assert is_stable(loop, high - 1e-4) and not is_stable(loop, high + 1e-4)


@pytest.mark.parametrize("seed", [2, 5])
def test_all_inputs_together_get_the_best_scaling(seed):
    loop = random_loop(seed, inputs=3)
    disks = disk_margins(Response(loop))
    M = balanced_sensitivity(loop, disks.frequencies[disks.together.argmin()])

    def gain(logs):
        d = np.exp([0, *logs])
        return np.linalg.norm(d[:, None] * M / d, 2)

    best = minimize(gain, [0, 0], method="Powell").fun
    assert 1 / disks.together.min() == pytest.approx(best, rel=3e-3)
    assert disks.together.min() <= disks.alone.min() + 1e-9


def test_python_control_finds_the_same_disk():
    loop = random_loop(3, inputs=1)
    margin = disk_margins(Response(loop)).together.min()
    system = control.ss(loop.A, loop.B, -loop.C, 0, 1)
    disk, decibels, degrees = control.disk_margins(system, np.linspace(1e-6, 3.14159, 3000))
    assert margin == pytest.approx(disk, rel=2e-3)
    assert 20 * np.log10(assured_gains(margin).high) == pytest.approx(decibels, rel=5e-3)
    assert assured_phase(margin) == pytest.approx(degrees, rel=2e-3)


def test_the_sparse_form_comes_near_the_dense():
    dense = BrokenLoop(block_diag(1.1, turning(0.9, 0.3)), np.eye(3, 2), -0.3 * np.eye(2, 3))
    sparse = BrokenLoop(*map(csr_array, (dense.A, dense.B, dense.C)))
    loci = Loci(Response(dense))
    assert searched_gain_range(sparse) == pytest.approx(loci.gain_range(), rel=0.02)
    assert searched_dead_time(sparse, 16) == loci.dead_time_margin()
    found, expected = (disk_margins(Response(loop)).together.min() for loop in (sparse, dense))
    assert found == pytest.approx(expected, rel=2e-3)
