"""A profile of a set point or a load: a table or a matrix with one row for each step.

    time [min],level,leak
    0,12.4,0
    0.5,12.5,-0.01

Rows are never resampled. So a column of steps or times must go up by one step a row.
"""

import re
from collections.abc import Sequence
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
        matrix = np.atleast_1d(dense(matrix) if is_sparse(matrix) else matrix)
        matrix = matrix.reshape(len(matrix), -1)
        return matrix[:, [whole("column", each, 1, matrix.shape[1]) - 1 for each in columns]]

    with within(path):
        begins = partial(_begins, [each for each in columns if isinstance(each, str)] or names)
        if is_workbook(path):
            sheet = Sheet.of_workbook(path, Wanted(variable, "profile"), begins)
        elif variable:
            raise InputError(f"only a workbook has sheets, so drop {variable!r}.")
        else:
            sheet = Sheet.of_lines(table_lines(read_text(path)), begins=begins)
        check_matrix_remarks(path, sheet)
        header, rows = _squared(sheet, len(names))
        sheet = replace(sheet, rows=rows)
        chosen = [_place(each, header) for each in columns] or _usual(header, rows, names)
        if len(chosen) != len(names):
            expected = f"{len(names)} column{'s' * (len(names) > 1)} of values, for {shown(names)}"
            found = shown([header[n] or n + 1 for n in chosen])
            raise mismatch("", expected, found, "Choose with the key column, by header or number.")
        for n in set(range(len(header))) - {*chosen}:
            _check_clock(path, sheet, n, header[n], problem)
        return np.column_stack([_numbers(sheet, n) for n in chosen])


def _begins(titles: Sequence[str], cells: list[str], header: list[str]) -> bool:
    """A number under one of these titles begins the data, however much text is beside it."""
    under = (cell for cell, title in zip(cells, header, strict=False) if _name(title) in titles)
    return any(map(is_number, under)) or is_mostly_numbers(cells)


def _name(title: str) -> str:
    return Signal.parse(title).name


def _is_clock(title: str) -> bool:
    return bool(_COUNT.fullmatch(title) or _TIME.fullmatch(title))


def _squared(sheet: Sheet, signals: int) -> tuple[list[str], list[Row]]:
    """Return a title for each column, empty where it has none, and rows that are as wide."""
    rows, headings = sheet.rows, [row.filled for row in sheet.headings]
    width = max(len(row.filled) for row in rows)
    if (sheet.separator, width, signals) == (",", 2, 1) and [*map(len, headings[-1:])] == [1]:
        # Under a lone header, a comma is a decimal mark: no separator had to be written.
        is_header = not COMMENT.match(sheet.headings[-1].text)
        if is_header and all(is_number(",".join(row.filled)) for row in rows):
            rows, width = [row._replace(cells=[",".join(row.filled)]) for row in rows], 1
    if sheet.blank_lines and width == 1:
        raise InputError(
            f"line {sheet.blank_lines[0]} is blank, which in a file of one column may be a step "
            "with no value. Give it one, or delete the line."
        )
    if rows[1:] and _SUMMARY.fullmatch(rows[-1].cells[0]):
        raise InputError(f"line {rows[-1].line} sums up the others and is no step. Delete it.")
    # pandas numbers the columns that have no names.
    if rows[1:] and rows[0].cells[0] == "" and counts_from(0, rows[0].filled[1:]):
        rows = rows[1:]
    wide = [titles for titles in headings if len(titles) >= width]
    # A row of units may lie between the header and the data.
    has_units = wide[1:] and all(re.fullmatch(r"|[\[(].*[\])]", cell) for cell in wide[-1])
    header = wide[-2 if has_units else -1] if wide else [""] * width
    return header, [row._replace(cells=row.cells + [""] * len(header)) for row in rows]


def _place(column: Any, header: list[str]) -> int:
    titles = [_name(title) for title in header]
    if isinstance(column, str):
        for known in (header, titles):
            if known.count(column.strip()) > 1:
                raise InputError(f"two columns are called {shown(column)}. Give its number.")
            if column.strip() in known:
                return known.index(column.strip())
        if not column.isdecimal() and any(titles):
            choice("column", column, [*filter(None, titles)])
        column = int(column[:9]) if column.isdecimal() else column
    why = "" if any(titles) else ", as there is no header"
    return whole("column", column, 1, len(header), why) - 1


def _usual(header: list[str], rows: list[Row], names: Sequence[str]) -> list[int]:
    if {*names} <= {*map(_name, header)}:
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
