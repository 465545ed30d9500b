"""Numbers and conditions of which each run has its own.

Such a value is an array with an entry a run, or a plain number if all runs share it, as a single
run always does. Comparisons, ``&`` and ``|`` serve for both, and these functions do the rest. So
one piece of logic steps a batch, and steps a run in real time without numpy's microsecond a call.
"""

from math import isfinite
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from numpy import ndarray

from ...arrays import Array, Ints, Mask

PerRun: TypeAlias = Any


def each(numbers: Any, single: bool) -> PerRun:
    """Return what was read from a single run's arrays as plain numbers."""
    return numbers.tolist() if single else numbers


def some(condition: PerRun) -> bool:
    return bool(condition.any() if type(condition) is ndarray else condition)


def where(condition: PerRun, chosen: PerRun, otherwise: PerRun) -> PerRun:
    if type(condition) is ndarray:
        return np.where(condition, chosen, otherwise)
    return chosen if condition else otherwise


def whole(numbers: PerRun) -> PerRun:
    """Return whole numbers as integers, and as a plain one if they are all the same."""
    if type(numbers) is not ndarray:
        return int(numbers)
    return int(numbers[0]) if (numbers == numbers[0]).all() else numbers.astype(np.intp)


def least(steps: PerRun) -> int:
    return int(steps.min() if type(steps) is ndarray else steps)


def not_finite(numbers: PerRun) -> PerRun:
    return ~np.isfinite(numbers) if type(numbers) is ndarray else not isfinite(numbers)


def differ(vector: Array, other: Array) -> PerRun:
    """Say in which runs two vectors are not the very same."""
    return vector.tobytes() != other.tobytes() if vector.ndim == 1 else (vector != other).any(0)


def anywhere(vector: Mask) -> PerRun:
    """Say in which runs any entry is true."""
    return bool(np.count_nonzero(vector)) if vector.ndim == 1 else vector.any(axis=0)


def groups(steps: PerRun, condition: PerRun) -> list[tuple[int, Ints | EllipsisType]]:
    """Sort the runs that meet a condition by their step. Return each step, and its runs' index."""
    if type(steps) is not ndarray and type(condition) is not ndarray:
        return [(steps, ...)] if condition else []
    steps, condition = np.broadcast_arrays(steps, condition)
    return [(t, np.flatnonzero(condition & (steps == t))) for t in set(steps[condition].tolist())]
