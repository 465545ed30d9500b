"""A profile of a set point or a load: a table or a matrix with one row for each step.

    time [min],level,leak
    0,12.4,0
    0.5,12.5,-0.01

Rows are never resampled. So a column of steps or times must go up by one step a row.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, warn
from ..problem import Problem
from ..problem.checks import choice, fits, mismatch, shown, whole, within
from ..problem.signals import Signal
from ..problem.sizes import MAX_SPARSE_SIZE
from ..sparse import dense, is_sparse
from .files import Wanted, read_text
from .matrix_file import ARRAY_SUFFIXES, read_matrix
from .readings import Readings
from .remarks import check_matrix_remarks
from .tables import Row, Sheet, counts_from, is_mostly_numbers, is_workbook, table_lines
from .tokens import COMMENT, is_number

_COUNT = re.compile(r"step|k|n|index|sample|row", re.IGNORECASE)
_TIME = re.compile(r"(t|time|timestamp|date|datetime|date.time)(?:[\s_]*[\[(_ ]\s*(\w+)\W*)?", re.I)
_SECONDS = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
_SUMMARY = re.compile(r"(totals?|sum|mean|average|avg|median|min|max)\W*", re.IGNORECASE)
_ONE_A_STEP = "A profile has one row a step: sort it, or resample it to the sample time."


def read_profile(
    path: Path, variable: str | None, column: Any, names: Sequence[str], problem: Problem
) -> Any:
    """Return the values of the signals with these ``names``, as ``readings`` takes them.

    ``column`` is a header, a number from 1, or a list of those. Without it the columns are those
    that have the signals' names, or else all but those of steps and times.
    """
    columns = [] if column is None else list(column) if fits(column, list) else [column]
    if path.suffix.lower() in ARRAY_SUFFIXES:
        matrix = read_matrix(path, variable, "profile")
        if not columns:
            return matrix
        matrix = matrix.choose() if isinstance(matrix, Readings) else matrix
        matrix = np.atleast_2d(dense(matrix) if is_sparse(matrix) else matrix)
        matrix = matrix.T if len(matrix) == 1 else matrix  # MATLAB saves a vector as a row.
        return matrix[:, [whole("column", each, 1, matrix.shape[1]) - 1 for each in columns]]

    with within(path):
        titles = {*map(_name, [each for each in columns if isinstance(each, str)] or names)}
        begins = partial(_begins, titles)
        if is_workbook(path):
            sheet = Sheet.of_workbook(path, Wanted(variable, "profile"), begins)
        elif variable:
            raise InputError(f"only a workbook has sheets, so drop {variable!r}.")
        else:
            sheet = Sheet.of_lines(table_lines(read_text(path)), begins=begins)
        check_matrix_remarks(path, sheet)
        header = _header(sheet, titles)
        sheet = replace(sheet, rows=_steps(sheet, header, len(names)))
        header += [""] * (max(len(row.filled) for row in sheet.rows) - len(header))
        chosen = [_place(each, header) for each in columns] or _usual(header, sheet.rows, names)
        if len(chosen) != len(names):
            expected = f"{len(names)} column{'s' * (len(names) > 1)} of values, for {shown(names)}"
            found = shown([header[n] or n + 1 for n in chosen])
            raise mismatch("", expected, found, "Choose with the key column, by header or number.")
        for n in set(range(len(header))) - {*chosen}:
            _check_clock(path, sheet, n, header[n], problem)
        if len(sheet.rows) > MAX_SPARSE_SIZE:
            remedy = "Split it over several entries, each with its own start."
            raise mismatch("", f"at most {MAX_SPARSE_SIZE:,} steps", f"{len(sheet.rows):,}", remedy)
        return np.column_stack([_numbers(sheet, n) for n in chosen])


def _begins(titles: set[str], cells: list[str], header: list[str]) -> bool:
    """A number under one of these titles begins the data, however much text is beside it."""
    under = (cell for cell, title in zip(cells, header, strict=False) if _name(title) in titles)
    return any(map(is_number, under)) or is_mostly_numbers(cells)


def _name(title: str) -> str:
    return Signal.parse(title.strip()).name.casefold()


def _is_clock(title: str) -> bool:
    return bool(_COUNT.fullmatch(title) or _TIME.fullmatch(title))


def _header(sheet: Sheet, titles: set[str]) -> list[str]:
    """Return the columns' titles, if there are any. Only their units may lie below them."""
    width = max(len(row.filled) for row in sheet.rows)
    named = [row for row in sheet.headings if titles & {*map(_name, row.cells)}]
    wide = [row for row in sheet.headings if len(row.filled) >= width]
    if wide[1:] and _are_bracketed(wide[-1]):
        wide.pop()
    lone = [row for row in sheet.headings[-1:] if len(row.filled) == 1]
    # Under a lone title, a comma may be a decimal mark: no separator had to be written.
    found = named or wide or (lone if _may_have_decimal_commas(sheet) else [])
    if not found:
        return []
    header = found[-1]
    below = [row for row in sheet.headings if row.line > header.line]
    said = [row for row in below if not COMMENT.match(row.text)]
    for row in said[1:] if said and (width > 1 or _are_bracketed(said[0])) else said:
        raise mismatch(f"line {row.line}", "a number for the first step", shown(row.text))
    if len(header.filled) == 1 and not COMMENT.match(header.text):
        _require_no_blank({*range(header.line + 1, sheet.rows[0].line)} - {r.line for r in below})
    return header.filled


def _are_bracketed(row: Row) -> bool:
    return all(re.fullmatch(r"|[\[(].*[\])]", cell) for cell in row.cells)


def _may_have_decimal_commas(sheet: Sheet) -> bool:
    return sheet.separator == "," and all(is_number(",".join(row.filled)) for row in sheet.rows)


def _steps(sheet: Sheet, header: list[str], signals: int) -> list[Row]:
    """Return the rows that are steps, each with a cell in every column."""
    rows = sheet.rows
    if len(header) == signals == 1 and _may_have_decimal_commas(sheet):
        rows = [row._replace(cells=[",".join(row.filled)]) for row in rows]
    width = max(len(row.filled) for row in rows)
    if width == 1:
        _require_no_blank(sheet.blank_lines)
    if rows[1:] and _SUMMARY.fullmatch(rows[-1].cells[0]):
        raise InputError(f"line {rows[-1].line} sums up the others and is no step. Delete it.")
    # pandas numbers the columns that have no names.
    if rows[1:] and rows[0].cells[0] == "" and counts_from(0, rows[0].filled[1:] or [""]):
        rows = rows[1:]
    if header and (wider := [row for row in rows if len(row.filled) > len(header)]):
        remedy = "Give each column a title; with decimal commas, separate by semicolons."
        expected = f"an entry for each of {shown(header)}"
        raise mismatch(f"line {wider[0].line}", expected, shown(wider[0].filled), remedy)
    return [row._replace(cells=row.cells + [""] * max(width, len(header))) for row in rows]


def _require_no_blank(lines: Collection[int]) -> None:
    if lines:
        raise InputError(
            f"line {min(lines)} is blank, which in a file of one column may be a step with no "
            "value. Give it one, or delete the line."
        )


def _place(column: Any, header: list[str]) -> int:
    if isinstance(column, str):
        same = [n for n, title in enumerate(header) if title == column.strip()]
        same = same or [n for n, title in enumerate(header) if _name(title) == _name(column)]
        if len(same) > 1:
            raise InputError(f"two columns are called {shown(column)}. Give its number.")
        if same:
            return same[0]
        if column.isdecimal():
            column = int(column[:9])
        elif any(header):
            choice("column", column, [Signal.parse(title).name for title in header if title])
    why = "" if any(header) else ", as there is no header"
    return whole("column", column, 1, len(header), why) - 1


def _usual(header: list[str], rows: list[Row], names: Sequence[str]) -> list[int]:
    if {*map(_name, names)} <= {*map(_name, header)}:
        return [_place(name, header) for name in names]
    if len(header) == len(names) and not any(map(_is_clock, header)):
        return list(range(len(header)))
    first = [row.cells[0] for row in rows]
    is_index = not header[0] and any(counts_from(start, first) for start in (0, 1))
    return [n for n in range(is_index, len(header)) if not _is_clock(header[n])]


def _numbers(sheet: Sheet, column: int) -> Array:
    values = np.array([sheet.number(row.line, row.cells[column]) for row in sheet.rows])
    if not np.isfinite(values).all():
        row = sheet.rows[np.isfinite(values).argmin()]
        raise mismatch(f"line {row.line}", "a finite number", shown(row.cells[column]))
    return values


def _check_clock(path: Path, sheet: Sheet, column: int, title: str, problem: Problem) -> None:
    """Refuse steps or times that are uneven, and warn of times that are not a sample apart."""
    rows, time = sheet.rows, _TIME.fullmatch(title)
    cells = [row.cells[column] for row in rows]
    if len(rows) < 2 or not _is_clock(title):
        return
    if all(map(is_number, cells)):
        clock, period = _numbers(sheet, column), problem.sample_time if time else 1.0
        if time and (unit := (time[2] or "").lower()) in _SECONDS and problem.sample_seconds:
            period = problem.sample_seconds / _SECONDS[unit]
    else:
        try:
            moments = [datetime.fromisoformat(cell) for cell in cells]
            clock = np.array([(moment - moments[0]).total_seconds() for moment in moments])
        except (TypeError, ValueError):
            return
        period = problem.sample_seconds if np.ptp(clock) else None
    gaps = np.diff(clock)
    usual = float(np.median(gaps))
    # Printed times are rounded, and a logger's waver.
    if (uneven := abs(gaps - usual) > abs(usual) / 2).any() or usual < 0:
        n = int(uneven.argmax()) + 1
        found = f"{shown(cells[n])} after {shown(cells[n - 1])}"
        raise mismatch(f"line {rows[n].line}", f"{shown(title)} to rise evenly", found, _ONE_A_STEP)
    if period and abs(gaps.mean() / period - 1) > 0.05:
        warn(
            f"{path}: {shown(title)} rises by {gaps.mean():.4g} a row, where one step would be "
            f"{period:.4g}. Each row was taken as one step. If that is wrong, resample the file."
        )
