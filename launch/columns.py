"""Text laid out to fit 80 columns. Words are wrapped, and nothing is cut off.

The tables of ``rich`` do not serve: they cut or break numbers where a table is too wide, and
importing them would slow every command.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple
from unicodedata import east_asian_width

_WIDTH = 80

_GAP = "  "
_NARROWEST = 20
"""A column of text is wrapped no tighter. Then the table goes on below, in another part."""
_LINES = r"(.{24,79}\.) ", r"(.{24,79}[;:]) ", r"(.{56,79},) ", r"(.{1,80}) ", r"(\S+) "
"""A line of prose ends with a sentence, or else a clause, or else a word, which may be a path."""
_FILLER = "\0"
"""Stands after each character that fills two columns, while lengths are counted."""


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    text: Sequence[int] = (0,)
    """The columns that hold words; the others hold numbers."""
    title: str = ""

    @property
    def fits(self) -> bool:
        """Whether no cell needs wrapping."""
        columns = zip(self.headings, *self.rows, strict=True)
        return _span([max(map(len, column)) for column in columns]) <= _WIDTH


def paragraph(text: str) -> Iterator[str]:
    """Yield the lines of prose, broken so that a search is likely to find a phrase whole."""
    for rest in _padded(text).split("\n"):
        while len(rest) > _WIDTH:
            if not (line := next(filter(None, (re.match(way, rest) for way in _LINES)), None)):
                break
            yield line[1].replace(_FILLER, "")
            rest = rest[line.end() :]
        yield rest.replace(_FILLER, "")


def table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], text: Sequence[int], indent: str = ""
) -> Iterator[str]:
    """Yield the lines of a table. The columns in ``text`` may wrap; the others hold numbers.

    A table that is still too wide comes in parts, each led by its first column.
    """
    cells = [[_padded(cell) for cell in row] for row in (headings, *rows) if row]
    natural = [max(map(len, column)) for column in zip(*cells, strict=True)]
    least = [min(size, _NARROWEST) if n in text else size for n, size in enumerate(natural)]
    if headings:  # The heading of a column of numbers may wrap too.
        for n in set(range(len(headings))) - {*text}:
            words = [*cells[0][n].split(), *(row[n] for row in cells[1:])]
            least[n] = max(1, *map(len, words))
    for count, part in enumerate(_parts(least, _WIDTH - len(indent))):
        widths = {n: natural[n] for n in part}
        while _span(list(widths.values())) > _WIDTH - len(indent):
            widths[max(part, key=lambda n: widths[n] - least[n])] -= 1
        shown = [[row[n] for n in part] for row in cells]
        if headings:
            shown.insert(1, ["-" * width for width in widths.values()])
        if count:
            yield ""
        for row in shown:
            for line in zip_longest(*map(_wrap, row, widths.values()), fillvalue=""):
                aligned = (
                    cell.ljust(width) if n in text else cell.rjust(width)
                    for cell, (n, width) in zip(line, widths.items(), strict=True)
                )
                yield indent + _GAP.join(aligned).rstrip().replace(_FILLER, "")


def _parts(widths: list[int], room: int) -> Iterator[list[int]]:
    part = [0]
    for column in range(1, len(widths)):
        if len(part) > 1 and _span([widths[n] for n in (*part, column)]) > room:
            yield part
            part = [0]
        part.append(column)
    if widths:
        yield part


def _span(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _wrap(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, break_on_hyphens=False)


def _padded(text: str) -> str:
    return "".join(c + _FILLER if east_asian_width(c) in "WF" else c for c in text)
