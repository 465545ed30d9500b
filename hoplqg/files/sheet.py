"""Tables of numbers as spreadsheets and scripts save them, with any separator or decimal mark."""

import csv
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..errors import InputError
from ..modelling.checks import mismatch, shown
from ..modelling.matrices.commas import THOUSANDS
from .text import SAVE_AS_UTF8, UNDECODED

MAX_LINES = 1_000_000
MAX_COLUMNS = 10_000

_NUMBER = re.compile(r"[+-]?(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:e[+-]?\d++)?|nan|inf)", re.IGNORECASE)
# Not every # starts a comment: a spreadsheet writes #N/A or #DIV/0! where a formula failed.
COMMENT = re.compile(r"\s*(?:%|#++(?:[\sa-z]|$))")
_SPACES = " "
# A typeset minus, an invisible space, and the full-width characters of East Asian keyboards.
_PLAIN = {ord("−"): "-", 0x200B: ""} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str

    @property
    def filled(self) -> list[str]:
        """The cells, without the empty ones at the end."""
        last = next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)
        return self.cells[:last]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_mostly_numbers(cells: list[str], markers: Collection[str] = ()) -> bool:
    """Say whether a row is data. One with a slip in it counts, so that the slip is reported.

    ``markers`` are the words, in lower case, that may stand for a number.
    """
    filled = [cell.lower() for cell in cells if cell]
    return 2 * sum(is_number(cell) or cell in markers for cell in filled) >= len(filled)


def counts_from(start: int, cells: list[str]) -> bool:
    return all(cell == str(n) for n, cell in enumerate(cells, start))


def table_lines(text: str) -> list[str]:
    if text.count("\n") > MAX_LINES:
        raise mismatch("", f"at most {MAX_LINES:,} lines", "more")
    return text.translate(_PLAIN).split("\n")


Begins = Callable[[list[str], list[str]], bool]
"""Says whether the data begin with a row, from its cells and those of the heading above it."""


def _begins(cells: list[str], _: list[str]) -> bool:
    return is_mostly_numbers(cells)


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
        begins: Begins = _begins,
    ) -> "Sheet":
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
            separator, lines = declared[1], ["", *lines[1:]]
        separator = separator or _separator(lines)
        rows = (
            Row(n, _cells(n, line.lstrip("#% ") if COMMENT.match(line) else line, separator), line)
            for n, line in enumerate(lines, first_line)
        )
        return cls.of_rows(rows, separator, begins)

    @classmethod
    def of_rows(cls, every: Iterable[Row], separator: str, begins: Begins = _begins) -> "Sheet":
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
        return float(cell.replace(",", "."))

    @cached_property
    def _comma_doubt(self) -> str:
        cells = [cell for row in self.rows for cell in row.cells if is_number(cell)]
        if pointed := next((cell for cell in cells if "." in cell), None):
            return f"the file also has {pointed!r}"
        # Spreadsheets separate by semicolons just where the comma is the decimal mark.
        if self.separator != ";" and all(THOUSANDS.fullmatch(c) for c in cells if "," in c):
            return "three digits follow every comma"
        return ""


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
    return _SPACES if is_spaced or (_is_row(last.split()) and ", " not in last) else ","


def _is_row(cells: list[str]) -> bool:
    """Say whether these are several numbers, of which the first may be a label."""
    if len(cells) < 2 or ("," in cells[0] and not is_number(cells[0].strip())):
        return False
    return all(is_number(cell.strip()) or not cell for cell in cells[1:])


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
