"""Titles and comments are skipped, but not in silence if they may scale the numbers."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import warn
from ..modelling.checks import shown
from .sheet import COMMENT

_FLAGS = re.VERBOSE | re.IGNORECASE
# The numbers that a plain title has. Any other is taken to matter, however it is phrased.
_HARMLESS = re.compile(
    r"""
    # A date, and a time of day.
      \b \d++ ([-/.]) \w{1,3} \1 \d++ | \b \d++ (?: : \d++ )+ (?: \.\d++ )?
    # A size.
    | (?<![\d.]) (\d++) \s*+ (?: [x×*] | -?by-? ) \s*+ (?: \2 | (?! 100+\b ) \d++ )
      (?! [.e]\d | [\d^*⁻¹²³⁴⁵⁶⁷⁸⁹] )
    # A setting, a label, and a duration or a rate.
    | \b (?: ts | dt | h | time | period | seed | rate ) [\s:=]*+ (?: of\  | is\  )?
      \d [\d.,]*+ (?: e [+-]?\d++ )?
    | \b (?: version | v | octave | matlab | python | model | table | figure | example
           | player | plant | tank | state | input | output ) \s*+ \d\d?\b (?: \.\d++ )*+ (?! e )
    | (?<![\w.]) (?<! of\  | by\  ) (?<! [x×*]\  ) (?<! [×*] )
      \d [\d.,]*+ \s*+ (?: [mµun]?s | sec\w* | min\w* | h | [kM]?Hz | steps | samples ) \b
    # Names and units.
    | \b (?: x\d++ \W++ )+ x\d++ | \b (?! x10+\b | x1e | e\d ) [^\W\d]+ (?: \d \w* | \^\d\b )
    """,
    _FLAGS,
)
_NUMBER = re.compile(r"\d|[¹²³⁴⁵⁶⁷⁸⁹½¼]|\b(?:two|three|four|five|ten)\b", _FLAGS)
_SCALES = re.compile(
    r"""
      \b (?: scal | factor | times | multipl | divi | units?\ of | gain | normali | magnif | over\b
           | exponent | offset | plus | minus | add\b | subtract | shift | fold | too\b | about
           | per\b | approx | circa | ca\b | roughly )
    | [×*·÷/^~≈<>] \s*+ \d | \b x \s*+ \d\d | \w\ x\ \d | \d \s*+ (?: [×*] | x\b )
    """,
    _FLAGS,
)
_POWER_OF_TEN = re.compile(
    r"""
      \b 10 \s*+ (?: \^ | \*\* ) | 10 [⁻¹²³⁴⁵⁶⁷⁸⁹] | (?: \b | \d ) e [+-] \d | \b 1e\d
    | \b (?: (?: thousand | million | hundred | billion ) (?: th )? s? | tenths | in \s++ per\ ?cent
           | doubled | halved ) \b | \b in \s++ %
    """,
    _FLAGS,
)
# A small whole number counts or labels something, as in "3 tanks" or "plant 2".
_NO_COUNT = re.compile(r"\d\.\d|\de\d|(?<!\d)(?:100++|0,\d++|1[,' ]000)(?!\d)", _FLAGS)


def warn_of_factors(path: Path, lines: Mapping[int, str]) -> None:
    """Warn of the first of these skipped lines, by their numbers, that seems to give a factor."""
    for number, line in lines.items():
        if _may_scale(line[:1000]):
            warn_of_skipped(path, number, line, "a factor", "multiply the numbers by it")
            return


def _may_scale(line: str) -> bool:
    rest = _HARMLESS.sub(" ", line)
    if _POWER_OF_TEN.search(rest) or (_NUMBER.search(rest) and _SCALES.search(rest)):
        return True
    # Comments often hold parameters, or rows that were taken out on purpose.
    return not COMMENT.match(line) and bool(_NO_COUNT.search(rest))


def warn_of_skipped(path: Path, number: int, line: str, meaning: str, remedy: str) -> None:
    warn(
        f"{path}: line {number}, {shown(line.strip())}, was skipped as a remark. It may be "
        f"{meaning}: for that, {remedy}. If it is only a remark, delete it."
    )
