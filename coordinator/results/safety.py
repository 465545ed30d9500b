"""Whether a run kept to its safe ranges, which are watched and not enforced.

States are the true ones, and outputs are as measured. A sensor that has dropped out shows nothing.
"""

from dataclasses import dataclass

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.plant.plant import Plant
from hoplqg.problem import Problem

from ..recording.trajectory import Trajectory


@dataclass(frozen=True)
class Breach:
    """The first signal that left its safe range.

    Attributes
    ----------
    signal, kind, index
        Its name; and "x" or "y", with its place there, counted from 0.
    step
        When it first was outside.
    worst, worst_step, limit
        Its value where it was furthest outside, when that was, and the end that it had passed.
    others
        How many other signals left their ranges too.
    """

    signal: str
    kind: str
    index: int
    step: int
    worst: float
    worst_step: int
    limit: float
    others: int


class Lookout:
    """Notes which runs of a batch have had a breach, from the plant's rows as they come."""

    def __init__(self, problem: Problem, plant: Plant) -> None:
        self._plant, self.unsafe = plant, np.zeros(len(plant.diverged), bool)
        self._watched: dict[str, tuple[Ints, Array]] = {}
        for kind, ends in problem.safe.items():
            entries = np.flatnonzero(np.isfinite(ends).any(axis=0))
            self._watched[kind] = plant.fields[kind].start + entries, ends[:, entries]

    def see(self, row: Array, kinds: str = "xy") -> None:
        for kind, (places, ends) in self._watched.items():
            if kind in kinds:
                outside = (_excess(ends, row[places].T) > 0).any(axis=-1)
                # The numbers of a run that has diverged mean nothing from then on.
                self.unsafe |= outside & (self._plant.diverged < 0)


def first_breach(problem: Problem, trajectory: Trajectory) -> Breach | None:
    found: dict[tuple[str, int], int] = {}
    for kind, ends in problem.safe.items():
        for first, values in trajectory.stretch(kind):
            outside = _excess(ends, values) > 0
            for index in np.flatnonzero(outside.any(axis=0)).tolist():
                found.setdefault((kind, index), first + int(outside[:, index].argmax()))
    if not found:
        return None
    (kind, index), step = min(found.items(), key=lambda item: item[1])
    values = np.concatenate([piece[:, index] for _, piece in trajectory.stretch(kind, step)])
    low, high = ends = problem.safe[kind][:, index]
    n = int(_excess(ends, values).argmax())
    name, limit = problem.signal(kind, index).name, low if values[n] < low else high
    return Breach(name, kind, index, step, float(values[n]), step + n, float(limit), len(found) - 1)


def _excess(ends: Array, values: Array) -> Array:
    """Return how far each value lies outside its range, which is not above 0 if it lies inside."""
    low, high = ends
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(values), np.maximum(low - values, values - high), 0)
