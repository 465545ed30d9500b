"""Check a covariance or a weight, dense or sparse, for symmetry and semidefiniteness."""

from typing import Any

import numpy as np

from ..sparse import entries, is_sparse, root, sparse
from .checks import mismatch
from .matrices import place_in

_SLACK = 1e-8


def semidefinite(key: str, M: Any, what: str = "a positive semidefinite matrix") -> Any:
    """Return the symmetric part of a matrix that is a covariance or a weight, up to rounding."""
    if np.count_nonzero(entries(M)) == np.count_nonzero(M.diagonal() > 0):
        return M
    largest = abs(M).max()
    # Each row is judged at its own scale, so that a large entry hides no error in a small one.
    scale = np.sqrt(np.abs(M.diagonal()) / largest + 1e-4)
    scaled = M / largest / scale / scale[:, None]
    skew = abs(scaled - scaled.T)
    if skew.max() > 1e-6:
        i, j = divmod(int(skew.argmax()), len(scale))
        found = f"{M[i, j]:.10g} at {place_in((i, j))} and {M[j, i]:.10g} at {place_in((j, i))}"
        raise mismatch(key, "a symmetric matrix", found)
    symmetric = (M + M.T) / 2
    if _is_semidefinite((scaled + scaled.T) / 2):
        return sparse(symmetric) if is_sparse(M) else symmetric
    if is_sparse(M):
        raise mismatch(key, what, "a negative eigenvalue", "If it was rounded, give more digits.")
    lowest = np.linalg.eigvalsh(symmetric)[0]
    remedy = "If it was rounded, give more digits." if -lowest < 1e-3 * largest else ""
    raise mismatch(key, what, f"the eigenvalue {lowest:.3g}", remedy)


def _is_semidefinite(M: Any) -> bool:
    try:
        if is_sparse(M):
            from scipy.sparse import eye_array

            root(M + _SLACK * eye_array(M.shape[0]))
        else:
            np.linalg.cholesky(M + _SLACK * np.eye(len(M)))
    except np.linalg.LinAlgError:
        return False
    return True
