"""From a matrix in any form that people give to a checked array of floats."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from ..arrays import Array, shares
from .checks import BadValue, check_table, fits, listed, mismatch, shown

MAX_SIZE = 2000
"""The most states, inputs or outputs of a problem, and so the longest side of a matrix."""

MAX_ENTRY = 1e100
"""Beyond this, the products in a single Riccati step overflow."""

_FORMS = 'a number, a list of rows, a diagonal or text such as "[1 0; 0 1]"'


def numbers(key: str, value: Any) -> Array:
    """Return a new array of finite floats, with the 0, 1 or 2 axes that the value has."""
    if isinstance(value, str):
        from .matlab import parse_matrix

        value = parse_matrix(key, value)
    elif isinstance(value, Mapping):
        value = _diagonal(key, check_table(value, {"diag": object}, required=["diag"], key=key))
    elif isinstance(value, list | tuple):
        value = _rows(key, value)
    require_size(key, getattr(value, "shape", ()))
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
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
        place = f" at {_place(np.argwhere(wrong)[0])}" if array.ndim else ""
        raise mismatch(key, f"finite numbers below {MAX_ENTRY:g}", f"{array[wrong][0]}{place}")
    return array


def require_size(key: str, shape: tuple[int, ...]) -> None:
    """Refuse a shape before anything of that size is allocated."""
    if len(shape) > 2 or max(shape, default=0) > MAX_SIZE:
        raise mismatch(key, f"a matrix of at most {MAX_SIZE}×{MAX_SIZE}", _shape(shape))


def matrix(key: str, value: Any, shape: tuple[int, int], axes: str, remedy: str = "") -> Array:
    """Return a matrix of this shape, whose meaning ``axes`` gives. Nothing is broadcast.

    A number is that multiple of the identity. A flat list is the diagonal of a square matrix,
    or else the matrix's only row or column.
    """
    array, (rows, columns) = numbers(key, value), shape
    if array.shape == shape:
        return array
    if array.ndim == 0 and (rows == columns or array == 0):
        return array * np.eye(rows, columns) + 0.0
    if array.shape == (rows,) == (columns,):
        return np.diag(array)
    if array.shape == (rows * columns,) and 1 in shape:
        return array.reshape(shape)
    if array.shape == (columns, rows):
        remedy = f"Is it transposed? {remedy}"
    elif rows == columns and array.shape in ((1, rows), (rows, 1)):
        remedy = f'For a diagonal, write a flat list or "diag([...])". {remedy}'
    elif array.ndim < 2 and rows != columns:
        remedy = f"It is not square, so give its rows. {remedy}"
    raise mismatch(key, f"{rows}×{columns} ({axes})", _shape(array.shape), remedy)


def vector(key: str, value: Any, size: int) -> Array:
    """Return one number for each of ``size`` states, from a list, a row or a column."""
    array = numbers(key, value)
    if array.ndim == 0 and array == 0:
        return np.zeros(size)
    if array.size != size or max(array.shape, default=1) != size:
        raise mismatch(key, f"{size} numbers, one a state", _shape(array.shape))
    return array.ravel()


def semidefinite(key: str, M: Array, what: str = "a positive semidefinite matrix") -> Array:
    """Return the symmetric part of a matrix that is a covariance or a weight, up to rounding."""
    largest = np.abs(M).max()
    if largest == 0:
        return M
    # Each row is judged at its own scale, so that a large entry hides no error in a small one.
    scale = np.sqrt(np.abs(M.diagonal()) / largest + 1e-4)
    scaled = M / largest / np.outer(scale, scale)
    skew = np.abs(scaled - scaled.T)
    if skew.max() > 1e-6:
        i, j = divmod(int(skew.argmax()), len(M))
        found = f"{M[i, j]:.10g} at {_place((i, j))} and {M[j, i]:.10g} at {_place((j, i))}"
        raise mismatch(key, "a symmetric matrix", found)
    symmetric: Array = (M + M.T) / 2
    try:
        np.linalg.cholesky((scaled + scaled.T) / 2 + 1e-8 * np.eye(len(M)))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(symmetric)[0]
        remedy = "If it was rounded, give more digits." if -lowest < 1e-3 * largest else ""
        raise mismatch(key, what, f"the eigenvalue {lowest:.3g}", remedy) from None
    return symmetric


def _rows(key: str, given: list[Any] | tuple[Any, ...]) -> Any:
    """Check a list entry by entry: numpy would take "1" or true for a number, and not say where."""
    require_size(key, (len(given),))
    nested = len(given) > 0 and (fits(given[0], list) or np.ndim(given[0]) > 0)
    rows = [listed(key, row, "rows that are lists") for row in given] if nested else [list(given)]
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]):
            found = f"{len(rows[0])} entries in row 1 and {len(row)} in row {i + 1}"
            raise mismatch(key, "rows of one length", found, "Decimals take a point, not a comma.")
        for j, entry in enumerate(row):
            if type(entry) not in (float, int) and not _is_number(entry):
                place = _place((i, j) if nested else (j,))
                raise mismatch(key, f"a number at {place}", shown(entry))
    return np.array(rows if nested else rows[0])


def _is_number(entry: Any) -> bool:
    is_scalar = isinstance(entry, Number) or getattr(entry, "shape", None) == ()
    return is_scalar and not isinstance(entry, bool)


def _diagonal(key: str, table: dict[str, Any]) -> Array:
    """Return ``{"diag": ...}``: numbers or whole matrices, set along the diagonal."""
    entries = table["diag"]
    if not fits(entries, list):
        entries = numbers(key, entries)
        if entries.ndim == 2 and 1 not in entries.shape:
            raise mismatch(f"{key}.diag", "a list, a row or a column", _shape(entries.shape))
        return np.diag(entries.ravel())
    blocks: list[Array] = []
    shape = (0, 0)
    for index, entry in enumerate(entries, 1):
        block = numbers(f"{key}.diag[{index}]", entry)
        blocks.append(np.diag(block) if block.ndim == 1 else np.atleast_2d(block))
        shape = (shape[0] + blocks[-1].shape[0], shape[1] + blocks[-1].shape[1])
        require_size(key, shape)
    if not blocks:
        raise BadValue(f"{key}.diag", "the list is empty.")
    whole = np.zeros(shape)
    rows, columns = (shares([block.shape[axis] for block in blocks]) for axis in (0, 1))
    for block, i, j in zip(blocks, rows, columns, strict=True):
        whole[i, j] = block
    return whole


def _shape(shape: tuple[int, ...]) -> str:
    if len(shape) == 1:
        return f"a flat list of {shape[0]}"
    return "×".join(map(str, shape)) or "a single number"


def _place(index: Any) -> str:
    if len(index) == 1:
        return f"entry {index[0] + 1}"
    return f"row {index[0] + 1}, column {index[1] + 1}"
