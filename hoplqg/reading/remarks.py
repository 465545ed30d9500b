"""The lines that a reader passes over, such as titles and comments.

Readers hand them in here, and a warning names the first that may bear on the numbers.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from ..errors import warn
from ..problem.checks import shown
from .tables import Row, Sheet
from .tokens import COMMENT, is_label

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
_QUANTITY = re.compile(r"\d|[¹²³⁴⁵⁶⁷⁸⁹½¼]|\b(?:two|three|four|five|ten)\b", _FLAGS)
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
# What may stand where an entry was meant: a failed formula, a missing value, a number and a word.
_SPOILT_ENTRY = re.compile(
    r"#[A-Z].*|n/?a|null|none|\?|[-+]?\d+[.,]\d+ ?[^\d.].*|\W*+\d[\d.,]*+ ?\W*[a-z]{0,3}\W*"
    r"|(?:about|approx\w*|ca|circa|roughly)\W+\d[\d.,]*",
    re.I,
)


def check_remarks(path: Path, remarks: Iterable[Row]) -> None:
    """Warn of the first of these lines that seems to give a factor."""
    for row in remarks:
        if _may_scale(row.text[:1000]):
            _warn(path, row, "a factor", "multiply the numbers by it")
            return


def check_matrix_remarks(path: Path, sheet: Sheet) -> None:
    """Warn of a heading that seems to be a row with slips in it, or else of a factor."""
    for row in sheet.headings:
        if _may_be_entries(row, sheet):
            _warn(path, row, "a row of the matrix", "write each of its entries as a plain number")
            return
    check_remarks(path, sheet.headings + sheet.comments)


def _may_scale(line: str) -> bool:
    rest = _HARMLESS.sub(" ", line)
    if _POWER_OF_TEN.search(rest) or (_QUANTITY.search(rest) and _SCALES.search(rest)):
        return True
    # Comments often hold parameters, or rows that were taken out on purpose.
    return not COMMENT.match(line) and bool(_NO_COUNT.search(rest))


def _may_be_entries(row: Row, sheet: Sheet) -> bool:
    # Between spaces, any title that mentions a number has it as a cell.
    cells = row.cells[:1] if sheet.separator == " " else row.cells
    is_as_wide = len(row.filled) == len(sheet.rows[0].filled)
    has_entry = any(not is_label(cell) or _SPOILT_ENTRY.fullmatch(cell) for cell in cells)
    return is_as_wide and has_entry and not COMMENT.match(row.text)


def _warn(path: Path, row: Row, meaning: str, remedy: str) -> None:
    warn(
        f"{path}: line {row.line}, {shown(row.text.strip())}, was skipped as a remark. It may be "
        f"{meaning}: for that, {remedy}. If it is only a remark, delete it."
    )
