"""The direct solver: a QR factorization of the constraints, banded in time.

There is one constraint for each forbidden entry of each G(k,τ). It involves E(s) over a span of
steps that ends at k and is at most τ + 1 long. So the factorization slides a window of open
constraints along the horizon, in linear time. A stationary problem is a single window.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from .budget import fits_in_memory
from .least_squares import LeastSquares

_MOST_OPERATIONS = 3e12
"""A minute or two of one core."""
_CALL = 3e4
"""What one small numpy call costs, in floating-point operations."""
_BLOCK = 256
"""The most rows of R in one block, which keeps the inverses of its diagonal cheap."""


def _constraints(squares: LeastSquares) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the tap, row, column and span of each constraint of one step."""
    tap, _, row, column = np.nonzero(squares.forbidden)
    return tap, row, column, np.ones_like(tap) if squares.stationary else tap + 1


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


class _Block(NamedTuple):
    """Rows of R: the inverse of the part on ``own`` constraints, and the part on ``later`` ones."""

    own: Ints
    later: Ints
    inverse: Array
    coupling: Array


class BandedFactor:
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
