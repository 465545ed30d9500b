"""The exact law where records are missing: each is replaced by its expected value.

The model is the common filter itself, whose innovations e are white with the covariance Y:

    ξ(t+1) = A ξ(t) + B u(t) + K e(t),    y(t) = C ξ(t) + e(t)

A missing y leaves ξ in doubt, with a covariance P of shape (runs, n, n). There are two kinds.

A *late* record is NaN. It exists, and other players may have acted on it. So it is replaced by its
mean given all that this player has, by a smoother that takes the first ξ as known.

A *dropout* is infinite. It never existed, so P lasts from step to step and the next measurements
weigh more. It is replaced by its mean given the measurements up to its own step. Later ones would
sharpen that mean for the players who have them, but the others could not foresee the inputs that
follow, and on the paper's example that doubles the cost.

Rows are (steps, [y, u, σ], runs). The first row gives only σ, and the others give records.
"""

from functools import lru_cache

import numpy as np

from ...arrays import Array, Mask
from .common_state import Formulas

# Tabulating a pattern takes about its entries squared; beyond this it would itself miss deadlines.
_TABLE_ENTRIES = 512
# A doubt this small, beside that of one missing measurement, changes no digit that matters.
_NEGLIGIBLE = 1e-11


# Late records.


class Smoother:
    """``best_input``, but quick for the patterns of gaps that a single run meets again and again.

    With constant gains the input is a fixed matrix times what is known, one for each pattern.
    """

    def __init__(self, law: Formulas) -> None:
        self._law = law
        self._weights = lru_cache(maxsize=256)(self._tabulate)

    def input(self, k: int, rows: Array) -> Array:
        law = self._law
        if len(law.gains.L) > 1 or rows.shape[2] > 1 or rows.size > _TABLE_ENTRIES:
            return best_input(law, k, rows)
        known = np.isfinite(rows[..., 0])
        known[0] = np.arange(known.shape[1]) >= law.record_size
        known[1:, law.record_size :] = False
        return self._weights(known.tobytes()) @ rows[known]

    def _tabulate(self, pattern: bytes) -> Array:
        law = self._law
        known = np.frombuffer(pattern, bool).reshape(-1, law.record_size + law.state_size)
        basis = np.full((*known.shape, known.sum()), np.nan)
        basis[known] = np.eye(known.sum())
        return best_input(law, 0, basis)


def best_input(law: Formulas, k: int, rows: Array) -> Array:
    """Return E[u_i(k) | the known entries], for rows that end at step k."""
    filled = fill(law, k, rows)
    return law.decide(k, filled[len(rows) - 1 - law.ages, law.columns])[1:]


def fill(law: Formulas, last: int, rows: Array) -> Array:
    """Return the rows up to step ``last`` with every record and every σ filled in."""
    first = last - len(rows) + 2
    # The smoother needs inputs, and a missing input follows the innovations. So guess the inputs
    # with no surprises first, and then again with the smoothed ones.
    guess = _completed(law, first, rows)
    return _completed(law, first, rows, _innovations(law, first, rows, guess))


def _innovations(law: Formulas, first: int, rows: Array, guess: Array) -> Array:
    """Return E[e(t) | the known measurements], by Bryson and Frazier's smoother."""
    g, n, p, records = law.gains, law.n, law.p, law.record_size
    known = np.isfinite(rows[1:, :p])
    y = np.where(known, rows[1:, :p], 0.0).mT[..., None]
    if (known == known[..., :1]).all():
        known = known[..., :1]  # The same gaps in every run need only one covariance.
    pushes = (g.B @ guess[1:, p:records]).mT[..., None]
    xi = rows[0, records : records + n].T[..., None]
    P: Array = np.zeros((n, n))
    forward = []
    for row, mask in enumerate(known):
        precision, gain, P = _kalman_step(law, first + row, P, mask)
        residual = y[row] - g.C @ xi
        forward.append((precision @ residual, gain))
        xi = g.A @ xi + pushes[row] + gain @ residual
    innovations = np.empty((len(forward), p, rows.shape[2]))
    adjoint = np.zeros_like(xi)
    for row, (weighted, gain) in reversed(list(enumerate(forward))):
        K, Y = g.K[law.at(first + row)], g.Y[law.at(first + row)]
        weighted = weighted - gain.mT @ adjoint
        innovations[row] = (Y @ (weighted + K.T @ adjoint))[..., 0].T
        adjoint = g.C.T @ weighted + g.A.T @ adjoint
    return innovations


# Dropouts.


def without_dropouts(law: Formulas, k: int, rows: Array, P: Array) -> Array:
    """Return the rows up to step k with their dropouts replaced."""
    first = k - len(rows) + 2
    rows, shift, _ = _filter(law, first, rows, P)
    if law.D == 1:  # No forecast is made of this input, so it is free to use the better ξ at once.
        rows[0, law.record_size :] += _revision(law, first, shift)
    return rows


def state_in_doubt(law: Formulas, t: int, rows: Array, P: Array) -> tuple[Array, Array]:
    """Return σ(t) and its P, given the rows of steps t-1 and t."""
    g, K = law.gains, law.gains.K[law.at(t)]
    rows, shift, P = _filter(law, t, rows, P)
    state = fill(law, t, rows)[1, law.record_size :]
    state += _revision(law, t + 1, (g.A - K @ g.C) @ shift)
    scale = np.diag(K @ g.Y[law.at(t)] @ K.T)
    P[(P.diagonal(0, 1, 2) <= _NEGLIGIBLE * scale).all(axis=1)] = 0
    return state, P


def _filter(law: Formulas, first: int, rows: Array, P: Array) -> tuple[Array, Array, Array]:
    """Return the rows without dropouts, the first step's correction to ξ, and the last P."""
    g, p, records = law.gains, law.p, law.record_size
    inputs = _completed(law, first, rows)[:, p:records].mT[..., None]
    rows, shifts = rows.copy(), []
    xi = rows[0, records : records + law.n].T[..., None]
    for row in range(1, len(rows)):
        t, y = first + row - 1, rows[row, :p]
        known = np.isfinite(y)
        precision, gain, later = _kalman_step(law, t, P, known)
        residual = np.where(known, y, 0.0).T[..., None] - g.C @ xi
        shifts.append(P @ g.C.T @ precision @ residual)
        mean = g.C @ (xi + shifts[-1]) + g.Y[law.at(t)] @ precision @ residual
        np.copyto(y, mean[..., 0].T, where=np.isinf(y))
        xi = g.A @ xi + g.B @ inputs[row] + gain @ residual
        P = (later + later.mT) / 2  # The asymmetry of rounding would grow with the plant.
    return rows, shifts[0][..., 0].T, P


def _revision(law: Formulas, t: int, shift: Array) -> Array:
    """Return the change in σ(t-1) if its ξ is found to be off by ``shift``.

    The inputs already under way took that error for innovations, and answer it through M.
    """
    g, error = law.gains, shift
    forecast = np.zeros((law.D - 1, law.q, shift.shape[1]))
    for age in range(law.D - 1):
        now, e = law.at(t + age), g.C @ error
        forecast[age:] += g.M[now, : law.D - 1 - age] @ e
        error = g.A @ error - g.K[now] @ e
    known = np.concatenate([shift, *forecast])
    return np.concatenate([known, g.L[law.at(t + law.D - 1)] @ law.roll @ known])


# What both need.


def _completed(law: Formulas, first: int, rows: Array, innovations: Array | None = None) -> Array:
    """Run the common filter, with these innovations, or zero, wherever a measurement is missing."""
    g, n, p, q = law.gains, law.n, law.p, law.q
    missing = ~np.isfinite(rows[:, : p + q])
    rows = rows.copy()
    flat = rows.reshape(-1, rows.shape[2])
    width = rows.shape[1]
    for row in range(1, len(rows)):
        t, innovation = first + row - 1, 0.0 if innovations is None else innovations[row - 1]
        state, y, u = rows[row - 1, p + q :], rows[row, :p], rows[row, p : p + q]
        predicted = g.C @ state[:n]
        np.copyto(y, predicted + innovation, where=missing[row, :p])
        expected = state[n : n + q] + g.M[law.at(t), 0] @ (y - predicted)
        np.copyto(u, expected, where=missing[row, p:])
        before = flat[row * width - law.state_size : row * width + p + q]
        law.advance(t, before, rows[row, p + q :])
    return rows


def _kalman_step(law: Formulas, t: int, P: Array, known: Mask) -> tuple[Array, Array, Array]:
    """Return the residuals' precision, the gain and the next P, given ``known`` (p, runs)."""
    A, C, K, Y = law.gains.A, law.gains.C, law.gains.K[law.at(t)], law.gains.Y[law.at(t)]
    both_known = known.T[:, :, None] & known.T[:, None, :]
    PC = P @ C.T
    covariance = np.where(both_known, C @ PC + Y, np.eye(law.p))
    precision = np.where(both_known, np.linalg.inv(covariance), 0)
    cross = A @ PC + K @ Y
    gain = cross @ precision
    return precision, gain, A @ P @ A.T + K @ Y @ K.T - gain @ cross.mT
