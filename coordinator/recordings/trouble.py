"""Whether a run went wrong, though it may never have reached the limit of divergence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.laws import NO_LAW
from hoplqg.problem import Problem

from ..plan import Plan
from .trajectory import Trajectory

WRONG = 100
"""A run has gone wrong if some stretch of it costs this many times the usual."""
_STRETCH = 100
_CALM = 25
"""Trouble begins after, and ends with, this many steps in a row near the usual cost."""
_NEAR = 20
"""Noise alone seldom takes one step's cost past this many times the usual."""
_PAUSE = 3
"""A tick that leaves this many periods later than the one before follows a pause."""
_LISTED = 4


@dataclass(frozen=True)
class Trouble:
    """How a run went wrong.

    Attributes
    ----------
    start, stop
        The step at which the cost first left its usual range, and that from which it was back for
        good. The second is None if it never was.
    peak_step, peak_cost, usual_cost
        The costliest step, its cost, and what a step should have cost.
    before
        In words: the pauses, missed deadlines and faults from when all was still calm to the peak.
    """

    start: int
    stop: int | None
    peak_step: int
    peak_cost: float
    usual_cost: float
    before: list[str]


class Yardstick(NamedTuple):
    """What a step of a run usually costs, and the most that is tolerated over a stretch."""

    usual: float
    tolerated: float

    @classmethod
    def of(cls, plan: Plan, costs: Array, others: Sequence[Array]) -> "Yardstick":
        """Go by the law's own cost, and by the stage costs of ``others`` with the same noise.

        A start far from rest, a load or a set point rightly costs more than noise does. With no
        other run to show how much, the steps after each of them must. A slow plant's response
        takes time to build, so those steps count ``WRONG`` times.
        """
        law = 0.0 if plan.controller.law == NO_LAW else plan.controller.cost_per_step
        pushed, length = pushes(plan.problem, len(costs)), min(_STRETCH, 1 + len(costs) // 4)
        opening = max(costs[at : at + length].mean() for at in [0, *pushed])
        most = max(law, min([WRONG * opening, *(_stretches(each).max() for each in others)]))
        usual = law if law and not pushed else min(most, max(law, opening))
        return cls(float(usual), float(WRONG * most))


def pushes(problem: Problem, steps: int) -> list[int]:
    """Return the steps at which x0, a load or a set point moves the plant."""
    found = [step for load in problem.loads for step in (load.start, load.stop)]
    found += [change.start for change in problem.setpoints]
    if problem.x0 is not None:
        found.append(0)
    return [step for step in found if step is not None and step < steps]


def find_trouble(
    plan: Plan, trajectory: Trajectory, costs: Array, yardstick: Yardstick
) -> Trouble | None:
    """Return the trouble in these stage costs, if they have any."""
    usual, wrong = yardstick.usual, np.flatnonzero(_stretches(costs) > yardstick.tolerated)
    if not (usual > 0 and len(wrong)):
        return None
    crest = wrong[0] + int(costs[wrong[0] : wrong[0] + _STRETCH].argmax())
    spells = _spells(np.flatnonzero(costs > _NEAR * usual), _CALM)
    start = next(int(spell[0]) for spell in spells if spell[-1] >= crest)
    last = max(int(spell[-1]) for spell in spells if spell[0] < wrong[-1] + _STRETCH)
    stop, peak = last + 1 if last + _CALM < len(costs) else None, int(costs.argmax())
    calm = int(np.flatnonzero(costs[:start] <= usual).max(initial=0))
    before = _preceding(plan, trajectory, max(0, calm - _CALM), peak + 1)
    return Trouble(start, stop, peak, float(costs[peak]), usual, list(before))


def _stretches(costs: Array) -> Array:
    length = min(_STRETCH, len(costs))
    return np.convolve(costs / length, np.ones(length), "valid")


def _spells(steps: Ints, gap: int) -> list[Ints]:
    """Split rising steps wherever more than ``gap`` lie between two."""
    return np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1)


def _preceding(plan: Plan, trajectory: Trajectory, start: int, stop: int) -> Iterator[str]:
    if rate := plan.settings.rate:
        # Go back to the beginning of a spell of missed deadlines that is under way.
        while start and trajectory.read("missed", start, start + 1).any():
            start -= 1
        start = max(0, start - _CALM)
        lateness = trajectory.read("timing", 0, stop)[:, 0]
        pauses = np.diff(lateness, prepend=0)[start:]
        for step in sorted(np.argsort(-pauses)[:_LISTED]):
            if pauses[step] > _PAUSE / rate:
                yield f"the plant paused for {pauses[step]:.3g} s before step {start + step}"
    for fault in plan.settings.faults:
        if not fault.idle and fault.start < stop and start < (fault.stop or np.inf):
            yield f"the fault ({fault})"
    missed = trajectory.read("missed", start, stop) > 0
    if rate and missed.any():
        steps, players = start + np.flatnonzero(missed.any(axis=1)), missed.any(axis=0)
        names = [plan.labels[index + 1] for index in np.flatnonzero(players)]
        who = " and ".join(names) if len(names) <= 2 else f"{len(names)} players"
        spells = [f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in _spells(steps, 1)]
        when = ", ".join(spells[:_LISTED]) + (" and later" if len(spells) > _LISTED else "")
        count = int(missed.sum())
        yield (
            f"{who} missed {count:,} deadline{'s' if count > 1 else ''}, "
            f"at step{'s' if len(steps) > 1 else ''} {when}"
        )
