"""A loop as dense matrices: its exact cost, and the gradient of that, by Lyapunov equations.

With ξ the plant's state and then the law's, and r = [y; u] the record,

    r(k) = R ξ(k) + n(k)        ξ(k+1) = F ξ(k) + G n(k) + w(k)

where n, of covariance N, is what the sensors' noise and any dither add to the record at once.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..problem import Horizon, Problem
from ..problem.sizes import MAX_HESSIAN
from .doubling import STABLE, Doubling, Unsolved
from .evaluator import Objective
from .law import StateSpace
from .windows import Realization, Windows

_TOLERANCE = 1e-7
"""The relative error that a tuned law's cost may have and still be called exact."""
_BUDGET = 6e11
"""Floating-point operations for a synthesis: some tens of seconds."""
_OVERHEAD = 2e7
"""What Python's own time in one evaluation is worth, in those operations."""
_LAGS = 32
"""Over how many steps the Hessian follows the way in which two impulses share their cost."""


class DenseLoop:
    """A plant under any linear law, as the module describes it."""

    def __init__(self, plant: Problem, law: Realization, objective: Objective) -> None:
        self._plant, self._law, self._discount = plant, law, objective.discount
        p, n = plant.C.shape
        q, size = len(plant.Quu), n + len(law.shift)
        x, s, y, u = slice(n), slice(n, None), slice(p), slice(p, None)
        self._x, self._s, self._y, self._u = x, s, y, u

        R, G = np.zeros((p + q, size)), np.zeros((size, p + q))
        R[y, x], R[u, x], R[u, s] = plant.C, law.direct @ plant.C, law.deliver
        G[x, u], G[s] = plant.B, law.gather
        F = G @ R
        F[x, x] += plant.A
        F[s, s] += law.shift
        self._sensed = np.vstack([np.eye(p), law.direct])  # n = sensed v + dither
        N = self._sensed @ plant.V @ self._sensed.T
        N[u, u] += np.diag(objective.dither)
        self.F, self.G, self.R, self.N = F, G, R, N

        self._noise = G @ N @ G.T
        self._noise[x, x] += plant.W
        self._record_weight = np.zeros((p + q, p + q))
        self._record_weight[y, y] = np.diag(objective.penalty)
        self._record_weight[u, u] = plant.Quu
        self._state_weight = R.T @ self._record_weight @ R
        mixed = plant.Qxu @ R[u]
        self._state_weight[x] += mixed
        self._state_weight[:, x] += mixed.T
        self._state_weight[x, x] += plant.Qxx

    # Cost and stability.

    @cached_property
    def cost(self) -> float:
        """The stationary cost a step; inf if the responses do not die out."""
        with suppress(Unsolved):
            if (cost := self._stage_cost(self._X)) >= 0:
                return cost
        return np.inf

    def is_exact(self, tolerance: float) -> bool:
        """Whether the cost is finite, and the residual of X stands for at most this share of it."""
        with suppress(Unsolved):
            residual = self._discount * (self.F @ self._X @ self.F.T + self._noise) - self._X
            return bool(abs(np.vdot(self._P, residual)) <= tolerance * self.cost < np.inf)
        return False

    def spectral_radius(self) -> float:
        return float(abs(np.linalg.eigvals(self.F)).max())

    def cost_over(self, steps: int, first: Iterable["DenseLoop"] = ()) -> float:
        """Return the cost a step over a finite horizon, from P0 and with no records yet.

        Where the law changes at first, the loops ``first`` take a step each before this one.
        """
        x, left, total = self._x, steps, 0.0
        X = np.zeros_like(self.F)
        X[x, x] = self._plant.P0
        for loop in first:
            total += loop._stage_cost(X)
            X, left = loop.F @ X @ loop.F.T + loop._noise, left - 1
        # Each turn doubles a stretch of steps, over which X becomes
        # power X powerᵀ + added, at a cost of ⟨weight, X⟩ + fixed.
        power, added, weight = self.F, self._noise, self._state_weight
        fixed = self._stage_cost(np.zeros_like(X))
        for digit in reversed(f"{left:b}"):
            if digit == "1":
                total += float(np.vdot(weight, X)) + fixed
                X = power @ X @ power.T + added
            fixed = 2 * fixed + float(np.vdot(weight, added))
            added, weight = added + power @ added @ power.T, weight + power.T @ weight @ power
            power = power @ power
        return (total + float(np.vdot(self._plant.Q0, X[x, x]))) / steps

    def _stage_cost(self, X: Array) -> float:
        return float(np.vdot(self._state_weight, X) + np.vdot(self._record_weight, self.N))

    @cached_property
    def _doubling(self) -> Doubling:
        return Doubling(np.sqrt(self._discount) * self.F)

    @cached_property
    def _X(self) -> Array:
        """The covariance of ξ: X = γ (F X Fᵀ + noise)."""
        return self._doubling.covariance(self._discount * self._noise)

    @cached_property
    def _P(self) -> Array:
        """The cost-to-go of ξ: P = γ Fᵀ P F + weight."""
        return self._doubling.cost_to_go(self._state_weight)

    # The statistics of the records.

    def covariances(self, windows: Windows) -> list[Array]:
        """Return E[φ_i φ_iᵀ] for each group of any windows."""
        table, blocks = _two_sided(self._lagged(windows.depth)), []
        for group in windows.groups:
            age, column = windows.ages[group.entries, None], windows.columns[group.entries, None]
            weight = self._discount ** np.maximum(age, age.mT)
            blocks.append(weight * table[windows.depth - 1 + age.mT - age, column, column.mT])
        return blocks

    def with_inputs(self, windows: Windows) -> Array:
        """Return E[u_a φ_e] for each weight of any windows, where it is that of input a on φ_e."""
        ages, columns = (each[windows.weight_entries] for each in (windows.ages, windows.columns))
        u = self._u.start + windows.weight_rows
        return np.asarray(self._lagged(windows.depth)[ages, u, columns])

    def _lagged(self, lags: int, fading: float = 1) -> Array:
        """Return E[r(k+τ) r(k)ᵀ] fading^τ for each τ below ``lags``."""
        _, records, ahead = self._moments
        lagged = [records]
        for _ in range(1, lags):
            ahead = fading * ahead
            lagged.append(self.R @ ahead)
            ahead = self.F @ ahead
        return np.array(lagged)

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """E[ξ(k) r(k)ᵀ], E[r(k) r(k)ᵀ] and E[ξ(k+1) r(k)ᵀ]."""
        now = self._X @ self.R.T
        return now, self.R @ now + self.N, self.F @ now + self.G @ self.N

    # The loop as a system, with the state ξ.

    def from_noises(self) -> StateSpace:
        """Return the loop from [w; v] to [x; u]."""
        x_of_state, direct = np.eye(len(self.F))[self._x], self._law.direct
        n = len(x_of_state)
        return (
            self.F,
            np.hstack([x_of_state.T, self.G @ self._sensed]),
            np.vstack([x_of_state, self.R[self._u]]),
            np.pad(direct, ((n, 0), (n, 0))),
        )

    def at_inputs(self) -> StateSpace:
        """Return L, from the input that the plant gets to the one that the players ask for.

        They record the latter, since no player knows its actuator's error. Setting the two equal
        closes the loop again, so the sensitivity is (I - L)⁻¹.
        """
        B, C = np.zeros_like(self.G[:, self._u]), self.R[self._u]
        B[self._x] = self._plant.B
        return self.F - B @ C, B, C, np.zeros((len(C), len(C)))


class TunedLoop(DenseLoop):
    """A dense loop whose law is weights on windows. It adds what a search for those needs."""

    def __init__(
        self, plant: Problem, windows: Windows, weights: Array, objective: Objective
    ) -> None:
        super().__init__(plant, windows.realization(weights), objective)
        self._windows = windows

    def gradient(self) -> Array:
        x, s, y, u = self._x, self._s, self._y, self._u
        now, records, after = self._moments
        by_G = self._discount * self._P @ after
        by_direct = (
            self._plant.Qxu.T @ now[x, y]
            + self._plant.Quu @ records[u, y]
            + self.G[:, u].T @ by_G[:, y]
        )
        return 2 * self._windows.weights_of(by_G[s], by_direct)

    def curvatures(self) -> list[Array]:
        H = self._impulse_costs(1)[0]
        return [
            H[group.inputs[:, :, None], group.inputs[:, None]] for group in self._windows.groups
        ]

    def hessian(self) -> Array | None:
        """A change of the weight of input a on φ_e adds the signal φ_e to that input. So

            hessian[(a, e), (b, f)] = Σ_τ H_ab(τ) E[φ_e(k+τ) φ_f(k)]

        The sum is tapered, since a plain cut could make the matrix indefinite.
        """
        windows, root = self._windows, np.sqrt(self._discount)
        if len(windows.weight_rows) > MAX_HESSIAN:
            return None
        H = _two_sided(self._impulse_costs(_LAGS) * (1 - np.arange(_LAGS) / _LAGS)[:, None, None])
        S = _two_sided(self._lagged(_LAGS + windows.depth - 1, root))
        # The sum is taken once for each *line*, an input and a signal, and each difference in age.
        ages, columns = (each[windows.weight_entries] for each in (windows.ages, windows.columns))
        lines, line = np.unique(windows.weight_rows * windows.width + columns, return_inverse=True)
        inputs, signals = np.divmod(lines, windows.width)
        hessian = np.empty((len(ages), len(ages)))
        for a in np.unique(inputs):
            own, rows = np.flatnonzero(inputs == a), windows.weight_rows == a
            shifted = sliding_window_view(S[:, signals[own, None], signals], len(H), axis=0)
            sums = np.einsum("kefs,sf->kef", shifted, H[:, a, inputs])
            older = windows.depth - 1 + ages - ages[rows, None]
            hessian[rows] = sums[older, line[rows, None] - own[0], line]
        return np.asarray(hessian * np.outer(root**ages, root**ages))

    def _impulse_costs(self, lags: int) -> Array:
        """Return H(τ): impulses d and, τ steps later, d' on the inputs share a cost 2 d'ᵀH(τ) d."""
        root = np.sqrt(self._discount)
        F, moved = root * self.F, root * self.G[:, self._u]
        shared = self.R[self._u].T @ self._plant.Quu + F.T @ (self._P @ moved)
        shared[self._x] += self._plant.Qxu
        H = [self._plant.Quu + moved.T @ self._P @ moved]
        for _ in range(1, lags):
            H.append(shared.T @ moved)
            moved = F @ moved
        return np.array(H)


def _two_sided(lagged: Array) -> Array:
    """Return correlations at the lags -τ to τ, from those at 0 to τ."""
    return np.concatenate([lagged[:0:-1].mT, lagged])


class Lyapunov:
    """The exact evaluator. Its work grows with the cube of the network's size."""

    exact = True
    slowest = STABLE
    cheap = 0.2
    first = 0, 1
    barrier = 0.3
    little = 1e-3

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def work(self, windows: Windows) -> float:
        states = sum(self.problem.states) + int(windows.oldest.sum())
        return (_OVERHEAD + 100 * states**3) / _BUDGET

    def close(self, windows: Windows, weights: Array, objective: Objective) -> TunedLoop:
        return TunedLoop(self.problem, windows, weights, objective)

    def judge(
        self, windows: Windows, weights: Array, horizon: Horizon = "inf"
    ) -> tuple[float, float]:
        loop = self.close(windows, weights, Objective.plain(windows))
        if not (loop.spectral_radius() < STABLE and loop.is_exact(_TOLERANCE)):
            return np.inf, 0.0
        return loop.cost if horizon == "inf" else loop.cost_over(horizon), 0.0
