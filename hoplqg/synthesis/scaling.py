"""Linear algebra whose accuracy does not depend on the units of states, inputs and outputs.

Sums and products are indifferent to units. Pivots, ranks and orthogonal factors are not, so those
are taken in units that the problem itself supplies.
"""

import numpy as np

from ..arrays import Array


def spread_of(M: Array) -> Array:
    """Return the root of the diagonal of a covariance or a weight, or of each in a stack."""
    return np.sqrt(abs(np.diagonal(M, axis1=-2, axis2=-1)))


def or_one(units: Array) -> Array:
    """Return these units, with 1 wherever the problem supplies none."""
    return np.where(units > 0, units, 1.0)


def solve_definite(H: Array, right: Array) -> Array:
    """Return H⁻¹ right, for a positive definite H or a stack of them."""
    units = or_one(spread_of(H))[..., None]
    return np.linalg.solve(H / units, right / units)


def invert_root(root: Array) -> Array:
    """Return the inverse of a lower Cholesky factor, or of each in a stack."""
    units = np.linalg.norm(root, axis=-1, keepdims=True)
    inverse: Array = np.linalg.inv(root / units) / units.mT
    return inverse


def is_definite(M: Array) -> bool:
    """Return whether a symmetric matrix, or each in a stack, is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(M)).all())
    except np.linalg.LinAlgError:
        return False


def reach(A: Array, sources: Array) -> Array:
    """Return how strongly pushes of the sizes ``sources`` reach each state; 0 if they never do.

    In these units no entry of A is much larger than its eigenvalues need it to be.
    """
    passed_on = abs(A) / max(1.0, abs(np.linalg.eigvals(abs(A))).max())
    units = sources
    for _ in A:
        before, units = units, np.maximum(units, (passed_on * units).max(axis=1))
        if (units == before).all():
            break
    return units


def input_reach(A: Array, B: Array, R: Array) -> Array:
    """Return the ``reach`` of inputs that each cost 1 under the weight R."""
    return reach(A, abs(B) @ (1 / or_one(spread_of(R))))


def largest_response(A: Array, sources: Array, steps: int = 30) -> float:
    """Return the largest ``reach`` within some steps. This is quick, also for a sparse A."""
    passed_on, x, logarithms = abs(A), sources, [0.0]
    for _ in range(2 * steps):
        peak = max(x.max(), 1e-300)
        logarithms.append(logarithms[-1] + np.log(peak))
        x = passed_on @ (x / peak)
    growth = max(0.0, (logarithms[-1] - logarithms[steps]) / steps)
    return float(np.exp(min(700, max(logarithms[1 : steps + 1] - growth * np.arange(steps)))))
