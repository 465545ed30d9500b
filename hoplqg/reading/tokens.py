"""Numbers in text: how one is written, and what a comma between two digits may mean.

Tables, prints and arithmetic share one rule. Such a comma may

- separate two numbers, unless something else separates them;
- mark decimals, unless a point does;
- group thousands, where it may mark decimals and three digits follow every comma.

They differ only in the meanings that they accept. A spreadsheet writes decimal commas, and MATLAB
and numpy never do. Where several meanings remain, ``readings`` chooses or the text is refused.
"""

import re
from enum import Enum, auto

USE_POINTS = "Decimals take a point, not a comma."

PADDING = ' \t\xa0",;|'
"""What a spreadsheet may leave around a line that went through it."""

# Not every # starts a comment: a spreadsheet writes #N/A or #DIV/0! where a formula failed.
COMMENT = re.compile(r"\s*(?:%|#++(?:[\sa-z]|$))")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)

_DIGITS = r"(?:\d++(?:{mark}\d*+)?|{mark}\d++)(?:[eEdD][+-]?\d++)?"  # Fortran writes D.
LITERAL = _DIGITS.format(mark=r"\.")
"""The pattern of a number in arithmetic, where a sign is an operator and a comma ends it."""
NUMBER = "[+-]?" + _DIGITS.format(mark="[.,]")
"""The pattern of a number that stands alone."""

_CELL = re.compile(f"{NUMBER}|[+-]?(?:nan|inf)", re.IGNORECASE)
_INNER_COMMA = re.compile(r"(?<=\d),(?=\d)")
_RUN = re.compile(r"\.?\d(?:[\d.]|,(?=\d))*+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Such as 1/3, 5%, 1+2i or 1'200, but not a date: no number to us, and hardly a label.
# A star is an entry that ``format rat`` could not show.
_NEARLY_A_NUMBER = re.compile(
    r"(?!\d+([-/.])\d+\1\d+)[$€£=[]*[-+–]?\.?\d(?:[\d\s.,'’/*^+%-]|[ed][-+]?\d|[ij]$)*[$€£]?|\*",
    re.I,
)


def is_number(word: str) -> bool:
    return _CELL.fullmatch(word) is not None


def is_label(word: str) -> bool:
    return not is_number(word) and not _NEARLY_A_NUMBER.fullmatch(word)


def to_float(word: str) -> float:
    """Return the value of a number in which any comma is known to mark decimals."""
    return float(word.lower().replace(",", ".").replace("d", "e"))


class Comma(Enum):
    SEPARATOR = auto()
    DECIMAL = auto()
    THOUSANDS = auto()


def comma_meanings(words: list[str], separator: str = "") -> list[Comma]:
    """Return what the commas in these words may mean, with the usual meaning first.

    ``separator`` is whatever else separates the numbers. A comma in quotes has one too.
    """
    meanings = [] if separator else [Comma.SEPARATOR]
    if any("." in word for word in words):
        return meanings
    meanings.append(Comma.DECIMAL)
    # Spreadsheets separate by semicolons just where the comma is the decimal mark.
    if separator != ";" and all(_THOUSANDS.fullmatch(word) for word in words if "," in word):
        meanings.append(Comma.THOUSANDS)
    return meanings


def without_block_comments(text: str) -> str:
    """Return the text with blank lines in place of MATLAB's %{ … %}, which may nest."""
    if not _BLOCK_MARK.search(text):
        return text
    lines, depth = text.split("\n"), 0
    for index, line in enumerate(lines):
        if mark := _BLOCK_MARK.match(line):
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        if mark or depth:
            lines[index] = ""
    return "\n".join(lines)


def digit_runs(text: str) -> list[str]:
    """Return the runs of digits, with their points and inner commas: "1,5" is one, "1, 5" two."""
    return _RUN.findall(text)


def has_inner_comma(text: str) -> bool:
    return _INNER_COMMA.search(text) is not None


def without_inner_commas(text: str, meaning: Comma) -> str:
    """Return the text in plain numbers, if its commas mark decimals or group thousands."""
    return _INNER_COMMA.sub("." if meaning is Comma.DECIMAL else "", text)
