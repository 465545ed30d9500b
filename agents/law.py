"""The player law: u(k) = L(k) x̂(k | k-D) + Σ_{τ<D} G(k,τ) z(k-τ), for one player.

Every player keeps the same *common state*. After the records of step t it is

    σ(t) = [ ξ = x̂(t+1 | t),  û(t+1), ..., û(t+D) ]

where the plan û(s) is the input that the common data lead everyone to expect. Arrays have the
vector on their second-last axis and independent runs on their last.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints

# Up to this many entries, one product with the step's whole matrix beats the separate products.
_FOLD_ENTRIES = 16_384


@dataclass(frozen=True, eq=False)
class Gains:
    """The model and the gains of ``Controller``, with only this player's rows of G."""

    A: Array
    B: Array
    C: Array
    L: Array
    K: Array
    Y: Array
    M: Array
    G: Array
    first_input: int
    """Where this player's share of u starts."""


class Law:
    """Pure functions of the gains: no memory of a run, and no notion of missing data."""

    def __init__(self, gains: Gains) -> None:
        self.gains = gains
        steps, self.taps, self.q, self.p = gains.M.shape
        self.n = len(gains.A)
        self.records = self.p + self.q
        self.size = self.n + self.taps * self.q
        self._last = steps - 1
        # [A ξ + B u; e] from [ξ, y, u], and how ξ and the later inputs respond to e.
        A, B, C, n, p, q = gains.A, gains.B, gains.C, self.n, self.p, self.q
        self._filter = np.block([[A, np.zeros((n, p)), B], [-C, np.eye(p), np.zeros((p, q))]])
        self._filtered = np.r_[:n, self.size : self.size + self.records]
        later = gains.M[:, 1:].reshape(steps, (self.taps - 1) * q, p)
        self._responses = np.concatenate([gains.K, later], axis=1)
        self._roll = self._roll_matrix()
        self._foldable = self.size * (self.size + self.records) <= _FOLD_ENTRIES
        self._folded: list[Array] = []
        self._folded_from = 0
        self.ages, self.columns, self._weights = self._input_weights()

    def at(self, step: int) -> int:
        """Return the index of a step's gains. Outside the horizon they multiply nothing."""
        return 0 if step < 0 else step if step < self._last else self._last

    def advance(self, t: int, before: Array, out: Array) -> None:
        """Write σ(t) to ``out``, given ``before`` = [σ(t-1), y(t), u(t)]."""
        if not self._foldable:
            runs = len(before), -1
            self._advance(self.at(t), self.at(t + self.taps), before.reshape(runs), out)
            return
        index = (self.at(t) if self._last else 0) - self._folded_from
        if not 0 <= index < len(self._folded):
            index = self._fold(self.at(t))
        self._folded[index].dot(before, out)

    def decide(self, k: int, data: Array) -> Array:
        """Return [the sum of ``data``, u_i(k)]; the sum is finite only if nothing is missing.

        ``data`` holds the entries ``columns`` of the rows [y, u, σ] of steps k - ``ages``.
        """
        answer: Array = self._weights[k if k < self._last else self._last].dot(data)
        return answer

    def _advance(self, now: Any, ahead: Any, before: Array, out: Array) -> None:
        n, q, size = self.n, self.q, self.size
        out = out.reshape(*out.shape[:-2], size, -1)
        kept, newest = out[..., : size - q, :], out[..., size - q :, :]
        unsurprised = self._filter.dot(before.take(self._filtered, 0))
        np.matmul(self._responses[now], unsurprised[n:], out=kept)
        kept += np.concatenate([unsurprised[:n], before[n + q : size]])
        np.matmul(self.gains.L[ahead], self._roll @ kept, out=newest)

    def _fold(self, first: int) -> int:
        """Tabulate ``_advance`` as one matrix a step, around this one; return its position."""
        width = self.size + self.records
        count = 4 * _FOLD_ENTRIES // (self.size * width)
        # Blocks overlap, so that a replay of late records does not flip between two of them.
        self._folded_from = max(0, first - count // 4)
        now = np.arange(self._folded_from, min(self._folded_from + count, self._last + 1))
        matrices = np.empty((len(now), self.size, width))
        self._advance(now, np.minimum(now + self.taps, self._last), np.eye(width), matrices)
        self._folded = list(matrices)
        return first - self._folded_from

    def _roll_matrix(self) -> Array:
        """Return [A^(D-1), A^(D-2) B, ..., B], which rolls ξ through the plan to x̂(k | k-D)."""
        roll = np.eye(self.n)
        for _ in range(self.taps - 1):
            roll = np.hstack([self.gains.A @ roll, self.gains.B])
        return roll

    def _input_weights(self) -> tuple[Ints, Ints, Array]:
        """Write u_i(k) as one product, with z(t) = y(t) - C ξ(t) rolled out over the inputs."""
        g, p, taps = self.gains, self.p, self.taps
        steps, _, own, _ = g.G.shape
        of_records = np.zeros((steps, own, taps, self.records))
        of_xi = np.zeros((steps, own, self.n))
        for age in range(taps):
            of_records[:, :, age, :p] = g.G[:, age]
            of_records[:, :, age, p:] = of_xi @ g.B
            of_xi = of_xi @ g.A - g.G[:, age] @ g.C
        # What a player may not know has a weight of exactly zero, and is never read.
        ages, columns = np.nonzero(of_records.any(axis=(0, 1)))
        planned = self.size - self.q + g.first_input + np.arange(own)
        common = self.records + np.concatenate([np.arange(self.n), planned])
        of_plan = np.broadcast_to(np.eye(own), (steps, own, own))
        weights = np.concatenate([of_records[:, :, ages, columns], of_xi, of_plan], axis=2)
        return (
            np.concatenate([ages, np.full(len(common), taps)]),
            np.concatenate([columns, common]),
            np.ascontiguousarray(np.insert(weights, 0, 1.0, axis=1)),
        )
