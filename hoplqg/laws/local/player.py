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
AT_ONCE = 1 << 21
"""The most entries of precision matrices that are worked on at once."""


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

    def weights_despite(self, gaps: Mask) -> Array:
        """Return the weights that ``input`` comes to, for gaps (patterns, entries)."""
        return self._stack.weights_despite(np.zeros(len(gaps), np.intp), gaps)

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
        gaps = ~np.isfinite(windows)
        phi, silent = np.where(gaps, 0, windows), self.silent(players, gaps)[:, None]
        weighed = np.where(
            silent, self._in_fallback.take(players, 0), self._in_weights.take(players, 0)
        )
        who, runs = np.nonzero((gaps & weighed).any(axis=1))
        if len(runs):
            phi[who, :, runs] = self._filled(players[who], phi[who, :, runs], gaps[who, :, runs])
        weights, fallback = self._weights.take(players, 0), self._fallback.take(players, 0)
        u: Array = np.where(silent, fallback @ phi, weights @ phi)
        return u

    def weights_despite(self, players: Ints, gaps: Mask) -> Array:
        """Return the weights that ``inputs`` comes to, for gaps (players, entries)."""
        silent = self.silent(players, gaps)[:, None, None]
        K = np.where(silent, self._fallback.take(players, 0), self._weights.take(players, 0))
        return self._times_fill(K, players, gaps)

    def fills(self, players: Ints, gaps: Mask) -> Array:
        """Return the matrices that take whole windows to filled ones; zero in a silence."""
        heard = ~self.silent(players, gaps)[:, None, None]
        return self._times_fill(heard * np.eye(gaps.shape[1]), players, gaps)

    def silent(self, players: Ints, gaps: Mask) -> Mask:
        """Return who meets a silence, for gaps (players, entries) with or without runs."""
        each = np.arange(len(players))[:, None, None]
        silent: Mask = gaps[each, self._watched.take(players, 0)].all(axis=2).any(axis=1)
        return silent

    def _filled(self, players: Ints, phi: Array, gaps: Mask) -> Array:
        """Put means in place of the zeros in the gaps. Each row is a window of one of ``players``.

        With z = φ / scale, the precision P gives P[gaps, gaps] z[gaps] = -P[gaps, rest] z[rest].
        """
        scale, rows = self._scale.take(players, 0), np.arange(len(phi))[:, None]
        z, (entries, block, P) = phi / scale, self._equations(players, gaps)
        z[rows, entries] -= np.linalg.solve(block, P @ z[:, :, None])[:, :, 0]
        return np.where(gaps, z * scale, phi)

    def _times_fill(self, K: Array, players: Ints, gaps: Mask) -> Array:
        """Multiply each K in place by the linear map that ``_filled`` is for its gaps."""
        lacking = np.flatnonzero((gaps & K.any(axis=1)).any(axis=1))
        lacking = lacking[gaps[lacking].sum(axis=1).argsort(kind="stable")]  # For less padding.
        count = 1 + AT_ONCE // gaps.shape[1] ** 2
        for some in (lacking[first : first + count] for first in range(0, len(lacking), count)):
            scale = self._scale.take(players[some], 0)[:, None]
            entries, block, P = self._equations(players[some], gaps[some])
            on_gaps = np.take_along_axis(K[some] * scale, entries[:, None], axis=2)
            moved = np.linalg.solve(block, on_gaps.mT).mT @ P / scale
            K[some] = np.where(gaps[some, None], 0, K[some] - moved)
        return K

    def _equations(self, players: Ints, gaps: Mask) -> tuple[Ints, Array, Array]:
        """Return the entries of each row's gaps, P[gaps, gaps] and P[gaps, :].

        Rows with fewer gaps than the most are padded with 1 · z = 0.
        """
        entries = np.argsort(~gaps, axis=1, kind="stable")[:, : gaps.sum(axis=1).max()]
        real = np.take_along_axis(gaps, entries, axis=1)[:, :, None]
        P = real * self._precision[players[:, None], entries]
        block = np.take_along_axis(P, entries[:, None], axis=2)
        return entries, np.where(real & real.mT, block, np.eye(entries.shape[1])), P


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
