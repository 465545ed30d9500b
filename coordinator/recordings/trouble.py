"""Whether a run went wrong, though it may never have reached the limit of divergence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hoplqg.arrays import Array, Ints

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
        In words: the pauses, missed deadlines and faults from just before the start up to the peak.
    """

    start: int
    stop: int | None
    peak_step: int
    peak_cost: float
    usual_cost: float
    before: list[str]


def worst_stretch(costs: Array) -> float:
    """Return the greatest mean cost over ``_STRETCH`` steps, or over all of a shorter run."""
    return float(_stretches(costs).max())


def opening_cost(costs: Array, events: Sequence[int]) -> float:
    """Return a generous usual cost where nothing else gives one: from the steps after each event.

    A slow plant's response takes time to build, so it is allowed ``WRONG`` times as much.
    """
    length = min(_STRETCH, 1 + len(costs) // 4)
    return WRONG * max(float(costs[at : at + length].mean()) for at in events if at < len(costs))


def find_trouble(plan: Plan, trajectory: Trajectory, costs: Array, usual: float) -> Trouble | None:
    """Return the trouble in these stage costs, if they have any."""
    if not (usual > 0 and len(wrong := np.flatnonzero(_stretches(costs) > WRONG * usual))):
        return None
    crest = wrong[0] + int(costs[wrong[0] : wrong[0] + _STRETCH].argmax())
    spells = _spells(np.flatnonzero(costs > _NEAR * usual), _CALM)
    start = next(int(spell[0]) for spell in spells if spell[-1] >= crest)
    last = max(int(spell[-1]) for spell in spells if spell[0] < wrong[-1] + _STRETCH)
    stop, peak = last + 1 if last + _CALM < len(costs) else None, int(costs.argmax())
    before = _events(plan, trajectory, max(0, start - _CALM), peak + 1)
    return Trouble(start, stop, peak, float(costs[peak]), usual, list(before))


def _stretches(costs: Array) -> Array:
    length = min(_STRETCH, len(costs))
    return np.convolve(costs / length, np.ones(length), "valid")


def _spells(steps: Ints, gap: int) -> list[Ints]:
    """Split rising steps wherever more than ``gap`` lie between two."""
    return np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1)


def _events(plan: Plan, trajectory: Trajectory, start: int, stop: int) -> Iterator[str]:
    if rate := plan.settings.rate:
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
