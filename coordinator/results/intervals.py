"""How far a measured mean may lie from the true one: 95% intervals, over runs and over steps."""

from collections.abc import Iterable
from math import exp, hypot
from typing import NamedTuple

import numpy as np

from hoplqg.arrays import Array

_FEWEST_BATCHES, _MOST_BATCHES = 4, 30
_SHORTEST = 2 * _FEWEST_BATCHES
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


def over_steps(
    series: Array, mean: float, changes: Iterable[int] = (), *, cost: bool
) -> Interval | None:
    """Return the interval around the ``mean`` of a series whose steps are correlated.

    At the steps in ``changes`` the series moves to another level, which is no matter of chance.
    A ``cost`` is positive and skewed, so its interval is taken on a logarithmic scale.
    """
    if len(series) < _SHORTEST:
        return None
    parts = _parts(series, changes)
    halves, times = zip(*map(_batch_means, parts), strict=True)
    half = hypot(
        *(each * len(part) / len(series) for each, part in zip(halves, parts, strict=True))
    )
    rough = sum(times) < _ENOUGH_TIMES
    if cost and mean > 0:
        return Interval(mean * exp(-half / mean), mean * exp(half / mean), rough)
    return Interval(mean - half, mean + half, rough)


def ruled_by_transients(costs: Array, changes: Iterable[int]) -> bool:
    """Return whether most of a cost comes soon after changes, and so says little about chance."""
    settled = sum(len(part) * part[len(part) // 2 :].mean() for part in _parts(costs, changes))
    return bool(costs.sum() > 2 * settled)


def _parts(series: Array, changes: Iterable[int]) -> list[Array]:
    cuts = [0]
    for step in sorted(changes):
        if cuts[-1] + _SHORTEST <= step <= len(series) - _SHORTEST:
            cuts.append(step)
    return np.split(series, cuts[1:])


def _batch_means(series: Array) -> tuple[float, float]:
    """Return half the interval of a steady series' mean, and how many correlation times it lasts.

    Long batches of steps are nearly independent, so their means serve as samples.
    """
    scale = float(abs(series).max()) or 1.0  # The squares of a huge cost would overflow.
    times = len(series) / _correlation_time(series / scale)
    count = int(np.clip(times / _BATCH_TIMES, _FEWEST_BATCHES, _MOST_BATCHES))
    means = np.array([batch.mean() for batch in np.array_split(series / scale, count)])
    return scale * half_width(means), times


def _correlation_time(series: Array) -> float:
    """Return 1 + 2 Σ ρ(k), summed until the autocorrelation ρ first turns negative."""
    power = abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    covariance = np.fft.irfft(power)[: len(series)]
    if covariance[0] <= 0:
        return 1.0
    positive = covariance[: np.argmax(covariance < 0)]
    return max(1.0, float(2 * positive.sum() / covariance[0] - 1))
