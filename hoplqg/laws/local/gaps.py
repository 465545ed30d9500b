"""What each player is told about its window's covariance, so that it can fill gaps."""

import numpy as np

from ...arrays import Array, Ints
from ...loop.windows import Windows

_RIDGE = 1e-4
"""Added to the correlations. It keeps the means well conditioned, even in single precision."""


def statistics(windows: Windows, covariances: list[Array]) -> tuple[Array, Array]:
    """Return each entry's standard deviation, and the players' precision matrices end to end.

    They fill most of a gain file, so only their lower triangles are kept, in single precision.
    """
    scales = np.ones(len(windows.columns))
    starts = _triangle_starts(windows)
    precisions = np.zeros(starts[-1], np.float32)
    for group, Sigma in zip(windows.groups, covariances, strict=True):
        variance, length = Sigma.diagonal(axis1=1, axis2=2), Sigma.shape[1]
        scales[group.entries] = scale = np.sqrt(np.where(variance > 0, variance, 1))
        correlation = Sigma / scale[:, None] / scale[:, :, None]
        correlation[:, range(length), range(length)] = 1 + _RIDGE
        triangles = np.linalg.inv(correlation)[:, *np.tril_indices(length)]
        precisions[starts[group.players, None] + np.arange(triangles.shape[1])] = triangles
    return scales, precisions


def precision_of(windows: Windows, precisions: Array, player: int) -> Array:
    """Return the whole matrix of the player with this index."""
    starts, length = _triangle_starts(windows), windows.lengths[player]
    precision, lower = np.zeros((length, length)), np.tril_indices(length)
    precision[lower] = precision.T[lower] = precisions[starts[player] : starts[player + 1]]
    return precision


def _triangle_starts(windows: Windows) -> Ints:
    return np.append(0, np.cumsum(windows.lengths * (windows.lengths + 1) // 2))
