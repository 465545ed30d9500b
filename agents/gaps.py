"""Missing records: replace each by its expected value given all that the player has.

Rows are (steps, [y, u, σ], runs). The first row gives only σ; the others give records, in which
an entry that is not finite is missing.
"""

from functools import lru_cache

import numpy as np

from hoplqg.arrays import Array

from .law import Law

# Folding a pattern takes about its entries squared; beyond this it would itself miss deadlines.
_FOLD_ENTRIES = 512


class Gaps:
    """``best_input``, but quick for the patterns of gaps that a single run meets again and again.

    With constant gains the input is a fixed matrix times what is known, one for each pattern.
    """

    def __init__(self, law: Law) -> None:
        self._law = law
        self._weights = lru_cache(maxsize=256)(self._fold)

    def input(self, k: int, rows: Array) -> Array:
        law = self._law
        if len(law.gains.L) > 1 or rows.shape[2] > 1 or rows.size > _FOLD_ENTRIES:
            return best_input(law, k, rows)
        known = np.isfinite(rows[..., 0])
        known[0], known[1:, law.records :] = np.arange(known.shape[1]) >= law.records, False
        return self._weights(known.tobytes()) @ rows[known]

    def _fold(self, pattern: bytes) -> Array:
        known = np.frombuffer(pattern, bool).reshape(-1, self._law.records + self._law.size)
        basis = np.full((*known.shape, known.sum()), np.nan)
        basis[known] = np.eye(known.sum())
        return best_input(self._law, 0, basis)


def best_input(law: Law, k: int, rows: Array) -> Array:
    """Return E[u_i(k) | the known entries], for rows that end at step k."""
    filled = fill(law, k, rows)
    return law.decide(k, filled[len(rows) - 1 - law.ages, law.columns])[1:]


def fill(law: Law, last: int, rows: Array) -> Array:
    """Return the rows up to step ``last`` with every record and every σ filled in."""
    first = last - len(rows) + 2
    # The smoother needs inputs, and a missing input follows the innovations. So guess the inputs
    # with no surprises first, and then again with the smoothed ones.
    guess = _replay(law, first, rows, np.zeros((len(rows) - 1, law.p, rows.shape[2])))
    return _replay(law, first, rows, _smoothed_innovations(law, first, rows, guess))


def _replay(law: Law, first: int, rows: Array, innovations: Array) -> Array:
    """Run the common filter, with these innovations wherever a measurement is missing."""
    g, n, p, q = law.gains, law.n, law.p, law.q
    missing = ~np.isfinite(rows[:, : p + q])
    rows = rows.copy()
    flat = rows.reshape(-1, rows.shape[2])
    width = rows.shape[1]
    for row, innovation in enumerate(innovations, 1):
        t = first + row - 1
        state, y, u = rows[row - 1, p + q :], rows[row, :p], rows[row, p : p + q]
        predicted = g.C @ state[:n]
        np.copyto(y, predicted + innovation, where=missing[row, :p])
        planned = state[n : n + q] + g.M[law.at(t), 0] @ (y - predicted)
        np.copyto(u, planned, where=missing[row, p:])
        law.advance(t, flat[row * width - law.size : row * width + p + q], rows[row, p + q :])
    return rows


def _smoothed_innovations(law: Law, first: int, rows: Array, guess: Array) -> Array:
    """Return E[e(t) | the known measurements], by Bryson and Frazier's smoother.

    The model is the common filter itself, ξ' = A ξ + B u + K e and y = C ξ + e, whose first ξ is
    known exactly. P is the doubt about ξ that the gaps leave.
    """
    g, n, p = law.gains, law.n, law.p
    known = np.isfinite(rows[1:, :p])
    y = np.where(known, rows[1:, :p], 0.0).mT[..., None]
    if (known == known[..., :1]).all():
        known = known[..., :1]  # The same gaps in every run need only one covariance.
    both_known = known.mT[..., :, None] & known.mT[..., None, :]
    pushes = (g.B @ guess[1:, p : law.records]).mT[..., None]
    xi, P = rows[0, law.records : law.records + n].T[..., None], np.zeros((n, n))
    identity = np.eye(p)
    forward = []
    for row, mask in enumerate(both_known):
        K, Y = g.K[law.at(first + row)], g.Y[law.at(first + row)]
        PC = P @ g.C.T
        precision = np.linalg.inv(np.where(mask, g.C @ PC + Y, identity)) * mask
        cross = g.A @ PC + K @ Y
        gain = cross @ precision
        residual = y[row] - g.C @ xi
        forward.append((precision @ residual, gain, K, Y))
        xi = g.A @ xi + pushes[row] + gain @ residual
        P = g.A @ P @ g.A.T + K @ Y @ K.T - gain @ cross.mT
    innovations = np.empty((len(forward), p, rows.shape[2]))
    adjoint = np.zeros_like(xi)
    for row, (weighted, gain, K, Y) in reversed(list(enumerate(forward))):
        weighted = weighted - gain.mT @ adjoint
        innovations[row] = (Y @ (weighted + K.T @ adjoint))[..., 0].T
        adjoint = g.C.T @ weighted + g.A.T @ adjoint
    return innovations
