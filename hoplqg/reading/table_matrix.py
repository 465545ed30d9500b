"""The matrix in a table, which may have a header and row labels, even ones that are numbers."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem.checks import mismatch, require_size
from .readings import Reading, Readings, comma_readings, matrix_reading
from .remarks import check_matrix_remarks
from .tables import Row, Sheet, counts_from
from .tokens import COMMENT, is_label, is_number


def table_readings(path: Path, sheet: Sheet) -> Readings:
    """Return the matrices that the sheet may stand for."""
    options: list[Reading] = []
    refusal = None
    try:
        options += _trimmings(sheet)
    except InputError as error:
        refusal = error

    def reread(text: str) -> list[Reading]:
        cells = text.split("\n")
        if not all(map(is_number, cells)):
            return []
        rows = [row._replace(cells=[cell]) for row, cell in zip(sheet.rows, cells, strict=True)]
        with suppress(InputError):
            return _trimmings(replace(sheet, rows=rows))
        return []

    if sheet.separator == "," and not _has_title_for_each_column(sheet):
        column = "\n".join(row.text.strip() for row in sheet.rows)
        options += comma_readings(column, reread, options[0].value if options else None)
    if refusal and not options:
        raise refusal
    check_matrix_remarks(path, sheet)
    return Readings(str(path), tuple(options), refusal)


def _trimmings(sheet: Sheet) -> list[Reading]:
    """Return the matrix, and what is left of it if its first row or column only counts."""
    rows, is_labelled = _without_labels(sheet)
    M = _matrix(sheet, rows)
    options = [matrix_reading(M)]
    top, side = rows[0].filled, [row.cells[0] for row in rows if row.cells]

    def is_index(cells: list[str], others: list[str]) -> bool:
        """pandas counts from 0. A lone 0 means little, unless all the other cells are decimals."""
        are_decimals = not any(cell.lstrip("+-").isdecimal() for cell in others)
        return bool(others) and counts_from(0, cells) and (len(cells) > 1 or are_decimals)

    if is_index(top, side[1:]) and not _has_title_for_each_column(sheet):
        line = f"line {rows[0].line}"
        options.append(matrix_reading(M[1:], f"under a header in {line}", f"delete {line}"))
    # R counts from 1. Like a print from pandas, it gives that column no title.
    is_untitled = 1 < len(sheet.header) == len(top) - 1 and any(
        counts_from(n, side) for n in (0, 1)
    )
    are_titled_alike = len({title.rstrip("0123456789") for title in sheet.header[:2]}) == 1
    if not is_labelled and (is_index(side, top[1:]) or is_untitled):
        labels = matrix_reading(M[:, 1:], "beside row labels", "delete the first column")
        is_data = are_titled_alike and _has_title_for_each_column(sheet)
        options.append(replace(labels, likely=not is_data))
    dropped = [row.cells[0] for row in sheet.rows]
    if is_labelled and all(map(is_number, dropped)) and not all(map(str.isdecimal, dropped)):
        # Decimals under an empty title may be an index of times, or entries.
        options[0] = matrix_reading(M, "beside row labels")
        whole = _matrix(sheet, sheet.rows)
        options.append(matrix_reading(whole, "with no labels", "give the first column a title"))
    return options


def _without_labels(sheet: Sheet) -> tuple[list[Row], bool]:
    """Return the rows without a header and labels that cannot be entries, and if it had labels."""
    first, *others = sheet.rows
    corner, *top = first.filled or [""]
    side = [row.cells[0] for row in others]
    # Where pandas prints a table, spaces alone stand in the corner.
    is_printed = counts_from(0, first.cells) and _are_one_longer(others, first)
    are_labels = counts_from(0, side) or all(map(is_label, side))
    has_header = _is_numeric_header(corner, top, side) or (is_printed and are_labels)
    if others and all(side) and has_header and (top or is_printed):
        rows = others
    else:
        has_corner = sheet.header[:1] == [""] and len(sheet.header) == len(first.cells)
        if not (top and (has_corner or all(map(is_label, [corner, *side])))):
            return sheet.rows, False
        rows = sheet.rows
    return [row._replace(cells=row.cells[1:]) for row in rows], True


def _is_numeric_header(corner: str, top: list[str], side: list[str]) -> bool:
    if corner:  # pandas writes the index's name there, if it has one.
        return _is_name(corner) and counts_from(0, top) and counts_from(0, side)
    return counts_from(0, top) or counts_from(1, top) or top == side or all(map(is_label, side))


def _are_one_longer(rows: list[Row], first: Row) -> bool:
    return all(len(row.cells) == len(first.cells) + 1 for row in rows)


def _has_title_for_each_column(sheet: Sheet) -> bool:
    if not sheet.headings or COMMENT.match(sheet.headings[-1].text):
        return False
    return len(sheet.headings[-1].filled) == len(sheet.rows[0].filled) > 1


def _is_name(cell: str) -> bool:
    """Say whether this is a word, and no slip such as O for 0."""
    return len(cell) > 1 and cell[0].isalpha() and not is_number(cell)


def _matrix(sheet: Sheet, rows: list[Row]) -> Array:
    matrix: list[list[float]] = []
    for row in rows:
        cells = row.filled or [""]
        require_size("", (len(rows), len(cells)))
        if matrix and len(cells) != len(matrix[0]):
            found = f"{len(matrix[0])} numbers in line {rows[0].line} and {len(cells)} here"
            remedy = (
                "With decimal commas, separate by semicolons." if sheet.separator == "," else ""
            )
            raise mismatch(f"line {row.line}", "rows of one length", found, remedy)
        matrix.append([sheet.number(row.line, cell) for cell in cells])
    return np.array(matrix)
