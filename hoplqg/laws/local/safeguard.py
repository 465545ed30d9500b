"""Keep the promise that late records cost little more than none, or say why it cannot be kept.

A law that passes its trial stays as it is. Otherwise these are tried in turn:

1. the law tuned again, so that on time it costs at most ``ALLOWANCE`` times the punctual one;
2. the punctual law with less patience, which falls back sooner; on a large network this is first;
3. the more cautious laws that the first search met, which cost more than that, and say so.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...loop.probing import TooDear
from ...problem import Problem
from .controller import Controller, Filling
from .growth import LOG, Growth, Size
from .lateness import DEAD, RANDOM
from .retuning import Retuning, affordable
from .trial import PROMISE, Verdict, verdict_on

ALLOWANCE = 1.02
_POOR = 5
"""A fallback that costs this many times the punctual law gets a longer memory, if that helps."""
_SMALLER = 1.015, 1.003
"""Fewer records leave fewer gaps. So the smallest law within each ratio is tuned again in turn."""
_BUDGETS = 1.5
"""For all of that, as a multiple of the budget of the first search."""
_HOPELESS = 50
"""A ratio from which it is quicker to try another way of treating gaps."""
_SLOW = 0.9
"""The spectral radius of a loop that takes ten steps to answer."""
_PATIENT = 1, 4
"""Steps beyond the longest jitter. With the second, even loss hardly ever makes a silence."""
_WARY = Filling(patience=3, roughness=400), Filling(patience=2, roughness=400)
_IMPATIENT = 2, 1
"""The patiences that the punctual weights are tried with."""

_NO_FALLBACK = (
    "No law of radius 0 was found that stabilizes this plant, so the players have nothing to fall "
    "back on, and late or lost records can make the loop unstable. Give --margin for the lateness "
    "that you expect, and measure the loss that it bears with `hoplqg check --critical-loss`."
)


Assemble: TypeAlias = Callable[[Size, Filling], Controller]
"""Gives the punctual controller of a size that has been tuned."""


class Safeguard:
    """Looks after the law of one ``size`` that growth has tuned."""

    def __init__(self, problem: Problem, growth: Growth, size: Size, assemble: Assemble) -> None:
        self._problem, self._growth, self._size, self._assemble = problem, growth, size, assemble
        self._cost, self._budgets = growth.laws[size].cost, _BUDGETS
        self._dearer: list[Controller] = []

    def controller(self) -> Controller:
        """Return the controller to use in place of the punctual one."""
        growth, punctual = self._growth, self._assemble(self._size, Filling())
        if self._size.radius == 0 or (verdict := self._verdict(punctual)).passed:
            return punctual
        alone = np.inf if punctual.fallback is None else growth.laws[growth.ladder[0]].cost
        if alone > _POOR * self._cost and growth.improve_fallback(punctual.reach):
            punctual = self._assemble(self._size, Filling())
            if (verdict := self._verdict(punctual)).passed:
                return punctual
        if punctual.fallback is not None and (remedy := self._remedy()):
            return _explained(remedy, punctual, verdict)
        return replace(punctual, warnings=(*punctual.warnings, _unmet(verdict)))

    def _remedy(self) -> Controller | None:
        if self._growth.evaluator.exact:
            found = self._cautious() or self._impatient()
        else:  # On a large network, a trial is much quicker than a search.
            found = self._impatient() or self._cautious()
        return found or self._first_to_pass(sorted(self._dearer, key=lambda law: law.cost_per_step))

    def _impatient(self) -> Controller | None:
        return self._first_to_pass(self._assemble(self._size, Filling(each)) for each in _IMPATIENT)

    def _first_to_pass(self, laws: Iterable[Controller]) -> Controller | None:
        return next((law for law in laws if self._verdict(law).passed), None)

    def _cautious(self) -> Controller | None:
        for size in dict.fromkeys(map(self._smallest, _SMALLER)):
            if size.radius == 0:
                return self._assemble(size, Filling())
            for filling in self._fillings(size):
                with suppress(TooDear):
                    if law := self._retuned(size, filling):
                        return law
        return None

    def _retuned(self, size: Size, filling: Filling) -> Controller | None:
        """Tune for late records while that brings the verdict nearer to a pass."""
        evaluator, allowed = self._growth.evaluator, ALLOWANCE * self._cost
        if not affordable(evaluator, self._growth.windows(size), self._budgets):
            return None
        LOG.info("Tuning the law of radius %d and memory %d for late records", *size)
        start, ratios = self._assemble(size, filling), []
        retuning = Retuning(self._problem, evaluator, start)
        for law in retuning.laws(self._cost, allowed, self._budgets):
            if law.cost_per_step > allowed:
                if law.cost_per_step <= PROMISE * self._cost:
                    self._dearer.append(law)
                continue
            if (verdict := self._verdict(law)).passed:
                return law
            ratios.append(verdict.ratio)
            if ratios[-1] > _HOPELESS or (len(ratios) > 2 and ratios[-1] > 0.9 * ratios[-3]):
                break
            retuning.stress(verdict)
        self._budgets -= retuning.spent
        return None

    def _verdict(self, law: Controller) -> Verdict:
        LOG.info("Trying the law against late records")
        return verdict_on(self._problem, law, self._growth.evaluator.exact)

    def _smallest(self, ratio: float) -> Size:
        """Return the smallest size that costs at most so many times as much, and is allowed."""
        asked = self._problem.design
        return min(
            size
            for size, law in self._growth.laws.items()
            if law.cost <= ratio * self._cost
            and asked.memory in (None, size.memory)
            and (asked.radius is None or size.radius == self._size.radius)
        )

    def _fillings(self, size: Size) -> list[Filling]:
        """Return the ways of treating gaps to tune for, the likeliest first.

        A slow loop is upset by switching to the fallback and back, so its patience outlasts the
        jitter of every relay. A fast one is upset by such long guessing, and trusts guesses less.
        """
        alone = self._growth.laws[self._growth.ladder[0]]
        loop = self._growth.evaluator.close(alone.windows, alone.weights, alone.objective)
        longest = size.radius * max(each.jitter for each in RANDOM)
        patient = [Filling(patience=longest + more) for more in _PATIENT]
        is_fast = size.radius > 1 and loop.spectral_radius() < _SLOW
        return [*_WARY, *patient] if is_fast else [*patient, *_WARY]


def _explained(remedy: Controller, punctual: Controller, verdict: Verdict) -> Controller:
    extra = remedy.cost_per_step / punctual.cost_per_step - 1
    cause = f"Tuned for punctual records alone, the law {_failure(verdict)}."
    if extra <= ALLOWANCE - 1:
        note = f"{cause} This one bears late records, and on time it costs {_more(extra)}."
        return replace(remedy, notes=(*remedy.notes, note))
    warning = (
        f"{cause} This one bears late records, but on time it costs {_more(extra)}. If your "
        "records always come on time, add --punctual."
    )
    return replace(remedy, warnings=(*remedy.warnings, warning))


def _unmet(verdict: Verdict) -> str:
    if verdict.condition == DEAD:
        return _NO_FALLBACK
    return (
        f"Late records can be worse than none: the law {_failure(verdict)}, and no safer one was "
        "found. Give --margin for the lateness that you expect, or a smaller --radius."
    )


def _failure(verdict: Verdict) -> str:
    if verdict.condition == DEAD:
        return "is unstable with dead links"
    if verdict.ratio > 100:
        return f"fails under {verdict.condition}"
    if verdict.moving:
        return f"follows set points much worse under {verdict.condition} than with dead links"
    return (
        f"can cost {verdict.ratio:.2g} times as much under {verdict.condition} as with dead links"
    )


def _more(extra: float) -> str:
    return f"{extra:.1%} more" if extra >= 5e-4 else "no more"
