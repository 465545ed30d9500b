"""All the local laws at once: one sparse product, and stacks of players where there are gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Array, Ints, owners
from ...loop.windows import Group, Windows
from ...problem.records import InformationSet, KnownBy
from .. import interface
from .player import Share, filled

_AT_ONCE = 1 << 21
"""The most entries of precision matrices that are worked on at once."""


@dataclass(frozen=True, eq=False)
class JointShare(interface.Share):
    law = "local"
    windows: Windows
    weights: Array
    share_of: Callable[[int], Share]
    """By a player's index."""
    known: KnownBy | None

    @property
    def span(self) -> int:
        return self.windows.depth - 1

    def start(self, records: InformationSet) -> "JointLaw":
        return JointLaw(self, records)


class JointLaw(interface.Law):
    """u(k) = K φ(k), where φ holds all the players' windows end to end."""

    def __init__(self, share: JointShare, records: InformationSet) -> None:
        self._share, self._records, windows = share, records, share.windows
        self._places = records.locate(windows.ages, windows.columns)
        shape = sum(windows.inputs), len(windows.ages)
        self._K = csr_array((share.weights, (windows.weight_rows, windows.weight_entries)), shape)
        self._K.eliminate_zeros()
        if share.known:
            readers = owners(windows.lengths.tolist())
            self._news = share.known.locate(readers, windows.ages, windows.columns)

    def decide(self) -> Array:
        phi, known = self._records.flat.take(self._places, 0), self._share.known
        if known:
            phi[~known.flat.take(self._news, 0).reshape(phi.shape)] = np.nan
        u: Array = self._K @ phi
        if not np.isfinite(phi).all():
            for stack in self._stacks:
                stack.correct(u.reshape(len(u), -1), phi.reshape(len(phi), -1))
        return u

    @cached_property
    def _stacks(self) -> list["_Stack"]:
        return [_Stack(group, self._share.share_of) for group in self._share.windows.groups]


class _Stack:
    """The shares of players whose windows have one shape, with a first axis of players."""

    def __init__(self, group: Group, share_of: Callable[[int], Share]) -> None:
        shares = [share_of(player) for player in group.players.tolist()]
        self._group = group
        self._laws = np.array([[share.weights, share.fallback] for share in shares])
        self._scale = np.array([share.scale for share in shares])
        self._precision = np.array([share.precision for share in shares])
        # A player who watches fewer signals than others gets rows of -1, which is never a gap.
        self._watched = np.full((len(shares), *max(share.watched.shape for share in shares)), -1)
        for rows, share in zip(self._watched, shares, strict=True):
            rows[: len(share.watched)] = share.watched

    def correct(self, u: Array, phi: Array) -> None:
        """Do as ``Share.input`` does, for each pair of a player and a run that has gaps."""
        entries = self._group.entries
        pairs = np.argwhere(~np.isfinite(phi)[entries].all(axis=1))
        count = 1 + _AT_ONCE // entries.shape[1] ** 2
        for first in range(0, len(pairs), count):
            self._correct(u, phi, *pairs[first : first + count].T)

    def _correct(self, u: Array, phi: Array, players: Ints, runs: Ints) -> None:
        group = self._group
        windows = phi[group.entries[players], runs[:, None]]
        gaps, pairs = ~np.isfinite(windows), np.arange(len(players))[:, None, None]
        watched = np.pad(gaps, ((0, 0), (0, 1)))[pairs, self._watched[players]]
        silent = np.any(np.all(watched, axis=2), axis=1)
        laws = self._laws[players, np.where(silent, 1, 0)]
        windows[gaps] = 0
        if (matter := (gaps & laws.any(axis=1)).any(axis=1)).any():
            whose = players[matter]
            scale = self._scale[whose]
            windows[matter] = filled(windows[matter], gaps[matter], scale, self._precision, whose)
        u[group.inputs[players], runs[:, None]] = (laws @ windows[:, :, None])[:, :, 0]
