"""The check on every solve: a cost from above, a bound from below, and the rounding in both.

Nothing here trusts the solver. Any masked G has a cost, any multipliers give a lower bound, and
the optimum lies between the two.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from .dual import Candidate, candidates
from .effort import Effort
from .least_squares import LeastSquares
from .riccati import Centralized

TOLERANCE = 1e-6
"""The relative error within which a cost is called exact, and a gap closed."""

_MARGIN = 10
"""One perturbed copy only samples the rounding error, so its verdict is taken this many times."""


@dataclass(frozen=True)
class Certificate:
    """Costs a step. ``doubt`` is how far rounding may have moved ``cost``."""

    cost: float
    doubt: float
    bound: float

    @property
    def exact(self) -> bool:
        """Whether ``cost`` is that of the gains. No true cost lies below a bound."""
        slack = TOLERANCE * self.cost
        return self.doubt <= slack < np.inf and self.bound <= self.cost + slack

    def within(self, tolerance: float) -> bool:
        """Return whether the cost is exact, and this close to the optimum."""
        return self.exact and self.cost - self.bound <= tolerance * self.cost


def at_least(value: float, perturbed: float) -> float:
    """Return a value less all that rounding may have added to it."""
    return value - _MARGIN * abs(value - perturbed)


def certify(squares: LeastSquares, perturbed: LeastSquares, candidate: Candidate) -> Certificate:
    """Judge a candidate on its problem and on a perturbed copy of that problem."""
    cost, other_cost = (_cost(each, candidate.G) for each in (squares, perturbed))
    bound, other_bound = (_bound(each, candidate.multipliers) for each in (squares, perturbed))
    # The fixed cost is the bound of zero multipliers; fmax also drops an overflowed bound.
    bound = float(
        np.fmax(at_least(bound, other_bound), at_least(squares.fixed_cost, perturbed.fixed_cost))
    )
    doubt = _MARGIN * abs(cost - other_cost)
    return Certificate(cost / squares.steps, doubt / squares.steps, bound / squares.steps)


def _cost(squares: LeastSquares, G: Array) -> float:
    if (squares.forbidden & (G != 0)).any():
        return np.inf
    return squares.fixed_cost + float(np.sum(squares.errors(G) ** 2))


def _bound(squares: LeastSquares, multipliers: Array) -> float:
    """Return the least ‖E‖² - 2 λᵀ(g + Φ E) over all E, plus the fixed cost."""
    multipliers = multipliers * squares.forbidden
    g, E = squares.gains(np.zeros(squares.shape)), squares.gains_transposed(multipliers)
    return squares.fixed_cost - float(2 * np.vdot(multipliers, g) + np.vdot(E, E))


class Solution(NamedTuple):
    squares: LeastSquares
    candidate: Candidate
    certificate: Certificate


def search(
    centralized: Centralized,
    perturbed: Centralized,
    lag: Ints,
    G: Array | None = None,
    effort: Effort | None = None,
) -> Solution:
    """Return the best gains found for these lags. ``perturbed`` solves a copy of the problem.

    Given ``G``, as a ``Controller`` holds it, search only for the bound that judges it.
    """
    effort = effort or Effort()
    squares, perturbed_squares = LeastSquares(centralized, lag), LeastSquares(perturbed, lag)

    def judge(candidate: Candidate) -> Solution:
        if G is not None:
            candidate = candidate._replace(G=squares.pack(G))
        return Solution(squares, candidate, certify(squares, perturbed_squares, candidate))

    # Far from both ends of a long horizon the gains are constant. So solve a short horizon and
    # repeat its middle step; the check on the whole horizon says whether the margin was enough.
    head, tail = centralized.kalman.transient(), centralized.regulator.transient()
    margin = 16 + 4 * squares.depth
    while 2 * (head + tail + 2 * margin) <= squares.steps:
        middle, end = head + margin, squares.steps - tail - margin
        kept = np.r_[: middle + 1, end : squares.steps]
        short = _best(
            LeastSquares(centralized.at(kept), lag), LeastSquares(perturbed.at(kept), lag), effort
        )
        source = np.searchsorted(kept, np.arange(squares.steps), side="right") - 1
        solution = judge(Candidate(*(array[:, source] for array in short.candidate)))
        if solution.certificate.within(effort.goal) or not short.certificate.within(effort.goal):
            return solution
        margin *= 4
    solution = _best(squares, perturbed_squares, effort)
    return solution if G is None else judge(solution.candidate)


def _best(squares: LeastSquares, perturbed: LeastSquares, effort: Effort) -> Solution:
    """Try the solver's candidates until one is good enough, or it has no more."""
    attempts = candidates(squares, effort)
    solutions = (Solution(squares, each, certify(squares, perturbed, each)) for each in attempts)
    best = next(solutions)
    while not best.certificate.within(effort.goal) and (other := next(solutions, None)):
        best = _combine(best, other)
    return best


def _combine(*solutions: Solution) -> Solution:
    """Join the cheapest gains whose cost is exact with the multipliers of the highest bound."""
    cheapest = min(solutions, key=lambda each: (not each.certificate.exact, each.certificate.cost))
    highest = max(solutions, key=lambda each: each.certificate.bound)
    return Solution(
        cheapest.squares,
        Candidate(cheapest.candidate.G, highest.candidate.multipliers),
        replace(cheapest.certificate, bound=highest.certificate.bound),
    )
