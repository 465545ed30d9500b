"""One law for the model and all its variants.

The law is tuned for their mean cost. That says nothing of other plants, so it is then tried on
those nearby. Any on which it is unstable joins the mean as a guard, with a small weight, and the
law is tuned again.

    nearby:   ·───●───·───·───●───·───·───●───·
            past  a variant  the model  a variant  past
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from math import ceil

import numpy as np

from .errors import InputError, SynthesisError
from .laws import part_of
from .laws.interface import Controller, Designer, Progress, amended
from .loop.doubling import STABLE
from .loop.feedback import Feedback, true_plant
from .loop.law import LinearLaw
from .modelling.augment import ordinary
from .modelling.variants import blend, dead_times, the_model
from .problem import Problem
from .problem.model import Variant
from .problem.network import Network
from .problem.sizes import MAX_PAIRED_VARIANTS, QUICK_NEARBY_LOOP
from .variants import stationary_law

_ROOM = 0.1
"""How far past a variant the law should hold, as a share of its distance from the model."""
_GUARD = 0.03
"""A guard's weight beside a variant's. It needs little, since its cost soars near instability."""
_ROUNDS = 3
"""How often guards are added. Each time costs a whole search."""
_PARTS, _FEW_PARTS = 16, 2
"""The way to a variant is cut into so many parts: for a small loop, and for a larger one."""


class _Outside(Variant):
    """A plant nearby that lies between no two of the given ones."""


def design_for_all(
    designer: type[Designer],
    problem: Problem,
    pattern: str,
    graph: Network | None,
    progress: Progress | None,
) -> tuple[Controller, list[Variant]]:
    """Return a controller that is stable on all variants, and any plants nearby where it fails."""

    def tune(
        variants: Sequence[Variant], guards: Sequence[Variant] = (), punctual: bool | None = None
    ) -> Controller:
        weighted = [(1.0, each) for each in variants] + [(_GUARD, each) for each in guards]
        others = [(weight, _as_model(problem, plant)) for weight, plant in weighted]
        model = ordinary(problem.with_design(punctual=punctual))
        return designer(model, others).design(pattern, graph, progress)

    try:
        controller = tune(problem.variants)
    except SynthesisError as refusal:
        raise _blamed(problem, tune, refusal) from None
    guards: list[Variant] = []
    failing = unstable_plants(problem, controller)
    for _ in range(_ROUNDS):
        # The plants outside are worth less than those between, and must not stand in their way.
        between = [plant for plant in failing if not isinstance(plant, _Outside)]
        for added in filter(None, [failing, between] if between != failing else [failing]):
            with suppress(SynthesisError):
                controller, guards = tune(problem.variants, guards + added), guards + added
                break
        else:
            break
        failing = unstable_plants(problem, controller)
    return controller, failing


def unstable_plants(problem: Problem, controller: Controller) -> list[Variant]:
    """Return the variants on which a controller is unstable; or if none, such plants nearby.

    Of each way from one plant to another, only the worst is returned.
    """
    if not problem.variants or not (law := stationary_law(problem, controller)):
        return []
    if failing := [each for each in problem.variants if _growth(problem, law, each) >= STABLE]:
        return failing
    is_small = law.size + sum(problem.states) <= QUICK_NEARBY_LOOP
    for way in _nearby(problem, _PARTS if is_small else _FEW_PARTS):
        growths = [_growth(problem, law, plant) for plant in way]
        if max(growths, default=0) >= STABLE:
            failing.append(way[int(np.argmax(growths))])
    return sorted(failing, key=lambda plant: isinstance(plant, _Outside))


def instability_warning(
    problem: Problem, law: str, failing: Sequence[Variant], searched: bool = True
) -> str:
    """Say on which plants a law's controller is unstable, and what to do.

    ``searched`` is false for gains whose design did not know of these plants.
    """
    plants = "; and on ".join(called(problem, plant) for plant in failing[:3])
    if not part_of(law, "Designer").serves_several:
        remedy = f"The {law} law is designed for the model alone: use --law best."
    elif searched:
        remedy = "The search found no law that holds there too. Try a larger --radius or --memory."
    else:
        remedy = "These gains were not designed for it: design them again."
    return f"The loop is unstable on {plants}. {remedy}"


def with_instability_warning(problem: Problem, controller: Controller) -> Controller:
    """Return gains that were made earlier with that warning, if it is due and they lack it."""
    failing = unstable_plants(problem, controller)
    if not failing or instability_warning(problem, controller.law, failing) in controller.warnings:
        return controller
    warning = instability_warning(problem, controller.law, failing, searched=False)
    return amended(controller, warnings=(*controller.warnings, warning))


def called(problem: Problem, plant: Variant) -> str:
    """Return how a sentence calls a variant, or a plant nearby."""
    return f"the variant {plant.name!r}" if plant in problem.variants else plant.name


def _nearby(problem: Problem, parts: int) -> Iterator[list[Variant]]:
    """Yield the plants to try, in a list for each way."""
    model, variants = the_model(problem), problem.variants
    for variant in variants:
        yield _way(problem, model, variant, parts)
        name = f"the plant just past {variant.name!r}, by {_ROOM:.0%} of the way from the model"
        yield _outside(problem, name, [(1 + _ROOM, variant), (-_ROOM, model)])
    paired = variants if len(variants) <= MAX_PAIRED_VARIANTS else ()
    for first, second in combinations(paired, 2):
        yield _way(problem, first, second, parts // 2)
    for first, second in combinations([each for each in variants if each.uncertain], 2):
        if _steps_apart(problem, first, second):
            name = f"the plant with both {first.name!r} and {second.name!r}"
            yield _outside(problem, name, [(1, first), (1, second), (-1, model)])


def _way(problem: Problem, start: Variant, end: Variant, parts: int) -> list[Variant]:
    """Stability need not be monotone in a dead time, so the way passes each of its steps."""
    if steps := _steps_apart(problem, start, end):
        # A discrete plant has nothing between one step and the next.
        parts = steps * ceil(parts / steps) if problem.continuous else steps
    ends = " to ".join(repr(p.name) if p in problem.variants else p.name for p in (start, end))
    plants = []
    for share in (n / parts for n in range(1, parts)):
        name = f"the plant {share:.0%} of the way from {ends}"
        with suppress(InputError):  # A plant that cannot be sampled is nothing that was meant.
            plants.append(blend(problem, name, [(1 - share, start), (share, end)]))
    return plants


def _outside(problem: Problem, name: str, parts: list[tuple[float, Variant]]) -> list[Variant]:
    with suppress(InputError):
        return [_Outside(**vars(blend(problem, name, parts)))]
    return []


def _steps_apart(problem: Problem, first: Variant, second: Variant) -> int:
    """Return by how many steps, at most, two plants' dead times differ."""
    gaps = [abs(late[1] - late[0]).max() for late in dead_times(problem, [first, second])]
    return ceil(float(max(gaps)))


def _growth(problem: Problem, law: LinearLaw, plant: Variant) -> float:
    """Return the loop's spectral radius; 0 if it cannot be told from 1, or is too large to get."""
    loop = Feedback(true_plant(problem.with_variant(plant)), law)
    with suppress(InputError):
        if loop.is_dense:
            return loop.dense().spectral_radius()
        figures = loop.stationary()
        return 0 if figures.stable else figures.spectral_radius
    return 0


def _as_model(problem: Problem, plant: Variant) -> Problem:
    """Return the ordinary problem whose model is this plant. Its records are the model's."""
    if plant.effects:
        own = (replace(each, effect=each.true_effect) for each in problem.disturbances_on(plant))
        problem = replace(problem, disturbances=tuple(own))
    return ordinary(replace(problem, **vars(plant.model), dead_time=plant.dead_time, variants=()))


def _blamed(
    problem: Problem, tune: Callable[..., Controller], refusal: SynthesisError
) -> SynthesisError:
    """Find the variant at fault: add the worst served, one by one, until no law is found."""
    served: list[Variant] = []
    left = list(problem.variants)
    controller = tune([], punctual=True)  # If the model alone fails, that is the refusal.
    while law := stationary_law(problem, controller):
        worst = max(left, key=partial(_growth, problem, law))
        left.remove(worst)
        if not left:
            break
        try:
            controller = tune([*served, worst], punctual=True)
        except SynthesisError as cause:
            refusal = cause
            break
        served.append(worst)
    company = " and ".join(["the model", *(repr(each.name) for each in served)])
    return SynthesisError(
        f"No law was found that serves the variant {worst.name!r} together with {company}. "
        f"Check that variant, or bring it nearer to the model. {refusal}"
    )
