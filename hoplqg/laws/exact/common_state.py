"""The exact law's formulas: u(k) = L(k) x̂(k | k-D) + Σ_{τ<D} G(k,τ) z(k-τ).

Every player keeps the same *common state*. After the records of step t it is

    σ(t) = [ ξ = x̂(t+1 | t),  û(t+1), ..., û(t+D) ]

where the *forecast* û(s) is the input that the common data lead everyone to expect. Arrays have
the vector on their second-last axis and independent runs on their last.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Ints

# Up to this many entries, one product with the step's whole matrix beats the separate products.
_TABLE_ENTRIES = 16_384


@dataclass(frozen=True, eq=False)
class Gains:
    """The model and the controller's gains, with only one player's rows of G."""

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


class Formulas:
    """Pure functions of the gains: no memory of a run, and no notion of missing data.

    Attributes
    ----------
    record_size, state_size
        The lengths of [y, u] and of σ. A step's *row* is the two together.
    ages, columns
        The entries of the rows that :meth:`decide` reads.
    """

    def __init__(self, gains: Gains) -> None:
        self.gains = gains
        steps, self.D, self.q, self.p = map(int, gains.M.shape)
        self.n = len(gains.A)
        self.record_size, self.state_size = self.p + self.q, self.n + self.D * self.q
        self._last = steps - 1
        self._later_responses = gains.M[:, 1:].reshape(steps, (self.D - 1) * self.q, self.p)
        # [A^(D-1), A^(D-2) B, ..., B] rolls a state and the inputs that follow D-1 steps on.
        self.roll = np.eye(self.n)
        for _ in range(self.D - 1):
            self.roll = np.hstack([gains.A @ self.roll, gains.B])
        self._tabulated = self.state_size * (self.state_size + self.record_size) <= _TABLE_ENTRIES
        self._table: list[Array] = []
        self._table_start = 0
        self.ages, self.columns, self._weights = self._input_as_one_product()

    def at(self, step: int) -> int:
        """Return the index of a step's gains. Outside the horizon they multiply nothing."""
        return 0 if step < 0 else step if step < self._last else self._last

    def alike(self, last: int, steps: int) -> int:
        """Return the earliest step such that the ``steps`` up to it have the gains of these.

        That includes the gains D steps ahead, which the forecast uses.
        """
        start, stop = self._steady
        earliest = start + steps - 1
        return earliest if earliest <= last < stop - self.D else last

    @cached_property
    def _steady(self) -> tuple[int, float]:
        """The start and stop of the steps in the middle of the horizon whose gains are equal."""
        g, middle = self.gains, self._last // 2
        differs = np.zeros(self._last + 1, bool)
        for gain in g.L, g.K, g.Y, g.M, g.G:
            differs |= (gain != gain[middle]).any(axis=tuple(range(1, gain.ndim)))
        steps = np.flatnonzero(differs).tolist()
        start = max((step + 1 for step in steps if step < middle), default=0)
        return start, min((step for step in steps if step > middle), default=np.inf)

    # The formulas. ``now`` and ``ahead`` index the gains of steps t and t+D, or of many such.

    def _next_state(self, now: Any, ahead: Any, before: Array) -> Array:
        """Return σ(t), given ``before`` = [σ(t-1), y(t), u(t)]."""
        g, n, p, q, size = self.gains, self.n, self.p, self.q, self.state_size
        xi, forecast, y, u = before[:n], before[n + q : size], before[size : size + p], before[-q:]

        e = y - g.C @ xi  # The innovation.
        xi = g.A @ xi + g.B @ u + g.K[now] @ e  # The Kalman prediction x̂(t+1 | t).
        forecast = forecast + self._later_responses[now] @ e  # û(t+τ) += M(t,τ) e
        known = np.concatenate([xi, forecast], axis=-2)
        newest = g.L[ahead] @ (self.roll @ known)  # û(t+D) = L(t+D) x̂(t+D | t)
        return np.concatenate([known, newest], axis=-2)

    def _next_state_transposed(self, now: int, ahead: int, on_state: Array) -> Array:
        """Return the weights on [σ(t-1), y(t), u(t)] that these weights on σ(t) amount to."""
        g, n, q = self.gains, self.n, self.q
        on_known = on_state[:-q] + self.roll.T @ (g.L[ahead].T @ on_state[-q:])
        on_xi, on_forecast = on_known[:n], on_known[n:]
        on_e = g.K[now].T @ on_xi + self._later_responses[now].T @ on_forecast
        on_old_xi, on_u = g.A.T @ on_xi - g.C.T @ on_e, g.B.T @ on_xi
        return np.concatenate([on_old_xi, np.zeros_like(on_u), on_forecast, on_e, on_u])

    def _input_weights(self) -> tuple[Array, Array, Array]:
        """Return the weights of y(k-τ), u(k-τ) and the oldest ξ in Σ_τ G(k,τ) z(k-τ).

        Put in z(t) = y(t) - C ξ(t) and ξ(t+1) = A ξ(t) + B u(t), from the newest step back.
        """
        g = self.gains
        on_u, on_xi = [], np.zeros((*g.G[:, 0].shape[:-1], self.n))
        for age in range(self.D):
            on_u.append(on_xi @ g.B)
            on_xi = on_xi @ g.A - g.G[:, age] @ g.C
        return g.G, np.stack(on_u, axis=1), on_xi

    # Their fast forms. Both are linear, so each is one product with a matrix.

    def advance(self, t: int, before: Array, out: Array) -> None:
        """Write σ(t) to ``out``, given ``before`` = [σ(t-1), y(t), u(t)]."""
        if not self._tabulated:
            by_run = before.reshape(len(before), -1)
            out[:] = self._next_state(self.at(t), self.at(t + self.D), by_run).reshape(out.shape)
            return
        self._matrix(t).dot(before, out)

    def weights_before(self, t: int, on_state: Array) -> Array:
        """Return the transpose of :meth:`advance`, times weights on σ(t)."""
        if not self._tabulated:
            return self._next_state_transposed(self.at(t), self.at(t + self.D), on_state)
        on_before: Array = self._matrix(t).T.dot(on_state)
        return on_before

    def decide(self, k: int, data: Array) -> Array:
        """Return [the sum of ``data``, u_i(k)]; the sum is finite only if nothing is missing.

        ``data`` holds the entries ``columns`` of the rows of steps k - ``ages``.
        """
        answer: Array = self._weights[k if k < self._last else self._last].dot(data)
        return answer

    def weights(self, k: int) -> Array:
        """Return the matrix that gives u_i(k) in :meth:`decide`."""
        return np.asarray(self._weights[self.at(k), 1:])

    def _matrix(self, t: int) -> Array:
        index = (self.at(t) if self._last else 0) - self._table_start
        if not 0 <= index < len(self._table):
            index = self._tabulate(self.at(t))
        return self._table[index]

    def _tabulate(self, first: int) -> int:
        """Apply the formula to the identity at the steps around this one; return its position."""
        width = self.state_size + self.record_size
        count = 4 * _TABLE_ENTRIES // (self.state_size * width)
        # Blocks overlap, so that a replay of late records does not flip between two of them.
        self._table_start = max(0, first - count // 4)
        now = np.arange(self._table_start, min(self._table_start + count, self._last + 1))
        ahead = np.minimum(now + self.D, self._last)
        self._table = list(self._next_state(now, ahead, np.eye(width)))
        return first - self._table_start

    def _input_as_one_product(self) -> tuple[Ints, Ints, Array]:
        on_y, on_u, on_xi = self._input_weights()
        on_records = np.concatenate([on_y, on_u], axis=3).swapaxes(1, 2)
        steps, own, _ = on_xi.shape
        on_forecast = np.broadcast_to(np.eye(own), (steps, own, own))
        # What a player may not know has a weight of exactly zero, and is never read.
        ages, columns = np.nonzero(on_records.any(axis=(0, 1)))
        own_forecast = self.state_size - self.q + self.gains.first_input + np.arange(own)
        common = self.record_size + np.concatenate([np.arange(self.n), own_forecast])
        weights = np.concatenate([on_records[:, :, ages, columns], on_xi, on_forecast], axis=2)
        return (
            np.concatenate([ages, np.full(len(common), self.D)]),
            np.concatenate([columns, common]),
            np.ascontiguousarray(np.insert(weights, 0, 1.0, axis=1)),
        )
