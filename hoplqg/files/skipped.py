"""Titles and comments are skipped, but not in silence if they may scale the numbers."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import warn
from ..modelling.checks import shown
from .sheet import COMMENT

_FACTOR = re.compile(
    r"""
      \b (?: scal(?:e|ed|ing) | factor | times | multipl\w+ | divided? | units?\ of | gain )
      \W++ (?: (?:by|is|of|factor|with) \W++ )* \d
    | (?<!\d) (?<!\d\ ) (?: [×*·] \s*+ \d | \b x (?: \ 10 | \ ?1e | 1000 ) | \( x10 )
    | (?: \d | [¹²³] ) \s*+ (?: [×*] | \b x | times ) \W*+ $
    | \b 10 \s*+ (?: \^ | \*\* | [⁻¹²³⁴⁵⁶⁷⁸⁹] )
    | \b in \s++ (?: thousand | million | hundred | percent )
    """,
    re.VERBOSE | re.IGNORECASE,
)
# A number such as 1000 or 2.5e-3, with no unit after it, that is not the sample time.
_ROUND_NUMBER = re.compile(
    r"""
    (?<![\w.:/-]) (?: 1000+ | 0[.,]00+1 | \d++[.,]?\d*+ e [+-]?\d++ )
    (?! [.,:/-]?\d | \s*+[^\W\d] )
    """,
    re.VERBOSE | re.IGNORECASE,
)
_SAMPLE_TIME = re.compile(r"\b(?:ts|dt|h|time|period|seed|rate)\b", re.IGNORECASE)


def warn_of_factors(path: Path, lines: Mapping[int, str]) -> None:
    """Warn of the first of these skipped lines, by their numbers, that seems to give a factor."""
    for number, whole_line in lines.items():
        line = whole_line[:1000]
        is_title = not COMMENT.match(line) and not _SAMPLE_TIME.search(line)
        if _FACTOR.search(line) or (is_title and _ROUND_NUMBER.search(line)):
            warn_of_skipped(path, number, line, "a factor", "multiply the numbers by it")
            return


def warn_of_skipped(path: Path, number: int, line: str, meaning: str, remedy: str) -> None:
    warn(
        f"{path}: line {number}, {shown(line.strip())}, was skipped as a remark. It may be "
        f"{meaning}: for that, {remedy}. If it is only a remark, delete it."
    )
