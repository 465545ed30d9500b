"""One player's local law: its tables, its step, and how it fills the gaps in its window.

The law keeps no state but the records, and holds no model of the plant. A ``Share`` feeds all three
engines: the player's own ``Law``, the joint law of all the players, and the exported C. The first
two fill their gaps with a ``Stack``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, Ints, Mask
from ...problem.records import InformationSet
from .. import interface

if TYPE_CHECKING:
    from ...loop.windows import Windows

_RIDGE = 1e-4
"""Added to the correlations. It keeps the means well conditioned, even in single precision."""


@dataclass(frozen=True, eq=False)
class Share(interface.Share):
    """u_i(k) = weights · φ, where the window φ holds (y, u)(k - ages[e])[columns[e]] at entry e.

    The window reaches further back than the weights do, since older records help to fill gaps.
    """

    law = "local"
    columns: Ints
    ages: Ints
    weights: Array
    """(inputs, entries)."""
    fallback: Array
    """The same for a law that weighs only the player's own records."""
    watched: Ints
    """Each row holds the newest entries of another player's signal. A row of gaps is a silence."""
    scale: Array
    """The standard deviation of each entry."""
    precision: Array
    """The inverse of the covariance of φ / scale."""

    @property
    def span(self) -> int:
        return int(self.ages.max(initial=0))

    def start(self, records: InformationSet) -> "Law":
        return Law(self, records)

    def input(self, windows: Array) -> Array:
        """Return the input (inputs, runs) for windows (entries, runs) that may have gaps."""
        u: Array = self._stack.inputs(np.zeros(1, np.intp), windows[None])[0]
        return u

    @cached_property
    def _stack(self) -> "Stack":
        return Stack([self])


class Law(interface.Law):
    def __init__(self, share: Share, records: InformationSet) -> None:
        self._share, self._records = share, records
        self._places = records.locate(share.ages, share.columns)

    def decide(self) -> Array:
        window = self._records.flat[self._places]
        u: Array = self._share.weights.dot(window)
        # A gap spoils every input, even where its weight is zero.
        if not len(u) or isfinite(u.item(0) if u.ndim == 1 else u[0].sum()):
            return u
        u = self._share.input(window.reshape(len(window), -1))
        return u.reshape(len(u), *window.shape[1:])


class Stack:
    """The tables of one or more shares of one shape, with a first axis of players."""

    def __init__(self, shares: Sequence[Share]) -> None:
        # A player who watches fewer signals than others repeats its rows. One who watches none
        # gets rows that mean nothing, and so the same weights whether they are silent or not.
        shape = max(share.watched.shape for share in shares)
        self._watched = np.array([np.resize(share.watched, shape) for share in shares])
        self._weights = np.array([share.weights for share in shares])
        self._fallback = np.array([s.fallback if len(s.watched) else s.weights for s in shares])
        self._in_weights = self._weights.any(axis=1, keepdims=True).mT
        self._in_fallback = self._fallback.any(axis=1, keepdims=True).mT
        self._scale = np.array([share.scale for share in shares])
        self._precision = np.array([share.precision for share in shares])

    def inputs(self, players: Ints, windows: Array) -> Array:
        """Return u (players, inputs, runs) for these players' windows (players, entries, runs).

        u = K E[φ | the entries present], where K is the fallback if any signal of another player
        is silent, and otherwise the weights.
        """
        gaps, each = ~np.isfinite(windows), np.arange(len(players))[:, None, None]
        phi = np.where(gaps, 0, windows)
        silent = gaps[each, self._watched.take(players, 0)].all(axis=2).any(axis=1, keepdims=True)
        weighed = np.where(
            silent, self._in_fallback.take(players, 0), self._in_weights.take(players, 0)
        )
        who, runs = np.nonzero((gaps & weighed).any(axis=1))
        if len(runs):
            phi[who, :, runs] = self._filled(players[who], phi[who, :, runs], gaps[who, :, runs])
        weights, fallback = self._weights.take(players, 0), self._fallback.take(players, 0)
        u: Array = np.where(silent, fallback @ phi, weights @ phi)
        return u

    def _filled(self, players: Ints, phi: Array, gaps: Mask) -> Array:
        """Put means in place of the zeros in the gaps. Each row is a window of one of ``players``.

        With z = φ / scale, the precision P gives P[gaps, gaps] z[gaps] = -P[gaps, rest] z[rest].
        """
        scale, rows = self._scale.take(players, 0), np.arange(len(phi))[:, None]
        z = phi / scale
        # Each row's gaps come first. Rows with fewer than the most are padded with 1 · z = 0.
        entries = np.argsort(~gaps, axis=1, kind="stable")[:, : gaps.sum(axis=1).max()]
        real, P = gaps[rows, entries, None], self._precision[players[:, None], entries]
        block = np.take_along_axis(P, entries[:, None], axis=2)
        block = np.where(real & real.mT, block, np.eye(entries.shape[1]))
        z[rows, entries] -= np.linalg.solve(block, np.where(real, P @ z[:, :, None], 0))[:, :, 0]
        return np.where(gaps, z * scale, phi)


def statistics(windows: "Windows", covariances: list[Array]) -> tuple[Array, Array]:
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


def precision_of(windows: "Windows", precisions: Array, player: int) -> Array:
    """Return the whole matrix of the player with this index."""
    starts, length = _triangle_starts(windows), windows.lengths[player]
    precision, lower = np.zeros((length, length)), np.tril_indices(length)
    precision[lower] = precision.T[lower] = precisions[starts[player] : starts[player + 1]]
    return precision


def _triangle_starts(windows: "Windows") -> Ints:
    return np.append(0, np.cumsum(windows.lengths * (windows.lengths + 1) // 2))
