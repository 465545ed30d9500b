"""One matrix from a CSV, .npy, .npz or .mat file. Nothing is ever unpickled."""

import struct
import warnings
import zlib
from collections.abc import Collection
from io import BytesIO
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from ..modelling.checks import MAX_SIZE, mismatch, require_size, shown, within
from ..modelling.matrices import numbers
from .sheet import is_number, read_sheet
from .text import read_bytes

MAX_BINARY_BYTES = 256 * 2**20

_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")
_COMPRESSED, _ELEMENT_TYPES = 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_EXTRACT = "Save the matrix as a variable of its own; for a system, [A, B, C] = ssdata(sys)."


def read_matrix(path: Path, variable: str | None, usual: str) -> Array:
    """Return a file's matrix: ``variable``, or else the one named ``usual`` or the only one.

    A 1×1 matrix comes back as a number, since neither MATLAB nor CSV tells the two apart.
    """
    suffix = path.suffix.lower()
    with within(path):
        if variable and suffix not in (".mat", ".npz"):
            raise InputError(f"only .mat and .npz files have variables, so drop {variable!r}.")
        is_binary = suffix in (".mat", ".npy", ".npz")
        array = numbers("", _binary(path, variable, usual) if is_binary else _csv(path))
    return array.reshape(()) if array.size == 1 else array


def _csv(path: Path) -> Array:
    sheet = read_sheet(path, max_rows=MAX_SIZE)
    rows = sheet.rows
    # An empty corner is over a column of labels, and beside a row of them even if all are numbers.
    has_corner = len(rows) > 1 and not rows[0].cells[0] and all(row.cells[0] for row in rows[1:])
    has_index = has_corner and rows[0].cells[1:] == [str(n) for n in range(len(rows[0].cells) - 1)]
    rows = rows[1:] if has_index else rows
    unheaded = sheet.header[:1] == [""] and len(sheet.header) == len(rows[0].cells)
    labelled = has_index or unheaded or not any(is_number(row.cells[0]) for row in rows)
    matrix: list[list[float]] = []
    for line, cells in rows:
        cells = cells[1:] if labelled else cells[:]
        while cells and not cells[-1]:
            cells.pop()
        require_size("", (len(rows), len(cells)))
        if matrix and len(cells) != len(matrix[0]):
            found = f"{len(matrix[0])} numbers in line {rows[0].line} and {len(cells)} here"
            remedy = "With decimal commas, separate by semicolons." * (sheet.separator == ",")
            raise mismatch(f"line {line}", "rows of one length", found, remedy)
        matrix.append([sheet.number(line, cell) for cell in cells])
    return np.array(matrix)


def _binary(path: Path, variable: str | None, usual: str) -> Any:
    content = read_bytes(path, MAX_BINARY_BYTES)
    file, suffix = BytesIO(content), path.suffix.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            if suffix == ".npy":
                return _npy(file)
            if suffix == ".npz":
                return _npz(file, variable, usual)
            if content[512:516] == b"\x89HDF":
                return _mat73(file, variable, usual)
            if content[126:128] in (b"IM", b"MI"):
                return _mat5(file, variable, usual)
    except InputError:
        raise
    except Exception as error:  # These libraries raise whatever the damage leads them into.
        cause = f"{type(error).__name__}: {error!s:.100}"
        raise InputError(f"it is damaged, or is not a {suffix} file ({cause}).") from None
    raise mismatch("", "a MAT file of version 5 to 7.3", "something else", "Use save -v7.")


def _chosen(names: Collection[str], variable: str | None, usual: str) -> str:
    name = variable or (next(iter(names)) if len(names) == 1 else usual)
    if name not in names:
        hint = suggestion(name, names) if names else "It has none."
        how = "" if variable else ' Name one as "file:variable".'
        raise InputError(f"it has no variable {shown(name)}. {hint:.500}{how}")
    return name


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


def _npz(file: IO[bytes], variable: str | None, usual: str) -> Any:
    with ZipFile(file) as archive:

        def member(name: str) -> Any:
            with archive.open(f"{name}.npy") as stream:
                return _npy(stream)

        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if {"format", "shape", "data"} <= set(names) and not variable:
            remedy = "Save it with numpy.save(file, matrix.toarray())."
            raise mismatch("", "arrays", "the parts of a scipy.sparse matrix", remedy)
        return member(_chosen(names, variable, usual))


def _mat5(file: IO[bytes], variable: str | None, usual: str) -> Any:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    # Split the file first: whosmat fails on a workspace that holds an object, such as an ss.
    parts = dict(varmats_from_mat(file))
    has_objects = parts.pop("None", None) is not None
    parts.pop("", None)
    try:
        name = _chosen(parts, variable, usual)
    except InputError as error:
        remedy = f" Its objects cannot be read. {_EXTRACT}" if has_objects else ""
        raise InputError(f"{error}{remedy}") from None
    _, shape, kind = whosmat(parts[name])[0]
    _require_numeric(name, kind, shape)
    _require_intact(parts[name].getvalue())
    value = loadmat(parts[name])[name]
    if hasattr(value, "check_format"):
        value.check_format()
    return value


def _require_intact(content: bytes) -> None:
    """Walk the elements of a MAT v5 matrix: on one of an unknown type, scipy ends the process."""
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    matrix = content[128:]
    if tag.unpack_from(matrix)[0] == _COMPRESSED:
        matrix = zlib.decompressobj().decompress(matrix[tag.size :], MAX_BINARY_BYTES)
    place = tag.size
    while place < len(matrix):
        kind, size = tag.unpack_from(matrix, place)
        if kind >> 16:  # A small element keeps its size and its data inside the tag.
            kind, size = kind & 0xFFFF, 0
        if kind not in _ELEMENT_TYPES:
            raise ValueError(f"an element of type {kind}")
        place += tag.size + size + -size % 8


def _mat73(file: IO[bytes], variable: str | None, usual: str) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            'a MAT v7.3 file needs h5py. Install "hoplqg[hdf5]", or use save -v7 in MATLAB.'
        ) from None

    with h5py.File(file) as root:
        name = _chosen([key for key in root if not key.startswith("#")], variable, usual)
        node = root[name]
        kind = np.asarray(node.attrs.get("MATLAB_class", "unknown"), "S").item().decode()
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            _require_numeric(name, kind, shape)
            dense = np.zeros(shape)
            if "data" in node:
                columns = np.repeat(np.arange(shape[1]), np.diff(node["jc"][()].astype(np.intp)))
                dense[node["ir"][: len(columns)], columns] = _real(node["data"][: len(columns)])
            return dense
        # MATLAB stores by columns, so HDF5 sees the transpose.
        _require_numeric(name, kind, getattr(node, "shape", ())[::-1])
        if node.attrs.get("MATLAB_empty"):
            raise mismatch(name, "a matrix", "an empty one")
        return _real(node[()].T)


def _real(values: Any) -> Any:
    if values.dtype.names:
        raise mismatch("", "real numbers", "complex ones")
    return values


def _require_numeric(name: str, kind: str, shape: tuple[int, ...]) -> None:
    if not kind.startswith(_NUMERIC_CLASSES):
        raise mismatch(name, "a matrix", f"a MATLAB {kind}", _EXTRACT)
    require_size(name, shape)
