"""The output of ``ping``, in any language: a round trip or a loss for each probe."""

import re

from ..errors import InputError
from ..problem.checks import mismatch, shown
from .files import UNDECODED
from .tables import MAX_LINES
from .tokens import COMMENT, to_float

# In a legacy code page the unit cannot be read, but only the time stands just before the TTL.
_TIME = re.compile(rf"[=<](\d++(?:[.,]\d++)?)\s?(?:ms\b|мс|毫秒|{UNDECODED}++(?= TTL=))")
_SEQUENCE = re.compile(r"(?:\bicmp_[sr]eq[= ]|\bseq=)(\d{1,9})")
_REPLY = re.compile(r"\bttl=\d|\breply from\b", re.IGNORECASE)
_SENT = re.compile(r"(\d{1,9})\W+packets\W+transmitted|\b(\d{1,9}) [^\d,]++, \d++ [^\d,]++,.*%")
# The ping of macOS, BSD and BusyBox counts from 0, and that of Linux from 1.
_COUNTS_FROM_ZERO = re.compile(r"\): \d+ data bytes|PING6")
_NO_REPLY = re.compile(r"timed out|unreachable|failure|expired", re.IGNORECASE)
_STAMP = re.compile(r".{0,60}?\d:\d\d(?::\d\d)?\S*+\s*+(?:[A-Z]{1,4}\b|[ap]\.?m\b\.?)?")
_CONSOLE = re.compile(r".*(?:\^C|\w-C|[A-Z]:\\.*>.*)")
"""What a console leaves in the output: a Ctrl-C, or a prompt."""
_WRAP = 2**16


def is_ping(lines: list[str]) -> bool:
    said = (line for line in lines[:1000] if not COMMENT.match(line))
    return any(
        _TIME.search(line) and (_SEQUENCE.search(line) or _REPLY.search(line)) for line in said
    )


def round_trips(lines: list[str]) -> list[float | None]:
    """Return each probe's time in milliseconds, or None if it got no reply."""
    lines = ["" if COMMENT.match(line) else line.strip(' \t",;') for line in lines]
    for number, line in enumerate(lines, 1):
        if re.search(r"\bttl=\d", line, re.I) and not _TIME.search(line):
            raise _not_understood(number, line)
    return _numbered(lines) if any(map(_SEQUENCE.search, lines)) else _in_order(lines)


def _numbered(lines: list[str]) -> list[float | None]:
    """A lost probe leaves a gap in the numbers, and the summary tells of any at the end."""
    times: dict[int, float | None] = {}
    latest, first, sent = None, None, 0
    for number, line in enumerate(lines, 1):
        if re.search(r"\bPING6?\b", line):
            if times:
                raise _second_run(number)
            first = 0 if _COUNTS_FROM_ZERO.search(line) else 1
        elif summary := _SENT.search(line):
            sent = int(summary[1] or summary[2])
        elif (sequence := _SEQUENCE.search(line)) and "DUP" not in line:
            probe = int(sequence[1])
            if latest is not None:  # The count starts again from 0 after 65535.
                probe += _WRAP * round((latest - probe) / _WRAP)
            if times.get(probe) is None:
                times[probe] = _time(line)
            elif _time(line) is not None:
                raise _second_run(number)
            latest = probe
        elif _TIME.search(line) and not sequence:
            raise _not_understood(number, line)
    first = min(times) if first is None else min(first, *times)
    count = max(max(times) + 1 - first, sent)
    if count > MAX_LINES:
        raise mismatch("", f"at most {MAX_LINES:,} probes", f"{count:,}")
    return [times.get(probe) for probe in range(first, first + count)]


def _in_order(lines: list[str]) -> list[float | None]:
    """Windows numbers nothing, but prints a line for each probe, in the user's language.

    The line before the probes and the line after them both end with a colon. Between them, a
    probe with no reply gets a sentence.
    """
    lines = [line if _says_something(line) else "" for line in lines]
    replies = [i for i, line in enumerate(lines) if _TIME.search(line)]
    colons = [i for i, line in enumerate(lines) if line.endswith(":")]
    if between := [i for i in colons if replies[0] < i < replies[-1]]:
        raise _second_run(between[0] + 1)
    stop = min((i for i in colons if i > replies[-1]), default=len(lines))
    start = max((i + 1 for i in colons if i < replies[0]), default=0)
    times: list[float | None] = []
    for number, line in enumerate(lines[start:stop], start + 1):
        is_sentence = line.endswith((".", "。", UNDECODED))
        may_be_title = not start and not times
        if _TIME.search(line) or _NO_REPLY.search(line) or (is_sentence and not may_be_title):
            times.append(_time(line))
        elif line and (is_sentence or not may_be_title):
            raise _not_understood(number, line)
    # A probe that Ctrl-C cut short is counted as sent, and has no line.
    sent = re.search(r"= (\d{1,9})\b", " ".join(lines[stop:]))
    if sent and int(sent[1]) - len(times) not in (0, 1):
        expected = f"{sent[1]} probes, as this summary says"
        raise mismatch(
            f"line {stop + 1}", expected, f"{len(times)}", "Keep one whole run in a file."
        )
    return times


def _says_something(line: str) -> bool:
    stamp = _STAMP.match(line)
    rest = line[stamp.end() :] if stamp and not line.endswith(".") else line
    is_text = UNDECODED in rest or any(map(str.isalpha, rest))
    return bool(_TIME.search(line)) or (is_text and not _CONSOLE.fullmatch(line))


def _time(line: str) -> float | None:
    time = _TIME.search(line)
    return to_float(time[1]) if time else None


def _not_understood(number: int, line: str) -> InputError:
    remedy = "Delete the line, or write 'Request timed out.' if it is a lost probe."
    return mismatch(f"line {number}", "a reply with its time in ms, or a loss", shown(line), remedy)


def _second_run(line: int) -> InputError:
    return InputError(f"line {line}: a second run of ping begins. Keep one run in a file.")
