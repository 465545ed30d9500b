"""Tables of numbers as spreadsheets and scripts save them, with any separator or decimal mark."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..modelling.checks import mismatch, shown
from .text import SAVE_AS_UTF8, UNDECODED, read_text

MAX_LINES = 1_000_000
MAX_COLUMNS = 10_000

_NUMBER = re.compile(r"[+-]?(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:e[+-]?\d++)?|nan|inf)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Not every # starts a comment: a spreadsheet writes #N/A or #DIV/0! where a formula failed.
_COMMENT = re.compile(r"\s*(?:%|#++(?:[\sa-z]|$))")
_SPACES = " "


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


@dataclass(frozen=True)
class Sheet:
    """The rows of data, without blank ones, and the rows of text above them."""

    headings: list[Row]
    rows: list[Row]
    separator: str
    blank_lines: list[int]
    """The blank lines between rows of data."""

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
        return float(cell.replace(",", "."))

    @cached_property
    def _comma_doubt(self) -> str:
        cells = [cell for row in self.rows for cell in row.cells if is_number(cell)]
        if pointed := next((cell for cell in cells if "." in cell), None):
            return f"the file also has {pointed!r}"
        # Spreadsheets separate by semicolons just where the comma is the decimal mark.
        if self.separator != ";" and all(_THOUSANDS.fullmatch(c) for c in cells if "," in c):
            return "three digits follow every comma"
        return ""


def read_sheet(path: Path, markers: Collection[str] = (), max_rows: int = MAX_LINES) -> Sheet:
    """Read a table. ``markers`` are the words, in lower case, that may stand for a number."""
    text = read_text(path).replace("−", "-").replace("\u200b", "")
    if text.count("\n") > MAX_LINES:
        raise mismatch("", f"at most {MAX_LINES:,} lines", "more")
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    separator = declared[1] if declared else _separator(lines)
    headings: list[Row] = []
    rows: list[Row] = []
    blank_lines: list[int] = []
    begun = False
    for number, line in enumerate(lines, 1):
        is_comment = _COMMENT.match(line) is not None
        cells = _cells(number, line.lstrip("#% ") if is_comment else line, separator)
        # A lone "" is how programs write an empty value in a table of one column.
        if not any(cells) and line.strip() != '""':
            blank_lines += [number] if rows else []
        elif not is_comment and (begun or _is_data(cells, markers)):
            rows.append(Row(number, cells))
            begun = begun or any(cells)
            if len(rows) > max_rows + 1:  # The first may yet prove to be a header of numbers.
                raise mismatch("", f"at most {max_rows} rows", "more")
        elif not begun:
            headings.append(Row(number, cells))
            rows, blank_lines = [], []
    if not rows:
        found = f"only text, such as {shown(lines[headings[-1].line - 1])}" if headings else "none"
        raise mismatch("", "rows of numbers", found)
    return Sheet(headings, rows, separator, [line for line in blank_lines if line < rows[-1].line])


def _separator(lines: list[str]) -> str:
    """Judge by the lines that hold numbers, since a title may hold anything."""
    data = [line for line in lines[:200] if re.search(r"\d", line) and line[0] not in "#%"]
    plain = [re.sub(r'"[^"]*"', "q", line[:10_000].strip()) for line in data[-20:]]
    for separator in ";\t|":
        if 2 * sum(separator in line for line in plain) > len(plain):
            return separator
    numeric = [line for line in plain if all(map(is_number, line.split()))]
    if any(re.search(r"[^,\s]\s+[^,\s]", line) for line in numeric):
        return _SPACES
    return ","


def _cells(number: int, line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        line = " ".join(line.split())
    if line.count(separator) > MAX_COLUMNS:
        raise mismatch(f"line {number}", f"at most {MAX_COLUMNS:,} columns", "more")
    try:
        quoted = '"' in line
        reader = csv.reader([line], delimiter=separator, skipinitialspace=True) if quoted else None
        return [cell.strip() for cell in (next(reader) if reader else line.split(separator))]
    except csv.Error as error:
        raise InputError(f"line {number}: {error}.") from None


def _is_data(cells: list[str], markers: Collection[str]) -> bool:
    """Say whether the data begin here. A row with a slip in it counts, so that it is reported."""
    filled = [cell.lower() for cell in cells if cell]
    return 2 * sum(is_number(cell) or cell in markers for cell in filled) >= len(filled)
