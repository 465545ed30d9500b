"""What the header of a trace says: which column is which, and in what unit the delays are."""

import re
from collections.abc import Collection

from ..errors import InputError
from ..modelling.checks import choice, mismatch, shown
from .text import SAVE_AS_UTF8, UNDECODED

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
UNITS = ("steps", *SECONDS)

DELAY = ".*(delay|latency).*"
COUNT = "step|seq|sequence"
LOST = ".*(lost|loss|dropped).*"
# Columns with these words often hold times or counts, so they count only if they hold flags.
FAILED = (
    r".*\b((not?|un) ?(received|delivered|ok|success\w*)"
    r"|fail\w*|missed|missing|timeout|timed out|drop)\b.*"
)
ARRIVED = r".*\b(receive\w*|recv\w*|rcvd|rx|succe\w+|deliver\w+|arrived|ack\w*|ok|valid)\b.*"

_SPELLINGS = {
    "steps": "step steps samples",
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us μs usec usecs μsec micros microsecond microseconds",
    "ns": "ns nsec nsecs nanos nanosecond nanoseconds",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def words(title: str) -> list[str]:
    """Split delay_ms, delayMs, delayms and "Delay [mS]" alike."""
    title = re.sub(r"['’]s\b", "", title)
    title = re.sub(r"(?<=[a-z])(?=[A-Z])(?<![\W_][mun])(?<!^[mun])", " ", title).casefold()
    return re.findall(r"[^\W_]+", re.sub(r"(delay|latency)([munμ]s)\b", r"\1 \2", title))


def columns(header: list[str], pattern: str) -> list[int]:
    return [i for i, title in enumerate(header) if re.fullmatch(pattern, " ".join(words(title)))]


def only_column(header: list[str], pattern: str, other_than: int | None = None) -> int | None:
    found = [i for i in columns(header, pattern) if i != other_than]
    if len(found) > 1:
        titles = " and ".join(shown(header[i]) for i in found[:2])
        raise InputError(f"the columns {titles} seem to say the same. Rename one.")
    return found[0] if found else None


def delay_column(header: list[str], column: str | int | None) -> int | None:
    """Return the index of the column that the fault names, or else of the one for delays."""
    if isinstance(column, int):
        if not 1 <= column <= len(header):
            raise mismatch(
                "column", f"a header, or a number from 1 to {len(header)}", shown(column)
            )
        return column - 1
    if column is not None:
        return header.index(choice("column", column, header))
    found = columns(header, DELAY)
    if len(found) > 1:
        titles = " and ".join(shown(header[i]) for i in found[:2])
        raise InputError(
            f"the columns {titles} both seem to hold delays. Give the fault column = "
            f"{shown(header[found[0]])}, or the header or number of another."
        )
    return found[0] if found else None


def require_no_other(header: list[str], flags: Collection[int]) -> None:
    """With no column of delays, the file must hold losses and nothing else of substance."""
    known = {*flags, *columns(header, f"|{COUNT}")}
    if not flags or len(known) < len(header):
        remedy = 'Rename it, or give the fault column = "its header", or its number.'
        raise mismatch("", 'a column called "delay" or "latency"', shown(header), remedy)


def is_units_row(cells: list[str], above: list[str]) -> bool:
    """Say whether a row of text gives the units of the titles above it."""
    bare = ([word for word in words(cell) if word != "in"] for cell in cells)
    under_titles = [said for said, title in zip(bare, above, strict=False) if title]
    has_unit = any(
        len(said) == 1 and said[0] in _UNIT_OF.keys() - {"step"} for said in under_titles
    )
    return has_unit and not any(cells[len(above) :]) and not columns(cells, DELAY)


def stated_unit(title: str, given: str | None) -> str | None:
    """Return the unit that the fault gives or the title states; None for a bare "delay"."""
    if f"{UNDECODED}s" in title:  # Some code page's µs, which must not pass for seconds.
        if not given:
            raise mismatch("", "a unit that can be read", shown(title), SAVE_AS_UTF8)
        return given
    if re.search(r"[([]\s*+(?:in\s)?[x×*]?\s*+(?!1\s*+[^\W\de])\d[^)\]]*s\s*+[)\]]", title[:1000]):
        remedy = "Multiply the delays, and name the unit alone."
        if "step" not in title and not given:
            raise mismatch("", "a unit with no factor", shown(title), remedy)
    said = re.sub(r"\b(per|at|each) step\b", "", " ".join(words(title))).split()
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
