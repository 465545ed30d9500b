"""One player's local law. It keeps no state but the records, and holds no model of the plant."""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from ...arrays import Array, Ints, Mask
from ...problem.records import InformationSet
from .. import interface


@dataclass(frozen=True, eq=False)
class Share(interface.Share):
    """u_i(k) = weights · φ, where φ holds (y, u)(k - ages[e])[columns[e]] for each entry e.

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

    def input(self, window: Array) -> Array:
        """Return the input (inputs, runs) for windows (entries, runs) that may have gaps.

        A player falls back if any signal of another is silent. Either way, it puts in each gap the
        mean given the entries that are present.
        """
        gaps = ~np.isfinite(window)
        window = np.where(gaps, 0, window)
        silent = np.all(gaps[self.watched], axis=1).any(axis=0)
        weighed = np.where(
            silent,
            self.fallback.any(axis=0, keepdims=True).T,
            self.weights.any(axis=0, keepdims=True).T,
        )
        runs = np.flatnonzero((gaps & weighed).any(axis=0))
        if len(runs):
            own = self.scale, self.precision[None], np.zeros_like(runs)
            window[:, runs] = filled(window.T[runs], gaps.T[runs], *own).T
        return np.where(silent, self.fallback @ window, self.weights @ window)


def filled(windows: Array, gaps: Mask, scale: Array, precisions: Array, whose: Ints) -> Array:
    """Solve P[gaps, gaps] z[gaps] = -P[gaps, present] z[present], where z is a window / scale.

    Each row is a window with zeros in its gaps, and its P is ``precisions[whose[row]]``.
    """
    z, rows = windows / scale, np.arange(len(windows))[:, None]
    # Each row's gaps come first. Rows with fewer than the most are padded with 1 · z = 0.
    entries = np.argsort(~gaps, axis=1, kind="stable")[:, : gaps.sum(axis=1).max()]
    real, P = gaps[rows, entries, None], precisions[whose[:, None], entries]
    block = np.take_along_axis(P, entries[:, None], axis=2)
    block = np.where(real & real.mT, block, np.eye(entries.shape[1]))
    z[rows, entries] += np.linalg.solve(block, np.where(real, -P @ z[:, :, None], 0))[:, :, 0]
    return np.where(gaps, z * scale, windows)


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
