"""Lyapunov equations, solved by doubling the horizon at each turn."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError

from ..arrays import Array
from ..sparse import SMALL

EPS = float(np.finfo(float).eps)
STABLE = 1 - 1e-12
"""An eigenvalue of a larger modulus may really lie on the unit circle."""

TURNS = 46
"""Enough for a mode at ``STABLE`` to die out, and too few for one at 1 - EPS."""
TINY = 1e-150
"""Products of smaller numbers are subnormal, which is many times slower."""
_SMALL_NORM = 1e-4
_UNSTABLE = "the gain does not stabilize"


class Unsolved(LinAlgError):
    """A computation failed its own check. The message is the reason, as a clause."""


class Doubling:
    """Sums Σ_t (Aᵗ)ᵀQ Aᵗ or its transpose, from the powers A, A², A⁴, ... that all sums share.

    Tuning spends most of its time here on small matrices, for which ``dot`` is quicker than ``@``.

    Raises
    ------
    Unsolved
        If A is not stable.
    """

    def __init__(self, A: Array) -> None:
        self._powers, largest = [A], abs(A).max()
        # Any norm bounds the eigenvalues, so a small one proves that A is stable. The largest
        # entry is quicker to find, and no larger.
        while not (largest < _SMALL_NORM and np.linalg.norm(self._powers[-1], 1) < _SMALL_NORM):
            if not largest < np.inf:
                raise Unsolved(_UNSTABLE)
            largest = self._square()
        self._proof = len(self._powers) - 1

    @property
    def memory(self) -> float:
        """The number of steps in which A dies out, as far as the sums so far have seen."""
        return 2.0 ** (len(self._powers) - 1)

    def cost_to_go(self, Q: Array) -> Array:
        """Return P = AᵀP A + Q."""
        return self._sum(Q, lambda power, P: power.T.dot(P).dot(power))

    def covariance(self, W: Array) -> Array:
        """Return X = A X Aᵀ + W."""
        return self._sum(W, lambda power, X: power.dot(X).dot(power.T))

    def _sum(self, first: Array, carry: Callable[[Array, Array], Array]) -> Array:
        """Each turn adds the next 2^turn terms, which are the first ones carried so far on."""
        S, turn = first.copy(), 0
        while True:
            added = carry(self._powers[turn], S)
            S += added
            # Each entry is judged against itself, so that units do not matter.
            if turn >= self._proof and (abs(added.diagonal()) <= 1e-10 * abs(S.diagonal())).all():
                return S
            if len(S) > SMALL:  # In a small one the search would take longer than it saves.
                flushed(S)
            turn += 1
            if turn == len(self._powers):
                self._square()

    def _square(self) -> float:
        """Add the next power, and return its largest entry."""
        if len(self._powers) == TURNS:
            raise Unsolved(_UNSTABLE)
        square = self._powers[-1].dot(self._powers[-1])
        sizes = abs(square)
        square[sizes < TINY] = 0
        self._powers.append(square)
        return float(sizes.max())


def flushed(M: Array) -> Array:
    """Return M, with its entries below ``TINY`` set to zero in place."""
    M[abs(M) < TINY] = 0
    return M
