"""Solve a ``LeastSquares`` through its dual, which has one multiplier per forbidden gain.

Let g + Φ E be the forbidden entries of ``gains(E)``. The least ‖E‖² with g + Φ E = 0 is at
E = Φᵀλ, where Φ Φᵀ λ = -g. Unlike the map from G to E, Φ consists of stable filters.

Conjugate gradients are tried first, and then a QR factorization of the constraints. There is one
for each forbidden entry of each G(k,τ). It involves E(s) over a span of steps that ends at k and is
at most τ + 1 long. So the factorization is banded in time: it slides along the horizon with the
constraints that are open, in linear time. A stationary problem takes one such step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from ..loop.doubling import EPS
from ..problem.sizes import fits_in_memory
from .effort import Effort
from .least_squares import LeastSquares

_MOST_OPERATIONS = 3e12
"""A minute or two of one core."""
_CALL = 3e4
"""What one small numpy call costs, in floating-point operations."""
_BLOCK = 256
"""The most rows of R in one block, which keeps the inverses of its diagonal cheap."""

_FADE = 0.7
"""The primal Hessian would be the ideal preconditioner if every gain were forbidden. As they are
not, its long memory does harm; with this factor a step it saves most iterations."""

_FEWEST_ITERATIONS = 20
_MOST_ITERATIONS = 2000
_REFINEMENTS = 4


class Candidate(NamedTuple):
    """Gains that respect the information, and multipliers. Neither need be any good."""

    G: Array
    multipliers: Array


def candidates(squares: LeastSquares, effort: Effort) -> Iterator[Candidate]:
    """Yield attempts at the optimum, ever more expensive, until the caller has a good one."""
    direct, unit = price(squares), iteration_work(squares.states, squares.shape)
    if not squares.forbidden.any() or direct * unit > effort.work:
        direct = np.inf
    # Iterating is worth a try only while it costs much less than the direct solve.
    iterations = int(min(direct / 8, _MOST_ITERATIONS))
    if iterations >= _FEWEST_ITERATIONS:
        yield from _conjugate_gradients(squares, iterations, effort)
    if direct < np.inf and effort.spend(direct * unit):
        yield from _refinements(squares, _BandedFactor(squares))


def _conjugate_gradients(
    squares: LeastSquares, iterations: int, effort: Effort
) -> Iterator[Candidate]:
    """Yield a candidate at each further two digits of the residual, and one at the end."""
    # E is accumulated beside λ, because Φᵀλ cancels badly when λ is large.
    E, multipliers = np.zeros(squares.shape), np.zeros(squares.shape)
    residual = -squares.gains(E) * squares.forbidden
    direction = squares.forbidden * squares.curvature(residual, _FADE)
    size = np.vdot(residual, direction)
    milestone, floor = effort.goal / 100 * size, EPS**2 * size
    for _ in range(iterations):
        if not (size > floor and effort.spend(iteration_work(squares.states, squares.shape))):
            break
        if size < milestone:
            milestone = 1e-4 * size
            yield _candidate(squares, E, multipliers)
        step = squares.gains_transposed(direction)
        length = size / np.vdot(step, step)
        E, multipliers = E + length * step, multipliers + length * direction
        residual = residual - length * (squares.forbidden * squares.gains(step, linear=True))
        descent = squares.forbidden * squares.curvature(residual, _FADE)
        before, size = size, np.vdot(residual, descent)
        direction = descent + size / before * direction
    yield _candidate(squares, E, multipliers)


def _refinements(squares: LeastSquares, factor: "_BandedFactor") -> Iterator[Candidate]:
    """Yield the direct solution, and then correct it for the residual that rounding leaves."""
    E, multipliers = np.zeros(squares.shape), np.zeros(squares.shape)
    for _ in range(_REFINEMENTS):
        correction = factor.solve(-squares.gains(E))
        E, multipliers = E + squares.gains_transposed(correction), multipliers + correction
        yield _candidate(squares, E, multipliers)


def _candidate(squares: LeastSquares, E: Array, multipliers: Array) -> Candidate:
    return Candidate(np.where(squares.forbidden, 0.0, squares.gains(E)), multipliers)


def iteration_work(states: int, shape: tuple[int, ...]) -> float:
    """Return roughly the floating-point operations of one iteration of conjugate gradients."""
    (ages, steps, q, p), n = shape, states
    return 30 * max(ages, 1) * (_CALL + steps * (_CALL / 10 + 2 * n * max(n, p) * q))


def price(squares: LeastSquares) -> float:
    """Return roughly how many iterations cost as much as factoring; inf if it is out of reach."""
    steps = squares.steps
    *_, span = _constraints(squares)
    entries, width = squares.forbidden.size, int(span.sum())
    operations = 2 * steps * (entries + width - len(span)) * width**2
    numbers = (steps * (entries + 2 * len(span)) + 4 * (entries + width)) * width
    if operations > _MOST_OPERATIONS or not fits_in_memory(numbers):
        return np.inf
    return width / 4 + operations / iteration_work(squares.states, squares.shape)


def _constraints(squares: LeastSquares) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the tap, row, column and span of each constraint of one step."""
    tap, _, row, column = np.nonzero(squares.forbidden)
    return tap, row, column, np.ones_like(tap) if squares.stationary else tap + 1


class _Block(NamedTuple):
    """Rows of R: the inverse of the part on ``own`` constraints, and the part on ``later`` ones."""

    own: Ints
    later: Ints
    inverse: Array
    coupling: Array


class _BandedFactor:
    """R with RᵀR = Φ Φᵀ, where Φ maps E to the forbidden gains.

    Factoring Φᵀ instead of Φ Φᵀ avoids squaring its condition number.
    """

    def __init__(self, squares: LeastSquares) -> None:
        tap, row, column, span = _constraints(squares)
        # Steps of G are counted from the first that has a tap, so that span ends are steps of E.
        first = 0 if squares.stationary else squares.ages.start
        steps = squares.steps - first
        index = np.arange(np.prod(squares.shape)).reshape(squares.shape)[tap, first:, row, column]

        # Constraints a span apart share no E(s), so one probe of Φᵀ serves a whole train of them.
        trains = [(kind, phase) for kind, length in enumerate(span) for phase in range(length)]
        columns = np.empty((steps, len(trains), squares.forbidden.size))
        for train, (kind, phase) in enumerate(trains):
            probe = np.zeros(squares.shape)
            probe.flat[index[kind, phase :: span[kind]]] = 1
            E = squares.gains_transposed(probe).swapaxes(0, 1)
            columns[:, train] = E[:steps].reshape(steps, -1)

        self._blocks: list[_Block] = []
        kinds, phases = np.transpose(trains)
        spans = span[kinds]
        carried, carry = np.empty(0, np.intp), np.empty((0, 0))
        for s in range(steps):
            end = s + (phases - s) % spans
            # A gain on a measurement before step 0, or after the horizon, does not exist.
            exists = np.flatnonzero((spans <= end + 1) & (end < steps))
            active = exists[np.argsort(end[exists], kind="stable")]
            window = np.zeros((len(trains), len(carry)))
            window[carried] = carry.T
            R = np.asarray(np.linalg.qr(np.hstack([columns[s], window])[active].T, mode="r"))
            closing = int(np.sum(end[active] == s))
            self._keep(R[:closing], index[kinds[active], end[active]])
            carried, carry = active[closing:], R[closing:, closing:]

    def _keep(self, R: Array, constraints: Ints) -> None:
        for start in range(0, len(R), _BLOCK):
            stop = min(start + _BLOCK, len(R))
            own, later = constraints[start:stop], constraints[stop:]
            inverse = np.linalg.inv(R[start:stop, start:stop])
            self._blocks.append(_Block(own, later, inverse, R[start:stop, stop:].copy()))

    def solve(self, residual: Array) -> Array:
        """Return (Φ Φᵀ)⁻¹ applied to the forbidden entries of ``residual``; zero elsewhere."""
        y, x = residual.flatten(), np.zeros(residual.size)
        for own, later, inverse, coupling in self._blocks:
            y[own] = inverse.T @ y[own]
            y[later] -= coupling.T @ y[own]
        for own, later, inverse, coupling in reversed(self._blocks):
            x[own] = inverse @ (y[own] - coupling @ x[later])
        return x.reshape(residual.shape)
