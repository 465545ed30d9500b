"""Signals that a problem prescribes over time: set points and loads, as steps, ramps or profiles.

However many changes there are, a schedule is made once, and a step is then looked up in it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, copysign, nan
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from .model import Load
from .signals import SetPoint
from .sizes import MAX_STEPS


@dataclass(frozen=True, eq=False)
class Schedule:
    """Signals that run in straight lines. From step ``starts[n]`` until the next start they are

        values[n] + slopes[n] (k - starts[n]).

    The first start is 0. ``slopes`` is None if there is no ramp.
    """

    starts: Ints
    values: Array
    slopes: Array | None = None

    def at(self, steps: Ints | int) -> Array:
        """Return the signals at one step, or a row of them for each of several."""
        n = self.starts.searchsorted(steps, "right") - 1
        if self.slopes is None:
            return np.asarray(self.values[n])
        return np.asarray(self.values[n] + self.slopes[n] * (steps - self.starts[n])[..., None])


class _Line(NamedTuple):
    """A straight piece of one signal."""

    start: int
    value: float
    slope: float = 0.0


def schedule(setpoints: Iterable[SetPoint], outputs: Ints, rest: Array) -> Schedule:
    """Return these outputs' set points. Until its first, each is held at its entry of ``rest``."""
    courses = {output: [_Line(-1, rest[output])] for output in outputs.tolist()}
    for change in sorted(setpoints, key=lambda change: change.start):
        if lines := courses.get(change.output):
            while lines[-1].start >= change.start:  # A change cuts a ramp or a profile short.
                lines.pop()
            start, value, slope = lines[-1]
            origin = value + slope * (change.start - 1 - start)
            lines += _lines(change, origin, change.value)

    starts = np.unique([0, *(line.start for lines in courses.values() for line in lines[1:])])
    values, slopes = np.zeros((2, len(starts), len(outputs)))
    for column, lines in enumerate(courses.values()):
        values[:, column], slopes[:, column] = _followed(lines, starts)
    return Schedule(starts, values, slopes if slopes.any() else None)


def summed(loads: Sequence[Load], weights: Array) -> Schedule:
    """Return the sum of each load's row of ``weights``, times the factor on that load's value."""
    courses = [_lines(load, 0.0, 1.0) for load in loads]
    stops = (load.stop for load in loads if load.stop)
    starts = np.unique([0, *stops, *(line.start for lines in courses for line in lines)])
    values, slopes, lasting = np.zeros((3, len(starts), weights.shape[1]))
    for load, lines, weight in zip(loads, courses, weights, strict=True):
        first, end = starts.searchsorted([load.start, load.stop or lines[-1].start])
        columns = np.flatnonzero(weight)
        factor, slope = _followed(lines, starts[first:end])
        values[first:end, columns] += np.outer(factor, weight[columns])
        slopes[first:end, columns] += np.outer(slope, weight[columns])
        if not load.stop:
            lasting[end] += lines[-1].value * weight
    return Schedule(starts, values + lasting.cumsum(axis=0), slopes if slopes.any() else None)


def _lines(change: SetPoint | Load, origin: float, target: float) -> list[_Line]:
    """Return the course of a signal from a change on. The step before, it stood at ``origin``."""
    if change.profile:
        pairs = enumerate(pairwise([nan, *change.profile]), change.start)
        return [_Line(step, value) for step, (last, value) in pairs if value != last]
    if not change.slope or abs(target - origin) <= change.slope:
        return [_Line(change.start, target)]
    # The margin keeps rounding from adding a move of next to nothing.
    moves = max(2, ceil(min(abs(target - origin) / change.slope, MAX_STEPS) - 1e-9))
    slope = copysign(change.slope, target - origin)
    return [_Line(change.start, origin + slope, slope), _Line(change.start + moves - 1, target)]


def _followed(lines: list[_Line], steps: Ints) -> tuple[Array, Array]:
    """Return a signal's value and its slope at these steps."""
    starts, values, slopes = np.array(lines).T
    n = starts.searchsorted(steps, "right") - 1
    return values[n] + slopes[n] * (steps - starts[n]), slopes[n]
