"""A network's links from a file: a row for each, with its two ends and perhaps its delay."""

from pathlib import Path
from typing import Any

from ..problem.checks import mismatch, shown, within
from ..sparse import dense
from .matrices import readings
from .matrix_file import read_matrix
from .tables import Sheet, is_number, is_workbook, table_lines, workbook_rows
from .text import SAVE_AS_UTF8, UNDECODED, read_text
from .variables import Wanted

_HEADINGS = (("from", "source"), ("to", "target"), ("delay",))
_FORM = "a row for each link: from, to, and perhaps the delay in steps"


def read_links(path: Path, variable: str | None) -> list[list[Any]]:
    """Return the rows as ``build_problem`` takes them, which judges the values."""
    if path.suffix.lower() in (".mat", ".npy", ".npz"):
        table = readings("", read_matrix(path, variable, "links")).choose()
        if table.ndim != 2 or table.shape[1] not in (2, 3):
            raise mismatch(str(path), _FORM, f"an array of shape {table.shape}")
        return list(dense(table).tolist())
    with within(path):
        sheet = _sheet(path, variable)
        rows, order = sheet.rows, [0, 1, 2]
        first = [cell.lower() for cell in rows[0].filled]
        named = [i for names in _HEADINGS for i, cell in enumerate(first) if cell in names]
        # Only these words make a header. Any others may be players, so they are never skipped.
        if len(named) >= 2:
            if len(named) != len(first) or first[named[1]] not in _HEADINGS[1]:
                columns = "the columns from, to and delay, and no other"
                raise mismatch(f"line {rows[0].line}", columns, shown(rows[0].text))
            rows, order = rows[1:], named
        links = []
        for row in rows:
            if not 2 <= len(row.filled) <= len(order) or max(order[:2]) >= len(row.filled):
                raise mismatch(f"line {row.line}", _FORM, shown(row.text))
            if UNDECODED in row.text:
                raise mismatch(f"line {row.line}", "players' names", shown(row.text), SAVE_AS_UTF8)
            cells = [row.filled[i] for i in order if i < len(row.filled)]
            links.append([sheet.number(row.line, c) if is_number(c) else c for c in cells])
    return links


def _sheet(path: Path, variable: str | None) -> Sheet:
    if is_workbook(path):
        return Sheet.of_rows(workbook_rows(path, Wanted(variable, "links")), "\t", lambda *_: True)
    lines = table_lines(read_text(path))
    # Rows of names have no numbers to tell the separator by.
    last = next((line for line in reversed(lines) if line.strip() and line[0] not in "#%"), "")
    separator = next((mark for mark in ";\t|," if mark in last), " ")
    return Sheet.of_lines(lines, separator=separator, begins=lambda *_: True)
