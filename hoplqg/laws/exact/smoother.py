"""The exact law where records are late: each is replaced by its mean given all that has come.

The model is the common filter itself, whose innovations e are white with the covariance Y:

    ξ(t+1) = A ξ(t) + B u(t) + K e(t),    y(t) = C ξ(t) + e(t)

The mean takes three passes over the steps since the last known σ. The smoother needs inputs, and
a missing input follows the innovations, so the inputs are guessed first.

1. Run the common filter with e = 0 wherever y is missing (:func:`completed`).
2. With the inputs that this gives, find E[e | the known y] by Bryson and Frazier's smoother.
3. Run the common filter again with those innovations.

All three are linear, so the input is a weighted sum of the known entries, and the weights depend
only on the pattern of the gaps. They are found by going through the passes backwards, transposed,
which costs as much as doing them once. The next step with the same gaps costs one product.

Rows are (steps, [y, u, σ], runs). The first row gives only σ, and the others give records.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ...arrays import Array, Ints, Mask
from .common_state import Formulas

# A player keeps so many bytes of each kind of table, and forgets the longest unused.
_TABLE_BYTES = 4_000_000

_Table: TypeAlias = tuple[Array, Ints]
"""Weights, and the entries that they multiply."""


class Smoother:
    """Means under gaps, for a player whose σ is at most ``window`` steps behind.

    An answer never depends on which tables are at hand, so a replay gives the same bits.
    """

    def __init__(self, law: Formulas, window: int) -> None:
        self._law, self._width = law, law.record_size + law.state_size
        self._own = law.gains.G.shape[2]
        steps, record = law.D + window, law.record_size

        def kept(size: int) -> int:
            return 2 + _TABLE_BYTES // (size + 500)  # Python's objects take the 500.

        input_bytes = steps * (self._width + 8 * record * (self._own + 1))
        self._input_table = lru_cache(kept(input_bytes))(self._tabulate_input)
        self._record_table = lru_cache(kept(8 * record * self._width))(self._tabulate_record)
        self._filter = lru_cache(kept(8 * (law.n + law.p) ** 2 + steps * law.p))(self._filter_step)

    def input(self, k: int, data: Array) -> Array:
        """Return E[u_i(k) | the known entries].

        ``data`` is a known σ and then the rows up to step k, end to end.
        """
        alike = self._law.alike(k, len(data) // self._width)
        return _weighed(self._input_table, alike, data, self._own)

    def input_weights(self, known: Mask) -> Array:
        """Return the weights of :meth:`input` under constant gains, as (input, entry)."""
        weights = np.zeros((self._own, len(known)))
        table, entries = self._input_table(0, known.tobytes())
        weights[:, entries] = table
        return weights

    def filled(self, t: int, before: Array) -> Array:
        """Return ``before`` = [σ(t-1), y(t), u(t)] with its gaps filled from that step alone."""
        law = self._law
        record = _weighed(self._record_table, law.alike(t, 1), before, law.record_size)
        return np.concatenate([before[: law.state_size], record])

    def _tabulate_input(self, k: int, pattern: bytes) -> _Table:
        law, record = self._law, self._law.record_size
        given = np.frombuffer(bytes(record) + pattern, bool).reshape(-1, self._width).copy()
        given[0, record:], given[1:, record:] = True, False
        first, missing = k - len(given) + 2, np.where(given[:, :record, None], 0.0, 1.0)

        on_rows = np.zeros((*given.shape, self._own))
        on_rows[-1 - law.ages, law.columns] = law.weights(k).T
        on_innovations = _back_through_filter(law, first, missing, on_rows)
        on_guess = self._back_through_smoother(first, given[1:, : law.p], on_innovations)
        _back_through_filter(law, first, missing, on_guess)
        return (on_rows + on_guess)[given].T, np.flatnonzero(given) - record

    def _back_through_smoother(self, first: int, known: Mask, on_innovations: Array) -> Array:
        """Return the weights on the rows that these weights on the smoothed e amount to.

        The smoother is a Kalman filter, and then a pass back with the adjoint λ:

            r(t) = y(t) - C ξ(t)                    ξ(t+1) = A ξ(t) + B u(t) + gain r(t)
            w(t) = precision r(t) - gainᵀ λ(t+1)    λ(t) = Cᵀ w(t) + Aᵀ λ(t+1)
            E[e(t)] = Y (w(t) + Kᵀ λ(t+1))
        """
        law, g = self._law, self._law.gains
        steps, record = len(known), law.record_size
        now = [law.at(first + row) for row in range(steps)]
        filtered = [self._filter(first, known[: row + 1].tobytes()) for row in range(steps)]
        precision, gain = (np.array([step[part] for step in filtered]) for part in (0, 1))
        closed = g.A - gain @ g.C

        on_sum = g.Y.take(now, 0) @ on_innovations
        on_adjoint = _recursion(closed, (g.K.take(now, 0) - gain) @ on_sum)[:-1]
        on_residual = precision @ (on_sum + g.C @ on_adjoint)
        on_xi = _recursion(closed.mT[::-1], -g.C.T @ on_residual[::-1])[::-1]

        on_rows = np.zeros((steps + 1, self._width, self._own))
        on_rows[0, record : record + law.n] = on_xi[0]
        on_rows[1:, : law.p] = on_residual + gain.mT @ on_xi[1:]
        on_rows[1:, law.p : record] = g.B.T @ on_xi[1:]
        return on_rows

    def _filter_step(self, first: int, known: bytes) -> tuple[Array, Array, Array]:
        """Return the last ``kalman_step`` from a sure ξ on, through steps with these y known.

        Patterns of gaps that begin alike share their first steps.
        """
        law = self._law
        earlier, last = known[: -law.p], np.frombuffer(known[-law.p :], bool)
        P = self._filter(first, earlier)[2] if earlier else np.zeros((law.n, law.n))
        return kalman_step(law, first + len(earlier) // law.p, P, last)

    def _tabulate_record(self, t: int, pattern: bytes) -> _Table:
        law, g, given = self._law, self._law.gains, np.frombuffer(pattern, bool).copy()
        given[: law.state_size] = True
        basis = np.full((self._width, given.sum()), np.nan)
        basis[given] = np.eye(given.sum())
        state, y, u = np.split(basis, [law.state_size, law.state_size + law.p])
        known = given[law.state_size :][: law.p]
        precision, _, _ = self._filter(t, known.tobytes())
        residual = np.where(known[:, None], y - g.C @ state[: law.n], 0.0)
        _complete(law, t, state, y, u, g.Y[law.at(t)] @ precision @ residual)
        return np.concatenate([y, u]), np.flatnonzero(given)


def _weighed(table: Callable[[int, bytes], _Table], step: int, data: Array, size: int) -> Array:
    """Multiply each run's known entries by the table for its gaps, which has ``size`` rows."""
    known = np.isfinite(data)
    if data.ndim == 1:
        weights, entries = table(step, known.tobytes())
        one: Array = weights.dot(data[entries])
        return one
    runs_with = defaultdict(list)
    for run, pattern in enumerate(known.T):
        runs_with[pattern.tobytes()].append(run)
    answers = np.empty((size, data.shape[1]))
    for gaps, runs in runs_with.items():
        weights, entries = table(step, gaps)
        answers[:, runs] = weights.dot(data.take(runs, 1)[entries])
    return answers


def _recursion(F: Array, pushes: Array) -> Array:
    """Return x(0) = 0 and each x(t+1) = F(t) x(t) + push(t)."""
    x = [np.zeros(pushes.shape[1:])]
    for matrix, push in zip(F, pushes, strict=True):
        x.append(matrix.dot(x[-1]) + push)
    return np.array(x)


# The common filter through gaps, and its transpose.


def completed(law: Formulas, first: int, rows: Array) -> Array:
    """Run the common filter from step ``first`` on, with e = 0 wherever y is missing."""
    p, record = law.p, law.record_size
    rows = rows.copy()
    for t, (old, new) in enumerate(pairwise(rows), first):
        _complete(law, t, old[record:], new[:p], new[p:record], 0.0)
        law.advance(t, np.concatenate([old[record:], new[:record]]), new[record:])
    return rows


def _complete(law: Formulas, t: int, state: Array, y: Array, u: Array, e: Array | float) -> None:
    """Put y(t) = C ξ + e and u(t) = û(t) + M(t,0) (y(t) - C ξ) where they are missing."""
    g, n = law.gains, law.n
    predicted = g.C @ state[:n]
    np.copyto(y, predicted + e, where=~np.isfinite(y))
    expected = state[n : n + law.q] + g.M[law.at(t), 0] @ (y - predicted)
    np.copyto(u, expected, where=~np.isfinite(u))


def _back_through_filter(law: Formulas, first: int, missing: Array, on_rows: Array) -> Array:
    """Move the weight of each entry that the common filter computes to what it is made from.

    ``missing`` is 1 where a record has a gap. Return the weights on the innovations that stand in
    for missing measurements.
    """
    g, n, p, record = law.gains, law.n, law.p, law.record_size
    steps, width, own = on_rows.shape
    flat, on_innovations = on_rows.reshape(steps * width, own), np.empty((steps - 1, p, own))
    for row in range(steps - 1, 0, -1):
        t = first + row - 1
        on_before = flat[row * width - law.state_size : row * width + record]
        on_before += law.weights_before(t, on_rows[row, record:])
        on_y, on_missing_u = on_rows[row, :p], on_before[-law.q :] * missing[row, p:]
        on_surprise = g.M[law.at(t), 0].T.dot(on_missing_u)
        on_y += on_surprise
        on_missing_y = on_innovations[row - 1] = on_y * missing[row, :p]
        on_before[:n] += g.C.T.dot(on_missing_y - on_surprise)
        on_before[n : n + law.q] += on_missing_u
    return on_innovations


def kalman_step(law: Formulas, t: int, P: Array, known: Mask) -> tuple[Array, Array, Array]:
    """Return the residuals' precision, the gain and the next P, if ξ has the covariance P.

    ``known`` says which entries of y there are. Any axis of runs comes first.
    """
    A, C, K, Y = law.gains.A, law.gains.C, law.gains.K[law.at(t)], law.gains.Y[law.at(t)]
    both_known = known[..., :, None] & known[..., None, :]
    PC, KY = P @ C.T, K @ Y
    covariance = np.where(both_known, C @ PC + Y, np.eye(law.p))
    precision = np.where(both_known, np.linalg.inv(covariance), 0)
    cross = A @ PC + KY
    gain = cross @ precision
    return precision, gain, A @ P @ A.T + KY @ K.T - gain @ cross.mT
