"""Keep the promise that late records cost little more than none, or say why it cannot be kept.

A law that passes its trial stays as it is. Otherwise these are tried in turn:

1. the law tuned again, so that on time it costs at most ``ALLOWANCE`` times the punctual one;
2. the punctual law with less patience, which falls back sooner;
3. the more cautious laws that the first search met, which cost more than that, and say so.
"""

from collections.abc import Callable, Iterator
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
from .trial import PROMISE, Trial, Verdict

ALLOWANCE = 1.02
_POOR = 5
"""A fallback that costs this many times the punctual law gets a longer memory, if that helps."""
_SMALLER = 1.015, 1.003
"""Fewer records leave fewer gaps. So the smallest law within each ratio is tuned again in turn."""
_BUDGETS = 1.5
"""For all of that, as a multiple of the budget of the first search."""
_SLOW = 0.9
"""The spectral radius of a loop that takes ten steps to answer."""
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


def safeguard(problem: Problem, growth: Growth, size: Size, assemble: Assemble) -> Controller:
    """Return the controller to use in place of the punctual one of this size."""

    def verdict_on(controller: Controller) -> Verdict:
        LOG.info("Trying the law against late records")
        return Trial(problem, controller, growth.evaluator.exact).verdict()

    punctual = assemble(size, Filling())
    if size.radius == 0 or (verdict := verdict_on(punctual)).passed:
        return punctual
    alone = np.inf if punctual.fallback is None else growth.laws[growth.ladder[0]].cost
    if alone > _POOR * punctual.cost_per_step and growth.improve_fallback(punctual.reach):
        punctual = assemble(size, Filling())
        if (verdict := verdict_on(punctual)).passed:
            return punctual
    if punctual.fallback is not None:
        for remedy in _remedies(problem, growth, size, assemble):
            if verdict_on(remedy).passed:
                return _explained(remedy, punctual, verdict)
    return replace(punctual, warnings=(*punctual.warnings, _unmet(verdict)))


def _remedies(
    problem: Problem, growth: Growth, size: Size, assemble: Assemble
) -> Iterator[Controller]:
    """Yield laws that may bear late records, the most desirable first."""
    evaluator, cost = growth.evaluator, growth.laws[size].cost
    dearer, budgets = [], _BUDGETS
    for smaller in dict.fromkeys(_smallest(problem, growth, size, ratio) for ratio in _SMALLER):
        if smaller.radius == 0:
            yield assemble(smaller, Filling())
            continue
        for filling in _fillings(growth, smaller):
            if not affordable(evaluator, growth.windows(smaller), budgets):
                break
            LOG.info("Tuning the law of radius %d and memory %d for late records", *smaller)
            start = assemble(smaller, filling)
            retuning = Retuning(evaluator, start, Trial(problem, start, evaluator.exact))
            with suppress(TooDear):
                for law in retuning.laws(cost, ALLOWANCE * cost, budgets):
                    if law.cost_per_step <= ALLOWANCE * cost:
                        yield law
                    elif law.cost_per_step <= PROMISE * cost:
                        dearer.append(law)
            budgets -= retuning.spent
    for patience in _IMPATIENT:
        yield assemble(size, Filling(patience))
    yield from sorted(dearer, key=lambda law: law.cost_per_step)


def _smallest(problem: Problem, growth: Growth, size: Size, ratio: float) -> Size:
    """Return the smallest size that costs at most so many times as much, and that was allowed."""
    asked = problem.design
    return min(
        other
        for other, law in growth.laws.items()
        if law.cost <= ratio * growth.laws[size].cost
        and asked.memory in (None, other.memory)
        and (asked.radius is None or other.radius == size.radius)
    )


def _fillings(growth: Growth, size: Size) -> list[Filling]:
    """Return the ways of treating gaps to tune for, the likeliest first.

    A slow loop is upset by switching to the fallback and back, so its patience outlasts the jitter
    of every relay. A fast one is upset by such long guessing, and trusts its guesses less.
    """
    alone = growth.laws[growth.ladder[0]]
    loop = growth.evaluator.close(alone.windows, alone.weights, alone.objective)
    patient = Filling(patience=1 + size.radius * max(each.jitter for each in RANDOM))
    is_fast = size.radius > 1 and loop.spectral_radius() < _SLOW
    return [*_WARY, patient] if is_fast else [patient, *_WARY]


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
    return (
        f"can cost {verdict.ratio:.2g} times as much under {verdict.condition} as with dead links"
    )


def _more(extra: float) -> str:
    return f"{extra:.1%} more" if extra >= 5e-4 else "no more"
