"""All the local laws at once: one sparse product, and stacks of players where there are gaps.

This stands apart from the player's own law because it needs scipy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Array, owners
from ...loop.windows import Windows
from ...problem.records import InformationSet, KnownBy
from .. import interface
from .player import AT_ONCE, Share, Stack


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
            self._mend(u.reshape(len(u), -1), phi.reshape(len(phi), -1))
        return u

    def _mend(self, u: Array, phi: Array) -> None:
        """Decide again for each player whose window has a gap in some run."""
        whole, runs = np.all(np.isfinite(phi), axis=1), phi.shape[1]
        for group, stack in zip(self._share.windows.groups, self._stacks, strict=True):
            lacking = np.flatnonzero(~whole[group.entries].all(axis=1))
            count = 1 + AT_ONCE // (runs * group.entries.shape[1] ** 2)
            for first in range(0, len(lacking), count):
                players = lacking[first : first + count]
                u[group.inputs[players]] = stack.inputs(players, phi[group.entries[players]])

    @cached_property
    def _stacks(self) -> list[Stack]:
        """One for each group of players. A run without gaps is spared their making."""
        share_of, groups = self._share.share_of, self._share.windows.groups
        return [Stack([share_of(player) for player in group.players.tolist()]) for group in groups]
