"""The exact law where a sensor has dropped out: the Kalman gain follows the gaps.

A *late* record is NaN. It exists, and other players may have acted on it, so the smoother replaces
it by its mean given all that this player has.

A *dropout* is infinite. It never existed, so it leaves ξ in doubt, with a covariance P of shape
(runs, n, n) that lasts from step to step, and the next measurements weigh more. It is replaced by
its mean given the measurements up to its own step. Later ones would sharpen that mean for the
players who have them, but the others could not foresee the inputs that follow, and on the paper's
example that doubles the cost.

Rows are (steps, [y, u, σ], runs). The first row gives only σ, and the others give records.
"""

import numpy as np

from ...arrays import Array
from .common_state import Formulas
from .smoother import Smoother, completed, kalman_step

# A doubt this small, beside that of one missing measurement, changes no digit that matters.
_NEGLIGIBLE = 1e-11


def without_dropouts(law: Formulas, k: int, rows: Array, P: Array) -> Array:
    """Return the rows up to step k with their dropouts replaced."""
    first = k - len(rows) + 2
    rows, shift, _ = _filter(law, first, rows, P)
    if law.D == 1:  # No forecast is made of this input, so it is free to use the better ξ at once.
        rows[0, law.record_size :] += _revision(law, first, shift)
    return rows


def state_in_doubt(
    law: Formulas, smoother: Smoother, t: int, rows: Array, P: Array
) -> tuple[Array, Array]:
    """Return σ(t) and its P, given the rows of steps t-1 and t."""
    g, K = law.gains, law.gains.K[law.at(t)]
    rows, shift, P = _filter(law, t, rows, P)
    state, record = rows[1, law.record_size :], rows[1, : law.record_size]
    law.advance(t, smoother.filled(t, np.concatenate([rows[0, law.record_size :], record])), state)
    state += _revision(law, t + 1, (g.A - K @ g.C) @ shift)
    scale = np.diag(K @ g.Y[law.at(t)] @ K.T)
    P[(P.diagonal(0, 1, 2) <= _NEGLIGIBLE * scale).all(axis=1)] = 0
    return state, P


def _filter(law: Formulas, first: int, rows: Array, P: Array) -> tuple[Array, Array, Array]:
    """Return the rows without dropouts, the first step's correction to ξ, and the last P."""
    g, p, records = law.gains, law.p, law.record_size
    inputs = completed(law, first, rows)[:, p:records].mT[..., None]
    rows, shifts = rows.copy(), []
    xi = rows[0, records : records + law.n].T[..., None]
    for row in range(1, len(rows)):
        t, y = first + row - 1, rows[row, :p]
        known = np.isfinite(y)
        precision, gain, later = kalman_step(law, t, P, known.T)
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
