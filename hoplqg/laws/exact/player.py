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
from math import isfinite

import numpy as np

from ...arrays import Array, Ints, Mask
from ...problem.records import InformationSet
from .. import interface
from .common_state import Formulas, Gains
from .gaps import Smoother, fill, state_in_doubt, without_dropouts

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
        return Smoother(self.formulas)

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
    """

    def __init__(self, share: Share, history: InformationSet) -> None:
        self._share, self._history = share, history
        self._law = law = share.formulas
        self._applied: interface.Applied | None = None
        # Where in the history the input's data are; [σ(t-1), y(t), u(t)]; and σ(t), for t = k-D.
        self._data = history.index(law.ages, law.columns)
        self._before = history.span(law.D + 1, law.record_size, history.width)
        self._after = history.span(law.D, law.record_size, law.state_size)
        runs = history.rows.shape[2]
        self._runs = np.arange(runs)
        self._single = history.flat.ndim == 1
        # The newest settled step: one number while all runs share it, and otherwise one a run.
        self._settled: int | Ints = -law.D - 1
        # The covariance of ξ, at the settled steps where sensor dropouts have left it in doubt.
        self._doubts: dict[int, Array] = {}
        # A checkpoint's rank is its leader's clock, less a handicap for each player before the
        # leader. A handicap outlasts a trip across the network, so the first live player leads.
        self._handicap = 4 * (law.D + share.window)
        self._rank = np.full(runs, -np.inf)
        self._demoted_until = np.full(runs, -1)
        self._last_demoted = -1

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

        state = flat[self._after]
        law.advance(t, flat[self._before], state)
        if self._applied:
            self._restrain(t, state.reshape(law.state_size, -1), self._runs)
        sum_and_u = law.decide(k, flat[self._data])

        if not isfinite(sum_and_u.item(0) if self._single else sum_and_u[0].sum()):
            state[:] = np.nan
            return self._decide_through_gaps()
        self._settled = t
        return sum_and_u[1:]

    def expect(self, applied: interface.Applied) -> None:
        self._applied = applied

    def observe(self) -> None:
        """Carry σ over every step whose records are complete or overdue."""
        law, history = self._law, self._history
        rows, settled = history.rows, self._settled_by_run()
        newest, oldest = history.step - law.D, history.step - history.depth + 1
        self._doubts = {t: P for t, P in self._doubts.items() if t >= oldest}
        lost = settled < oldest
        if lost.any():  # After a restart or a long stall there is nothing to carry on from.
            rows[0, law.record_size :, lost], settled[lost] = 0, oldest
        for t in range(settled.min() + 1, newest + 1):
            unheard = np.isnan(rows[history.row(t), : law.record_size]).any(axis=0)
            ready = settled == t - 1
            if t <= newest - self._share.window:
                self._demote(ready & unheard)
            else:
                ready &= ~unheard
            if ready.any():
                self._settle(t, np.flatnonzero(ready))
                settled[ready] = t
        self._keep(settled)

    def memo(self) -> Array | None:
        """Return the checkpoint [rank, t, σ(t)] of the newest settled step t, when one is due."""
        law, history, share = self._law, self._history, self._share
        if history.step % share.checkpoint_period != share.checkpoint_phase:
            return None
        if not self._in_step():
            self.observe()
        offer = np.empty((2 + law.state_size, *history.flat.shape[1:]))
        offer[:1], offer[1:2] = self._best_rank(), self._settled
        if isinstance(self._settled, int):
            offer[2:] = self._state(history.step - self._settled)
        else:
            rows = self._settled + history.row(0)
            offer[2:] = history.rows[rows, law.record_size :, self._runs].T
        return offer

    def read(self, memos: list[Array]) -> None:
        """Adopt each checkpoint that outranks this copy, and replay from it where they differ."""
        law, history = self._law, self._history
        if not self._in_step():
            self.observe()  # Giving up on a record lowers this copy's rank, so do that first.
        for checkpoint in memos:
            if checkpoint[2:].tobytes() == self._state(law.D + 1).tobytes():
                np.fmax(self._rank, np.minimum(checkpoint[:1], history.step)[0], out=self._rank)
                continue
            offer = checkpoint.reshape(len(checkpoint), -1)
            rank, age = offer[0], history.step - offer[1]
            sound = (rank <= history.step) & (age >= law.D) & (age < history.depth)
            runs = np.flatnonzero(sound & (rank > self._best_rank()))
            if len(runs):
                self._rank[runs] = rank[runs]
                self._adopt(runs, offer[1, runs].astype(np.intp), offer[2:, runs].T)

    # Deciding and settling where records are missing.

    def _decide_through_gaps(self) -> Array:
        """Return u_i(k) in the runs that have all that it needs, and its mean in the others."""
        law, k = self._law, self._history.step
        self.observe()
        sum_and_u = law.decide(k, self._history.flat.take(self._data, 0))
        by_run = sum_and_u.reshape(len(sum_and_u), -1)
        lacking = ~np.isfinite(by_run[0]) | self._in_doubt(k - law.D)
        settled = self._settled_by_run()
        for t in set(settled[lacking].tolist()):
            runs = np.flatnonzero(lacking & (settled == t))
            by_run[1:, runs] = self._mean_input(t, runs)
        return sum_and_u[1:]

    def _mean_input(self, t: int, runs: Ints) -> Array:
        """Return E[u_i(k) | σ(t), the records that have come since], in runs settled up to t."""
        k = self._history.step
        rows = self._history.rows[self._history.row(t) :].take(runs, 2)
        doubtful = self._doubtful(t, runs, rows)
        if doubtful.any():
            P = self._doubt(t)[runs[doubtful]]
            rows[..., doubtful] = without_dropouts(self._law, k, rows.compress(doubtful, 2), P)
        return self._share.smoother.input(k, rows)

    def _settle(self, t: int, runs: Ints) -> None:
        """Compute σ(t). A gap is filled from its own step alone, so all players fill it alike."""
        law, row = self._law, self._history.row(t)
        rows = self._history.rows[row - 1 : row + 1].take(runs, 2)
        doubtful = self._doubtful(t - 1, runs, rows)
        gaps = np.isnan(rows[1, : law.record_size]).any(axis=0) & ~doubtful
        if gaps.any():
            rows[..., gaps] = fill(law, t, rows.compress(gaps, 2))
        before = rows.reshape(-1, len(runs))[law.record_size : -law.state_size]
        state = rows[1, law.record_size :]
        law.advance(t, before, state)
        if self._applied:
            self._restrain(t, state, runs)
        if doubtful.any() or t in self._doubts:
            doubts = self._doubts[t] = self._doubt(t)
            doubts[runs] = 0
            P, chosen = self._doubt(t - 1)[runs[doubtful]], rows.compress(doubtful, 2)
            if len(P):
                state[:, doubtful], doubts[runs[doubtful]] = state_in_doubt(law, t, chosen, P)
            if not doubts.any():
                del self._doubts[t]
        self._history.rows[row, law.record_size :, runs] = state.T

    def _restrain(self, t: int, state: Array, runs: Ints) -> None:
        """Base σ's newest forecast on inputs within their limits, or it winds up through L B."""
        assert self._applied
        law = self._law
        forecast = state[law.n : -law.q].reshape(law.D - 1, law.q, len(runs))
        excess = (forecast - self._applied(t, forecast, runs)).reshape(-1, len(runs))
        state[-law.q :] -= law.gains.L[law.at(t + law.D)] @ (law.roll[:, law.n :] @ excess)

    def _doubtful(self, t: int, runs: Ints, rows: Array) -> Mask:
        """Say which of these runs have σ(t) in doubt, or a dropout in their rows after step t."""
        return np.asarray(self._in_doubt(t)[runs] | np.isinf(rows[1:, : self._law.p]).any((0, 1)))

    def _in_doubt(self, t: int) -> Mask:
        if t not in self._doubts:
            return np.zeros(len(self._runs), bool)
        return np.asarray(self._doubts[t].any(axis=(1, 2)))

    def _doubt(self, t: int) -> Array:
        if t in self._doubts:
            return self._doubts[t]
        return np.zeros((len(self._runs), self._law.n, self._law.n))

    # Checkpoints.

    def _adopt(self, runs: Ints, steps: Ints, states: Array) -> None:
        history, settled = self._history, self._settled_by_run()
        own = history.rows[:, self._law.record_size :]
        rows = steps + history.row(0)
        difference = abs(states - own[rows, :, runs]).max(axis=1)
        news = (steps > settled[runs]) | (difference > _AGREEMENT * abs(states).max(axis=1))
        if news.any():
            for run, row, state in zip(runs[news], rows[news], states[news], strict=True):
                own[row, :, run], own[row + 1 :, :, run] = state, np.nan
            settled[runs[news]] = steps[news]
            self._keep(settled)

    def _demote(self, runs: Mask) -> None:
        """Rank these copies behind every sound one for a while: they rest on a guess."""
        if runs.any():
            self._demoted_until[runs] = self._last_demoted = self._history.step + self._handicap
            self._rank[runs] = -np.inf

    def _best_rank(self) -> Array:
        step = self._history.step
        place: int | Ints = self._share.player - 1
        if step <= self._last_demoted:
            place = np.where(self._demoted_until >= step, place + self._share.players, place)
        rank: Array = np.maximum(self._rank, step - self._handicap * place)
        return rank

    # How far σ is settled.

    def _in_step(self) -> bool:
        """Say whether every run was fully settled at the step before."""
        settled = self._settled
        return type(settled) is int and settled >= self._history.step - self._law.D - 1

    def _state(self, age: int) -> Array:
        law = self._law
        return self._history.flat[self._history.span(age, law.record_size, law.state_size)]

    def _settled_by_run(self) -> Ints:
        if isinstance(self._settled, int):
            return np.full(len(self._runs), self._settled)
        return self._settled

    def _keep(self, settled: Ints) -> None:
        self._settled = int(settled[0]) if (settled == settled[0]).all() else settled
