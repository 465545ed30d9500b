"""The linear maps between the gains G and the cost that they add to the centralized one.

    G ──(Kalman side)──▶ M ──(regulator side)──▶ E = H^½ (M - L X) Y^½,    added cost = ‖E‖²

Arrays have the axes (tap τ, step, row, column). G is indexed by the step k of the input, and
M and E by the step s = k - τ of the innovation. A stationary problem has one step, so both agree.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .centralized import Centralized


@dataclass(frozen=True, eq=False)
class Loop:
    """x(τ+1) = A x(τ) + B u(τ) and e(τ) = u(τ) - L(τ) x(τ), as a map between u and e."""

    A: Array
    B: Array
    L: list[Array]

    def open(self, u: Array, start: Array | None = None) -> Array:
        """Return e for these u. This runs with A, so rounding grows as fast as the plant."""
        e = u.copy()
        x = self._rest(u) if start is None else start
        for tau, L in enumerate(self.L):
            e[tau] -= L @ x
            x = self.A @ x + self.B @ u[tau]
        return e

    def close(self, e: Array, start: Array | None = None) -> Array:
        """Return u for these e. This runs with the stable A + B L."""
        u = e.copy()
        x = self._rest(e) if start is None else start
        for tau, L in enumerate(self.L):
            u[tau] += L @ x
            x = self.A @ x + self.B @ u[tau]
        return u

    def open_transposed(self, e: Array) -> Array:
        u, costate = e.copy(), self._rest(e)
        for tau, L in reversed(list(enumerate(self.L))):
            u[tau] += self.B.T @ costate
            costate = self.A.T @ costate - L.mT @ e[tau]
        return u

    def close_transposed(self, u: Array) -> Array:
        e, costate = u.copy(), self._rest(u)
        for tau, L in reversed(list(enumerate(self.L))):
            e[tau] += self.B.T @ costate
            costate = self.A.T @ costate + L.mT @ e[tau]
        return e

    def _rest(self, signal: Array) -> Array:
        return np.zeros((signal.shape[1], len(self.A), signal.shape[3]))


class Taps:
    """The maps of one problem, over ``depth`` taps."""

    def __init__(self, centralized: Centralized, depth: int) -> None:
        problem, regulator, kalman = centralized.problem, centralized.regulator, centralized.kalman
        self.stationary = problem.horizon == "inf"
        self.depth, self.steps = depth, centralized.steps
        self.shape = (depth, self.steps, problem.B.shape[1], len(problem.C))
        self.Kf = centralized.Kf
        self.regulator = Loop(problem.A, problem.B, self._windows(regulator.L, +1))
        self.kalman = Loop(problem.A.T, problem.C.T, self._windows(kalman.L, -1))
        root = np.linalg.cholesky(regulator.H).mT
        self.root_H = np.array(self._windows(root, +1))
        self.root_Y = np.linalg.cholesky(kalman.H)
        self.unroot_H = np.array(self._windows(np.linalg.inv(root), +1))
        self.unroot_Y = np.linalg.inv(self.root_Y)

    def responses(self, G: Array) -> Array:
        """Return the M that these gains imply."""
        return self.skew(self.kalman.open(G.mT).mT, +1)

    def errors(self, G: Array, *, linear: bool = False) -> Array:
        """Return E for these gains; ``linear`` leaves out the part that G = 0 gives."""
        start = None if linear else self.Kf
        return self.root_H @ self.regulator.open(self.responses(G), start) @ self.root_Y

    def errors_transposed(self, E: Array) -> Array:
        M = self.regulator.open_transposed(self.root_H.mT @ E @ self.root_Y.mT)
        return self.kalman.open_transposed(self.skew(M, -1).mT).mT

    def gains(self, E: Array, *, linear: bool = False) -> Array:
        """Invert :meth:`errors`."""
        M = self.regulator.close(self.unroot_H @ E @ self.unroot_Y, None if linear else self.Kf)
        return self.kalman.close(self.skew(M, -1).mT).mT

    def gains_transposed(self, G: Array) -> Array:
        M = self.skew(self.kalman.close_transposed(G.mT).mT, +1)
        return self.unroot_H.mT @ self.regulator.close_transposed(M) @ self.unroot_Y.mT

    def skew(self, taps: Array, sign: int) -> Array:
        """Return ``taps[τ, k + sign τ]``: from input steps to innovation steps (+1), or back."""
        if self.stationary:
            return taps
        return np.array([self._shifted(tap, sign * tau) for tau, tap in enumerate(taps)])

    def _windows(self, series: Array, sign: int) -> list[Array]:
        return [self._shifted(series, sign * tau) for tau in range(self.depth)]

    def _shifted(self, series: Array, by: int) -> Array:
        """Return ``series[k + by]``, with zeros outside the horizon."""
        if self.stationary:
            return series
        shifted = np.zeros(series.shape)
        shifted[max(-by, 0) : self.steps - max(by, 0)] = series[
            max(by, 0) : self.steps + min(by, 0)
        ]
        return shifted
