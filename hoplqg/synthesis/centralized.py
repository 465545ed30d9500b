"""The regulator and the Kalman filter, which every information pattern shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..problem import Problem
from .riccati import Regulator, Riccati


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
    def K(self) -> Array:
        return -self.kalman.L.mT

    @cached_property
    def Kf(self) -> Array:
        """The filter gain P Cᵀ Y⁻¹."""
        return np.linalg.solve(self.kalman.H, self.problem.C @ self.kalman.S[: self.steps]).mT

    @cached_property
    def cost(self) -> float:
        """The total cost when every player has every measurement at once."""
        problem, S, L, H = self.problem, self.regulator.S, self.regulator.L, self.regulator.H
        P, Kf = self.kalman.S[: self.steps], self.Kf
        # P - Kf C P would cancel when the sensors are good.
        kept = np.eye(len(problem.A)) - Kf @ problem.C
        Pf = kept @ P @ kept.mT + Kf @ problem.V @ Kf.mT
        start = 0 if problem.horizon == "inf" else np.sum(S[0] * problem.P0)
        return float(start + np.sum(S[-self.steps :] * problem.W) + np.sum(H @ L * (L @ Pf)))


def solve_centralized(problem: Problem) -> Centralized:
    A, B, C = problem.A, problem.B, problem.C
    equations = (
        Riccati(A, B, problem.Qxx, problem.Qxu, problem.Quu, problem.Q0),
        Riccati(A.T, C.T, problem.W, np.zeros_like(C.T), problem.V, problem.P0),
    )
    regulator, kalman = (
        equation.stationary() if problem.horizon == "inf" else equation.recursion(problem.horizon)
        for equation in equations
    )
    return Centralized(problem, regulator, kalman.reversed())
