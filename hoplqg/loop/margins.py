"""How far the actuators may err before a stable loop turns unstable.

The loop is broken between the input that a player records and the plant, since no player knows its
actuator's error. With L the loop from the one to the other, S = (I - L)⁻¹ is the sensitivity, and

    T = S - I = C (zI - F)⁻¹ B,    z = exp(jω)

where F is the matrix of the closed loop. The disk margins are peaks of S - I/2 over ω, after
Seiler, Packard and Gahinet, "An introduction to disk margins". A gain or a dead time that all
inputs share acts on each eigenvalue of T alone, so those margins are read from the eigenvalues.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import atan, degrees, inf, isqrt, pi
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Ints
from ..sparse import Sparse, dense, is_sparse
from .cost_estimate import growth
from .responses import Recursion

Complex: TypeAlias = NDArray[np.complex128]

WIDEST_GAIN = 1000
"""A loop that is stable for this factor on its inputs, or for its inverse, has no limit there."""
LONGEST_DEAD_TIME = 10_000
"""Likewise in steps."""

_SPACING = 0.15
"""Frequencies lie this share of their distance from the nearest pole apart, so none is skipped."""
_ROUNDS = 8
"""The most times that the interval around a peak or a crossing is halved."""
_FLAT = 1e-3
"""A peak is found once its neighbours are within this share of it."""
_AT_ONCE = 2**18
"""The most entries of T that are held at once."""
_FEW_STATES = 50
"""Up to here a full solve at each frequency is quicker than to import scipy for Schur's form."""
_TRIED_GAINS = 1.25, 1.6, 2, 3, 5, 10, 30, 100, WIDEST_GAIN
_RISING = 1.0001
"""An estimated growth up to this may be that of an integrator."""


class GainRange(NamedTuple):
    """Factors on an input between which the loop is stable. 0 and None mean no limit."""

    low: float
    high: float | None


def assured_gains(disk_margin: float) -> GainRange:
    """Return the gains that lie in the disk (2 + δ) / (2 - δ), |δ| < margin."""
    low = (2 - disk_margin) / (2 + disk_margin)
    return GainRange(low, 1 / low) if low > 1 / WIDEST_GAIN else GainRange(0.0, None)


def assured_phase(disk_margin: float) -> float:
    """Return the largest turn of phase in that disk, in degrees."""
    return degrees(2 * atan(disk_margin / 2))


@dataclass(frozen=True, eq=False)
class BrokenLoop:
    """L = C (zI - A)⁻¹ B. Its matrices are all dense or all sparse."""

    A: Array
    B: Array
    C: Array

    def spectral_radius(self, gain: float = 1, dead_time: int = 0) -> float:
        """Return that of the loop with an error at every input; estimated if it is sparse."""
        F = self.closed(gain, dead_time)
        if not is_sparse(F):
            return float(abs(np.linalg.eigvals(F)).max())
        size = F.shape[0]
        F.resize(size, 2 * size)  # No entry of a state depends on another of the same step.
        with np.errstate(all="ignore"):
            return float(growth(Recursion(1, size, [(slice(size), F)])))

    def closed(self, gain: float = 1, dead_time: int = 0) -> Any:
        """Return F. The inputs that are on their way follow the loop's own states."""
        if not dead_time:
            return self.A + gain * self.B @ self.C
        eye: Callable[..., Any] = np.eye
        block: Callable[..., Any] = np.block
        if is_sparse(self.A):
            from scipy.sparse import block_array, eye_array

            eye, block = eye_array, partial(block_array, format="csr")
        q = self.B.shape[1]
        queued = q * dead_time
        newest, oldest = eye(queued, q), eye(q, queued, k=queued - q)
        return block([[self.A, gain * self.B @ oldest], [newest @ self.C, eye(queued, k=-q)]])


class Response:
    """T of a stable loop at any frequency from 0 to π, and a ``grid`` that shows all of it."""

    def __init__(self, loop: BrokenLoop) -> None:
        states, self.inputs = loop.B.shape
        self._solve: Callable[[complex], Complex]
        if is_sparse(loop.A):
            self._solve, radius = _sparse_solver(loop), loop.spectral_radius()
            self.grid = _grid(lambda z: 2 * (1 - radius), 32)  # Any point may be near a pole.
        else:
            self._solve, poles = (_small_solver if states <= _FEW_STATES else _dense_solver)(loop)
            # Poles at 0 are delays, which turn the phase by their number at most.
            self.grid = _grid(lambda z: abs(z - poles).min(), 32 + states // isqrt(self.inputs))

    def tabulate(self, figures: Callable[[Complex], Any], frequencies: Array) -> Any:
        """Return a row for each frequency. ``figures`` makes them from a stack of T."""
        count = min(len(frequencies), 1 + len(frequencies) * self.inputs**2 // _AT_ONCE)
        parts = np.array_split(np.exp(1j * frequencies), count)
        return np.concatenate([figures(np.array([*map(self._solve, part)])) for part in parts])

    def refined(
        self, figures: Callable[[Complex], Any], coarse: Callable[[Array, Any], Ints]
    ) -> tuple[Array, Any]:
        """Return frequencies and their rows, having halved the intervals that ``coarse`` names."""
        frequencies, rows = self.grid, self.tabulate(figures, self.grid)
        for _ in range(_ROUNDS):
            if not len(left := np.unique(coarse(frequencies, rows))):
                break
            middles = (frequencies[left] + frequencies[left + 1]) / 2
            frequencies = np.insert(frequencies, left + 1, middles)
            rows = np.insert(rows, left + 1, self.tabulate(figures, middles), axis=0)
        return frequencies, rows


def _grid(to_nearest_pole: Callable[[complex], float], fewest: int) -> Array:
    grid = [0.0]
    while grid[-1] < pi:
        distance = max(to_nearest_pole(np.exp(1j * grid[-1])), 1e-12)
        grid.append(min(grid[-1] + min(_SPACING * distance, pi / fewest), pi))
    return np.array(grid)


def _small_solver(loop: BrokenLoop) -> tuple[Callable[[complex], Complex], Complex]:
    """Also return the poles."""
    scales = _balancing(loop.closed()[None])[0]
    F, d = _scaled(loop.closed(), scales), np.exp(scales)
    B, C, identity = d[:, None] * loop.B, loop.C / d, np.eye(len(F))
    return lambda z: C @ np.linalg.solve(z * identity - F, B), np.linalg.eigvals(F).astype(complex)


def _dense_solver(loop: BrokenLoop) -> tuple[Callable[[complex], Complex], Complex]:
    """In Schur's form each frequency takes one triangular solve. Also return the poles."""
    from scipy.linalg import lapack, matrix_balance, rsf2csf, schur

    F, (scale, _) = matrix_balance(loop.closed(), permute=False, separate=True)
    U, Z = rsf2csf(*schur(F))
    B, C, poles = Z.conj().T @ (loop.B / scale[:, None]), (loop.C * scale) @ Z, U.diagonal().copy()
    shifted = np.asfortranarray(-U)

    def solve(z: complex) -> Complex:
        np.fill_diagonal(shifted, z - poles)
        return np.asarray(C @ lapack.ztrtrs(shifted, B)[0])

    return solve, poles


def _sparse_solver(loop: BrokenLoop) -> Callable[[complex], Complex]:
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    F: Sparse = loop.closed().tocsc()
    B = np.asfortranarray(dense(loop.B), complex)
    return lambda z: loop.C @ splu(z * eye_array(F.shape[0], format="csc") - F).solve(B)


# Disk margins.


@dataclass(frozen=True, eq=False)
class Disks:
    """The disk margins at each frequency, in radians a step. The least of each is the loop's."""

    frequencies: Array
    alone: Array
    """(frequency, input): 1 / |S_ii - 1/2|."""
    together: Array
    """1 / σ_max(D (S - I/2) D⁻¹) for a diagonal D. Any D errs on the safe side."""


def disk_margins(response: Response, enough: float = inf) -> Disks:
    """Return them with their least values refined, but for those that are above ``enough``."""
    worst = _WorstTogether(1 / enough)

    def gains(T: Complex) -> Array:
        M = T + np.eye(response.inputs) / 2
        return np.column_stack([abs(M.diagonal(0, 1, 2)), worst.gains(M)])

    def around_peaks(_: Array, rows: Array) -> Ints:
        # The response is even in ω, so the ends have their mirror images as neighbours.
        before, _, after = np.moveaxis(_triples(np.pad(rows, ((1, 1), (0, 0)), "reflect")), -1, 0)
        is_peak = (rows >= before) & (rows >= after)
        is_high = rows > 0.9 * np.maximum(rows.max(axis=0), 1 / enough)
        is_sharp = np.minimum(before, after) < (1 - _FLAT) * rows
        peaks = np.flatnonzero((is_peak & is_high & is_sharp).any(axis=1))
        return np.intersect1d([peaks - 1, peaks], np.arange(len(rows) - 1))

    frequencies, rows = response.refined(gains, around_peaks)
    margins = 1 / np.maximum(rows, 1e-9)
    return Disks(frequencies, margins[:, :-1], margins[:, -1])


def _triples(rows: Array) -> Array:
    return np.lib.stride_tricks.sliding_window_view(rows, 3, axis=0)


class _WorstTogether:
    """Finds σ_max(D M D⁻¹), and seeks the best D only where that could change the peak."""

    def __init__(self, peak: float) -> None:
        self._peak = peak
        self._last_best: Array | None = None

    def gains(self, M: Complex) -> Array:
        scales = _balancing(M)
        gains = _gain(M, scales)
        if M.shape[1] <= 2:  # There balancing gives the best D.
            return gains
        for k in np.argsort(-gains):
            if gains[k] > self._peak and self._last_best is not None:
                gains[k] = min(gains[k], _gain(M[k], self._last_best))
            if gains[k] > (1 + _FLAT) * self._peak:
                self._last_best = _best_scales(M[k], scales[k])
                gains[k] = min(gains[k], _gain(M[k], self._last_best))
                self._peak = max(self._peak, gains[k])
        return gains


def _scaled(M: Complex, scales: Array) -> Complex:
    """Return D M D⁻¹, where ``scales`` are the logarithms of D's diagonal."""
    d = np.exp(scales)
    return np.asarray(d[..., :, None] * M / d[..., None, :])


def _gain(M: Complex, scales: Array) -> Array:
    return np.linalg.svd(_scaled(M, scales), compute_uv=False)[..., 0]


def _balancing(M: Complex) -> Array:
    """Return the scales that make each row as long as its column, by Osborne's method."""
    squares = abs(M) ** 2
    least = 1e-8 * squares.diagonal(0, 1, 2) + 1e-30  # Or a triangular M would be scaled for ever.
    squares *= 1 - np.eye(M.shape[1])
    w = np.ones_like(least)  # D²
    for _ in range(24):
        rows = w * (squares @ (1 / w)[..., None])[..., 0]
        columns = (w[:, None] @ squares)[:, 0] / w
        w *= ((columns + least) / (rows + least)) ** 0.25  # Half a step, as all move at once.
    return np.asarray(np.log(w) / 2)


def _best_scales(M: Complex, start: Array) -> Array:
    """Minimize the logarithm of (Σ σᵖ)^(1/p), which is convex, smooth, and next to σ_max.

    The method is BFGS. To import scipy's would take longer than most designs do.
    """
    p = 400

    def soft_gain(scales: Array) -> tuple[float, Array]:
        U, sigma, Vh = np.linalg.svd(_scaled(M, scales))
        powers = (sigma / sigma[0]) ** p
        slope = (abs(U) ** 2 - abs(Vh.T) ** 2) @ powers / powers.sum()
        return np.log(sigma[0]) + np.log(powers.sum()) / p, slope

    scales, identity = start, np.eye(len(start))
    (gain, slope), H = soft_gain(scales), identity
    for _ in range(60):
        step = -H @ slope
        step /= max(1, abs(step).max())
        if -slope @ step < 1e-7:
            break
        for _ in range(20):
            new_gain, new_slope = soft_gain(scales + step)
            if new_gain <= gain + 1e-4 * slope @ step:
                break
            step /= 3
        else:
            break
        if (curvature := step @ (new_slope - slope)) > 1e-12:
            V = identity - np.outer(step, new_slope - slope) / curvature
            H = V @ H @ V.T + np.outer(step, step) / curvature
        scales, gain, slope = scales + step, new_gain, new_slope
    return scales


# A gain or a dead time that all inputs share.


class _Crossings(NamedTuple):
    """Where the eigenvalues λ of T cross a line, between the frequencies ``left`` and the next."""

    left: Ints
    frequencies: Array
    values: Complex
    rising: Array
    """1 or -1: whether λ goes to the positive side of the line."""


class Loci:
    """The eigenvalues λ of T over frequency. Those of L are λ / (1 + λ)."""

    def __init__(self, response: Response) -> None:
        self._frequencies, self._values = response.refined(np.linalg.eigvals, self._deciding)

    def gain_range(self) -> GainRange:
        """Under a gain g a pole is on the unit circle if λ = 1 / (g - 1) at some frequency."""
        ends = self._values[[0, -1]]  # There T is real.
        crossed = _crossings(self._frequencies, _paired(self._values), np.imag).values
        real = np.concatenate([crossed, ends[abs(ends.imag) <= 1e-6 * abs(ends)]]).real
        low, high = 1 + 1 / real.min(initial=-1), 1 + 1 / real.max(initial=1e-9)
        return GainRange(
            float(low) if low > 1 / WIDEST_GAIN else 0.0,
            float(high) if high < WIDEST_GAIN else None,
        )

    def dead_time_margin(self) -> int | None:
        """Try each whole number of steps d, by Nyquist's criterion. None means no limit.

        The loop is stable while the eigenvalues of L z⁻ᵈ wind round 1 as often as those of L do.
        They can pass it only on the arcs where |L| > 1, whose ends' phases count the turns.
        """
        ends = _crossings(self._frequencies, _paired(self._values), _within_unit_gain)
        steps = np.arange(LONGEST_DEAD_TIME + 1)
        turns = -steps * np.count_nonzero(_within_unit_gain(self._values[-1]) < 0)  # Across π.
        for phase, frequency, sign in zip(
            _phases(ends), ends.frequencies, ends.rising, strict=True
        ):
            turns = turns + 2 * sign * np.floor((phase - frequency * steps) / (2 * pi))
        unstable = np.flatnonzero(turns != turns[0])
        return int(unstable[0]) - 1 if len(unstable) else None

    @staticmethod
    def _deciding(frequencies: Array, values: Complex) -> Ints:
        """Return the intervals of the few crossings that may set a margin."""
        pairs, few = _paired(values), 3
        real, ends = (_crossings(frequencies, pairs, side) for side in (np.imag, _within_unit_gain))
        by_gain = real.left[real.values.real.argsort()]
        by_delay = ends.left[(_phases(ends) / ends.frequencies).argsort()]
        return np.concatenate([by_gain[:few], by_gain[-few:], by_delay[: 2 * few]])


def _within_unit_gain(values: Complex) -> Array:
    """Positive where |λ / (1 + λ)| < 1."""
    return values.real + 0.5


def _phases(ends: _Crossings) -> Array:
    return np.asarray(np.angle(ends.values / (1 + ends.values)) % (2 * pi))


def _paired(values: Complex) -> tuple[Complex, Complex]:
    """Return each frequency's eigenvalues but the last's, and what each moves to at the next."""
    from scipy.optimize import linear_sum_assignment

    before, after = values[:-1], values[1:].copy()
    for old, new in zip(before, after, strict=True):
        new[:] = new[linear_sum_assignment(abs(old[:, None] - new) ** 2)[1]]
    return before, after


def _crossings(
    frequencies: Array, pairs: tuple[Complex, Complex], side: Callable[[Complex], Array]
) -> _Crossings:
    crossing = (side(pairs[0]) > 0) != (side(pairs[1]) > 0)
    left, (before, after) = np.nonzero(crossing)[0], (each[crossing] for each in pairs)
    share = side(before) / (side(before) - side(after))
    return _Crossings(
        left,
        frequencies[left] + share * np.diff(frequencies)[left],
        before + share * (after - before),
        np.where(side(after) > 0, 1.0, -1.0),
    )


# The same for a loop that is too large for that. Each trial is a simulation.


def searched_gain_range(loop: BrokenLoop) -> GainRange:
    """Return it to about 2%. A narrow range of instability may be passed over."""

    def limit(direction: int) -> float | None:
        stable = 1.0
        for trial in (factor**direction for factor in _TRIED_GAINS):
            if loop.spectral_radius(trial) > _RISING:
                break
            stable = trial
        else:
            return None
        while abs(trial / stable - 1) > 0.01:
            middle = (stable * trial) ** 0.5
            if loop.spectral_radius(middle) > _RISING:
                trial = middle
            else:
                stable = middle
        return float(stable)

    return GainRange(limit(-1) or 0.0, limit(1))


def searched_dead_time(loop: BrokenLoop, most: int) -> int | None:
    """Return the margin, or None if it is ``most`` steps or more."""
    return next((d for d in range(most) if loop.spectral_radius(dead_time=d + 1) > _RISING), None)
