"""A network's links from a file: a row for each, with its two ends and perhaps its delay."""

from pathlib import Path
from typing import Any

from ..problem.checks import mismatch, shown, within
from ..sparse import dense
from .files import SAVE_AS_UTF8, UNDECODED, Wanted, read_text
from .matrices import readings
from .matrix_file import ARRAY_SUFFIXES, read_matrix
from .tables import Row, Sheet, at_first_row, is_workbook, table_lines
from .tokens import is_number

_HEADINGS = (("from", "source"), ("to", "target"), ("delay",))
_FORM = "a row for each link: from, to, and perhaps the delay in steps"


def read_links(path: Path, variable: str | None) -> list[list[Any]]:
    """Return the rows as ``build_problem`` takes them, which judges the values."""
    if path.suffix.lower() in ARRAY_SUFFIXES:
        table = readings("", read_matrix(path, variable, "links")).choose()
        if table.ndim != 2 or table.shape[1] not in (2, 3):
            raise mismatch(str(path), _FORM, f"an array of shape {table.shape}")
        return list(dense(table).tolist())
    with within(path):
        sheet = _sheet(path, variable)
        order = _header(sheet.rows[0])
        rows = sheet.rows[1:] if order else sheet.rows
        return [_link(sheet, row, order or [0, 1, 2]) for row in rows]


def _sheet(path: Path, variable: str | None) -> Sheet:
    if is_workbook(path):
        return Sheet.of_workbook(path, Wanted(variable, "links"), at_first_row)
    lines = table_lines(read_text(path))
    # Rows of names have no numbers to tell the separator by.
    last = next((line for line in reversed(lines) if line.strip() and line[0] not in "#%"), "")
    separator = next((mark for mark in ";\t|," if mark in last), " ")
    return Sheet.of_lines(lines, separator=separator, begins=at_first_row)


def _header(row: Row) -> list[int] | None:
    """Return the columns of from, to and any delay, if the row is a header.

    Only those words make one. Any others may be players, so they are never skipped.
    """
    titles = [cell.lower() for cell in row.filled]
    order = [i for names in _HEADINGS for i, title in enumerate(titles) if title in names]
    if len(order) < 2:
        return None
    if len(order) != len(titles) or titles[order[1]] not in _HEADINGS[1]:
        expected = "the columns from, to and delay, and no other"
        raise mismatch(f"line {row.line}", expected, shown(row.text))
    return order


def _link(sheet: Sheet, row: Row, order: list[int]) -> list[Any]:
    if not 2 <= len(row.filled) <= len(order) or max(order[:2]) >= len(row.filled):
        raise mismatch(f"line {row.line}", _FORM, shown(row.text))
    if UNDECODED in row.text:
        raise mismatch(f"line {row.line}", "players' names", shown(row.text), SAVE_AS_UTF8)
    cells = [row.filled[i] for i in order if i < len(row.filled)]
    return [sheet.number(row.line, cell) if is_number(cell) else cell for cell in cells]
