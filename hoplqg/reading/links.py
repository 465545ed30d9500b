"""A network's links from a file: a row for each, with its two ends and perhaps its delay."""

import re
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..problem.checks import mismatch, shown, within
from ..sparse import dense
from .files import SAVE_AS_UTF8, UNDECODED, Wanted, read_text
from .matrices import readings
from .matrix_file import ARRAY_SUFFIXES, read_matrix
from .remarks import check_remarks
from .tables import Row, Sheet, at_first_row, counts_from, is_workbook, table_lines
from .tokens import is_number

_HEADINGS = (("from", "source"), ("to", "target"), ("delay",))
_FORM = "a row for each link: from, to, and perhaps the delay in steps"
_NO_DELAY = re.compile(r"weight|cost|distance|length|capacit|bandwidth|gain\b|adjacen", re.I)
_MOST_TITLES = 20


def read_links(path: Path, variable: str | None) -> list[list[Any]]:
    """Return the rows as ``build_problem`` takes them, which judges the values."""
    if path.suffix.lower() in ARRAY_SUFFIXES:
        table = readings("", read_matrix(path, variable, "links")).choose()
        if table.ndim != 2 or table.shape[1] not in (2, 3):
            raise mismatch(str(path), _FORM, f"an array of shape {table.shape}")
        return list(dense(table).tolist())
    with within(path):
        sheet = _sheet(path, variable)
        header = _header(sheet)
        rows = [row for row in sheet.rows if not header or row.line > header.line]
        if header:
            check_remarks(path, _titles(sheet, header))
            order = _columns(header, rows)
            return [_link(sheet, row, order, len(header.filled)) for row in rows]
        links = [_link(sheet, row, [0, 1, 2], 3) for row in rows]
        if any(len(link) == 3 for link in links):
            _check_third_column(path, sheet, links)
        return links


def _sheet(path: Path, variable: str | None) -> Sheet:
    if is_workbook(path):
        return Sheet.of_workbook(path, Wanted(variable, "links"), at_first_row)
    # networkx ends each line with the link's attributes, even if it has none.
    lines = [line.removesuffix(" {}") for line in table_lines(read_text(path))]
    # Rows of names have no numbers to tell the separator by.
    last = next((line for line in reversed(lines) if line.strip() and line[0] not in "#%"), "")
    separator = next((mark for mark in ";\t|," if mark in last), " ")
    return Sheet.of_lines(lines, separator=separator, begins=at_first_row)


def _header(sheet: Sheet) -> Row | None:
    """Return the row that says from and to. Any other words may be players, and are no header."""
    width = len(sheet.rows[0].filled)
    comments = [row for row in sheet.headings if len(row.filled) == width]
    for row in reversed([*comments, *sheet.rows[:_MOST_TITLES]]):
        titles = {cell.lower() for cell in row.cells}
        if all(titles.intersection(names) for names in _HEADINGS[:2]):
            return row
    return None


def _titles(sheet: Sheet, header: Row) -> list[Row]:
    titles = [row for row in sheet.rows if row.line < header.line]
    if any(all(map(is_number, row.filled)) for row in titles):
        raise InputError(f"line {header.line} is a header, but has links above it. Keep one table.")
    return titles


def _columns(header: Row, rows: list[Row]) -> list[int]:
    """Return those of from, to and any delay. Others may hold notes, or count the rows."""
    titles = [cell.lower() for cell in header.filled]
    order = [titles.index(name) for names in _HEADINGS for name in names if name in titles]
    for column in set(range(len(titles))) - set(order):
        cells = [row.cells[column] for row in rows if column < len(row.cells)]
        is_index = column == 0 and (counts_from(0, cells) or counts_from(1, cells))
        is_note = not any(re.match(r"[\d.+-]", cell) for cell in cells)
        if not (is_index or is_note):
            expected = "numbers in the columns from, to and delay alone"
            remedy = "Delete that column, or call it delay if it holds steps."
            found = f"the column {shown(header.cells[column])}"
            raise mismatch(f"line {header.line}", expected, found, remedy)
    if [titles[i] in _HEADINGS[1] for i in order[:3]] not in ([False, True], [False, True, False]):
        raise mismatch(f"line {header.line}", "from, to and delay once each", shown(header.text))
    return order


def _link(sheet: Sheet, row: Row, order: list[int], width: int) -> list[Any]:
    if not max(order[:2]) < len(row.filled) <= width:
        raise mismatch(f"line {row.line}", _FORM, shown(row.text))
    cells = [
        row.filled[i] for i in order if i < len(row.filled) and (i in order[:2] or row.cells[i])
    ]
    if UNDECODED in "".join(cells):
        raise mismatch(f"line {row.line}", "players' names", shown(row.text), SAVE_AS_UTF8)
    link = [sheet.number(row.line, cell) if is_number(cell) else cell for cell in cells]
    if 0 in link[:2]:
        remedy = "If the file counts from 0, as networkx does, add 1 to each."
        raise mismatch(f"line {row.line}", "players numbered from 1", shown(row.text), remedy)
    return link


def _check_third_column(path: Path, sheet: Sheet, links: list[list[Any]]) -> None:
    """With no header it holds delays, unless a comment or the numbers themselves say otherwise."""
    remedy = "If they are delays in steps, begin with the header: from, to, delay."
    for row in sheet.headings + sheet.comments:
        if _NO_DELAY.search(row.text) and "delay" not in row.text.lower():
            raise InputError(
                f"line {row.line}, {shown(row.text)}, says that the third numbers are no delays. "
                f"Give {_FORM}. {remedy}"
            )
    senders, players = {link[0] for link in links}, {end for link in links for end in link[:2]}
    if len(senders) == len(links) and all(
        len(set(link)) == len(link) and players.issuperset(link) for link in links
    ):
        warn(
            f"{path}: the third number of a line was read as a delay. It may be a second "
            f"neighbour, as in an adjacency list: for that, give each link a line. {remedy}"
        )
