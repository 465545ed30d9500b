"""The search for gains that pass the check."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from .centralized import Centralized
from .certificate import Certificate, certify
from .dual import Candidate, candidates
from .limits import Effort
from .taps import Taps


class Solution(NamedTuple):
    taps: Taps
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
    taps, twin_taps = Taps(centralized, lag), Taps(twin, lag)

    def judge(candidate: Candidate) -> Solution:
        if G is not None:
            candidate = candidate._replace(G=taps.pack(G))
        return Solution(taps, candidate, certify(taps, twin_taps, candidate))

    # Far from both ends of a long horizon the gains are constant. So solve a short horizon and
    # repeat its middle step; the check on the whole horizon says whether the margin was enough.
    head, tail = centralized.kalman.transient(), centralized.regulator.transient()
    margin = 16 + 4 * taps.depth
    while 2 * (head + tail + 2 * margin) <= taps.steps:
        middle, end = head + margin, taps.steps - tail - margin
        kept = np.r_[: middle + 1, end : taps.steps]
        short = _best(Taps(centralized.at(kept), lag), Taps(twin.at(kept), lag), effort)
        source = np.searchsorted(kept, np.arange(taps.steps), side="right") - 1
        solution = judge(Candidate(*(array[:, source] for array in short.candidate)))
        if solution.certificate.within(effort.goal) or not short.certificate.within(effort.goal):
            return solution
        margin *= 4
    solution = _best(taps, twin_taps, effort)
    return solution if G is None else judge(solution.candidate)


def _best(taps: Taps, twin: Taps, effort: Effort) -> Solution:
    """Try the solver's candidates until one is good enough, or it has no more."""
    attempts = candidates(taps, effort)
    solutions = (Solution(taps, each, certify(taps, twin, each)) for each in attempts)
    best = next(solutions)
    while not best.certificate.within(effort.goal) and (other := next(solutions, None)):
        best = _combine(best, other)
    return best


def _combine(*solutions: Solution) -> Solution:
    """Join the cheapest gains whose cost is exact with the multipliers of the highest bound."""
    cheapest = min(solutions, key=lambda each: (not each.certificate.exact, each.certificate.cost))
    highest = max(solutions, key=lambda each: each.certificate.bound)
    return Solution(
        cheapest.taps,
        Candidate(cheapest.candidate.G, highest.candidate.multipliers),
        replace(cheapest.certificate, bound=highest.certificate.bound),
    )
