"""Measured delay and loss, from a CSV file with one row for each step's frame.

    seq,delay_ms,lost
    0,12.5,0
    1,,1

Delay
    The column whose header has the word "delay" or "latency", or the one that the fault's
    ``column`` names. A file of one column needs no header.
Unit
    ``steps``, ``s``, ``ms`` or ``us``: the fault's ``unit``, or else the header's last word, as
    in ``delay_ms`` or ``Latency (s)``. With neither, a bare ``delay`` is in steps.
    A delay in steps is a whole number, and is added to the link's own delay. A delay in time is
    the frame's whole journey: it is rounded up to steps, and the link's own delay is taken off.
Loss
    A delay that is empty, -1, NaN, inf, NA, null or "lost"; or 1, true or yes in a column
    ``lost``, ``loss`` or ``dropped``. A file may have that column alone.

A column ``step`` or ``seq`` must count up by one. Other columns are ignored.
"""

import re
from dataclasses import replace
from itertools import pairwise
from math import ceil
from pathlib import Path

from ..errors import InputError
from ..faults import LOST, MAX_DELAY
from ..modelling.checks import choice, mismatch, shown, within
from .sheet import Row, Sheet, is_number, read_sheet

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
UNITS = ("steps", *SECONDS)

_SPELLINGS = {
    "steps": ("step", "steps", "samples"),
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "us": ("us", "μs", "usec", "microseconds"),
}
_NO_ARRIVAL = {"", "nan", "inf", "na", "n/a", "#n/a", "null", "none", "lost", "timeout"}
_FLAGS = {"true": True, "yes": True, "false": False, "no": False, "": False}


def read_trace(
    path: Path,
    *,
    column: str | None = None,
    unit: str | None = None,
    sample_time: float | None = None,
    link_delay: int | None = 1,
) -> tuple[int, ...]:
    """Return each frame's extra delay in steps, or ``LOST``.

    ``link_delay`` is the steps that the design allows a frame, or None if the links differ.
    """
    with within(path):
        sheet = _squared(read_sheet(path, (_NO_ARRIVAL | set(_FLAGS)) - {"lost"}))
        header = sheet.header
        _require_consecutive(sheet, _find(header, "step|seq|sequence"))
        lost = _find(header, ".*(lost|loss|dropped).*")
        delay = _delay_column(header, column, lost)
        steps_per_unit, allowed = 1.0, 0
        unit = "steps" if delay is None else _unit(header[delay], unit)
        if unit != "steps":
            if sample_time is None:
                raise InputError(f"delays in {unit} need a problem with a sample_time.")
            if link_delay is None:
                raise InputError(f"delays in {unit} need a link, since the links' delays differ.")
            steps_per_unit, allowed = SECONDS[unit] / sample_time, link_delay

        def extra(line: int, cells: list[str]) -> int:
            if lost is not None and _flag(sheet, line, cells[lost]):
                return LOST
            if delay is None:
                return 0
            if cells[delay].lower() in _NO_ARRIVAL:
                return LOST
            value = sheet.number(line, cells[delay])
            if value == LOST:
                return LOST
            if unit == "steps" and not value.is_integer():
                remedy = 'If these are times, give the fault a unit, such as unit = "ms".'
                raise mismatch(f"line {line}", "whole steps", cells[delay], remedy)
            # The margin keeps exactly three sample times from being rounded up to four.
            steps = value * steps_per_unit - allowed - 1e-9
            if value < 0 or steps > MAX_DELAY:
                expected = f"a delay of 0 to {MAX_DELAY} extra steps, or -1 for a lost frame"
                raise mismatch(f"line {line}", expected, f"{cells[delay]} {unit}")
            return max(0, ceil(steps))

        return tuple(extra(*row) for row in sheet.rows)


def _squared(sheet: Sheet) -> Sheet:
    """Return the sheet with a header, and with rows that are all as wide as that."""
    headings, rows = sheet.headings[:], sheet.rows
    # A lone "lost" is a header if it comes first, and otherwise a frame.
    while len(headings) > 1 and [cell.lower() for cell in headings[-1].cells] == ["lost"]:
        rows = [headings.pop(), *rows]
    header = headings[-1].cells[:] if headings else []
    while header and not header[-1]:
        header.pop()
    if len(header) <= 1:
        if sheet.blank_lines:
            raise InputError(
                f"line {sheet.blank_lines[0]} is blank, which in a file of one column may be a "
                "lost frame or nothing. Write -1 for a lost frame, or delete the line."
            )
        if header and sheet.separator == "," and all(len(row.cells) <= 2 for row in rows):
            # Under a lone header, a comma is a decimal mark: no separator had to be written.
            rows = [Row(line, [",".join(filter(None, cells))]) for line, cells in rows]
        header = header or ["delay"]
    for line, cells in rows:
        if len(cells) < len(header) or any(cells[len(header) :]):
            remedy = "Name every column in a header; with decimal commas, separate by semicolons."
            expected = f"an entry for each of {shown(header)}"
            raise mismatch(f"line {line}", expected, shown(cells), remedy)
    return replace(sheet, headings=[Row(0, header)], rows=rows)


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def _find(header: list[str], pattern: str) -> int | None:
    found = [i for i, title in enumerate(header) if re.fullmatch(pattern, " ".join(_words(title)))]
    if len(found) > 1:
        titles = " and ".join(shown(header[i]) for i in found[:2])
        raise InputError(f"the columns {titles} seem to say the same. Rename one.")
    return found[0] if found else None


def _delay_column(header: list[str], column: str | None, lost: int | None) -> int | None:
    if column is not None:
        return header.index(choice("column", column, header))
    delay = _find(header, ".*(delay|latency).*")
    others = [title for title in header if title and _words(title) not in (["step"], ["seq"])]
    if delay is None and (lost is None or len(others) > 1):
        remedy = 'Rename it, or give the fault column = "its header".'
        raise mismatch("", 'a column called "delay" or "latency"', shown(header), remedy)
    return delay


def _unit(title: str, given: str | None) -> str:
    words = _words(title) or [""]
    stated = next((unit for unit, ways in _SPELLINGS.items() if words[-1] in ways), None)
    if given and stated not in (None, given):
        raise mismatch("unit", f"{stated}, as the header {shown(title)} says", given)
    if not (given or stated or words[-1] in ("delay", "delays")):
        raise InputError(
            f"the header {shown(title)} gives no unit. Give the fault one of unit = "
            f"{', '.join(map(repr, UNITS))}."
        )
    return given or stated or "steps"


def _flag(sheet: Sheet, line: int, cell: str) -> bool:
    flag = sheet.number(line, cell) if is_number(cell) else _FLAGS.get(cell.lower())
    if flag not in (0, 1):
        raise mismatch(f"line {line}", "1 or 0, or true or false, for a lost frame", shown(cell))
    return bool(flag)


def _require_consecutive(sheet: Sheet, column: int | None) -> None:
    if column is None:
        return
    counts = ((line, sheet.number(line, cells[column])) for line, cells in sheet.rows)
    for (_, before), (line, count) in pairwise(counts):
        if count != before + 1:
            remedy = "Sort the rows, and give each lost frame a row with the delay -1."
            raise mismatch(f"line {line}", f"frame {before + 1:.0f}", f"{count:.10g}", remedy)
