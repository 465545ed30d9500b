"""The linear maps between the gains G and the cost that they add to the centralized one.

    G ──(Kalman side)──▶ M ──(regulator side)──▶ E = H^½ (M - L X) Y^½,    added cost = ‖E‖²

Arrays have the axes (tap τ, step, row, column). G is indexed by the step k of the input, and
M and E by the step s = k - τ of the innovation. A stationary problem has one step, so both agree.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from .centralized import Centralized


def depth_of(lag: Ints) -> int:
    """Return D: measurements this old are common knowledge."""
    return max(1, int(lag.max()))


@dataclass(frozen=True, eq=False)
class Loop:
    """x(τ+1) = A x(τ) + B u(τ) and e(τ) = u(τ) - L(τ) x(τ), as a map between u and e.

    The state starts at ``start``, or at rest.
    """

    A: Array
    B: Array
    L: list[Array]

    def open(self, u: Array, start: Array | None = None) -> Array:
        """Return e for these u. This runs with A, so rounding grows as fast as the plant."""
        e, x = u.copy(), start
        for tau, L in enumerate(self.L):
            if tau:
                x = self._next(x, u[tau - 1])
            if x is not None:
                e[tau] -= L @ x
        return e

    def close(self, e: Array, start: Array | None = None) -> Array:
        """Return u for these e. This runs with the stable A + B L."""
        u, x = e.copy(), start
        for tau, L in enumerate(self.L):
            if tau:
                x = self._next(x, u[tau - 1])
            if x is not None:
                u[tau] += L @ x
        return u

    def close_transposed(self, u: Array) -> Array:
        e, costate = u.copy(), None
        for tau in range(len(self.L) - 1, 0, -1):
            pushed = self.L[tau].mT @ e[tau]
            costate = pushed if costate is None else self.A.T @ costate + pushed
            e[tau - 1] += self.B.T @ costate
        return e

    def _next(self, x: Array | None, u: Array) -> Array:
        return self.B @ u if x is None else self.A @ x + self.B @ u


class Taps:
    """Minimize ``fixed_cost`` + ‖errors(G)‖² over the G that are zero where ``forbidden``.

    Attributes
    ----------
    ages
        The τ that the first axis stands for. Taps that nobody may use yet are left out: their
        cost is fixed, and on an unstable plant they would ruin the conditioning.
    fixed_cost
        The total cost if everyone had everything as early as the first player does.
    """

    def __init__(self, centralized: Centralized, lag: Ints) -> None:
        problem, regulator, kalman = centralized.problem, centralized.regulator, centralized.kalman
        self.stationary, self.steps = problem.horizon == "inf", centralized.steps
        self.depth = depth_of(lag)
        entry_lag = lag[np.ix_(owners(problem.inputs), owners(problem.outputs))]
        last = self.depth if self.stationary else min(self.depth, self.steps)
        self.ages = range(entry_lag.min(initial=last), last)
        self.shape = (len(self.ages), self.steps, *entry_lag.shape)
        self.forbidden: Mask = np.reshape(self.ages, (-1, 1, 1, 1)) < entry_lag

        root_H = np.linalg.cholesky(regulator.H).mT
        self._root_Y = np.linalg.cholesky(kalman.H)
        self._unroot_Y = np.linalg.inv(self._root_Y)
        self._root_H, self._unroot_H = self._ahead(root_H), self._ahead(np.linalg.inv(root_H))
        self._regulator = Loop(problem.A, problem.B, list(self._ahead(regulator.L)))
        self._kalman = Loop(problem.A.T, problem.C.T, list(self._ahead(kalman.L[::-1])[:, ::-1]))

        self.fixed_cost, self._start = centralized.cost, centralized.Kf
        for weighted_L in self._ahead(root_H @ regulator.L, range(self.ages.start)):
            self.fixed_cost += float(np.sum((weighted_L @ self._start @ self._root_Y) ** 2))
            self._start = problem.A @ self._start

    def responses(self, G: Array) -> Array:
        """Return the M that these gains imply."""
        return self._by_innovation(self._kalman.open(G.mT).mT)

    def errors(self, G: Array) -> Array:
        """Return E for these gains."""
        return self._root_H @ self._regulator.open(self.responses(G), self._start) @ self._root_Y

    def gains(self, E: Array, *, linear: bool = False) -> Array:
        """Invert :meth:`errors`; ``linear`` leaves out the gains that E = 0 gives."""
        start = None if linear else self._start
        M = self._regulator.close(self._unroot_H @ E @ self._unroot_Y, start)
        return self._kalman.close(self._by_input(M).mT).mT

    def gains_transposed(self, G: Array) -> Array:
        """Apply the transpose of the linear part of :meth:`gains`."""
        M = self._by_innovation(self._kalman.close_transposed(G.mT).mT)
        return self._unroot_H.mT @ self._regulator.close_transposed(M) @ self._unroot_Y.mT

    def units(self) -> Array:
        """Return how far a unit of E moves each entry of G in its own tap; 1 if it does not."""
        rows = np.linalg.norm(self._unroot_H, axis=-1, keepdims=True)
        units = self._by_input(rows * np.linalg.norm(self._unroot_Y, axis=-2, keepdims=True))
        return np.where(units > 0, units, 1.0)

    def unpack(self, taps: Array) -> Array:
        """Return G or M as a ``Controller`` holds it: by step, and with all D taps."""
        full = np.zeros((self.steps, self.depth, *self.shape[2:]))
        full[:, self.ages.start : self.ages.stop] = taps.swapaxes(0, 1)
        return full

    def pack(self, full: Array) -> Array:
        """Invert :meth:`unpack`."""
        return full[:, self.ages.start : self.ages.stop].swapaxes(0, 1)

    def _by_innovation(self, taps: Array) -> Array:
        if self.stationary:
            return taps
        moved = np.zeros(taps.shape)
        for index, age in enumerate(self.ages):
            moved[index, : self.steps - age] = taps[index, age:]
        return moved

    def _by_input(self, taps: Array) -> Array:
        return self._by_innovation(taps[:, ::-1])[:, ::-1]

    def _ahead(self, series: Array, ages: range | None = None) -> Array:
        """Return a view whose entry [τ, s] is ``series[s + τ]``, or zero beyond the horizon."""
        ages = self.ages if ages is None else ages
        if self.stationary:
            return np.broadcast_to(series, (len(ages), *series.shape))
        padded = np.concatenate([series, np.zeros((ages.stop, *series.shape[1:]))])
        windows = np.lib.stride_tricks.sliding_window_view(padded, self.steps, axis=0)
        return np.moveaxis(windows, -1, 1)[ages.start : ages.stop]
