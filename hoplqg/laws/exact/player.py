"""A player's copy of the common state, kept right through late data and in step with the others.

The Kalman part of σ forgets its errors, but the forecast does not: a difference between two
players' forecasts feeds back through L B, whose spectral radius is 2.7 on the paper's example, and
no measurement reveals it. So players pass on *checkpoints* of σ as their memos. A checkpoint is a
function of records that are already common, so it tells nobody anything early.

All follow one leader's checkpoints. What matters is that the copies are equal, not which is right,
since an error that all share reaches the plant as an input, and the filter then sees it. Averaging
would only shrink a difference, perhaps more slowly than L B grows it; copying removes it at once.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite

import numpy as np

from ...arrays import Array
from ...problem.records import InformationSet
from .. import interface
from .common_state import Formulas, Gains
from .dropouts import state_in_doubt, without_dropouts
from .per_run import PerRun, anywhere, differ, each, groups, least, not_finite, some, where, whole
from .smoother import Smoother

# Copies that agree this closely are left alone, which saves a replay.
_AGREEMENT = 1e-13


@dataclass(frozen=True, eq=False)
class Share(Gains, interface.Share):
    law = "exact"
    player: int
    players: int
    window: int
    checkpoint_period: int
    checkpoint_phase: int

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self)

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.formulas, self.window)

    @property
    def span(self) -> int:
        return self.formulas.D

    @property
    def scratch(self) -> int:
        return self.formulas.state_size

    def start(self, records: InformationSet) -> "ExactLaw":
        return ExactLaw(self, records)


class ExactLaw(interface.Law):
    """Keeps σ beside the records of its step, and turns both into the optimal input.

    σ(t) is *settled* once the records up to t have all come, or ``window`` steps after they
    were due. Later rows of σ are NaN.

    In a batch, what happens in one run must depend on that run alone. So a condition is a mask of
    runs, and the whole batch is asked only whether there is anything to do.
    """

    def __init__(self, share: Share, history: InformationSet) -> None:
        self._share, self._history = share, history
        self._law = law = share.formulas
        self._applied: interface.Applied | None = None
        # Where in the history the input's data are, and by the age of a step t: its record,
        # σ(t), and what σ(t) follows from, [σ(t-1), y(t), u(t)].
        self._data = history.index(law.ages, law.columns)
        ages, record = range(history.depth), law.record_size
        self._records = [history.span(age, 0, record) for age in ages]
        self._states = [history.span(age, record, law.state_size) for age in ages]
        self._sources = [history.span(age + 1, record, history.width) for age in ages]
        self._runs = np.arange(history.runs or 1)
        self._single = history.runs is None
        self._ones = np.ones(law.record_size)
        self._settled: PerRun = -law.D - 1
        # The covariance of ξ, at the settled steps where sensor dropouts have left it in doubt.
        self._doubts: dict[int, Array] = {}
        # A checkpoint's rank is its leader's clock, less a handicap for each player before the
        # leader. A handicap outlasts a trip across the network, so the first live player leads.
        self._handicap = 4 * (law.D + share.window)
        self._rank: PerRun = -inf
        self._demoted_until: PerRun = -1

    def decide(self) -> Array:
        """Return u_i(k). While every record comes on time, that takes two formulas:

            σ(t)   from σ(t-1), y(t) and u(t), at the newest common step t = k-D
            u_i(k) = û_i(k) + Σ_{τ<D} G_i(k,τ) z(k-τ)

        A gap in the records shows as a sum that is not finite, so none is looked for beforehand.
        """
        law, k, flat = self._law, self._history.step, self._history.flat
        t = k - law.D
        is_up_to_date = type(self._settled) is int and self._settled == t - 1
        if not is_up_to_date or self._settled in self._doubts:
            return self._decide_through_gaps()

        state = flat[self._states[law.D]]
        law.advance(t, flat[self._sources[law.D]], state)
        if self._applied:
            self._restrain(t, state)
        sum_and_u = law.decide(k, flat[self._data])

        if not isfinite(sum_and_u.item(0) if self._single else sum_and_u[0].sum()):
            state[:] = np.nan
            return self._decide_through_gaps()
        self._settled = t
        return sum_and_u[1:]

    def expect(self, applied: interface.Applied) -> None:
        self._applied = applied

    def observe(self) -> None:
        self._catch_up(True)

    def memo(self) -> Array | None:
        """Return the checkpoint [rank, t, σ(t)] of the newest settled step t, when one is due."""
        history, share = self._history, self._share
        if history.step % share.checkpoint_period != share.checkpoint_phase:
            return None
        self._catch_up(self._behind())
        offer = np.empty((2 + self._law.state_size, *history.flat.shape[1:]))
        offer[0], offer[1], offer[2:] = self._best_rank(), self._settled, self._state(self._settled)
        return offer

    def read(self, memos: list[Array]) -> None:
        """Adopt each checkpoint that outranks this copy, and replay from it where they differ."""
        k, D, depth = self._history.step, self._law.D, self._history.depth
        self._catch_up(self._behind())  # Giving up on a record lowers this copy's rank.
        for checkpoint in memos:
            rank, t = each(checkpoint[:2], self._single)
            better = (rank > self._best_rank()) & (rank <= k) & (t <= k - D) & (t > k - depth)
            if some(better):
                self._rank = where(better, rank, self._rank)
                state = checkpoint[2:]
                news = better & differ(state, self._state(k - D - 1))
                if some(news):
                    self._adopt(news, whole(where(news, t, self._settled)), state)

    # Deciding and settling where records are missing.

    def _decide_through_gaps(self) -> Array:
        """Return u_i(k) in the runs that have all that it needs, and its mean in the others."""
        law, k = self._law, self._history.step
        self._catch_up(True)
        if self._single and self._settled < k - law.D:  # The usual case, with no σ(k-D) to try.
            return self._share.smoother.input(k, self._since(self._settled, True))
        sum_and_u = law.decide(k, self._history.flat[self._data])
        lacking = not_finite(each(sum_and_u[0], self._single)) | self._in_doubt(k - law.D)
        for t, runs in groups(self._settled, lacking):
            sum_and_u[1:, runs] = self._share.smoother.input(k, self._since(t, lacking)[:, runs])
        return sum_and_u[1:]

    def _since(self, t: int, runs: PerRun) -> Array:
        """Return σ(t) and the rows after it, with no dropouts in those runs that settled at t."""
        law, history = self._law, self._history
        start = history.row(t) * history.width
        doubtful = runs & (self._settled == t) & self._doubtful(t, history.step)
        if not some(doubtful):
            return history.flat[start + law.record_size :]
        data, chosen = history.flat[start:].copy(), np.flatnonzero(doubtful)
        rows = data.reshape(-1, history.width, len(self._runs))
        P = self._doubt(t)[chosen]
        rows[..., chosen] = without_dropouts(law, history.step, rows.take(chosen, 2), P)
        return data[law.record_size :]

    def _behind(self) -> PerRun:
        """Say which runs were not fully settled at the step before."""
        return self._settled < self._history.step - self._law.D - 1

    def _catch_up(self, runs: PerRun) -> None:
        """In these runs, carry σ over every step whose records are complete or overdue."""
        if not some(runs):
            return
        history = self._history
        newest, oldest = history.step - self._law.D, history.step - history.depth + 1
        if self._doubts:
            self._doubts = {t: P for t, P in self._doubts.items() if t >= oldest}
        # After a restart or a long stall there is nothing to carry on from.
        if some(lost := self._settled < oldest):
            np.copyto(self._state(oldest), 0, where=lost)
            self._settled = whole(where(lost, oldest, self._settled))
        for t in range(least(self._settled) + 1, newest + 1):
            ready = runs & (self._settled == t - 1)
            record = history.flat[self._records[history.step - t]]
            total = each(self._ones.dot(record), self._single)
            if t <= newest - self._share.window:
                self._demote(ready & (total != total))
            else:
                ready &= total == total  # It is NaN if a record has not come.
            if some(ready):
                self._settle(t, ready, some(ready & not_finite(total)))
            elif not some(self._settled >= t):
                break

    def _settle(self, t: int, runs: PerRun, gaps: bool) -> None:
        """Compute σ(t). A gap is filled from its own step alone, so all players fill it alike."""
        flat, age = self._history.flat, self._history.step - t
        before, settled = flat[self._sources[age]], flat[self._states[age]]
        state = settled if self._single else np.empty_like(settled)
        self._law.advance(t, self._share.smoother.filled(t, before) if gaps else before, state)
        if self._applied:
            self._restrain(t, state)
        if gaps or self._doubts:
            self._settle_doubts(t, runs, state.reshape(len(state), -1))
        if not self._single:
            np.copyto(settled, state, where=runs)
        self._settled = whole(where(runs, t, self._settled))

    def _restrain(self, t: int, state: Array) -> None:
        """Base σ's newest forecast on inputs within their limits, or it winds up through L B."""
        assert self._applied
        law, runs = self._law, self._runs
        state = state.reshape(law.state_size, len(runs))
        forecast = state[law.n : -law.q].reshape(law.D - 1, law.q, len(runs))
        excess = (forecast - self._applied(t, forecast, runs)).reshape(-1, len(runs))
        state[-law.q :] -= law.gains.L[law.at(t + law.D)] @ (law.roll[:, law.n :] @ excess)

    # Dropouts.

    def _settle_doubts(self, t: int, runs: PerRun, state: Array) -> None:
        """Find the doubt in σ(t) in these runs, and correct ``state`` where there was any."""
        doubtful = runs & self._doubtful(t - 1, t)
        if not (some(doubtful) or t in self._doubts):
            return
        doubts, chosen, row = self._doubt(t), np.flatnonzero(doubtful), self._history.row(t)
        doubts[np.broadcast_to(runs, len(doubts))] = 0
        if len(chosen):
            rows = self._history.rows[row - 1 : row + 1].take(chosen, 2)
            state[:, chosen], doubts[chosen] = state_in_doubt(
                self._law, self._share.smoother, t, rows, self._doubt(t - 1)[chosen]
            )
        self._doubts[t] = doubts
        if not doubts.any():
            del self._doubts[t]

    def _doubtful(self, t: int, last: int) -> PerRun:
        """Say which runs have σ(t) in doubt, or a dropout after step t and up to ``last``."""
        history = self._history
        rows = history.flat[history.span(history.step - t - 1, 0, (last - t) * history.width)]
        return self._in_doubt(t) | anywhere(np.isinf(rows))

    def _in_doubt(self, t: int) -> PerRun:
        if t not in self._doubts:
            return False
        return self._single or self._doubts[t].any(axis=(1, 2))

    def _doubt(self, t: int) -> Array:
        if t in self._doubts:
            return self._doubts[t]
        return np.zeros((len(self._runs), self._law.n, self._law.n))

    # Checkpoints.

    def _adopt(self, runs: PerRun, t: PerRun, state: Array) -> None:
        """Make ``state`` the newest settled σ in these runs, unless they have it already."""
        history, own = self._history, self._state(t)
        ahead = t > self._settled
        if not some(runs & (ahead | differ(state, own))):
            return
        apart = abs(state - own).max(axis=0) > _AGREEMENT * abs(state).max(axis=0)
        news = runs & (ahead | each(apart, self._single))
        for step, chosen in groups(t, news):
            self._state(step)[:, chosen] = state[:, chosen]
            history.rows[history.row(step) + 1 :, self._law.record_size :, chosen] = np.nan
        self._settled = whole(where(news, t, self._settled))

    def _demote(self, runs: PerRun) -> None:
        """Rank these copies behind every sound one for a while: they rest on a guess."""
        if some(runs):
            until = self._history.step + self._handicap
            self._demoted_until = where(runs, until, self._demoted_until)
            self._rank = where(runs, -inf, self._rank)

    def _best_rank(self) -> PerRun:
        step, share = self._history.step, self._share
        place = share.player - 1 + share.players * (self._demoted_until >= step)
        own = step - self._handicap * place
        return where(own > self._rank, own, self._rank)

    def _state(self, t: PerRun) -> Array:
        """Return σ(t). It can be written to if all runs share t."""
        history = self._history
        if isinstance(t, int):
            return history.flat[self._states[history.step - t]]
        return history.rows[t + history.row(0), self._law.record_size :, self._runs].T
