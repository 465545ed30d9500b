"""The regulator's Riccati equation. The Kalman filter is the same equation, transposed."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Regulator:
    """The cost-to-go ``S``, the gain ``L`` and the weight ``H`` of u - L x, by step.

    ``S`` has one more step than the others, unless all are stationary with one step.
    """

    S: Array
    L: Array
    H: Array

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
        S = closed.T @ later @ closed + self.Q + 2 * self.cross @ L + L.T @ self.R @ L
        return (S + S.T) / 2, L, (H + H.T) / 2

    def recursion(self, steps: int) -> Regulator:
        n, q = self.B.shape
        S, L, H = np.empty((steps + 1, n, n)), np.empty((steps, q, n)), np.empty((steps, q, q))
        S[steps] = self.final
        for k in reversed(range(steps)):
            S[k], L[k], H[k] = self.step(S[k + 1])
            scale = np.sqrt(abs(S[k].diagonal()))
            if (abs(S[k] - S[k + 1]) <= 4 * EPS * np.outer(scale, scale)).all():
                S[:k], L[:k], H[:k] = S[k], L[k], H[k]
                break
        return Regulator(S, L, H)

    def stationary(self) -> Regulator:
        from scipy.linalg import solve_discrete_are

        S = solve_discrete_are(self.A, self.B, self.Q, self.R, np.eye(len(self.A)), self.cross)
        return Regulator(*(matrix[None] for matrix in self.step(S)))
