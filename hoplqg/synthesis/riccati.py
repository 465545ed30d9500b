"""The regulator's Riccati equation. The Kalman filter is the same equation, transposed."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from ..arrays import Array

EPS = float(np.finfo(float).eps)
STABLE = 1 - 1e-7
"""Rounding moves a double eigenvalue by √EPS, so a larger modulus may really be 1."""

_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-8


class Unsolved(LinAlgError):
    """A computation failed its own check. The message is the reason, as a clause."""


@dataclass(frozen=True, eq=False)
class Regulator:
    """The cost-to-go ``S``, the gain ``L`` and the weight ``H`` of u - L x, by step.

    ``S`` has one more step than the others, unless all are stationary with one step.
    """

    S: Array
    L: Array
    H: Array

    def transient(self) -> int:
        """Return the number of steps at which S differs from its value far from the boundary."""
        return int(min((end != self.S).any(axis=(1, 2)).sum() for end in self.S[[0, -1]]))

    def reversed(self) -> "Regulator":
        return Regulator(self.S[::-1], self.L[::-1], self.H[::-1])


@dataclass(frozen=True, eq=False)
class Riccati:
    """S = AᵀS⁺A + Q - LᵀHL, with H = BᵀS⁺B + R and L = -H⁻¹(BᵀS⁺A + crossᵀ)."""

    A: Array
    B: Array
    Q: Array
    cross: Array
    R: Array
    final: Array

    def step(self, later: Array) -> tuple[Array, Array, Array]:
        """Return S, L and H one step before the cost-to-go ``later``."""
        A, B = self.A, self.B
        H = B.T @ later @ B + self.R
        L = -np.linalg.solve(H, B.T @ later @ A + self.cross.T)
        # As the cost of the gain L, S is insensitive to rounding in L and stays semidefinite.
        closed = A + B @ L
        S = closed.T @ later @ closed + self._stage_cost(L)
        return (S + S.T) / 2, L, (H + H.T) / 2

    def recursion(self, steps: int) -> Regulator:
        """Solve backward from ``final``."""
        n, q = self.B.shape
        S, L, H = np.empty((steps + 1, n, n)), np.empty((steps, q, n)), np.empty((steps, q, q))
        S[steps] = self.final
        for k in reversed(range(steps)):
            S[k], L[k], H[k] = self.step(S[k + 1])
            if not np.isfinite(S[k]).all():
                raise Unsolved(f"a Riccati recursion overflows after {steps - k} steps")
            if _agree(S[k], S[k + 1], abs(S[k].diagonal()), 8 * EPS):
                S[:k], L[:k], H[:k] = S[k], L[k], H[k]
                break
        return Regulator(S, L, H)

    def stationary(self) -> Regulator:
        """Return the solution with S⁺ = S that makes A + B L stable."""
        # Newton's method converges from any stabilizing gain. If extreme weights defeat the
        # Schur method, unit weights give it one.
        n, q = self.B.shape
        plain = replace(self, Q=np.eye(n), cross=np.zeros((n, q)), R=np.eye(q))
        for start in (self, plain):
            with suppress(ValueError):
                return self._newton(start._schur_gain())
        raise Unsolved("no stabilizing solution of a Riccati equation was found")

    def _schur_gain(self) -> Array:
        from scipy.linalg import solve_discrete_are

        # The explicit identity avoids a failure of scipy 1.16 on cross terms.
        S = solve_discrete_are(self.A, self.B, self.Q, self.R, np.eye(len(self.A)), self.cross)
        return self.step(S)[1]

    def _newton(self, L: Array) -> Regulator:
        """Alternate the cost of a gain and the best gain for that cost, until S stands still.

        The last change estimates the error of S; the residual alone understates it in slow loops.
        """
        S = self._cost_of(L)
        for _ in range(_NEWTON_STEPS):
            before, S = S, self._cost_of(self.step(S)[1])
            again, L, H = self.step(S)
            # An entry of S that cancels to zero keeps the rounding of its terms.
            terms = (abs(self.A.T) @ abs(S) @ abs(self.A) + abs(self.Q)).diagonal()
            scale = terms + EPS * terms.max()
            if all(_agree(S, other, scale, _NEWTON_TOLERANCE) for other in (before, again)):
                return Regulator(again[None], L[None], H[None])
        raise Unsolved("Newton's method does not settle")

    def _cost_of(self, L: Array) -> Array:
        """Return the cost-to-go of a stabilizing gain, doubling the horizon at each turn."""
        power, S = self.A + self.B @ L, self._stage_cost(L)
        if not abs(np.linalg.eigvals(power)).max() < STABLE:
            raise Unsolved("the gain does not stabilize")
        # Enough turns for the slowest stable loop to underflow.
        for _ in range(40):
            S, power = S + power.T @ S @ power, power @ power
            if not power.any():
                break
        return (S + S.T) / 2

    def _stage_cost(self, L: Array) -> Array:
        mixed = self.cross @ L
        return self.Q + mixed + mixed.T + L.T @ self.R @ L


def _agree(S: Array, other: Array, diagonal: Array, tolerance: float) -> bool:
    """Compare each entry on the scale of its own two states, so that units do not matter."""
    root = np.sqrt(diagonal)
    return bool((abs(S - other) <= tolerance * root[:, None] * root).all())
