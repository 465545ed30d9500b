"""Whether a run went wrong, though it may never have reached the limit of divergence.

The rule, :func:`find_trouble`, needs only the cost of each step. :func:`causes` searches a
recording for what came before. :class:`Stretches` holds what the rule's verdict rests on, so that a
sweep reaches the same one without keeping the costs.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hoplqg.arrays import Array, Ints, Mask
from hoplqg.problem import Problem

from .. import sentences
from ..plan import Plan
from ..recording.trajectory import Trajectory

_WRONG = 100
"""A run has gone wrong if some stretch of it costs this many times the usual."""
_STRETCH = 100
_CALM = 25
"""Trouble begins after, and ends with, this many steps in a row near the usual cost."""
_NEAR = 20
"""Noise alone seldom takes one step's cost past this many times the usual."""
_PAUSE = 3
"""A tick that leaves this many periods later than the one before follows a pause."""
_MOST_PAUSES = 4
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


class Stretches:
    """The costliest stretch of each of some runs, and their response to the transients."""

    def __init__(self, steps: int, transients: Sequence[int], runs: int) -> None:
        self._length, self._has_transients = min(_STRETCH, steps), bool(transients)
        self._starts = np.unique([0, *transients])
        self._stops = np.minimum(self._starts + min(_STRETCH, 1 + steps // 4), steps)
        self._responses = np.zeros((len(self._starts), runs))
        self._worst, self._taken = np.zeros(runs), 0
        self._recent: Array = np.zeros((0, runs))
        self._waiting: list[Array] = []

    @classmethod
    def of(cls, costs: Array, transients: Sequence[int] = ()) -> "Stretches":
        """Return those of one whole run."""
        stretches = cls(len(costs), transients, 1)
        stretches._take(costs[:, None])
        return stretches

    def add(self, costs: Array) -> None:
        """Take each run's cost of the next step."""
        self._waiting.append(costs)
        if len(self._waiting) == _STRETCH:
            self._catch_up()

    @property
    def worst(self) -> Array:
        """Each run's highest mean cost over a stretch."""
        self._catch_up()
        return self._worst

    def limits(self, law_cost: float, references: Sequence[Array] = ()) -> tuple[Array, Array]:
        """Return what a step usually costs, and the most that is tolerated over a stretch.

        A start far from rest, a load or a set point rightly costs more than the law does under
        noise. The ``worst`` of other runs with the same noise shows how much. With none, the steps
        after each transient must. A slow plant's response takes time to build, so those steps
        count ``_WRONG`` times.
        """
        self._catch_up()
        response = self._responses.max(axis=0)
        highest = np.maximum(law_cost, np.min([_WRONG * response, *references], axis=0))
        usual = np.minimum(highest, np.maximum(law_cost, response))
        if law_cost and not self._has_transients:
            usual[:] = law_cost
        return usual, _WRONG * highest

    def went_wrong(self, law_cost: float, references: Sequence[Array] = ()) -> Mask:
        """Return for which runs :func:`find_trouble` finds some."""
        usual, tolerated = self.limits(law_cost, references)
        return np.asarray((usual > 0) & (self.worst > tolerated))

    def may_be_wrong(self, law_cost: float) -> Mask:
        """Return for which runs it would, beside references that cost next to nothing."""
        return np.asarray(self.worst > _WRONG * law_cost)

    def _catch_up(self) -> None:
        if self._waiting:
            self._take(np.reshape(self._waiting, (len(self._waiting), -1)))
            self._waiting.clear()

    def _take(self, costs: Array) -> None:
        costs, first = np.fmin(costs, _HUGE), self._taken
        self._taken += len(costs)
        for n in np.flatnonzero((self._starts < self._taken) & (self._stops > first)):
            start, stop = self._starts[n], self._stops[n]
            part = costs[max(start - first, 0) : stop - first]
            self._responses[n] += part.sum(axis=0) / (stop - start)
        recent, length = np.vstack([self._recent, costs]), self._length
        sums = np.pad(recent / length, ((1, 0), (0, 0))).cumsum(axis=0)
        means = sums[length:] - sums[:-length]
        self._worst = np.maximum(self._worst, means.max(axis=0, initial=0))
        self._recent = recent[-length:]


def find_trouble(
    costs: Array,
    law_cost: float,
    transients: Sequence[int] = (),
    references: Sequence[Array] = (),
    causes_between: Callable[[int, int], Iterable[str]] = lambda start, stop: (),
) -> Trouble | None:
    """Return how a run with these costs, one a step, went wrong; None if it did not.

    Parameters
    ----------
    law_cost
        What the law costs a step under noise alone; 0 if the run has no law.
    transients
        The steps that :func:`transient_starts` gives.
    references
        The costs of other runs that had the same noise.
    causes_between
        Names what happened from one step up to another, for ``Trouble.before``.
    """
    worst = [Stretches.of(each).worst for each in references]
    usual, tolerated = (
        float(x[0]) for x in Stretches.of(costs, transients).limits(law_cost, worst)
    )
    costs = np.fmin(costs, _HUGE)
    wrong = np.flatnonzero(_moving_means(costs) > tolerated)
    if not (usual > 0 and len(wrong)):
        return None

    episodes = _split_at_gaps(np.flatnonzero(costs > _NEAR * usual), _CALM)
    first_peak = wrong[0] + int(costs[wrong[0] : wrong[0] + _STRETCH].argmax())
    worst_peak = int(costs.argmax())
    # The first episode and the worst may have different causes.
    starts = sorted(
        {next(each.start for each in episodes if each[-1] >= p) for p in (first_peak, worst_peak)}
    )
    before: list[str] = []
    for start in starts:
        last_usual = int(np.flatnonzero(costs[:start] <= usual).max(initial=0))
        first_excess = start + int((costs[start:] > tolerated).argmax())
        before += causes_between(max(0, last_usual - _CALM), first_excess + 1)

    last = max(each[-1] for each in episodes if each.start < wrong[-1] + _STRETCH)
    return Trouble(
        start=starts[0],
        stop=last + 1 if last + _CALM < len(costs) else None,
        peak_step=worst_peak,
        peak_cost=float(costs[worst_peak]),
        usual_cost=usual,
        before=list(dict.fromkeys(before)),
    )


def transient_starts(problem: Problem, steps: int) -> list[int]:
    """Return the steps of a run at which x0, a load or a set point moves the plant.

    A profile, or a load that ramps, keeps moving it, and has such a step every so often.
    """

    def moving(start: int, length: float, stop: int | None = None) -> range:
        return range(start, int(min(start + max(length, 1), stop or steps, steps)), _CALM)

    found = [load.stop for load in problem.loads]
    for load in problem.loads:
        found += moving(load.start, 1 / load.slope if load.slope else len(load.profile), load.stop)
    for change in problem.setpoints:
        found += moving(change.start, len(change.profile))
    if problem.x0 is not None:
        found.append(0)
    return [step for step in found if step is not None and step < steps]


def causes(plan: Plan, trajectory: Trajectory, start: int, stop: int) -> Iterator[str]:
    """Name the pauses, faults and missed deadlines from one step of a recording up to another."""
    if rate := plan.settings.rate:
        # Go back to the first of any missed deadlines that are under way.
        while start and trajectory.read("missed", start, start + 1).any():
            start -= 1
        start = max(0, start - _CALM)
        lateness = trajectory.read("timing", 0, stop)[:, 0]
        pauses = np.diff(lateness, prepend=0)[start:]
        for step in sorted(np.argsort(-pauses)[:_MOST_PAUSES]):
            if pauses[step] > _PAUSE / rate:
                yield sentences.pause(pauses[step], start + step)
    for fault in plan.settings.faults:
        if not fault.idle and fault.start < stop and start < (fault.stop or np.inf):
            yield sentences.fault(fault)
    missed = trajectory.read("missed", start, stop) > 0
    if rate and missed.any():
        players = [plan.labels[index + 1] for index in np.flatnonzero(missed.any(axis=0))]
        steps = start + np.flatnonzero(missed.any(axis=1))
        yield sentences.missed_deadlines(players, int(missed.sum()), _split_at_gaps(steps, 1))


def _moving_means(costs: Array) -> Array:
    length = min(_STRETCH, len(costs))
    return np.convolve(costs / length, np.ones(length), "valid")


def _split_at_gaps(steps: Ints, gap: int) -> list[range]:
    """Return the spans of rising steps, split wherever two lie more than ``gap`` apart."""
    parts = np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1)
    return [range(part[0], part[-1] + 1) for part in parts]
