"""The output of ``ping`` as a trace: one probe for each step's frame."""

import re

from ..errors import InputError
from ..problem.checks import mismatch
from .tables import COMMENT, MAX_LINES

_TIME = re.compile(r"[^\W\d][=<](\d++(?:[.,]\d++)?)\s?ms\b")
_SEQUENCE = re.compile(r"(?:\bicmp_[sr]eq[= ]|\bseq=)(\d{1,9})")
_REPLY = re.compile(r"\bttl=\d|\breply from\b", re.IGNORECASE)
_SENT = re.compile(r"(\d{1,9})\W+packets\W+transmitted")
# The ping of macOS, BSD and BusyBox counts from 0, and that of Linux from 1.
_COUNTS_FROM_ZERO = re.compile(r"\): \d+ data bytes|PING6")
_FAILURE = re.compile(r"timed out|unreachable|failure|expired", re.IGNORECASE)
_WRAP = 2**16


def is_ping(lines: list[str]) -> bool:
    said = (line for line in lines[:1000] if not COMMENT.match(line))
    return any(
        _TIME.search(line) and (_SEQUENCE.search(line) or _REPLY.search(line)) for line in said
    )


def round_trips(lines: list[str]) -> list[float | None]:
    """Return each probe's time in milliseconds, or None if it got no reply."""
    lines = ["" if COMMENT.match(line) else line.strip(' \t",;') for line in lines]
    return _numbered(lines) if any(map(_SEQUENCE.search, lines)) else _in_order(lines)


def _numbered(lines: list[str]) -> list[float | None]:
    """A lost probe leaves a gap in the numbers, and the summary tells of any at the end."""
    times: dict[int, float | None] = {}
    latest, first, sent = None, None, 0
    for number, line in enumerate(lines, 1):
        if line.startswith("PING"):
            if times:
                raise _second_run(number)
            first = 0 if _COUNTS_FROM_ZERO.search(line) else 1
        elif summary := _SENT.search(line):
            sent = int(summary[1])
        elif (sequence := _SEQUENCE.search(line)) and "DUP" not in line:
            probe = int(sequence[1])
            if latest is not None:  # The count starts again from 0 after 65535.
                probe += _WRAP * round((latest - probe) / _WRAP)
            if times.get(probe) is None:
                times[probe] = _time(line)
            elif _time(line) is not None:
                raise _second_run(number)
            latest = probe
    first = min(times) if first is None else min(first, *times)
    count = max(max(times) + 1 - first, sent)
    if count > MAX_LINES:
        raise mismatch("", f"at most {MAX_LINES:,} probes", f"{count:,}")
    return [times.get(probe) for probe in range(first, first + count)]


def _in_order(lines: list[str]) -> list[float | None]:
    """Windows numbers nothing, but prints a line for each probe, in the user's language.

    The line before the probes and the line after them both end with a colon.
    """
    replies = [i for i, line in enumerate(lines) if _TIME.search(line)]
    colons = [i for i, line in enumerate(lines) if line.endswith(":")]
    if between := [i for i in colons if replies[0] < i < replies[-1]]:
        raise _second_run(between[0] + 1)
    probes = [i for i, line in enumerate(lines) if _TIME.search(line) or _FAILURE.search(line)]
    start = max((i + 1 for i in colons if i < replies[0]), default=probes[0])
    stop = min((i for i in colons if i > replies[-1]), default=probes[-1] + 1)
    return [_time(line) for line in lines[start:stop] if line]


def _time(line: str) -> float | None:
    time = _TIME.search(line)
    return float(time[1].replace(",", ".")) if time else None


def _second_run(line: int) -> InputError:
    return InputError(f"line {line}: a second run of ping begins. Keep one run in a file.")
