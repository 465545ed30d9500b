"""MATLAB's binary files, of version 5 to 7.3."""

import struct
import zlib
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from ..errors import InputError
from ..modelling.checks import BadValue, mismatch, require_size, shown_shape
from .text import MAX_BINARY_BYTES
from .variables import EXTRACT, Variables, Wanted

_HEADER_BYTES = 128
_TEXT, _MATRIX, _COMPRESSED = 1, 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_STRUCT, _SPARSE, _NUMERIC = 2, 5, range(5, 16)
_OTHER_CLASSES = {1: "cell", 4: "char", 16: "function"}
_NUMERIC_NAMES = ("double", "single", "logical", "int", "uint")


def is_mat_file(content: bytes) -> bool:
    return content[126:128] in (b"IM", b"MI") and 0 in content[124:126]


def read_mat(content: bytes, wanted: Wanted) -> Any:
    """Return the wanted array, dense or sparse as it was saved."""
    return _mat73(content, wanted) if content[512:516] == b"\x89HDF" else _mat5(content, wanted)


def _mat5(content: bytes, wanted: Wanted) -> Any:
    from scipy.io.matlab import varmats_from_mat

    header = content[:_HEADER_BYTES]

    def variable(name: str, part: BytesIO) -> Any:
        kind, data = _elements(header, part.getvalue()[_HEADER_BYTES:])[0]
        if kind == _COMPRESSED:
            data = _elements(header, zlib.decompressobj().decompress(data, MAX_BINARY_BYTES))[0][1]
        return _value(header, name, data)

    # Split the file first: loadmat fails on a workspace that holds an object, such as an ss.
    parts = dict(varmats_from_mat(BytesIO(content)))
    remedy = f"Its objects cannot be read. {EXTRACT}" if parts.pop("None", None) else ""
    variables = {name: partial(variable, name, part) for name, part in parts.items() if name}
    return wanted.among(variables, remedy=remedy)


def _value(header: bytes, name: str, data: bytes) -> Any:
    """Return an array, or a struct's fields. scipy gets to see one checked array alone."""
    from scipy.io.matlab import loadmat

    if not data:
        raise mismatch(name, "a matrix", "an empty one")
    order = _byte_order(header)
    flags, sizes, _, *rest = _elements(header, data)
    matlab_class = struct.unpack_from(f"{order}I", flags[1])[0] & 0xFF
    if matlab_class != _STRUCT and matlab_class not in _NUMERIC:
        raise _no_matrix(name, _OTHER_CLASSES.get(matlab_class, "object"))
    shape = tuple(np.frombuffer(sizes[1], f"{order}i4").tolist())
    if matlab_class == _STRUCT:
        if shape != (1, 1):
            raise _no_matrix(name, f"struct array of {shown_shape(shape)}")
        (_, width), (_, names), *fields = rest
        padded = np.frombuffer(names, f"S{struct.unpack(f'{order}i', width)[0]}")
        keys = [key.partition(b"\0")[0].decode() for key in padded]
        return {
            key: partial(_value, header, f"{name}.{key}", field)
            for key, (_, field) in zip(keys, fields, strict=True)
        }
    require_size(name, shape, entries=0 if matlab_class == _SPARSE else None)
    elements = [flags, sizes, (_TEXT, b"M"), *rest]
    for kind, _ in elements:
        if kind not in _DATA_TYPES:  # On one of these, scipy ends the process.
            raise ValueError(f"an element of type {kind}")
    matrix = _packed(order, _MATRIX, b"".join(_packed(order, *element) for element in elements))
    value = loadmat(BytesIO(header + matrix))["M"]
    if hasattr(value, "check_format"):
        value.check_format()
    return value


def _elements(header: bytes, data: bytes) -> list[tuple[int, bytes]]:
    """Return the type and the content of each element in a row of them."""
    tag, elements, place = struct.Struct(f"{_byte_order(header)}II"), [], 0
    while place < len(data):
        kind, size = tag.unpack_from(data, place)
        if kind >> 16:  # A small element keeps its size and its content inside the tag.
            elements.append((kind & 0xFFFF, data[place + 4 : place + 8][: kind >> 16]))
            place += tag.size
        elif kind == 0:
            raise ValueError("an element of no type")
        else:
            elements.append((kind, data[place + tag.size : place + tag.size + size]))
            place += tag.size + size + -size % 8
    return elements


def _packed(order: str, kind: int, content: bytes) -> bytes:
    return struct.pack(f"{order}II", kind, len(content)) + content + bytes(-len(content) % 8)


def _byte_order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"


def _mat73(content: bytes, wanted: Wanted) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            'a MAT v7.3 file needs h5py. Install "hoplqg[hdf5]", or use save -v7 in MATLAB.'
        ) from None

    with h5py.File(BytesIO(content)) as root:
        return wanted.among(_members(root))


def _members(group: Any) -> Variables:
    return {key: partial(_member, group, key) for key in group if not key.startswith("#")}


def _member(group: Any, key: str) -> Any:
    from scipy.sparse import csc_array

    node = group[key]
    name = node.name[1:].replace("/", ".")
    kind = np.asarray(node.attrs.get("MATLAB_class", "unknown"), "S").item().decode()
    if node.attrs.get("MATLAB_empty"):
        raise mismatch(name, "a matrix", "an empty one")
    if kind == "struct":
        return _members(node)
    if not kind.startswith(_NUMERIC_NAMES):
        raise _no_matrix(name, kind)
    if "MATLAB_sparse" not in node.attrs:
        require_size(name, node.shape[::-1])
        return _real(node[()].T)  # MATLAB stores by columns, so HDF5 sees the transpose.
    shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    require_size(name, shape, entries=0)
    if "data" not in node:
        return csc_array(shape)
    starts = node["jc"][()].astype(np.intp)
    require_size(name, shape, int(starts[-1]))
    rows, entries = node["ir"][: starts[-1]].astype(np.intp), _real(node["data"][: starts[-1]])
    matrix = csc_array((entries, rows, starts), shape)
    matrix.check_format()
    return matrix


def _real(values: Any) -> Any:
    if values.dtype.names:
        raise mismatch("", "real numbers", "complex ones")
    return values


def _no_matrix(name: str, kind: str) -> BadValue:
    return mismatch(name, "a matrix", f"a MATLAB {kind}", EXTRACT)
