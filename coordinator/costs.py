"""The cost of a trajectory."""

import numpy as np

from hoplqg.arrays import Array
from hoplqg.problem import Problem


def stage_costs(problem: Problem, x: Array, u: Array) -> Array:
    """Return xᵀQxx x + 2 xᵀQxu u + uᵀQuu u for each column of x and u."""
    costs: Array = (x * (problem.Qxx @ x + 2 * problem.Qxu @ u)).sum(axis=0)
    costs += (u * (problem.Quu @ u)).sum(axis=0)
    return costs


def terminal_cost(problem: Problem, steps: int, x: Array) -> Array:
    """Return xᵀQ0 x for each column of x, if the run has reached the horizon, and else 0."""
    if steps != problem.horizon:
        return np.zeros(x.shape[1:])
    costs: Array = (x * (problem.Q0 @ x)).sum(axis=0)
    return costs
