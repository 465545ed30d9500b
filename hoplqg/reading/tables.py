"""Tables as spreadsheets and scripts save them: text with any separator, or a workbook's sheet.

A ``Sheet`` sorts every line into a heading, a row of data, a comment or a blank. What the rows
mean is left to the readers of matrices, links and traces.
"""

import csv
import re
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

from ..errors import InputError
from ..problem.checks import mismatch, shown
from .files import (
    MAX_BINARY_BYTES,
    SAVE_AS_UTF8,
    UNDECODED,
    Wanted,
    damage_as_input_error,
    read_bytes,
    require_unpackable,
)
from .tokens import COMMENT, Comma, comma_meanings, is_number, to_float, without_block_comments

MAX_LINES = 1_000_000
_MAX_COLUMNS = 10_000
_MAX_CELLS = 5_000_000

_SPACES = " "
# A typeset minus, an invisible space, and the full-width characters of East Asian keyboards.
_PLAIN = {ord("−"): "-", 0x200B: ""} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
_OTHER_KINDS = {
    "%%MatrixMarket": (
        "the Matrix Market format",
        "Read it with scipy.io.mmread, and save it with scipy.sparse.save_npz.",
    ),
    "<?xml": ("XML, such as GraphML", "Export it as CSV."),
    "<graphml": ("GraphML", "Export it as CSV."),
}


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str

    @property
    def filled(self) -> list[str]:
        """The cells, without the empty ones at the end."""
        last = next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)
        return self.cells[:last]


def is_mostly_numbers(cells: list[str], markers: Collection[str] = ()) -> bool:
    """Say whether a row is data. One with a slip in it counts, so that the slip is reported.

    ``markers`` are the words, in lower case, that may stand for a number.
    """
    filled = [cell.lower() for cell in cells if cell]
    return 2 * sum(is_number(cell) or cell in markers for cell in filled) >= len(filled)


def counts_from(start: int, cells: list[str]) -> bool:
    return all(cell == str(n) for n, cell in enumerate(cells, start))


Begins = Callable[[list[str], list[str]], bool]
"""Says whether the data begin with a row, from its cells and those of the heading above it."""


def _at_numbers(cells: list[str], _: list[str]) -> bool:
    return is_mostly_numbers(cells)


def at_first_row(cells: list[str], header: list[str]) -> bool:
    """The ``Begins`` of a table that has no headings."""
    return True


@dataclass(frozen=True)
class Sheet:
    """The rows of data, without blank ones, and the rows of text above them."""

    headings: list[Row]
    rows: list[Row]
    separator: str
    blank_lines: list[int]
    """The blank lines between rows of data."""
    comments: list[Row]
    """The comments between and below them."""

    @classmethod
    def of_lines(
        cls,
        lines: list[str],
        first_line: int = 1,
        separator: str | None = None,
        begins: Begins = _at_numbers,
    ) -> "Sheet":
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
            separator, lines = declared[1], ["", *lines[1:]]
        separator = separator or _separator(lines)
        rows = (
            Row(n, _cells(n, line.lstrip("#% ") if COMMENT.match(line) else line, separator), line)
            for n, line in enumerate(lines, first_line)
        )
        return cls._of_rows(rows, separator, begins)

    @classmethod
    def of_workbook(cls, path: Path, wanted: Wanted, begins: Begins = _at_numbers) -> "Sheet":
        return cls._of_rows(_workbook_rows(path, wanted), "\t", begins)

    @classmethod
    def _of_rows(cls, every: Iterable[Row], separator: str, begins: Begins) -> "Sheet":
        headings: list[Row] = []
        rows: list[Row] = []
        comments: list[Row] = []
        blank_lines: list[int] = []
        begun = False
        for row in every:
            header = headings[-1].cells if headings else []
            # A lone "" is how programs write an empty value in a table of one column.
            if not any(row.cells) and row.text.strip() != '""':
                blank_lines += [row.line] if rows else []
            elif not COMMENT.match(row.text) and (begun or begins(row.cells, header)):
                rows.append(row)
                begun = begun or any(row.cells)
            elif begun:
                comments.append(row)
            else:
                headings.append(row)
                rows, blank_lines = [], []
        if not rows:
            found = f"only text, such as {shown(headings[-1].text)}" if headings else "none"
            raise mismatch("", "rows of numbers", found)
        between = [line for line in blank_lines if line < rows[-1].line]
        return cls(headings, rows, separator, between, comments)

    @property
    def header(self) -> list[str]:
        return self.headings[-1].cells if self.headings else []

    def number(self, line: int, cell: str) -> float:
        """Return a cell's value, or refuse one that could be read in two ways."""
        if not is_number(cell):
            remedy = SAVE_AS_UTF8 if UNDECODED in cell else ""
            raise mismatch(f"line {line}", "a number", shown(cell) if cell else "a gap", remedy)
        if "," in cell and self._comma_doubt:
            raise InputError(
                f"line {line}: the comma in {cell!r} may mark decimals or thousands, since "
                f"{self._comma_doubt}. Use decimal points and no thousands separators."
            )
        return to_float(cell)

    @cached_property
    def _comma_doubt(self) -> str:
        """Why a comma in a cell cannot be taken for a decimal mark; empty if it can."""
        cells = [cell for row in self.rows for cell in row.cells if is_number(cell)]
        meanings = comma_meanings(cells, self.separator)
        if Comma.DECIMAL not in meanings:
            return f"the file also has {next(cell for cell in cells if '.' in cell)!r}"
        return "three digits follow every comma" if Comma.THOUSANDS in meanings else ""


# Text.


def table_lines(text: str) -> list[str]:
    if text.count("\n") > MAX_LINES:
        raise mismatch("", f"at most {MAX_LINES:,} lines", "more")
    for opening, (kind, remedy) in _OTHER_KINDS.items():
        if text.lstrip().startswith(opening):
            raise mismatch("", "rows of numbers", kind, remedy)
    return without_block_comments(text).translate(_PLAIN).split("\n")


def _separator(lines: list[str]) -> str:
    """Judge by the lines that hold numbers, since a title may hold anything."""
    data = [line for line in lines[:200] if re.search(r"\d", line) and line[0] not in "#%"]
    plain = [re.sub(r'"[^"]*"', "q", line[:10_000].strip()) for line in data[-20:]]
    last = plain[-1] if plain else ""
    for separator in ";\t|":
        is_usual = 2 * sum(separator in line for line in plain) > len(plain)
        # Titles may outnumber the rows of a small table.
        if is_usual or _is_row(last.split(separator)):
            return separator
    numeric = [line for line in plain if all(map(is_number, line.split()))]
    is_spaced = any(re.search(r"[^,\s]\s+[^,\s]", line) for line in numeric)
    words = last.split()
    has_comma_between = any("," in word and not is_number(word) for word in words)
    is_worded = len(words) > 1 and any(map(is_number, words)) and not has_comma_between
    return _SPACES if is_spaced or is_worded or (_is_row(words) and ", " not in last) else ","


def _is_row(cells: list[str]) -> bool:
    """Say whether these are several numbers, of which the first may be a label."""
    if len(cells) < 2 or ("," in cells[0] and not is_number(cells[0].strip())):
        return False
    return all(is_number(cell.strip()) or not cell for cell in cells[1:])


def _cells(number: int, line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        line = " ".join(line.split())
    if line.count(separator) > _MAX_COLUMNS:
        raise mismatch(f"line {number}", f"at most {_MAX_COLUMNS:,} columns", "more")
    try:
        quoted = '"' in line
        reader = csv.reader([line], delimiter=separator, skipinitialspace=True) if quoted else None
        return [cell.strip() for cell in (next(reader) if reader else line.split(separator))]
    except csv.Error as error:
        raise InputError(f"line {number}: {error}.") from None


# Workbooks.


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm", ".xls")


def _workbook_rows(path: Path, wanted: Wanted) -> list[Row]:
    """Return the wanted sheet's cells as text, without the empty columns on their left."""
    if path.suffix.lower() == ".xls":
        raise mismatch("", "an .xlsx workbook", "the older .xls", "Save it as .xlsx.")
    content = read_bytes(path, MAX_BINARY_BYTES)
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            'a workbook needs openpyxl. Install "hoplqg[xlsx]", or save the sheet as CSV.'
        ) from None

    with damage_as_input_error(path), warnings.catch_warnings(action="ignore"):
        require_unpackable(ZipFile(BytesIO(content)))
        values, formulas = (
            load_workbook(BytesIO(content), read_only=True, data_only=computed, keep_links=False)
            for computed in (True, False)
        )
        # A new workbook often comes with spare sheets, which do not count.
        sheets = {s.title: partial(_rows, s, formulas[s.title]) for s in values if _is_used(s)}
        rows: list[Row] = wanted.among(sheets, "sheet")
    margin = min(next(i for i, cell in enumerate(r.cells) if cell) for r in rows if any(r.cells))
    width = max(len(row.filled) for row in rows)
    cells = ((row.line, (row.cells + [""] * width)[margin:width]) for row in rows)
    return [Row(line, texts, " ".join(texts)) for line, texts in cells]


def _is_used(sheet: Any) -> bool:
    sheet.reset_dimensions()  # Some programs write wrong ones, which would cut the sheet short.
    rows = islice(sheet.iter_rows(values_only=True), MAX_LINES)
    return any(_text(value, None) for row in rows for value in row)


def _rows(values: Any, formulas: Any) -> list[Row]:
    formulas.reset_dimensions()
    rows, width = [], 0
    both = zip(values.iter_rows(values_only=True), formulas.iter_rows(), strict=True)
    for line, (row, written) in enumerate(both, 1):
        width = max(width, len(row))
        if line > MAX_LINES or width > _MAX_COLUMNS or line * width > _MAX_CELLS:
            raise mismatch("", f"a sheet of at most {_MAX_CELLS:,} cells", "a larger one")
        rows.append(Row(line, list(map(_text, row, written)), ""))
    return rows


def _text(value: Any, cell: Any) -> str:
    if value is None and cell is not None and cell.data_type == "f":
        remedy = "Open the workbook in a spreadsheet program, and save it."
        raise mismatch(cell.coordinate, "a value", "a formula with no saved result", remedy)
    return "" if value is None else str(value).strip().replace("−", "-")
