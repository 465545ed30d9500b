"""A design's loops with late links and erring actuators, and the warnings of a fragile design."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from .errors import InputError, SynthesisError
from .laws import part_of
from .laws.interface import Controller, amended
from .laws.setpoints.tables import Layers
from .loop.cost_estimate import GROWING
from .loop.doubling import STABLE
from .loop.feedback import Feedback, true_plant
from .loop.law import WeightedLaw
from .loop.margins import BrokenLoop, Response, assured_gains, assured_phase, disk_margins
from .modelling.augment import ordinary
from .problem import Design, Problem
from .problem.sizes import (
    MAX_CHECKED_PLAYERS,
    MAX_MARGIN_INPUTS,
    MAX_WARNED_LOOP,
    QUICK_LOOP,
    QUICK_PLAYERS,
)
from .sparse import is_sparse

LATENESS = 1, 2, 3, 4
"""The steps by which all links are tried late."""
LEAST_DISK_MARGIN = 0.2
"""Of all inputs together. It stands for an error of about 20% in gain, or of 11° in phase."""

FRAGILE = "The design is fragile: "
"""Marks the warnings that are made here, and that are made anew for saved gains."""


def stationary_gains(problem: Problem, controller: Controller) -> Controller | None:
    """Return the same law with no end to its horizon; None if it has no such gains."""
    if _is_stationary(controller):
        return amended(controller, horizon="inf")
    problem = replace(problem, horizon="inf", design=Design(**controller.choices()))
    with suppress(SynthesisError):
        designer = part_of(controller.law, "Designer")(ordinary(problem))
        found: Controller = designer.design(controller.pattern)
        return amended(found, fingerprint=controller.fingerprint)
    return None


def _is_stationary(controller: Controller) -> bool:
    return controller.horizon == "inf" or controller.has_constant_gains


class Loops:
    """The linear plant that a run integrates under stationary gains, by the links' lateness."""

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self._plant = true_plant(problem)
        self._layers = Layers(problem, controller, controller.network)
        self._memo_size = controller.memo_size or 0
        self.late = cache(self._late)

    def is_within(self, states: int, late: int = 0) -> bool:
        """Whether a loop has a sparse form, or else no more than so many states."""
        # A law whose players pass their state on has that, and as much again: no need to build it.
        if 2 * self._memo_size > states:
            return False
        loop = self.late(late)
        return loop.size <= states or isinstance(loop.law, WeightedLaw)

    def _late(self, steps: int) -> Feedback:
        return Feedback(self._plant, self._layers.linear(steps).lasting())


def with_warnings(problem: Problem, controller: Controller) -> Controller:
    """Return the controller with a warning for each way in which it is quickly found fragile."""
    found: list[str] = []
    is_tried = False
    with np.errstate(all="ignore"), suppress(InputError, np.linalg.LinAlgError):
        loops = Loops(problem, controller)
        if loops.is_within(MAX_WARNED_LOOP):
            if gains := stationary_gains(problem, controller):
                loops = loops if _is_stationary(controller) else Loops(problem, gains)
                found = _quick_trials(problem, gains, loops)
            # Unless it is punctual, so large a law was tried against late links as it was tuned.
            is_tried = problem.players <= MAX_CHECKED_PLAYERS or not controller.design.punctual
    notes = controller.notes if is_tried else tuple(dict.fromkeys([*controller.notes, _UNTRIED]))
    return amended(controller, notes=notes, warnings=joined(controller.warnings, found))


def joined(warnings: Iterable[str], fragility: Iterable[str]) -> tuple[str, ...]:
    """Return a design's own warnings, and these in place of any earlier ones of their kind."""
    own = (each for each in warnings if not each.startswith(FRAGILE))
    return (*own, *(FRAGILE + each for each in fragility))


def _quick_trials(problem: Problem, controller: Controller, loops: Loops) -> list[str]:
    loop = loops.late(0)
    broken = loop.broken(MAX_WARNED_LOOP if sum(problem.inputs) <= MAX_MARGIN_INPUTS else 0)
    if problem.true_plant and is_unstable(broken):
        return [UNSTABLE]
    found = []
    if not is_sparse(broken.A):
        found += small_disk(disk_margins(Response(broken), LEAST_DISK_MARGIN).together.min())
    else:
        found += small_disk_by_gains(broken)
    if is_unstable(broken, dead_time=1):
        found.append(NO_DEAD_TIME)
    if controller.network.links and problem.players <= MAX_CHECKED_PLAYERS:
        is_quick = loops.is_within(QUICK_LOOP) and problem.players <= QUICK_PLAYERS
        tried = LATENESS if is_quick else LATENESS[:1]
        late = [n for n in tried if is_unstable(loops.late(n).broken(QUICK_LOOP))]
        found += late_links(controller, late)
    return found


def is_unstable(loop: BrokenLoop, gain: float = 1, dead_time: int = 0) -> bool:
    """An estimate must be beyond doubt."""
    return loop.spectral_radius(gain, dead_time) > (GROWING if is_sparse(loop.A) else STABLE)


# The sentences.

_UNTRIED = (
    "The loop is too large to try here for all that makes a design fragile: use `hoplqg check`."
)
UNSTABLE = (
    "the loop is unstable on the true plant. Bring the model nearer to it, or list that plant as a "
    "[[variant]] and design with --law best."
)
NO_DEAD_TIME = (
    "one more step of dead time on the inputs makes the loop unstable. Allow for it with "
    "uncertainty.input_delay and --law best, or raise Quu, or sample faster."
)
BURSTS = (
    "under these faults rare bursts make the mean cost infinite, however well most runs go. Make "
    "the faults rarer, or try another --law or a --margin."
)


def small_disk(margin: float | None) -> list[str]:
    """None is a margin that is only known to be too small."""
    if margin is not None and margin >= LEAST_DISK_MARGIN:
        return []
    found = f"under {LEAST_DISK_MARGIN}"
    if margin is not None:
        error, phase = 1 - assured_gains(margin).low, assured_phase(margin)
        found = (
            f"{margin:.3g}, so the actuators may err by only {100 * error:.2g}% in gain or "
            f"{phase:.2g}° in phase"
        )
    return [
        f"the disk margin of all inputs together is {found}. Allow for more with "
        "uncertainty.input_gain and --law best, or add noise at the inputs with Wuu."
    ]


def small_disk_by_gains(loop: BrokenLoop) -> list[str]:
    """For a loop that is too large for its disk margin: try the two gains at that disk's ends."""
    low = assured_gains(LEAST_DISK_MARGIN).low
    return small_disk(None) if is_unstable(loop, low) or is_unstable(loop, 1 / low) else []


def late_links(controller: Controller, steps: Sequence[int]) -> list[str]:
    """``steps`` are those by which late links make the loop unstable."""
    if not steps:
        return []
    *most, last = map(str, steps)
    when = f"{', '.join(most)} or {last}" if most else last
    remedy = f"Design for slower links with --margin {controller.design.margin + max(steps)}"
    if controller.design.punctual or controller.law != "local":
        remedy += ", or use --law local" + " without --punctual" * controller.design.punctual
    return [
        f"links that are {when} step{'s' * (when != '1')} late make the loop unstable. {remedy}."
    ]
