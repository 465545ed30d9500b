"""The exact cost of a local law, and its gradient, from two Lyapunov equations.

Each input has a register for each age that it weighs. Register τ gathers K_τ r(k) and hands its sum
down, so that it reaches the input τ steps later. With ξ the plant's state and then the registers,

    r(k) = R ξ(k) + noise of covariance N        ξ(k+1) = F ξ(k) + G (that noise) + w(k)

This takes far fewer states than keeping the records themselves.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..problem import Horizon, Problem
from .doubling import STABLE, TINY, TURNS
from .evaluator import Objective
from .windows import Windows

_TOLERANCE = 1e-7
"""The relative error that a cost may have and still be called exact."""
_NEGLIGIBLE = 1e-14
_BUDGET = 6e11
"""Floating-point operations for a synthesis: some tens of seconds."""
_OVERHEAD = 2e7
"""What Python's own time in one evaluation is worth, in those operations."""


class Lyapunov:
    """The exact evaluator. Its work grows with the cube of the network's size."""

    slowest = STABLE
    cheap = 0.2
    first = 0, 1
    stride = 40
    barrier = 0.3
    little = 1e-3

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def work(self, windows: Windows) -> float:
        states = sum(self.problem.states) + int(windows.oldest.sum())
        return (_OVERHEAD + 100 * states**3) / _BUDGET

    def close(self, windows: Windows, weights: Array, objective: Objective) -> "ExactLoop":
        return ExactLoop(self.problem, windows, weights, objective)

    def judge(
        self, windows: Windows, weights: Array, horizon: Horizon = "inf"
    ) -> tuple[float, float]:
        loop = self.close(windows, weights, Objective.plain(windows))
        if not (loop.spectral_radius() < STABLE and loop.is_exact()):
            return np.inf, 0.0
        return loop.cost if horizon == "inf" else loop.cost_over(horizon), 0.0


class ExactLoop:
    """A plant under a local law, as the module describes it."""

    def __init__(
        self, problem: Problem, windows: Windows, weights: Array, objective: Objective
    ) -> None:
        self._problem, self._windows, self._discount = problem, windows, objective.discount
        (p, n), q = problem.C.shape, len(problem.Quu)
        shift, gather, deliver, direct = windows.realization(weights)
        size = n + len(shift)
        x, s, y, u = slice(n), slice(n, None), slice(p), slice(p, None)

        R, G = np.zeros((p + q, size)), np.zeros((size, p + q))
        R[y, x], R[u, x], R[u, s] = problem.C, direct @ problem.C, deliver
        G[x, u], G[s] = problem.B, gather
        F = G @ R
        F[x, x] += problem.A
        F[s, s] += shift
        sensed = np.vstack([np.eye(p), direct])
        N = sensed @ problem.V @ sensed.T
        N[u, u] += np.diag(objective.dither)
        self.F, self.G, self.R, self.N = F, G, R, N

        self._noise = G @ N @ G.T
        self._noise[x, x] += problem.W
        self._record_weight = np.zeros((p + q, p + q))
        self._record_weight[y, y] = np.diag(objective.penalty)
        self._record_weight[u, u] = problem.Quu
        self._state_weight = R.T @ self._record_weight @ R
        mixed = problem.Qxu @ R[u]
        self._state_weight[x] += mixed
        self._state_weight[:, x] += mixed.T
        self._state_weight[x, x] += problem.Qxx
        self._x, self._s, self._y, self._u = x, s, y, u

    @cached_property
    def _powers(self) -> list[Array]:
        """√γ F, its square, the square of that, and so on while they matter; none if they grow."""
        powers = [np.sqrt(self._discount) * self.F]
        for _ in range(TURNS):
            square = powers[-1] @ powers[-1]
            sizes = abs(square)
            square[sizes < TINY], largest = 0, sizes.max()
            if largest < _NEGLIGIBLE:
                return powers
            if not largest < 1e100:
                break
            powers.append(square)
        return []

    @cached_property
    def _X(self) -> Array:
        """The covariance of ξ: X = γ (F X Fᵀ + noise)."""
        X: Array = self._discount * self._noise
        for power in self._powers:
            X += power @ X @ power.T
        return X

    @cached_property
    def _P(self) -> Array:
        """The cost-to-go of ξ: P = γ Fᵀ P F + weight."""
        P: Array = self._state_weight.copy()
        for power in self._powers:
            P += power.T @ P @ power
        return P

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """E[ξ(k) r(k)ᵀ], E[r(k) r(k)ᵀ] and E[ξ(k+1) r(k)ᵀ]."""
        now = self._X @ self.R.T
        return now, self.R @ now + self.N, self.F @ now + self.G @ self.N

    def _stage_cost(self, X: Array) -> float:
        return float(np.vdot(self._state_weight, X) + np.vdot(self._record_weight, self.N))

    @cached_property
    def cost(self) -> float:
        cost = self._stage_cost(self._X) if self._powers else np.inf
        return cost if cost >= 0 else np.inf

    def is_exact(self) -> bool:
        """Whether the cost that the residual of X stands for is within the tolerance."""
        residual = self._discount * (self.F @ self._X @ self.F.T + self._noise) - self._X
        return bool(abs(np.vdot(self._P, residual)) <= _TOLERANCE * self.cost)

    def gradient(self) -> Array:
        x, s, y, u = self._x, self._s, self._y, self._u
        now, records, after = self._moments
        by_G = self._discount * self._P @ after
        by_direct = (
            self._problem.Qxu.T @ now[x, y]
            + self._problem.Quu @ records[u, y]
            + self.G[:, u].T @ by_G[:, y]
        )
        return 2 * self._windows.weights_of(by_G[s], by_direct)

    def curvatures(self) -> list[Array]:
        moved = self.G[:, self._u]
        H = self._problem.Quu + self._discount * moved.T @ self._P @ moved
        return [
            H[group.inputs[:, :, None], group.inputs[:, None]] for group in self._windows.groups
        ]

    def covariances(self, windows: Windows) -> list[Array]:
        _, records, ahead = self._moments
        lagged = [records]
        for _ in range(1, windows.depth):
            lagged.append(self.R @ ahead)
            ahead = self.F @ ahead
        # E[r(k+τ) r(k)ᵀ] stands at τ, negative or not.
        table = np.array(lagged + [each.T for each in lagged[:0:-1]])
        blocks = []
        for group in windows.groups:
            age, column = windows.ages[group.entries, None], windows.columns[group.entries, None]
            weight = self._discount ** np.maximum(age, age.mT)
            blocks.append(weight * table[age.mT - age, column, column.mT])
        return blocks

    def spectral_radius(self) -> float:
        return float(abs(np.linalg.eigvals(self.F)).max())

    def cost_over(self, steps: int) -> float:
        """Return the cost a step over a finite horizon, from P0 and with no records yet."""
        x = self._x
        X = np.zeros_like(self.F)
        X[x, x] = self._problem.P0
        # Each turn doubles a stretch of steps, over which X becomes
        # power X powerᵀ + added, at a cost of ⟨weight, X⟩ + fixed.
        power, added, weight = self.F, self._noise, self._state_weight
        fixed, total = self._stage_cost(np.zeros_like(X)), 0.0
        for digit in reversed(f"{steps:b}"):
            if digit == "1":
                total += float(np.vdot(weight, X)) + fixed
                X = power @ X @ power.T + added
            fixed = 2 * fixed + float(np.vdot(weight, added))
            added, weight = added + power @ added @ power.T, weight + power.T @ weight @ power
            power = power @ power
        return (total + float(np.vdot(self._problem.Q0, X[x, x]))) / steps
