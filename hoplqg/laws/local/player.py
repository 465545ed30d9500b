"""One player's local law. It keeps no state but the records, and holds no model of the plant."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Ints, Mask
from ...protocol.history import InformationSet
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
            window[:, runs] = self._filled(window[:, runs], gaps[:, runs])
        return np.where(silent, self.fallback @ window, self.weights @ window)

    def _filled(self, window: Array, gaps: Mask) -> Array:
        """Solve P[gaps, gaps] z[gaps] = -P[gaps, present] z[present] for each run at once."""
        scale, runs = self.scale[:, None], np.arange(gaps.shape[1])[:, None]
        pull = -self.precision @ (window / scale)
        # Each run's gaps come first. Runs with fewer than the most are padded with 1 · z = 0.
        entries = np.argsort(~gaps.T, axis=1, kind="stable")[:, : gaps.sum(axis=0).max()]
        real = gaps[entries, runs][:, :, None]
        block = self.precision[entries[:, :, None], entries[:, None]]
        block = np.where(real & real.mT, block, np.eye(entries.shape[1]))
        means = np.linalg.solve(block, np.where(real, pull[entries, runs, None], 0))
        window[entries, runs] += means[:, :, 0] * self.scale[entries]
        return window


class Law(interface.Law):
    def __init__(self, share: Share, records: InformationSet) -> None:
        self._share, self._records = share, records
        self._places = records.locate(share.ages, share.columns)

    def decide(self) -> Array:
        window = self._records.flat.take(self._places, 0)
        if np.isfinite(window).all():
            return self._share.weights @ window
        u = self._share.input(window.reshape(len(window), -1))
        return u.reshape(len(u), *window.shape[1:])
