"""Sparse matrices: the form that a large problem takes. scipy is imported only when one is made."""

from typing import Any, TypeAlias

import numpy as np

from .arrays import Array, owners

Sparse: TypeAlias = Any
"""A ``scipy.sparse.csr_array``."""

SMALL = 128
"""Up to this many rows and columns, a dense product is about as quick as a sparse one."""


def is_sparse(M: object) -> bool:
    return hasattr(M, "tocsr")


def sparse(M: Any) -> Sparse:
    """Return a copy of a matrix, dense or sparse, that holds each nonzero once and in order."""
    from scipy.sparse import csr_array

    if not is_sparse(M):  # Several times faster than scipy's own search for the nonzeros.
        places = np.flatnonzero(M != 0)
        M = csr_array((M.flat[places], np.divmod(places, M.shape[1])), M.shape)
    S = csr_array(M, dtype=float, copy=True)
    S.sum_duplicates()
    S.eliminate_zeros()
    return S


def dense(M: Any) -> Array:
    return np.asarray(M.toarray() if is_sparse(M) else M)


def economical(M: Any) -> Any:
    """Return a matrix in the form whose products are quickest. A small one stays as it is."""
    if is_sparse(M) or max(M.shape) <= SMALL or np.count_nonzero(M) > M.size / 8:
        return M
    return sparse(M)


def entries(M: Any) -> Array:
    """Return an array that holds all the nonzero entries of a matrix, dense or sparse."""
    return np.asarray(M.data if is_sparse(M) else M)


def blocks(rows: list[list[Any]]) -> Any:
    """Return the matrix of these blocks, which is sparse if the first is."""
    if not is_sparse(rows[0][0]):
        return np.block(rows)
    from scipy.sparse import block_array

    return sparse(block_array(rows))


def coupling(M: Any, rows: tuple[int, ...], columns: tuple[int, ...]) -> Sparse:
    """Return the players × players matrix that is 1 where block (i, j) of M is not zero."""
    from scipy.sparse import csr_array

    i, j = M.nonzero()
    places = owners(rows)[i], owners(columns)[j]
    return csr_array((np.ones(len(i)), places), shape=(len(rows), len(columns))).sign()


def root(M: Any, slack: float = 1e-12) -> Sparse:
    """Return a sparse G with G Gᵀ = M, and a column for each dimension of the range of M.

    Raises
    ------
    numpy.linalg.LinAlgError
        If M is not positive semidefinite, though its diagonal be raised by the fraction ``slack``.
    """
    from scipy.sparse import diags_array, eye_array
    from scipy.sparse.linalg import splu

    M = sparse(M)
    used = np.flatnonzero(np.diff(M.indptr))
    variance = M.diagonal()[used]
    if (variance <= 0).any():
        raise np.linalg.LinAlgError("the diagonal is not positive")
    spread = eye_array(M.shape[0], format="csc")[:, used] @ diags_array(np.sqrt(variance))
    if M.nnz == len(used):
        return sparse(spread)
    shrink = diags_array(variance**-0.5)
    correlation = shrink @ M[used][:, used] @ shrink + slack * eye_array(len(used))
    # scipy has no sparse Cholesky factorization, but L U without pivoting is L D Lᵀ.
    try:
        lu = splu(correlation.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:
        raise np.linalg.LinAlgError("a pivot is zero") from None
    pivots = lu.U.diagonal()
    if (pivots <= 0).any() or (lu.perm_r != lu.perm_c).any():
        raise np.linalg.LinAlgError("a pivot is not positive")
    factor = (lu.L @ diags_array(np.sqrt(pivots))).tocsr()[lu.perm_r]
    # Fill dies away with distance. What is below rounding would only slow every product.
    factor.data[np.abs(factor.data) < 1e-16] = 0
    return sparse(spread @ factor[:, np.abs(factor).max(axis=0).toarray() ** 2 > 100 * slack])


def stored(M: Sparse) -> dict[str, Any]:
    """Return a sparse matrix as arrays and plain data, for :func:`restore`."""
    M = M.tocsr()
    return {"$sparse": list(M.shape), "data": M.data, "indices": M.indices, "indptr": M.indptr}


def restore(parts: dict[str, Any]) -> Sparse:
    from scipy.sparse import csr_array

    M = csr_array((parts["data"], parts["indices"], parts["indptr"]), tuple(parts["$sparse"]))
    M.check_format()  # An index out of range would crash the first product.
    return M
