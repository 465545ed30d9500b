"""How often the limits were felt in a run, as shares of its steps and by the signals' names."""

import numpy as np

from hoplqg.arrays import owners
from hoplqg.problem import Problem

from .trajectory import Trajectory

_ROUNDING = 1e-9
"""A value that is steered to its limit or its set point gets there only so nearly."""


def at_limit(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """Return how often each actuator that has a limit was at it."""
    if not (problem.limits and trajectory.steps):
        return {}
    low, high = ends = np.array(problem.input_range)
    slack = _ROUNDING * np.where(np.isfinite(ends), abs(ends) + abs(problem.point("u")), 0).max(0)
    counts = np.zeros(len(low))
    for (u,) in trajectory.pieces("u"):
        counts += ((u <= low + slack) | (u >= high - slack)).sum(axis=0)
    limited = np.flatnonzero(np.isfinite(ends).any(axis=0)).tolist()
    return {problem.signal("u", j).name: float(counts[j] / trajectory.steps) for j in limited}


def given_up(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """Return how often each held output's announced set point fell short of the true one."""
    if not (problem.limits and problem.tracking and trajectory.steps):
        return {}
    held, done = problem.tracking.outputs, trajectory.steps
    who = owners(problem.outputs)[held]  # Where one of them is silent, its old r is repeated.
    counts, size = np.zeros(len(held)), abs(problem.point("y")[held])
    for steps, (r, missed) in trajectory.numbered_pieces("r", "missed"):
        true = problem.setpoints_at(steps)[:, held]
        size = np.maximum(size, abs(r).max(axis=0))
        counts += ((abs(r - true) > _ROUNDING * size) & (missed[:, who] == 0)).sum(axis=0)
    return {problem.signal("y", i).name: float(n / done) for i, n in zip(held, counts, strict=True)}
