"""Measured delay and loss, from a table with one row for each step's frame, or from ``ping``.

    seq,delay_ms,lost
    0,12.5,0
    1,,1

A delay in steps is a whole number, and is added to the link's own delay. A delay in time is the
frame's whole journey: it is rounded up to steps, and the link's own delay is taken off.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import ceil, inf
from pathlib import Path

from ..errors import InputError, warn
from ..faults import LOST
from ..problem.checks import choice, mismatch, shown, within
from ..problem.sizes import MAX_DELAY
from .files import SAVE_AS_UTF8, UNDECODED, Wanted, read_text
from .ping import is_ping, round_trips
from .remarks import check_remarks
from .tables import Row, Sheet, counts_from, is_mostly_numbers, is_workbook, table_lines
from .tokens import is_number, to_float

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
UNITS = ("steps", *_SECONDS)

_NO_ARRIVAL = {"", "nan", "inf", "na", "n/a", "#n/a", "null", "none", "lost", "timeout"}
_FLAGS = dict.fromkeys(("true", "yes", "t", "y"), True)
_FLAGS |= dict.fromkeys(("false", "no", "f", "n", ""), False)
_WENT_WELL = re.compile(r"ok|succe\w+|received|delivered|pass(ed)?|up|good|reply|alive|reachable")
_WENT_BADLY = re.compile(
    r"lost|loss|drop(ped)?|fail\w*|error|down|no ?(reply|response|answer)"
    r"|[a-z ]*(timed? ?out|unreachable|expired)"
)
_SUMMARIES = ("total", "totals", "sum", "mean", "average", "avg", "median", "min", "max")
_MARKERS = (_NO_ARRIVAL | {"true", "yes", "false", "no"}) - {"lost"}


@dataclass(frozen=True)
class _Measured:
    delays: list[float | None]
    """Each frame's delay, or None if it was lost."""
    unit: str | None
    """None if neither the file nor the fault says."""


def read_trace(
    path: Path,
    *,
    sheet: str | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    sample_time: float | None = None,
    link_delay: int | None = 1,
) -> tuple[int, ...]:
    """Return each frame's extra delay in steps, or ``LOST``.

    ``link_delay`` is the steps that the design allows a frame, or None if the links differ.
    """
    with within(path):
        measured = _measure(path, sheet, column, unit)
        steps_per_unit, allowed = 1.0, 0
        if measured.unit in _SECONDS:
            if sample_time is None:
                raise InputError(f"delays in {measured.unit} need a problem with a sample_time.")
            if link_delay is None:
                raise InputError(
                    f"delays in {measured.unit} need a link, since the links' delays differ."
                )
            steps_per_unit, allowed = _SECONDS[measured.unit] / sample_time, link_delay
        # The margin keeps exactly three sample times from being rounded up to four.
        late = [inf if d is None else d * steps_per_unit - allowed - 1e-9 for d in measured.delays]
        arrived = [delay for delay in measured.delays if delay is not None]
        if arrived and min(late) > MAX_DELAY:
            found = f"none below {min(arrived):g} {measured.unit or 'steps'}"
            expected = f"delays of at most {MAX_DELAY} extra steps"
            raise mismatch("", expected, found, "Is the unit right?")
    if measured.unit is None and sample_time and any(arrived):
        warn(
            f"{path}: it was read as extra steps, since it gives no unit. It may be times: for "
            'that, give the fault a unit, such as unit = "ms". If the first reading is right, give '
            'it unit = "steps".'
        )
    return tuple(LOST if steps > MAX_DELAY else max(0, ceil(steps)) for steps in late)


def _measure(path: Path, name: str | None, column: str | int | None, unit: str | None) -> _Measured:
    begins = partial(_begins, column)
    if is_workbook(path):
        sheet = Sheet.of_workbook(path, Wanted(name, "trace"), begins)
    elif name:
        raise InputError(f"only a workbook has sheets, so drop {name!r}.")
    elif is_ping(lines := table_lines(read_text(path))):
        if column is not None or unit not in (None, "ms"):
            raise InputError("it is the output of ping, so leave out column and unit.")
        return _Measured([None if time is None else time / 2 for time in round_trips(lines)], "ms")
    else:
        sheet = Sheet.of_lines(lines, begins=begins)
    return _measure_table(path, sheet, column, unit)


# A table's rows.


def _measure_table(
    path: Path, sheet: Sheet, column: str | int | None, unit: str | None
) -> _Measured:
    if isinstance(column, str) and column.isdecimal() and column not in sheet.header:
        column = int(column[:9])
    sheet, units = _squared(sheet, column)
    check_remarks(path, sheet.headings[:-1] + sheet.comments)
    _require_consecutive(sheet, _only_column(sheet.header, _COUNT))
    delay = _delay_column(sheet.header, column)
    losses = _losses(sheet, delay)
    is_lost = [any(flags[i] for flags in losses.values()) for i in range(len(sheet.rows))]
    if delay is None:
        _require_no_other(sheet.header, losses)
        return _Measured([None if lost else 0 for lost in is_lost], "steps")
    unit = _stated_unit(f"{sheet.header[delay]} {units[delay]}".strip(), unit)
    rows = zip(sheet.rows, is_lost, strict=True)
    return _Measured([None if lost else _delay(sheet, r, delay, unit) for r, lost in rows], unit)


def _begins(column: str | int | None, cells: list[str], header: list[str]) -> bool:
    """A number under a title for delays begins the data, however much text is beside it."""
    delays = (
        [header.index(column)]
        if isinstance(column, str) and column in header
        else _columns(header, _DELAY)
    )
    if isinstance(column, int) and 1 <= column <= len(cells):
        delays = [column - 1]
    elif len(cells) != len(header):
        delays = []
    is_frame = any(is_number(cells[i]) or cells[i].lower() in _NO_ARRIVAL - {""} for i in delays)
    return is_frame or is_mostly_numbers(cells, _MARKERS)


def _squared(sheet: Sheet, column: str | int | None) -> tuple[Sheet, list[str]]:
    """Return the sheet with a header and with rows as wide as that, and each column's unit."""
    headings, rows = sheet.headings[:], sheet.rows
    # A lone "lost" is a header if it comes first, and otherwise a frame.
    while len(headings) > 1 and [cell.lower() for cell in headings[-1].cells] == ["lost"]:
        rows = [headings.pop(), *rows]
    header, units = headings[-1].filled if headings else [], []
    if headings[1:] and column not in header and _is_units_row(header, headings[-2].filled):
        units, header = headings.pop().filled, headings[-1].filled
    if rows[-1].cells[0].lower().rstrip(":") in _SUMMARIES:
        raise InputError(f"line {rows[-1].line} sums up the others and is no frame. Delete it.")
    width = max(len(row.cells) for row in rows)
    if isinstance(column, int) and (column > len(header) or (not header and width > 1)):
        # What text there is can only be a title.
        headings, header = [*headings, Row(0, [], "")], [""] * width
        rows = rows[1:] if _is_pandas_header(rows) else rows
    if len(header) <= 1:
        if sheet.blank_lines:
            raise InputError(
                f"line {sheet.blank_lines[0]} is blank, which in a file of one column may be a "
                "lost frame or nothing. Write -1 for a lost frame, or delete the line."
            )
        if header and sheet.separator == "," and width <= 2:
            # Under a lone header, a comma is a decimal mark: no separator had to be written.
            rows = [row._replace(cells=[",".join(filter(None, row.cells))]) for row in rows]
        header = header or ["delay"]
    for line, cells, _ in rows:
        if len(cells) < len(header) or any(cells[len(header) :]):
            remedy = (
                "Name every column in a header, or give the fault the delays' column by its "
                "number; with decimal commas, separate by semicolons."
            )
            expected = f"an entry for each of {shown(header)}"
            raise mismatch(f"line {line}", expected, shown(cells), remedy)
    squared = replace(sheet, headings=[*headings[:-1], Row(0, header, "")], rows=rows)
    return squared, units + [""] * len(header)


def _is_pandas_header(rows: list[Row]) -> bool:
    """Say whether the first row numbers the columns, above frames that count from 0."""
    first = rows[0].cells[1:] if rows[0].cells[0] == "" else rows[0].cells
    return len(rows) > 1 and rows[1].cells[0] == "0" and counts_from(0, first)


def _delay(sheet: Sheet, row: Row, column: int, unit: str | None) -> float | None:
    cell = row.cells[column]
    value = float(LOST) if cell.lower() in _NO_ARRIVAL else sheet.number(row.line, cell)
    if value == LOST:
        return None
    if not value >= 0:
        expected = "a delay of 0 or more, or -1 for a lost frame"
        raise mismatch(f"line {row.line}", expected, f"{cell:.40} {unit or 'steps'}")
    if unit in (None, "steps") and not value.is_integer():
        remedy = 'If these are times, give the fault a unit, such as unit = "ms".'
        raise mismatch(f"line {row.line}", "whole steps", f"{cell:.40}", remedy)
    return value


def _losses(sheet: Sheet, delay: int | None) -> dict[int, list[bool]]:
    """Return, for each column that tells of it, whether each frame was lost."""
    lost = _only_column(sheet.header, _LOSS, other_than=delay)
    failed = _columns(sheet.header, _FAILED)
    arrived = _columns(sheet.header, _ARRIVED)
    statuses = _columns(sheet.header, _STATUS)
    losses = {}
    for column in sorted(set(range(len(sheet.header))) - {delay}):
        cells = [row.cells[column].lower() for row in sheet.rows]
        flags = [_flag(cell) for cell in cells]
        are_flags = None not in flags and any(cells)
        is_status = (
            column in statuses
            and column not in (lost, *failed, *arrived)
            and not _says_nothing(cells)
        )
        if is_status or any(_outcome(cell) is not None for cell in set(cells)):
            losses[column] = _failures(sheet, column)
        elif column == lost and None in flags:
            row = sheet.rows[flags.index(None)]
            expected = "1 or 0, or true or false, for a lost frame"
            raise mismatch(f"line {row.line}", expected, shown(row.cells[column]))
        elif column == lost or (column in failed and are_flags):
            losses[column] = [bool(flag) for flag in flags]
        elif column in arrived and are_flags:
            losses[column] = [not flag for flag in flags]
    return losses


def _outcome(cell: str) -> bool | None:
    """Say whether a status word tells of an arrival; None if it is not known."""
    words = re.sub(r"[\W_]+", " ", cell[:100].lower()).strip()
    if _WENT_BADLY.fullmatch(words):
        return False
    return True if _WENT_WELL.fullmatch(words) else None


def _says_nothing(statuses: list[str]) -> bool:
    """A code that never changes, such as 0 or 200, tells no frame from another."""
    return len(set(statuses)) == 1 and (statuses[0] == "" or is_number(statuses[0]))


def _failures(sheet: Sheet, column: int) -> list[bool]:
    """Return whether each frame was lost, by a column of which every word must be known."""
    outcomes = {cell: _outcome(cell) for cell in {row.cells[column] for row in sheet.rows}}
    if True not in outcomes.values():  # Then only failures are noted.
        outcomes[""] = True
    for row in sheet.rows:
        if outcomes[row.cells[column]] is None:
            expected = f"ok or lost under {shown(sheet.header[column])}"
            remedy = "Write one of those, or delete the column if it tells nothing of loss."
            raise mismatch(f"line {row.line}", expected, shown(row.cells[column]), remedy)
    return [not outcomes[row.cells[column]] for row in sheet.rows]


def _flag(cell: str) -> bool | None:
    if is_number(cell):
        return {0.0: False, 1.0: True}.get(to_float(cell))
    return _FLAGS.get(cell)


def _require_consecutive(sheet: Sheet, column: int | None) -> None:
    if column is None:
        return
    counts = ((row.line, sheet.number(row.line, row.cells[column])) for row in sheet.rows)
    for (_, before), (line, count) in pairwise(counts):
        if count != before + 1:
            remedy = "Sort the rows, and give each lost frame a row with the delay -1."
            raise mismatch(f"line {line}", f"frame {before + 1:.0f}", f"{count:.10g}", remedy)


# A table's header: which column holds what, and in which unit.

_DELAY = ".*(delay|latency).*"
_COUNT = "step|seq|sequence"
_STATUS = r".*\b(status|result|outcome)\b.*"
_LOSS = ".*(lost|loss|dropped).*"
# Columns with these words often hold times or counts, so they count only if they hold flags.
_FAILED = (
    r".*\b((not?|un) ?(received|delivered|ok|success\w*)"
    r"|fail\w*|missed|missing|timeout|timed out|drop)\b.*"
)
_ARRIVED = r".*\b(receive\w*|recv\w*|rcvd|rx|succe\w+|deliver\w+|arrived|ack\w*|ok|valid)\b.*"

_SPELLINGS = {
    "steps": "step steps samples",
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us μs usec usecs μsec micros microsecond microseconds",
    "ns": "ns nsec nsecs nanos nanosecond nanoseconds",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def _words(title: str) -> list[str]:
    """Split delay_ms, delayMs, delayms and "Delay [mS]" alike."""
    title = re.sub(r"['’]s\b", "", title)
    title = re.sub(r"(?<=[a-z])(?=[A-Z])(?<![\W_][mun])(?<!^[mun])", " ", title).casefold()
    return re.findall(r"[^\W_]+", re.sub(r"(delay|latency)([munμ]s)\b", r"\1 \2", title))


def _columns(header: list[str], pattern: str) -> list[int]:
    return [i for i, title in enumerate(header) if re.fullmatch(pattern, " ".join(_words(title)))]


def _only_column(header: list[str], pattern: str, other_than: int | None = None) -> int | None:
    found = [i for i in _columns(header, pattern) if i != other_than]
    if len(found) > 1:
        titles = " and ".join(shown(header[i]) for i in found[:2])
        raise InputError(f"the columns {titles} seem to say the same. Rename one.")
    return found[0] if found else None


def _delay_column(header: list[str], column: str | int | None) -> int | None:
    """Return the index of the column that the fault names, or else of the one for delays."""
    if isinstance(column, int):
        if not 1 <= column <= len(header):
            raise mismatch(
                "column", f"a header, or a number from 1 to {len(header)}", shown(column)
            )
        return column - 1
    if column is not None:
        return header.index(choice("column", column, header))
    found = _columns(header, _DELAY)
    if len(found) > 1:
        titles = " and ".join(shown(header[i]) for i in found[:2])
        raise InputError(
            f"the columns {titles} both seem to hold delays. Give the fault column = "
            f"{shown(header[found[0]])}, or the header or number of another."
        )
    return found[0] if found else None


def _require_no_other(header: list[str], flags: Collection[int]) -> None:
    """With no column of delays, the file must hold losses and nothing else of substance."""
    known = {*flags, *_columns(header, f"|{_COUNT}")}
    if not flags or len(known) < len(header):
        remedy = 'Rename it, or give the fault column = "its header", or its number.'
        raise mismatch("", 'a column called "delay" or "latency"', shown(header), remedy)


def _is_units_row(cells: list[str], above: list[str]) -> bool:
    """Say whether a row of text gives the units of the titles above it."""
    bare = ([word for word in _words(cell) if word != "in"] for cell in cells)
    under_titles = [said for said, title in zip(bare, above, strict=False) if title]
    has_unit = any(
        len(said) == 1 and said[0] in _UNIT_OF.keys() - {"step"} for said in under_titles
    )
    return has_unit and not any(cells[len(above) :]) and not _columns(cells, _DELAY)


def _stated_unit(title: str, given: str | None) -> str | None:
    """Return the unit that the fault gives or the title states; None for a bare "delay"."""
    if f"{UNDECODED}s" in title:  # Some code page's µs, which must not pass for seconds.
        if not given:
            raise mismatch("", "a unit that can be read", shown(title), SAVE_AS_UTF8)
        return given
    if re.search(r"[([]\s*+(?:in\s)?[x×*]?\s*+(?!1\s*+[^\W\de])\d[^)\]]*s\s*+[)\]]", title[:1000]):
        remedy = "Multiply the delays, and name the unit alone."
        if "step" not in title and not given:
            raise mismatch("", "a unit with no factor", shown(title), remedy)
    said = re.sub(r"\b(per|at|each) step\b", "", " ".join(_words(title))).split()
    units = [_UNIT_OF[word] for word in said if word in _UNIT_OF]
    is_last = bool(said) and said[-1] in _UNIT_OF
    stated = units[-1] if is_last or len(set(units)) == 1 else None
    if given and is_last and stated != given:
        raise mismatch("unit", f"{stated}, as the header {shown(title)} says", given)
    is_bare = not units and said[-1:] in ([], ["delay"], ["delays"])
    if not (given or stated or is_bare):
        raise InputError(
            f"the header {shown(title)} gives no unit. Give the fault one of unit = "
            f"{', '.join(map(repr, UNITS))}."
        )
    return given or stated
