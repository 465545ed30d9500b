"""The direct solver: a QR factorization of the constraints, block-banded in time.

The forbidden entries of G(k) depend on E(s) for the last few s alone. So the factorization slides
a window along the horizon, and its work is linear in it. A stationary problem is a single window.
"""

import numpy as np

from ..arrays import Array
from .limits import fits
from .riccati import EPS
from .taps import Taps

_MAX_OPERATIONS = 3e12
"""A minute or two of one core."""


def _sizes(taps: Taps) -> tuple[int, int, int]:
    """Return the steps in a window, and the constraints and entries of E in one step."""
    return 1 if taps.stationary else len(taps.ages), int(taps.forbidden.sum()), taps.forbidden.size


def affordable(taps: Taps) -> bool:
    """Return whether the factorization fits in memory and in a user's patience."""
    band, constraints, entries = _sizes(taps)
    width = band * constraints
    operations = 2 * taps.steps * (entries + width) * width**2
    numbers = (taps.steps * (entries + 2 * constraints) + 4 * (entries + width)) * width
    return operations <= _MAX_OPERATIONS and fits(numbers)


class BandedFactor:
    """R with RᵀR = Φ Φᵀ, where Φ maps E to the forbidden gains, measured in ``taps.units()``.

    Factoring Φᵀ instead of Φ Φᵀ avoids squaring its condition number.
    """

    def __init__(self, taps: Taps) -> None:
        band, size, _ = _sizes(taps)
        tap, _, row, column = np.nonzero(taps.forbidden)
        # No gain exists before the first tap's age, so constraint step 0 is that step of G.
        first = 0 if taps.stationary else taps.ages.start
        self._where = (tap, np.arange(first, taps.steps)[:, None], row, column)
        self._units = taps.units()
        self._inverses: list[Array] = []
        self._couplings: list[Array] = []

        # The floor keeps R regular where a constraint is void, at the ends of the horizon.
        floor = EPS * np.eye(band * size)
        window = floor
        for rows in self._probe(taps, band, size):
            R = np.linalg.qr(np.vstack([rows, window]), mode="r")
            self._inverses.append(np.linalg.inv(R[:size, :size]))
            self._couplings.append(R[:size, size:].copy())
            window = floor.copy()
            window[:-size, :-size] = R[size:, size:]

    def _probe(self, taps: Taps, band: int, size: int) -> Array:
        """Return, for each s, the rows of Φᵀ for E(s) against the constraints of its window."""
        tap, steps, row, column = self._where
        s = np.arange(len(steps))
        rows = np.empty((len(s), taps.forbidden.size, band, size))
        # Constraints a whole window apart share no E(s), so one probe serves them all.
        for phase, index in np.ndindex(band, size):
            probe = np.zeros(taps.shape)
            probe[tap[index], steps[phase::band, 0], row[index], column[index]] = 1
            E = taps.gains_transposed(probe / self._units).swapaxes(0, 1)
            rows[s, :, (phase - s) % band, index] = E[s].reshape(len(s), -1)
        return rows.reshape(len(s), -1, band * size)

    def solve(self, residual: Array) -> Array:
        """Return (Φ Φᵀ)⁻¹ ``residual``, in the units of G."""
        known = (residual / self._units)[self._where]
        size, reach = self._couplings[0].shape
        x = np.concatenate([known.ravel(), np.zeros(reach)])
        blocks = [
            (x[start : start + size], x[start + size : start + size + reach], inverse, coupling)
            for start, inverse, coupling in zip(
                range(0, known.size, size), self._inverses, self._couplings, strict=True
            )
        ]
        for own, later, inverse, coupling in blocks:
            own[:] = inverse.T @ own
            later -= coupling.T @ own
        x[known.size :] = 0
        for own, later, inverse, coupling in reversed(blocks):
            own[:] = inverse @ (own - coupling @ later)
        solution = np.zeros(residual.shape)
        solution[self._where] = x[: known.size].reshape(known.shape)
        return solution / self._units
