"""The search for gains that pass the check."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from .budget import Effort
from .centralized import Centralized
from .certificate import Certificate, certify
from .dual import Candidate, candidates
from .least_squares import LeastSquares


class Solution(NamedTuple):
    squares: LeastSquares
    candidate: Candidate
    certificate: Certificate


def search(
    centralized: Centralized,
    twin: Centralized,
    lag: Ints,
    G: Array | None = None,
    effort: Effort | None = None,
) -> Solution:
    """Return the best gains found for these lags. ``twin`` solves the perturbed problem.

    Given ``G``, as a ``Controller`` holds it, search only for the bound that judges it.
    """
    effort = effort or Effort()
    squares, twin_squares = LeastSquares(centralized, lag), LeastSquares(twin, lag)

    def judge(candidate: Candidate) -> Solution:
        if G is not None:
            candidate = candidate._replace(G=squares.pack(G))
        return Solution(squares, candidate, certify(squares, twin_squares, candidate))

    # Far from both ends of a long horizon the gains are constant. So solve a short horizon and
    # repeat its middle step; the check on the whole horizon says whether the margin was enough.
    head, tail = centralized.kalman.transient(), centralized.regulator.transient()
    margin = 16 + 4 * squares.depth
    while 2 * (head + tail + 2 * margin) <= squares.steps:
        middle, end = head + margin, squares.steps - tail - margin
        kept = np.r_[: middle + 1, end : squares.steps]
        short = _best(
            LeastSquares(centralized.at(kept), lag), LeastSquares(twin.at(kept), lag), effort
        )
        source = np.searchsorted(kept, np.arange(squares.steps), side="right") - 1
        solution = judge(Candidate(*(array[:, source] for array in short.candidate)))
        if solution.certificate.within(effort.goal) or not short.certificate.within(effort.goal):
            return solution
        margin *= 4
    solution = _best(squares, twin_squares, effort)
    return solution if G is None else judge(solution.candidate)


def _best(squares: LeastSquares, twin: LeastSquares, effort: Effort) -> Solution:
    """Try the solver's candidates until one is good enough, or it has no more."""
    attempts = candidates(squares, effort)
    solutions = (Solution(squares, each, certify(squares, twin, each)) for each in attempts)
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
