"""A lower bound on the cost of every controller, linear or not, on any directed graph.

More information never raises the optimum. So tell each player all that could be signalled to it
through the plant, and every measurement that is D steps old. That problem is partially nested, and
any multipliers of its dual bound it from below. A larger D gives a higher bound for more work.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import ceil

import numpy as np
from numpy.linalg import LinAlgError

from ..problem import Problem
from ..problem.sizes import MAX_DENSE, MAX_LAG, MAX_RICCATI_WORK, fits_in_memory
from .certificate import TOLERANCE, Certificate, at_least, search
from .dual import iteration_work, price
from .effort import Effort, working_set
from .information import signalled_lag
from .least_squares import LeastSquares
from .rounding import RiccatiPair, densified, solve_pair

_WORK = 4e10
"""About two seconds of one core."""
_OVERHEAD = 4
"""What it costs to set up one depth and certify its result, in iterations."""
_ROUGH = 1e-5
"""The gap that is close enough where the optimum itself is out of reach."""


def lower_bound(problem: Problem, effort: float = 1.0) -> float | None:
    """Return a cost a step that no controller on the problem's network can beat.

    This is the optimum itself if the problem is partially nested, strongly connected and small
    enough for the budget of work, which ``effort`` multiplies. It is None if the centralized
    problem has no solution, or is too large.
    """
    if not affordable(problem):
        return None
    problem = densified(problem)
    # Overflow needs no warning: it fails the checks.
    with np.errstate(all="ignore"):
        try:
            pair = solve_pair(problem)
        except LinAlgError:
            return None
        if pair.change > TOLERANCE:
            return None
        best = at_least(pair.solution.cost, pair.perturbed.cost) / pair.solution.steps
        with suppress(LinAlgError):
            for bound in _bounds(problem, pair, effort * _WORK):
                best = max(best, bound)
    return best if np.isfinite(best) else None


def affordable(problem: Problem) -> bool:
    size = max(map(sum, (problem.states, problem.inputs, problem.outputs)))
    steps = 1 if problem.horizon == "inf" else problem.horizon
    is_quick = size <= MAX_DENSE and 50 * steps * size**3 <= MAX_RICCATI_WORK
    return is_quick and fits_in_memory(working_set(problem, 1))


def _bounds(problem: Problem, pair: RiccatiPair, work: float) -> Iterator[float]:
    """Yield the bounds of ever larger depths, until more gains nothing or the work is spent."""
    shape = sum(problem.inputs), sum(problem.outputs)
    per_age = iteration_work(len(problem.A), (1, pair.solution.steps, *shape))
    if work < _OVERHEAD * per_age and not problem.network.sensor_delay:
        return
    # The lag of a player who cannot act, or behind one who measures nothing, is of no account.
    lag = np.where(np.outer(problem.inputs, problem.outputs) > 0, signalled_lag(problem), 0)
    longest = MAX_LAG if problem.horizon == "inf" else min(MAX_LAG, problem.horizon)
    lag = np.minimum(lag, longest).astype(np.intp)
    deepest = int(lag.max())
    late = min(problem.network.sensor_delay, deepest)

    def solve(depth: int, effort: Effort) -> Certificate | None:
        # The ages before the first measurement arrives are nearly free.
        overhead = (_OVERHEAD * (depth - late) + late / 10) * per_age
        if not (fits_in_memory(working_set(problem, depth)) and effort.spend(overhead)):
            return None
        limited = np.minimum(lag, depth)
        return search(pair.solution, pair.perturbed, limited, effort=effort).certificate

    # The depth that leaves nothing out ends the search, so it is worth extra work if sure to solve.
    iteration = (deepest - late) * per_age
    if 100 * iteration < work:
        sure = price(LeastSquares(pair.solution, lag)) * iteration < 2.5 * work
        if whole := solve(deepest, Effort(work=3 * work if sure else work / 2)):
            yield whole.bound
            if whole.within(TOLERANCE):
                return
    effort, before, ages = Effort(_ROUGH, work), 0.0, 0
    while result := solve(depth := min(late + ages, deepest), effort):
        yield result.bound
        # A short plateau may only mean that news has yet to cross the plant.
        flat = ages > min(len(problem.A), 12) and result.bound < before * (1 + _ROUGH)
        if depth == deepest or flat:
            return
        before, ages = result.bound, max(ages + 1, ceil(1.5 * ages))
