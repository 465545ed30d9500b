"""Whether a run went wrong, though it may never have reached the limit of divergence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.laws import NO_LAW

from .run_data import RunData

_WRONG = 100
"""A run has gone wrong if some stretch of it costs this many times the usual."""
_STRETCH = 100
_CALM = 25
"""Trouble begins after, and ends with, this many steps in a row near the usual cost."""
_NEAR = 20
"""Noise alone seldom takes one step's cost past this many times the usual."""
_PAUSE = 3
"""A tick that leaves this many periods later than the one before follows a pause."""
_LISTED = 4
_HUGE = 1e300
"""Stands for a cost that overflowed."""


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
        In words: the pauses, missed deadlines and faults that led up to it.
    """

    start: int
    stop: int | None
    peak_step: int
    peak_cost: float
    usual_cost: float
    before: list[str]


def find_trouble(run: RunData, others: Sequence[RunData]) -> Trouble | None:
    """Return how a run went wrong, if it did. ``others`` are runs that had the same noise."""
    costs = np.fmin(run.stage_costs, _HUGE)
    usual, tolerated = _yardstick(run, others)
    if not (usual > 0 and len(wrong := np.flatnonzero(_stretches(costs) > tolerated))):
        return None
    spells = _spells(np.flatnonzero(costs > _NEAR * usual), _CALM)
    # The first outbreak and the worst may have different causes.
    crests = wrong[0] + int(costs[wrong[0] : wrong[0] + _STRETCH].argmax()), int(costs.argmax())
    starts = sorted({next(int(s[0]) for s in spells if s[-1] >= crest) for crest in crests})
    before: list[str] = []
    for start in starts:
        calm = int(np.flatnonzero(costs[:start] <= usual).max(initial=0))
        beyond = start + int((costs[start:] > tolerated).argmax())
        before += _preceding(run, max(0, calm - _CALM), beyond + 1)
    last = max(int(spell[-1]) for spell in spells if spell[0] < wrong[-1] + _STRETCH)
    stop, peak = last + 1 if last + _CALM < len(costs) else None, crests[1]
    return Trouble(starts[0], stop, peak, float(costs[peak]), usual, list(dict.fromkeys(before)))


def _yardstick(run: RunData, others: Sequence[RunData]) -> tuple[float, float]:
    """Return what a step usually costs, and the most that is tolerated over a stretch.

    A start far from rest, a load or a set point rightly costs more than the law does under noise.
    With no other run to show how much, the steps after each of them must. A slow plant's response
    takes time to build, so those steps count ``_WRONG`` times.
    """
    law = 0.0 if run.controller.law == NO_LAW else run.controller.cost_per_step
    length = min(_STRETCH, 1 + run.steps // 4)
    opening = max(run.stage_costs[at : at + length].mean() for at in [0, *run.push_steps])
    most = max(
        law, min([_WRONG * opening, *(_stretches(each.stage_costs).max() for each in others)])
    )
    usual = law if law and not run.push_steps else min(most, max(law, opening))
    return float(usual), float(_WRONG * most)


def _stretches(costs: Array) -> Array:
    length = min(_STRETCH, len(costs))
    return np.convolve(costs / length, np.ones(length), "valid")


def _spells(steps: Ints, gap: int) -> list[Ints]:
    """Split rising steps wherever more than ``gap`` lie between two."""
    return np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1)


def _preceding(run: RunData, start: int, stop: int) -> Iterator[str]:
    plan, trajectory = run.plan, run.trajectory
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
        when = ", ".join(spells[:_LISTED]) + (" and more" if len(spells) > _LISTED else "")
        count = int(missed.sum())
        yield (
            f"{who} missed {count:,} deadline{'s' if count > 1 else ''}, "
            f"at step{'s' if len(steps) > 1 else ''} {when}"
        )
