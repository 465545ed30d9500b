"""The linear maps between the gains G and the cost that they add to the centralized one.

    G ──(Kalman side)──▶ M ──(regulator side)──▶ E = H^½ (M - L X) Y^½,    added cost = ‖E‖²

Arrays have the axes (tap τ, step, row, column). G is indexed by the step k of the input, and
M and E by the step s = k - τ of the innovation. A stationary problem has one step, so both agree.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from .riccati import Centralized
from .scaling import invert_root


def depth_of(lag: Ints) -> int:
    """Return D: measurements this old are common knowledge."""
    return max(1, int(lag.max()))


@dataclass(frozen=True, eq=False)
class Loop:
    """x(τ+1) = A x(τ) + B u(τ) and e(τ) = u(τ) - L(τ) x(τ), as a map between u and e.

    ``start`` is x(0); by default the loop starts at rest.
    """

    A: Array
    B: Array
    L: Array

    def open(self, u: Array, start: Array | None = None) -> Array:
        """Return e for these u. This runs with A, so rounding grows as fast as the plant."""
        e, x = u.copy(), self._rest(u) if start is None else start
        for tau, L in enumerate(self.L):
            e[tau] -= L @ x
            x = self.A @ x + self.B @ u[tau]
        return e

    def close(self, e: Array, start: Array | None = None) -> Array:
        """Return u for these e. This runs with the stable A + B L."""
        u, x = e.copy(), self._rest(e) if start is None else start
        for tau, L in enumerate(self.L):
            u[tau] += L @ x
            x = self.A @ x + self.B @ u[tau]
        return u

    def open_transposed(self, e: Array) -> Array:
        u, costate = e.copy(), self._rest(e)
        for tau in reversed(range(1, len(e))):
            costate = self.A.T @ costate - self.L[tau].mT @ e[tau]
            u[tau - 1] += self.B.T @ costate
        return u

    def close_transposed(self, u: Array) -> Array:
        e, costate = u.copy(), self._rest(u)
        for tau in reversed(range(1, len(u))):
            costate = self.A.T @ costate + self.L[tau].mT @ e[tau]
            e[tau - 1] += self.B.T @ costate
        return e

    def faded(self, factor: float) -> "Loop":
        """Return the loop whose open response at age τ is scaled by factor^τ."""
        return Loop(factor * self.A, factor * self.B, self.L)

    def _rest(self, signal: Array) -> Array:
        return np.zeros((1, len(self.A), signal.shape[-1]))


class LeastSquares:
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
        self.states = len(problem.A)
        self.stationary, self.steps = problem.horizon == "inf", centralized.steps
        self.depth = depth_of(lag)
        entry_lag = lag[np.ix_(owners(problem.inputs), owners(problem.outputs))]
        last = self.depth if self.stationary else min(self.depth, self.steps)
        self.ages = range(entry_lag.min(initial=last), last)
        self.shape = (len(self.ages), self.steps, *entry_lag.shape)
        self.forbidden: Mask = np.reshape(self.ages, (-1, 1, 1, 1)) < entry_lag

        root_H = np.linalg.cholesky(regulator.H).mT
        self._root_Y = np.linalg.cholesky(kalman.H)
        self._unroot_Y = invert_root(self._root_Y)
        self._root_H, self._unroot_H = self._ahead(root_H), self._ahead(invert_root(root_H.mT).mT)
        self._regulator = Loop(problem.A, problem.B, self._ahead(regulator.L))
        self._kalman = Loop(problem.A.T, problem.C.T, self._ahead(kalman.L[::-1])[:, ::-1])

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

    def curvature(self, G: Array, fade: float) -> Array:
        """Apply the Hessian of ‖errors(G)‖² / 2, for a plant whose memory fades by this factor."""
        regulator, kalman = self._regulator.faded(fade), self._kalman.faded(fade)
        E = self._root_H @ regulator.open(self._by_innovation(kalman.open(G.mT).mT)) @ self._root_Y
        M = regulator.open_transposed(self._root_H.mT @ E @ self._root_Y.mT)
        return kalman.open_transposed(self._by_input(M).mT).mT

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
