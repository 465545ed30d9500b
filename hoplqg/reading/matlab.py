"""The files that ``save`` writes: MATLAB's binary ones, of version 5 to 7.3, and Octave's text.

In Octave's, each variable has lines such as ``# name: A``, ``# type: matrix`` and ``# rows: 2``,
and then its numbers. The members of a struct or a cell follow it, as variables in their own right.
"""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from itertools import islice
from math import prod
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem.checks import (
    MAX_NESTING,
    BadValue,
    mismatch,
    require_size,
    shown,
    shown_shape,
    whole,
    within,
)
from .files import EXTRACT, MAX_BINARY_BYTES, Variables, Wanted
from .tables import Sheet, at_first_row
from .tokens import PADDING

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


def _no_matrix(name: str, kind: str) -> BadValue:
    return mismatch(name, "a matrix", f"a MATLAB {kind}", EXTRACT)


# Versions 5 to 7: a row of tagged elements.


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


# Version 7.3: HDF5.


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


# Octave's text.

_KEYWORD = re.compile(r'[#%][\s",;]*+(\w+):[\s",;]*+(.*)')
_OPENING = re.compile(
    r"[#%]\W*name:.*\n\W*type:(?:\W*(?:scalar|bool)\W*\n|.*\n\W*(?:rows|ndims|nnz|elements|base)\b)"
)
_OCTAVE_NUMERIC = re.compile(
    r"(?:(?:global|float|bool|u?int\d+|diagonal|sparse) )*(?:matrix|scalar|bool)"
)
_STRUCTS = ("scalar struct", "global scalar struct")
_LONGEST = 10**9


@dataclass
class _Entry:
    name: str
    first_line: int
    keywords: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    members: list["_Entry"] = field(default_factory=list)

    def count(self, keyword: str) -> int:
        text = self.keywords.get(keyword, "")
        value = int(text) if text.isdecimal() and len(text) < 20 else text or None
        return whole(f"{self.name}: {keyword}", value, 0, _LONGEST)


def is_octave_file(text: str) -> bool:
    return _OPENING.search(text, 0, 10_000) is not None


def octave_variables(lines: list[str]) -> Variables:
    entries: list[_Entry] = []
    for number, line in enumerate(lines, 1):
        keyword = _KEYWORD.fullmatch(line.strip(PADDING))
        if keyword and keyword[1] == "name":
            entries.append(_Entry(keyword[2], number))
        elif keyword and entries:
            entries[-1].keywords[keyword[1]] = " ".join(re.findall(r"[\w.-]+", keyword[2]))
        if entries:
            entries[-1].lines.append("" if keyword else line)
    stream = iter(entries)
    return _variables([_with_members(entry, stream, 1) for entry in stream])


def _with_members(entry: _Entry, stream: Iterator[_Entry], depth: int) -> _Entry:
    if depth > MAX_NESTING:
        raise mismatch("", f"at most {MAX_NESTING} levels of nesting", "more")
    kind, count = entry.keywords.get("type", ""), 0
    if kind.endswith("cell"):
        count = prod(_shape(entry, _rows(entry)))
    elif "length" in entry.keywords and not kind.endswith("string"):
        count = entry.count("length")
    members = islice(stream, min(count, _LONGEST))
    entry.members = [_with_members(member, stream, depth + 1) for member in members]
    return entry


def _variables(entries: list[_Entry]) -> Variables:
    return {entry.name: partial(_octave_value, entry) for entry in entries}


def _octave_value(entry: _Entry) -> Any:
    kind = entry.keywords.get("type", "")
    if kind in _STRUCTS:
        return _variables(entry.members)
    if not _OCTAVE_NUMERIC.fullmatch(kind):
        remedy = "Save full(...) of it." if re.search("range|permutation", kind) else EXTRACT
        raise mismatch(entry.name, "a real matrix", f"an Octave {kind:.40}", remedy)
    rows = _rows(entry)
    shape = _shape(entry, rows) if kind.endswith("matrix") else (1, 1)
    require_size(entry.name, shape, entries=0 if re.search("sparse|diagonal", kind) else None)
    with within(entry.name):
        if "sparse" in kind:
            return _sparse(_table(rows, (entry.count("nnz"), 3)), shape)
        if "diagonal" in kind:
            places = np.arange(1, min(shape) + 1)
            return _sparse(np.column_stack([places, places, _table(rows, (min(shape), 1))]), shape)
        if "ndims" in entry.keywords:
            return _table(rows[1:], (prod(shape), 1)).reshape(shape, order="F")
        return _table(rows, shape)


def _rows(entry: _Entry) -> list[list[float]]:
    if not any(line.strip(PADDING) for line in entry.lines):
        return []
    # Under "ndims" a row of sizes tops a column, which would mislead the search for a separator.
    separator = " " if "ndims" in entry.keywords else None
    sheet = Sheet.of_lines(entry.lines, entry.first_line, separator, at_first_row)
    return [[sheet.number(row.line, cell) for cell in row.filled] for row in sheet.rows]


def _shape(entry: _Entry, rows: list[list[float]]) -> tuple[int, ...]:
    if "ndims" in entry.keywords and rows and len(rows[0]) > 1:
        return tuple(whole(entry.name, size, 0, _LONGEST) for size in rows[0])
    return entry.count("rows"), entry.count("columns")


def _table(rows: list[list[float]], shape: tuple[int, ...]) -> Array:
    widths = sorted({len(row) for row in rows})
    if len(rows) != shape[0] or widths not in ([], [shape[1]]):
        expected = f"{shown_shape(shape)} numbers, as its heading says"
        raise mismatch("", expected, f"{len(rows)} rows, of the lengths {shown(widths)}")
    return np.array(rows).reshape(shape)


def _sparse(triples: Array, shape: tuple[int, ...]) -> Any:
    from scipy.sparse import csr_array

    places = triples[:, :2]
    is_inside = (places >= 1) & (places <= shape) & (places == np.round(places))
    if not is_inside.all():
        wrong = places[~is_inside.all(axis=1)][0]
        raise mismatch("", f"a row and a column within {shown_shape(shape)}", shown(wrong))
    return csr_array((triples[:, 2], tuple(places.T.astype(np.intp) - 1)), shape)
