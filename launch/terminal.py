"""Terminal output. Results go to standard output, and progress and warnings to standard error."""

import json
import logging
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from threading import Lock, Timer
from time import monotonic
from typing import TYPE_CHECKING, Any

from . import columns

if TYPE_CHECKING:
    from hoplqg.laws.interface import Progress

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
"""The exit statuses."""

json_printed = False

_STARTED = monotonic()
_QUIET = 1.2
"""A command that takes no more seconds than this shows no progress."""
_BAR = 24
_ENDLESS = 10**12
"""No work gets this far, so such a total means that it goes on until it is stopped."""
_LOG_EVERY = 5.0
"""In a log file, progress is a line every so many seconds."""


def print_json(data: dict[str, Any]) -> None:
    global json_printed
    json_printed = True
    print(json.dumps(data, indent=2, allow_nan=False))


def say(text: str = "") -> None:
    """Print text as it is, so that a command or a path in it can be copied."""
    print(_printable(text), flush=True)


def prose(text: str) -> None:
    say("\n".join(columns.paragraph(_printable(text))))


def warn(text: str) -> None:
    print(_printable(text, sys.stderr.encoding), file=sys.stderr, flush=True)


def quote(word: str) -> str:
    """Return a word as it must be typed in a shell. That of Windows knows no single quotes."""
    if sys.platform == "win32":
        return word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"'
    return shlex.quote(word)


def facts(pairs: Iterable[tuple[str, str]]) -> None:
    """Print names and values in two columns."""
    table(columns.Table([], list(pairs), text=(0, 1)), indent="  ")


def table(content: columns.Table, indent: str = "") -> None:
    """Print aligned columns, under their title if they have one."""
    if content.title:
        say(content.title)
    top, *rows = (
        [_printable(cell, keep="") for cell in row] for row in (content.headings, *content.rows)
    )
    say("\n".join(columns.table(top, rows, content.text, indent)))


@contextmanager
def working(task: str, unit: str = "", *, at_once: bool = False) -> Iterator["Progress"]:
    """Show progress while the body runs, and keep what users' code prints out of the results.

    The display names the ``task``, until the body counts some ``unit`` or hoplqg logs other news.
    With ``at_once``, even a quick command shows its count.
    """
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))
        results = os.dup(1)  # A solver written in C prints past Python's streams.
        stack.callback(os.close, results)
        stack.callback(os.dup2, results, 1)
        os.dup2(2, 1)
        display = (_Spinner if sys.stderr.isatty() else _Lines)(task, unit, at_once)
        log = logging.getLogger("hoplqg")
        stack.callback(display.close)
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, display)
        log.setLevel(logging.INFO)
        log.addHandler(display)
        yield display.count


class _Spinner(logging.Handler):
    """One line that keeps moving even while the work reports nothing, and is wiped at the end."""

    def __init__(self, task: str, unit: str, at_once: bool) -> None:
        super().__init__()
        self._unit, self._at_once = unit, at_once
        self._news, self._done, self._total, self._since = task, 0, 0, (monotonic(), 0)
        self._live: Any = None
        self._appearing = Lock()
        self._timer = Timer(max(_STARTED + _QUIET - monotonic(), 0.1), self._appear)
        self._timer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._done == self._total:  # A count that is under way says more.
            self._news, self._done, self._total = record.getMessage(), 0, 0

    def count(self, done: int, total: int) -> None:
        if not self._total:
            self._since = monotonic(), done
        self._done, self._total = done, total
        if self._at_once:
            self._appear()

    def close(self) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._live:
            self._live.stop()
        super().close()

    def _appear(self) -> None:
        with self._appearing:
            if self._live is None:  # Imported only now, so that a quick command does not wait.
                from rich.console import Console
                from rich.live import Live

                screen = Console(stderr=True, markup=False, highlight=False, emoji=False)
                self._live = Live(console=screen, transient=True, get_renderable=self._line)
                self._live.start(refresh=True)

    def _line(self) -> str:
        now, done, total, (since, first) = monotonic(), self._done, self._total, self._since
        spinner = "|/-\\"[int(4 * now) % 4]
        if not total:
            return f"{spinner} {self._news} ({now - _STARTED:.0f} s)"
        if total >= _ENDLESS:
            return f"{spinner} {done:,} {self._unit}; stop it on its page, or with Ctrl-C"
        line = f"{spinner} [{'#' * (_BAR * done // total):{_BAR}}] {done:,}/{total:,} {self._unit}"
        if first < done < total:
            line += f", {(now - since) * (total - done) / (done - first):,.0f} s to go"
        return line


class _Lines(logging.Handler):
    """For a log file."""

    def __init__(self, task: str, unit: str, at_once: bool) -> None:
        super().__init__()
        self._unit, self._ends_aloud = unit, at_once
        self._last, self._shown = monotonic(), 0

    def emit(self, record: logging.LogRecord) -> None:
        if monotonic() > self._last + _LOG_EVERY:
            self._last = monotonic()
            warn(record.getMessage())

    def count(self, done: int, total: int) -> None:
        due = monotonic() > self._last + _LOG_EVERY or (done == total and self._ends_aloud)
        if due and done != self._shown:
            self._last, self._shown, self._ends_aloud = monotonic(), done, True
            warn(f"{done:,}{'' if total >= _ENDLESS else f'/{total:,}'} {self._unit}")


def _printable(text: str, encoding: str | None = None, keep: str = "\n\t") -> str:
    """Escape control characters, which could drive the terminal, and what it cannot show."""
    shown = "".join(c if c.isprintable() or c in keep else repr(c)[1:-1] for c in text)
    encoding = encoding or sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)
