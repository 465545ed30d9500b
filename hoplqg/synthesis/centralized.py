"""The regulator and the Kalman filter, which every information pattern shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Ints
from ..problem import Problem
from .riccati import Regulator, Riccati
from .scaling import solve_definite


@dataclass(frozen=True, eq=False)
class Centralized:
    """Both Riccati solutions of a problem. Every array's first axis is the step."""

    problem: Problem
    regulator: Regulator
    kalman: Regulator
    """The transposed regulator, forward in time: its S, L and H are P, -Kᵀ and Y."""

    @property
    def steps(self) -> int:
        """The length of the time axis: 1 if stationary."""
        return len(self.regulator.L)

    @property
    def P(self) -> Array:
        """The covariance of the prediction error."""
        return self.kalman.S[: self.steps]

    @property
    def K(self) -> Array:
        """The predictor gain A P Cᵀ Y⁻¹."""
        return -self.kalman.L.mT

    def at(self, steps: Ints) -> "Centralized":
        """Return the solutions over a horizon that keeps only these steps."""
        ends = np.append(steps, self.steps)
        regulator, kalman = (
            Regulator(each.S[ends], each.L[steps], each.H[steps])
            for each in (self.regulator, self.kalman)
        )
        return Centralized(self.problem.with_horizon(len(steps)), regulator, kalman)

    @cached_property
    def Kf(self) -> Array:
        """The filter gain P Cᵀ Y⁻¹."""
        return solve_definite(self.kalman.H, self.problem.C @ self.P).mT

    @cached_property
    def noise_cost(self) -> float:
        """Tr S(0)P₀ + Σ Tr S(k+1)W: the total cost if the state itself were known."""
        problem, S = self.problem, self.regulator.S
        start = 0 if problem.horizon == "inf" else np.sum(S[0] * problem.P0)
        return float(start + np.sum(S[-self.steps :] * problem.W))

    @cached_property
    def cost(self) -> float:
        """The total cost when every player has every measurement at once."""
        problem, L, H, Kf = self.problem, self.regulator.L, self.regulator.H, self.Kf
        # P - Kf C P would cancel when the sensors are good.
        kept = np.eye(len(problem.A)) - Kf @ problem.C
        Pf = kept @ self.P @ kept.mT + Kf @ problem.V @ Kf.mT
        return self.noise_cost + float(np.sum(H @ L * (L @ Pf)))


def equations(problem: Problem) -> tuple[Riccati, Riccati]:
    """Return the regulator's equation and the filter's."""
    A, B, C = problem.A, problem.B, problem.C
    return (
        Riccati(A, B, problem.Qxx, problem.Qxu, problem.Quu, problem.Q0),
        Riccati(A.T, C.T, problem.W, np.zeros_like(C.T), problem.V, problem.P0),
    )


def solve_centralized(problem: Problem, near: Centralized | None = None) -> Centralized:
    """Solve both equations. ``near``, the solution of a like problem, may save time."""
    control, estimation = equations(problem)
    regulator = control.solve(problem.horizon, near.regulator if near else None)
    kalman = estimation.solve(problem.horizon, near.kalman if near else None)
    return Centralized(problem, regulator, kalman.reversed())
