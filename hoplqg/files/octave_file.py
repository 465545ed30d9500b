"""The text files that Octave's ``save`` writes by default.

Each variable has lines such as ``# name: A``, ``# type: matrix`` and ``# rows: 2``, and then its
numbers. The members of a struct or a cell follow it, as variables in their own right.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from math import prod
from typing import Any

import numpy as np

from ..arrays import Array
from ..modelling.checks import (
    MAX_NESTING,
    mismatch,
    require_size,
    shown,
    shown_shape,
    whole,
    within,
)
from ..modelling.matrices.printed import PADDING
from .sheet import Sheet
from .variables import EXTRACT, Variables

_KEYWORD = re.compile(r'[#%][\s",;]*+(\w+):[\s",;]*+(.*)')
_OPENING = re.compile(
    r"[#%]\W*name:.*\n\W*type:(?:\W*(?:scalar|bool)\W*\n|.*\n\W*(?:rows|ndims|nnz|elements|base)\b)"
)
_NUMERIC = re.compile(r"(?:(?:global|float|bool|u?int\d+|diagonal|sparse) )*(?:matrix|scalar|bool)")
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
    return {entry.name: partial(_value, entry) for entry in entries}


def _value(entry: _Entry) -> Any:
    kind = entry.keywords.get("type", "")
    if kind in _STRUCTS:
        return _variables(entry.members)
    if not _NUMERIC.fullmatch(kind):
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
    sheet = Sheet.of_lines(entry.lines, entry.first_line, separator, lambda *_: True)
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
