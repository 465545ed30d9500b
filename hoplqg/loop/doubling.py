"""Lyapunov equations, solved by doubling the horizon at each turn."""

import numpy as np
from numpy.linalg import LinAlgError

from ..arrays import Array

EPS = float(np.finfo(float).eps)
STABLE = 1 - 1e-12
"""An eigenvalue of a larger modulus may really lie on the unit circle."""

TURNS = 46
"""Enough for a mode at ``STABLE`` to die out, and too few for one at 1 - EPS."""
TINY = 1e-150
"""Products of smaller numbers are subnormal, which is many times slower."""


class Unsolved(LinAlgError):
    """A computation failed its own check. The message is the reason, as a clause."""


def lyapunov(A: Array, Q: Array) -> tuple[Array, float]:
    """Return S = AᵀS A + Q for a stable A, and the number of steps in which A dies out."""
    S, power = Q, A
    for turn in range(TURNS):
        # Any norm bounds the eigenvalues, so a small one proves that A is stable.
        size = np.linalg.norm(power, 1)
        if not np.isfinite(size):
            break
        added = power.T @ S @ power
        S = flushed(S + added)
        if size < 1e-4 and (abs(added.diagonal()) <= 1e-10 * abs(S.diagonal())).all():
            return (S + S.T) / 2, 2.0**turn
        power = flushed(power @ power)
    raise Unsolved("the gain does not stabilize")


def flushed(M: Array) -> Array:
    return np.where(abs(M) < TINY, 0.0, M)
