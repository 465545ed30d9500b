"""Check a covariance or a weight, dense or sparse, for symmetry and semidefiniteness."""

from typing import Any

import numpy as np

from ...errors import warn
from ...sparse import entries, is_sparse, root, sparse
from ..checks import mismatch
from .forms import place_in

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
        if not is_sparse(M):
            _doubt_small_entries(key, symmetric)
        return sparse(symmetric) if is_sparse(M) else symmetric
    if is_sparse(M):
        raise mismatch(key, what, "a negative eigenvalue", "If it was rounded, give more digits.")
    lowest = np.linalg.eigvalsh(symmetric)[0]
    remedy = "If it was rounded, give more digits." if -lowest < 1e-3 * largest else ""
    raise mismatch(key, what, f"the eigenvalue {lowest:.3g}", remedy)


def _doubt_small_entries(key: str, M: Any) -> None:
    """Warn of a fault that passes for rounding only because other entries have larger units."""
    # Rounding leaves about 1e-16 of the largest entry, so what is far below that is not rounding.
    own = abs(M.diagonal())
    rows = np.flatnonzero((own > 0) & (own < 1e-19 * own.max()))
    scale = np.sqrt(np.where(own > 0, own, own.max()))
    if len(rows) and not _is_semidefinite(M / scale / scale[:, None]):
        warn(
            f"{key} is not positive semidefinite on the scale of its smallest entries, such as "
            f"that at {place_in((rows[0], rows[0]))}. They are taken for rounding; check them."
        )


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
