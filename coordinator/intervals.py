"""How far a measured mean may lie from the true one: 95% intervals, over runs and over steps."""

from math import exp
from typing import NamedTuple

import numpy as np

from hoplqg.arrays import Array

_FEWEST_BATCHES, _MOST_BATCHES = 4, 30
_BATCH_TIMES = 10
"""A batch lasts this many correlation times, where the run is long enough."""
_ENOUGH_TIMES = 20
"""In a run of fewer correlation times than this, an interval misses too often."""


class Interval(NamedTuple):
    """A 95% interval from ``low`` to ``high``.

    A ``rough`` one rests on too few data, and is apt to be too narrow.
    """

    low: float
    high: float
    rough: bool = False

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


def half_width(samples: Array) -> float:
    """Return half the interval of the mean of two or more independent samples, by Student's t."""
    from scipy.special import stdtrit

    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / count**0.5)


def over_steps(series: Array, mean: float, *, cost: bool) -> Interval | None:
    """Return the interval around the ``mean`` of a series whose steps are correlated.

    This is the method of batch means: long stretches of the series are nearly independent.
    A ``cost`` is positive and skewed, so its interval is taken on a logarithmic scale.
    """
    if len(series) < 2 * _FEWEST_BATCHES:
        return None
    scale = abs(series).max() or 1.0  # The squares of a huge cost would overflow.
    times = len(series) / _correlation_time(series / scale)
    count = int(np.clip(times / _BATCH_TIMES, _FEWEST_BATCHES, _MOST_BATCHES))
    half = half_width(np.array([batch.mean() for batch in np.array_split(series / scale, count)]))
    half, rough = float(half * scale), times < _ENOUGH_TIMES
    if cost and mean > 0:
        return Interval(mean * exp(-half / mean), mean * exp(half / mean), rough)
    return Interval(mean - half, mean + half, rough)


def _correlation_time(series: Array) -> float:
    """Return 1 + 2 Σ ρ(k), summed until the autocorrelation ρ first turns negative."""
    power = abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    covariance = np.fft.irfft(power)[: len(series)]
    if covariance[0] <= 0:
        return 1.0
    positive = covariance[: np.argmax(covariance < 0)]
    return max(1.0, float(2 * positive.sum() / covariance[0] - 1))
