"""Keep the promise that late records cost little more than none, or say why it cannot be kept.

A law that passes its trial stays as it is. Otherwise these are tried in turn:

1. the law tuned again, so that on time it costs at most ``ALLOWANCE`` times the punctual one;
2. the punctual law with less patience, which falls back sooner;
3. the more cautious laws that the first search met, which cost more than that, and say so.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...loop.evaluator import Evaluator
from ...loop.probing import TooDear
from ...problem import Problem
from .controller import Controller, Filling
from .growth import LOG, Growth, Size
from .lateness import DEAD
from .retuning import Retuning
from .trial import Trial, Verdict

ALLOWANCE = 1.02
_SMALLER = 1.01
"""Fewer records leave fewer gaps. So the smallest law within this ratio is the one tuned again."""
_SLOW = 0.9
"""The spectral radius of a loop that takes ten steps to answer."""
_WARY = 400
"""The roughness that goes with a short patience."""
_IMPATIENT = 2, 1
"""The patiences that the punctual weights are tried with."""

_NO_FALLBACK = (
    "No law of radius 0 was found that stabilizes this plant, so the players have nothing to fall "
    "back on, and late or lost records can make the loop unstable. Give --margin for the lateness "
    "that you expect, and measure the loss that it bears with `hoplqg check --critical-loss`."
)


def safeguard(
    problem: Problem, growth: Growth, size: Size, assemble: Callable[[Size, Filling], Controller]
) -> Controller:
    """Return the controller to use in place of the punctual one of this size.

    ``assemble(size, filling)`` gives the punctual controller of a size that growth has tuned.
    """

    def verdict_on(controller: Controller) -> Verdict:
        LOG.info("Trying the law against late records")
        return Trial(problem, controller, growth.evaluator.exact).verdict()

    punctual = assemble(size, Filling())
    if size.radius == 0 or (verdict := verdict_on(punctual)).passed:
        return punctual
    if punctual.fallback is None and growth.find_fallback(punctual.reach):
        punctual = assemble(size, Filling())
        if (verdict := verdict_on(punctual)).passed:
            return punctual
    if punctual.fallback is not None:
        for remedy in _remedies(problem, growth, size, assemble, punctual):
            if verdict_on(remedy).passed:
                return _explained(remedy, punctual, verdict)
    return replace(punctual, warnings=(*punctual.warnings, _unmet(verdict)))


def _remedies(
    problem: Problem,
    growth: Growth,
    size: Size,
    assemble: Callable[[Size, Filling], Controller],
    punctual: Controller,
) -> Iterator[Controller]:
    cost, asked = punctual.cost_per_step, problem.design
    size = min(
        other
        for other, law in growth.laws.items()
        if law.cost <= _SMALLER * cost
        and asked.memory in (None, other.memory)
        and (asked.radius is None or other.radius == size.radius)
    )
    if size.radius == 0:
        yield assemble(size, Filling())
        return
    dearer = []
    for filling in _fillings(growth, size):
        LOG.info("Tuning the law of radius %d and memory %d for late records", *size)
        for tuned in _retuned(problem, growth.evaluator, assemble(size, filling), cost):
            if tuned.cost_per_step <= ALLOWANCE * cost:
                yield tuned
            else:
                dearer.append(tuned)
    for patience in _IMPATIENT:
        yield assemble(size, Filling(patience))
    yield from sorted(dearer, key=lambda controller: controller.cost_per_step)


def _fillings(growth: Growth, size: Size) -> list[Filling]:
    """Return the ways of treating gaps to tune for, the likeliest first.

    A slow loop is upset by switching to the fallback and back, so its patience allows for each
    relay. A fast one is upset by long guessing, so it trusts its guesses less, and not for long.
    """
    alone = growth.laws[growth.ladder[0]]
    loop = growth.evaluator.close(alone.windows, alone.weights, alone.objective)
    patient, wary = Filling(2 + 2 * size.radius), [Filling(steps, _WARY) for steps in (3, 2)]
    return [patient, *wary] if loop.spectral_radius() > _SLOW else [*wary, patient]


def _retuned(
    problem: Problem, evaluator: Evaluator, start: Controller, punctual: float
) -> Iterator[Controller]:
    with suppress(TooDear):
        retuning = Retuning(evaluator, start, Trial(problem, start, evaluator.exact))
        for law in retuning.laws(punctual, ALLOWANCE * punctual):
            if law.cost < np.inf:
                yield replace(
                    start, weights=law.weights, cost_per_step=law.cost, cost_error=law.error
                )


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
