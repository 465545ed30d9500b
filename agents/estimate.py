"""A player's copy of the common state, kept right through late data and in step with the others.

The Kalman part of σ forgets its errors, but the plan does not: a difference between two players'
plans feeds back through L B, whose spectral radius is 2.7 on the paper's example, and no
measurement reveals it. So players pass on *checkpoints* of σ and follow one leader's. A checkpoint
is a function of records that are already common, so it tells nobody anything early.
"""

from math import isfinite

import numpy as np

from hoplqg.arrays import Array, Ints, Mask
from hoplqg.protocol.history import History

from .gaps import Gaps, fill
from .law import Law

# Copies that agree this closely are left alone, which saves a replay.
_AGREEMENT = 1e-13


class Estimate:
    """Keeps σ in the history's rows, and turns them into the optimal input.

    σ(t) is *settled* once the records up to t have all come, or ``window`` steps after they
    were due. Later rows of σ are NaN.
    """

    def __init__(self, law: Law, history: History, window: int, player: int, players: int) -> None:
        self._law, self._history, self._window = law, history, window
        self._data = history.index(law.ages, law.columns)
        self._before = history.span(law.taps + 1, law.records, law.size + law.records)
        self._after = history.span(law.taps, law.records, law.size)
        runs = history.rows.shape[2]
        self._runs = np.arange(runs)
        # The newest settled step: one number while all runs share it, and otherwise one a run.
        self._settled: int | Ints = -law.taps - 1
        self._single = history.flat.ndim == 1
        # A checkpoint's rank is its leader's clock, less a handicap for each player before the
        # leader. A handicap outlasts a trip across the network, so the first live player leads.
        self._handicap = 4 * (law.taps + window)
        self._player, self._players = player, players
        self._rank = np.full(runs, -np.inf)
        self._doubted_until = np.full(runs, -1)
        self._last_doubt = -1
        self.gaps = Gaps(law)

    def optimal_input(self) -> Array:
        """Return u_i at the history's step."""
        law, k, flat = self._law, self._history.step, self._history.flat
        if type(self._settled) is int and self._settled == k - law.taps - 1:
            law.advance(k - law.taps, flat[self._before], flat[self._after])
            answer = law.decide(k, flat.take(self._data, 0))
            if isfinite(answer.item(0) if self._single else answer[0].sum()):
                self._settled = k - law.taps
                return answer[1:]
            flat[self._after] = np.nan
        self.settle()
        answer = law.decide(k, flat.take(self._data, 0))
        by_run, settled = answer.reshape(len(answer), -1), self._settled_by_run()
        lacking = ~np.isfinite(by_run[0])
        for start in set(settled[lacking].tolist()):
            runs = np.flatnonzero(lacking & (settled == start))
            rows = self._history.rows[self._history.row(start) :].take(runs, 2)
            by_run[1:, runs] = self.gaps.input(k, rows)
        return answer[1:]

    def settle(self) -> None:
        """Carry σ over every step whose records are complete or overdue."""
        law, history = self._law, self._history
        rows, settled = history.rows, self._settled_by_run()
        newest, oldest = history.step - law.taps, history.step - history.depth + 1
        lost = settled < oldest
        if lost.any():  # After a restart or a long stall there is nothing to carry on from.
            rows[0, law.records :, lost], settled[lost] = 0, oldest
        for t in range(settled.min() + 1, newest + 1):
            row = history.row(t)
            ready, unheard = settled == t - 1, np.isnan(rows[row, : law.records]).any(axis=0)
            if t <= newest - self._window:
                self._doubt(ready & unheard)
            else:
                ready &= ~unheard
            runs = np.flatnonzero(ready)
            if len(runs):
                rows[row, law.records :, runs] = self._advanced(t, rows[row - 1 : row + 1], runs).T
                settled[runs] = t
        self._keep(settled)

    def checkpoint(self) -> Array:
        """Return [rank, t, σ(t)] for the newest settled step t."""
        law, history = self._law, self._history
        if not self._in_step():
            self.settle()
        offer = np.empty((2 + law.size, *history.flat.shape[1:]))
        offer[:1], offer[1:2] = self._best_rank(), self._settled
        if isinstance(self._settled, int):
            offer[2:] = self._state(history.step - self._settled)
        else:
            offer[2:] = history.rows[self._settled + history.row(0), law.records :, self._runs].T
        return offer

    def follow(self, checkpoints: list[Array]) -> None:
        """Adopt each checkpoint that outranks this copy, and replay from it where they differ."""
        law, history = self._law, self._history
        if not self._in_step():
            self.settle()  # Giving up on a record lowers this copy's rank, so do that first.
        for checkpoint in checkpoints:
            if checkpoint[2:].tobytes() == self._state(law.taps + 1).tobytes():
                np.fmax(self._rank, np.minimum(checkpoint[:1], history.step)[0], out=self._rank)
                continue
            offer = checkpoint.reshape(len(checkpoint), -1)
            rank, age = offer[0], history.step - offer[1]
            sound = (rank <= history.step) & (age >= law.taps) & (age < history.depth)
            runs = np.flatnonzero(sound & (rank > self._best_rank()))
            if len(runs):
                self._rank[runs] = rank[runs]
                self._adopt(runs, offer[1, runs].astype(np.intp), offer[2:, runs].T)

    def _in_step(self) -> bool:
        """Say whether every run was fully settled at the step before."""
        settled = self._settled
        return type(settled) is int and settled >= self._history.step - self._law.taps - 1

    def _state(self, age: int) -> Array:
        return self._history.flat[self._history.span(age, self._law.records, self._law.size)]

    def _adopt(self, runs: Ints, steps: Ints, states: Array) -> None:
        history, settled = self._history, self._settled_by_run()
        own = history.rows[:, self._law.records :]
        rows = steps + history.row(0)
        gap = abs(states - own[rows, :, runs]).max(axis=1)
        news = (steps > settled[runs]) | (gap > _AGREEMENT * abs(states).max(axis=1))
        if news.any():
            for run, row, state in zip(runs[news], rows[news], states[news], strict=True):
                own[row, :, run], own[row + 1 :, :, run] = state, np.nan
            settled[runs[news]] = steps[news]
            self._keep(settled)

    def _advanced(self, t: int, two_rows: Array, runs: Ints) -> Array:
        """Return σ(t). A gap is filled from its own step alone, so all players fill it alike."""
        law, rows = self._law, two_rows.take(runs, 2)
        gaps = np.flatnonzero(~np.isfinite(rows[1, : law.records]).all(axis=0))
        if len(gaps):
            rows[..., gaps] = fill(law, t, rows.take(gaps, 2))
        before = rows.reshape(-1, len(runs))[law.records : -law.size]
        law.advance(t, before, rows[1, law.records :])
        return rows[1, law.records :]

    def _doubt(self, runs: Mask) -> None:
        """Rank these copies behind every sound one for a while: they rest on a guess."""
        if runs.any():
            self._doubted_until[runs] = self._last_doubt = self._history.step + self._handicap
            self._rank[runs] = -np.inf

    def _best_rank(self) -> Array:
        step = self._history.step
        place: int | Ints = self._player - 1
        if step <= self._last_doubt:
            place = place + self._players * (self._doubted_until >= step)
        rank: Array = np.maximum(self._rank, step - self._handicap * place)
        return rank

    def _settled_by_run(self) -> Ints:
        if isinstance(self._settled, int):
            return np.full(len(self._runs), self._settled)
        return self._settled

    def _keep(self, settled: Ints) -> None:
        self._settled = int(settled[0]) if (settled == settled[0]).all() else settled
