"""One matrix from a text file, a workbook, or a .npy, .npz or .mat file. Nothing is unpickled."""

import warnings
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from ..errors import InputError
from ..modelling.checks import BadValue, mismatch, require_size, within
from ..modelling.matrices.forms import numbers
from ..modelling.matrices.printed import require_full
from ..modelling.matrices.readings import Readings
from ..sparse import is_sparse, sparse
from .listing import is_listing, listed_variables
from .mat_file import is_mat_file, read_mat
from .octave_file import is_octave_file, octave_variables
from .sheet import Sheet, table_lines
from .table_matrix import table_readings
from .text import (
    MAX_BINARY_BYTES,
    damage_as_input_error,
    read_bytes,
    read_text,
    require_unpackable,
)
from .variables import Wanted
from .workbook import is_workbook, workbook_rows


def read_matrix(path: Path, variable: str | None, usual: str) -> Any:
    """Return a file's matrix: ``variable``, or else the one named ``usual`` or the only one.

    That is an array; a sparse array, if the file stores one; or ``Readings``, if the problem's
    sizes have yet to decide. A 1×1 matrix comes back as a number, since neither MATLAB nor CSV
    tells the two apart.
    """
    with within(path):
        value = _read(path, Wanted(variable, usual))
        if not isinstance(value, Readings):
            return _checked(value)
        first, *others = value.options
        if value.is_settled:
            return _checked(first.value)
        first = first if value.refusal else replace(first, value=_checked(first.value))
        refusal = value.refusal and BadValue(f"{usual}: {path}", str(value.refusal))
        return Readings(str(path), (first, *others), refusal)


def _checked(value: Any) -> Any:
    if is_sparse(value) and value.shape != (1, 1):
        return value if value.dtype.kind == "c" else sparse(value)
    array = numbers("", value)
    return array.reshape(()) if array.size == 1 else array


def _read(path: Path, wanted: Wanted) -> Any:
    suffix = path.suffix.lower()
    if is_workbook(path):
        return table_readings(path, Sheet.of_rows(workbook_rows(path, wanted), "\t"))
    if suffix not in (".mat", ".npy", ".npz"):
        return _text(path, wanted)
    content = read_bytes(path, MAX_BINARY_BYTES)
    if suffix == ".mat" and not is_mat_file(content):
        try:
            read_text(path)
        except InputError:
            expected = "a MAT file of version 5 to 7.3, or text"
            raise mismatch("", expected, "something else", "Use save -v7.") from None
        return _text(path, wanted)
    with damage_as_input_error(path), warnings.catch_warnings(action="ignore"):
        if suffix == ".mat":
            return read_mat(content, wanted)
        if suffix == ".npz":
            return _npz(BytesIO(content), wanted)
        _require_no_variable(wanted)
        return _npy(BytesIO(content))


def _text(path: Path, wanted: Wanted) -> Any:
    text = read_text(path)
    if text.startswith("%%MatrixMarket"):
        remedy = "Read it with scipy.io.mmread, and save it with scipy.sparse.save_npz."
        raise mismatch("", "rows of numbers", "the Matrix Market format", remedy)
    require_full("", text)
    lines = table_lines(text)
    if is_octave_file(text):
        return wanted.among(octave_variables(lines))
    if is_listing(lines) or (wanted.variable and "=" in text):
        return wanted.among(listed_variables(path, lines))
    _require_no_variable(wanted)
    return table_readings(path, Sheet.of_lines(lines))


def _require_no_variable(wanted: Wanted) -> None:
    if wanted.variable:
        raise InputError(f"it holds one matrix and no variables, so drop {wanted.variable!r}.")


def _npy(file: IO[bytes]) -> Any:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "biufc":
        found = "Python objects, which only pickle could load" if dtype.hasobject else str(dtype)
        raise mismatch("", "an array of numbers", found)
    require_size("", shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npz(file: IO[bytes], wanted: Wanted) -> Any:
    with ZipFile(file) as archive:

        def member(name: str) -> Any:
            with archive.open(name) as stream:
                return _npy(stream)

        members = {name.removesuffix(".npy"): partial(member, name) for name in archive.namelist()}
        if wanted.variable or not {"format", "shape", "data"} <= set(members):
            return wanted.among(members)
        require_unpackable(archive)
    from scipy.sparse import load_npz

    file.seek(0)
    matrix = load_npz(file)
    require_size("", matrix.shape, entries=0)
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    require_size("", matrix.shape, matrix.nnz)
    return matrix
