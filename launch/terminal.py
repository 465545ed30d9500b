"""Terminal output. Results go to standard output, and progress and warnings to standard error."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from time import monotonic
from typing import Any

Progress = Callable[[int, int], None]

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
"""The exit statuses."""

json_printed = False

# In a log file, progress is a line every so many seconds.
_LOG_EVERY = 5.0


def print_json(data: dict[str, Any]) -> None:
    global json_printed
    json_printed = True
    print(json.dumps(data, indent=2, allow_nan=False))


def say(text: str = "") -> None:
    print(_printable(text, sys.stdout.encoding), flush=True)


def warn(text: str) -> None:
    print(_printable(text, sys.stderr.encoding), file=sys.stderr, flush=True)


def facts(pairs: Iterable[tuple[str, str]]) -> None:
    """Print names and values in two columns."""
    table([], [(f"  {name}", value) for name, value in pairs], text=(0, 1))


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text: Sequence[int] = (0,)
) -> None:
    """Print aligned columns, never wrapped or cut. Those not in ``text`` hold numbers."""
    lines = [line for line in (headings, *rows) if line]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if headings:
        lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (
            cell.ljust(width) if n in text else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        say("  ".join(cells).rstrip())


@contextmanager
def working(unit: str) -> Iterator[Progress]:
    """Show progress while the body runs, and keep what users' code prints out of the results."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))
        results = os.dup(1)  # A solver written in C prints past Python's streams.
        stack.callback(os.close, results)
        stack.callback(os.dup2, results, 1)
        os.dup2(2, 1)
        display = _Bar(unit, stack) if sys.stderr.isatty() else _Lines(unit)
        log = logging.getLogger("hoplqg.synthesis")
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, display)
        log.setLevel(logging.INFO)
        log.addHandler(display)
        yield display.show


class _Bar(logging.Handler):
    """A bar; and until that appears, one line with the latest news of a synthesis."""

    def __init__(self, unit: str, stack: ExitStack) -> None:
        super().__init__()
        self._unit, self._stack, self._news = unit, stack, ""
        self._bar: Any = None
        stack.callback(self._tell, "")

    def emit(self, record: logging.LogRecord) -> None:
        if self._bar is None:
            self._tell(record.getMessage())

    def _tell(self, news: str) -> None:
        if news != self._news:
            print(f"\r{news.ljust(len(self._news))}\r", end="", file=sys.stderr, flush=True)
            self._news = news

    def show(self, done: int, total: int) -> None:
        if self._bar is None:  # Imported only now, so that the first step does not wait for it.
            from rich import console, progress

            self._tell("")
            columns = progress.MofNCompleteColumn(), self._unit, progress.TimeRemainingColumn()
            self._bar = progress.Progress(
                progress.BarColumn(),
                *columns,
                console=console.Console(stderr=True),
                refresh_per_second=4,
                transient=True,
            )
            self._task = self._stack.enter_context(self._bar).add_task("")
        self._bar.update(self._task, completed=done, total=total)


class _Lines(logging.Handler):
    def __init__(self, unit: str) -> None:
        super().__init__()
        self._unit, self._last, self._shown = unit, monotonic(), 0

    def emit(self, record: logging.LogRecord) -> None:
        if monotonic() > self._last + _LOG_EVERY:
            self._last = monotonic()
            warn(record.getMessage())

    def show(self, done: int, total: int) -> None:
        if done != self._shown and (done == total or monotonic() > self._last + _LOG_EVERY):
            self._last, self._shown = monotonic(), done
            warn(f"{done:,}/{total:,} {self._unit}")


def _printable(text: str, encoding: str | None) -> str:
    """Escape control characters, which could drive the terminal, and what it cannot show."""
    shown = "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)
    return shown.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8")
