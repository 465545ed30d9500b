"""From a matrix in any form that people give to a checked array of floats.

``readings`` takes any form, ``matrix`` and ``state_vector`` fit it to the problem's sizes, and
``semidefinite`` checks a covariance or a weight.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import prod
from numbers import Number
from typing import Any, cast

import numpy as np

from ..arrays import Array, shares
from ..errors import warn
from ..problem.checks import (
    BadValue,
    check_table,
    fits,
    listed,
    mismatch,
    require_size,
    shown,
    shown_shape,
)
from ..problem.sizes import MAX_SIZE
from ..sparse import dense, entries, is_sparse, root, sparse
from .matrix_text import parse_matrix
from .readings import Reading, Readings
from .tokens import USE_POINTS

MAX_ENTRY = 1e100
"""Beyond this, the products in a single Riccati step overflow."""

_SLACK = 1e-8
"""The negative curvature that passes for rounding, relative to the diagonal."""

_FORMS = 'a number, a list of rows, a diagonal or text such as "[1 0; 0 1]"'


def readings(key: str, value: Any) -> Readings:
    """Return the arrays that a value in any form may stand for. Only text has more than one."""
    if isinstance(value, Mapping):
        table = check_table(value, {"diag": object}, required=["diag"], key=key)
        return _diagonal(key, table["diag"])
    if isinstance(value, str):
        value = parse_matrix(key, value)
    found: Readings = value if isinstance(value, Readings) else Readings.only(value)
    options = (replace(option, value=numbers(key, option.value)) for option in found.options)
    return replace(found, options=tuple(options))


def numbers(key: str, value: Any) -> Array:
    """Return a number, a list or an array, dense or sparse, as a new array of finite floats.

    It is sparse if it has more than ``MAX_SIZE`` rows or columns, unless it is a vector.
    """
    if isinstance(value, list | tuple):
        value = _rows(key, value)
    shape = getattr(value, "shape", ())
    require_size(key, shape, entries=0)
    if len(shape) < 2 or max(shape) <= MAX_SIZE or min(shape) <= 1:
        return _floats(key, dense(value) if is_sparse(value) else value, _place)
    from scipy.sparse import coo_array

    if not is_sparse(value):
        value = _floats(key, value, _place)
    require_size(key, shape, value.nnz if is_sparse(value) else int(np.count_nonzero(value)))
    M = coo_array(value)
    data = _floats(key, M.data, lambda at: _place((M.row[at[0]], M.col[at[0]])))
    return cast(Array, sparse(coo_array((data, M.coords), shape)))


def _floats(key: str, value: Any, place: Callable[[Any], str]) -> Array:
    array = np.asarray(value)
    if array.dtype.kind == "O" and all(fits(entry, float) for entry in array.flat):
        # Fractions, and integers too long for numpy, which may be too long for a float as well.
        clipped = [float(min(max(entry, -1e300), 1e300)) for entry in array.flat]
        array = np.reshape(clipped, array.shape)
    if array.dtype.kind == "c" and array.imag.any():
        raise mismatch(key, "real numbers", "complex ones", "Use a real realization.")
    if array.dtype.kind not in "biufc" or isinstance(value, bool):
        raise mismatch(key, _FORMS, shown(value))
    array = np.array(array.real, float, order="C")
    wrong = ~(np.abs(array) <= MAX_ENTRY)
    if wrong.any():
        where = f" at {place(np.argwhere(wrong)[0])}" if array.ndim else ""
        raise mismatch(key, f"finite numbers below {MAX_ENTRY:g}", f"{array[wrong][0]}{where}")
    return array


def _rows(key: str, given: list[Any] | tuple[Any, ...]) -> Any:
    """Check a list entry by entry: numpy would take "1" or true for a number, and not say where."""
    require_size(key, (len(given),), entries=0)
    nested = len(given) > 0 and (fits(given[0], list) or np.ndim(given[0]) > 0)
    rows = [listed(key, row, "rows that are lists") for row in given] if nested else [list(given)]
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]):
            found = f"{len(rows[0])} entries in row 1 and {len(row)} in row {i + 1}"
            raise mismatch(key, "rows of one length", found, USE_POINTS)
        for j, entry in enumerate(row):
            if type(entry) not in (float, int) and not _is_number(entry):
                place = _place((i, j) if nested else (j,))
                raise mismatch(key, f"a number at {place}", shown(entry))
    return np.array(rows if nested else rows[0])


def _is_number(entry: Any) -> bool:
    is_scalar = isinstance(entry, Number) or getattr(entry, "shape", None) == ()
    return is_scalar and not isinstance(entry, bool)


def _place(index: Any) -> str:
    if len(index) == 1:
        return f"entry {index[0] + 1}"
    return f"row {index[0] + 1}, column {index[1] + 1}"


def _diagonal(key: str, entries: Any) -> Readings:
    """Return ``{"diag": entries}``: numbers or whole matrices, set along the diagonal."""
    if not fits(entries, list):
        found = readings(key, entries)
        lines = [o for o in found.options if o.value.ndim < 2 or 1 in o.value.shape]
        if not lines:
            size = shown_shape(found.options[0].value.shape)
            raise mismatch(f"{key}.diag", "a list, a row or a column", size)
        options = (replace(line, value=_block(line.value.ravel())) for line in lines)
        return replace(found, options=tuple(options))
    if not entries:
        raise BadValue(f"{key}.diag", "the list is empty.")
    parts: list[Readings] = []
    shape = np.zeros(2, int)
    for index, entry in enumerate(entries, 1):
        parts.append(readings(f"{key}.diag[{index}]", entry))
        shape += _block(parts[-1].options[0].value).shape
        require_size(key, tuple(shape), entries=0)
    # Blocks are written alike, so a reading applies to all of those that have it.
    ways = {option.remedy: option for part in parts for option in part.options[1:]}
    wholes = []
    for remedy, way in ({None: Reading(np.array(0), "it is written")} | ways).items():
        blocks = [
            next((o for o in part.options if o.remedy == remedy), part.options[0]).value
            for part in parts
        ]
        meaning = f"a diagonal with a block of {way.meaning}" if remedy else way.meaning
        wholes.append(replace(way, value=_block_diagonal(blocks), meaning=meaning))
    refusal = next((part.refusal for part in parts if part.refusal), None)
    return Readings(f"{key}.diag", tuple(wholes), refusal)


def _block(array: Array) -> Array:
    if array.ndim == 2:
        return array
    return cast(Array, _filled(array, array.size, array.size, large=array.size > MAX_SIZE))


def _block_diagonal(arrays: list[Array]) -> Array:
    blocks = [_block(array) for array in arrays]
    shape = tuple(sum(block.shape[axis] for block in blocks) for axis in (0, 1))
    if max(shape) > MAX_SIZE:
        from scipy.sparse import block_diag

        return numbers("", block_diag(blocks))
    whole = np.zeros(shape)
    rows, columns = (shares([block.shape[axis] for block in blocks]) for axis in (0, 1))
    for block, i, j in zip(blocks, rows, columns, strict=True):
        whole[i, j] = block
    return whole


# Arrays of a stated shape.


def has_shape(array: Array, shape: tuple[int, int]) -> bool:
    """Say whether :func:`matrix` takes the array for one of this shape."""
    rows, columns = shape
    if array.ndim == 0:
        return rows == columns or not array
    if array.ndim == 1:
        return len(array) == max(shape) and (rows == columns or 1 in shape)
    return bool(array.shape == shape)


def matrix(
    key: str, value: Any, shape: tuple[int, int], axes: str, remedy: str = "", large: bool = False
) -> Array:
    """Return a matrix of this shape, whose meaning ``axes`` gives. Nothing is broadcast.

    A number is that multiple of the identity. A flat list is the diagonal of a square matrix,
    or else the matrix's only row or column. The matrices of a ``large`` problem are sparse.
    """
    found, (rows, columns) = readings(key, value), shape
    array = found.choose(lambda M: not has_shape(M, shape))
    if has_shape(array, shape):
        return cast(Array, _filled(array, rows, columns, large))
    remedy += "".join(f" For {other.meaning}, {other.remedy}." for other in found.options[1:])
    if array.shape == (columns, rows):
        remedy = f"Is it transposed? {remedy}"
    elif rows == columns and array.shape in ((1, rows), (rows, 1)):
        remedy = f'For a diagonal, write a flat list or "diag([...])". {remedy}'
    elif array.ndim < 2 and rows != columns:
        remedy = f"It is not square, so give its rows. {remedy}"
    raise mismatch(key, f"{rows}×{columns} ({axes})", shown_shape(array.shape), remedy)


def _filled(array: Array, rows: int, columns: int, large: bool) -> Any:
    if array.ndim == 2 or (array.ndim == 1 and rows != columns):
        M = array.reshape(rows, columns)
        return sparse(M) if large else dense(M)
    diagonal = np.broadcast_to(array + 0.0, min(rows, columns))
    if large:
        from scipy.sparse import diags_array

        return sparse(diags_array(diagonal, shape=(rows, columns)))
    M = np.zeros((rows, columns))
    np.fill_diagonal(M, diagonal)
    return M


def is_line(array: Array, size: int) -> bool:
    """Say whether this is so many numbers in a list, a row or a column."""
    return prod(array.shape) == max(array.shape, default=1) == size


def state_vector(key: str, value: Any, size: int) -> Array:
    """Return one number for each of ``size`` states."""
    array = readings(key, value).choose(lambda M: not is_line(M, size))
    if array.ndim == 0 and array == 0:
        return np.zeros(size)
    if not is_line(array, size):
        raise mismatch(key, f"{size} numbers, one a state", shown_shape(array.shape))
    return array.ravel()


# Covariances and weights.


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
        found = f"{M[i, j]:.10g} at {_place((i, j))} and {M[j, i]:.10g} at {_place((j, i))}"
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
            f"that at {_place((rows[0], rows[0]))}. They are taken for rounding; check them."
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
