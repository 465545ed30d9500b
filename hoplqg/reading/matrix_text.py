"""A matrix as text: typed as in MATLAB, or pasted from the output of MATLAB, Octave or numpy.

What has brackets or operators goes to ``expression``. A *print* has neither: it is bare rows of
numbers, perhaps under a common factor and in blocks of columns.
"""

import re
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem.checks import mismatch, require_size, shown
from .expression import evaluate
from .readings import Reading, Readings, comma_readings, matrix_reading
from .tokens import (
    NUMBER,
    PADDING,
    USE_POINTS,
    Comma,
    comma_meanings,
    to_float,
    without_block_comments,
)

_GAP = r'[\s",;|]'
_FACTOR = re.compile(
    rf"({NUMBER}){_GAP}*+[*×]|Common{_GAP}+scale{_GAP}+factor{_GAP}+is{_GAP}+({NUMBER})", re.I
)
_COLUMNS = re.compile(
    rf"Columns?{_GAP}+(\d{{1,9}})(?:{_GAP}+(?:through|and|to){_GAP}+(\d{{1,9}}))?:?", re.I
)
_KIND = re.compile(r"(?:Diagonal|Permutation) Matrix|\d+[×x]\d+(?: \w+ (?:\w+ )?\w+)?")
# In "1. ,5" the comma need not belong to the 5.
_ENTRY = re.compile(rf"(?!,){NUMBER}(?:/\d++)?", re.I)
_SPARSE_ENTRY = re.compile(r"\(\d+, *\d+\)")
_NUMPY_CALL = r"\b(?:array|matrix|float64)\("


def parse_matrix(key: str, text: str, first_line: int = 1) -> Readings:
    """Return the numbers or matrices that the text may stand for."""
    text = re.sub(r"[%#].*", "", without_block_comments(text).replace("−", "-"))
    text = re.sub(r"\A(\s*+)[A-Za-z][\w.]*+[ \t]*+=", r"\1", text)
    if _is_printed(text):
        return Readings.only(_printed_matrix(key, text, first_line))
    text = text.strip().removesuffix(";")
    if ";" not in text and "'" not in text and re.search(rf"\[\s*+\[|{_NUMPY_CALL}", text):
        return Readings.only(_numpy(key, text))
    text = re.sub(r"\.\.\..*\n?", " ", text)
    usual = evaluate(key, text, as_lists=False)

    def reread(changed: str) -> list[Reading]:
        with suppress(InputError):
            return [matrix_reading(evaluate(key, changed, as_lists=False))]
        return []

    others = comma_readings(text, reread, usual) if "[" in text else []
    return Readings(key, (matrix_reading(usual), *others))


def _numpy(key: str, text: str) -> Array:
    if "..." in text:
        remedy = "numpy leaves out the middle of a large array, so save it with numpy.save."
        raise mismatch(key, "every entry", "'...'", remedy)
    text = re.sub(rf"\b(?:np|numpy)\.(?={_NUMPY_CALL})", "", text)
    text = re.sub(r",\s*+dtype=(?:np\.)?(?:float|u?int)\d*", "", text)
    return evaluate(key, text, as_lists=True)


# Prints.


def is_print_mark(line: str) -> bool:
    """Say whether a line gives a common factor, or heads a block of columns."""
    line = line.strip(PADDING)
    return bool(_FACTOR.fullmatch(line) or _COLUMNS.fullmatch(line))


def require_full(key: str, text: str) -> None:
    """Refuse the print of a sparse matrix, whose places could be taken for labels or entries."""
    if _SPARSE_ENTRY.match(text.rstrip().rpartition("\n")[2].strip(PADDING)):
        remedy = "Print it in full, or save it as a .mat or .npz file."
        raise mismatch(key, "rows of numbers", "the print of a sparse matrix", remedy)


def _is_printed(text: str) -> bool:
    """Say whether this is rows of numbers, as against something to work out."""
    lines = [line for line in text.split("\n") if line.strip()]
    if "[" in text:
        return False
    if len(lines) < 2:  # "1 -2" is a row, as it is between brackets.
        words = text.split()
        return len(words) > 1 and all(map(_ENTRY.fullmatch, words))
    if _SPARSE_ENTRY.match(lines[-1].strip()):
        return True
    is_formula = any(sign in text for sign in ("(", "...")) or "*" in lines[-1]
    return not is_formula


def _printed_matrix(key: str, text: str, first_line: int) -> Array:
    """Return the printed matrix. Every line must have a meaning: none is skipped."""
    require_full(key, text)
    factor: float | None = None
    blocks: list[list[list[float]]] = [[]]
    spans: list[tuple[int, int]] = []
    for number, padded in enumerate(text.split("\n"), first_line):
        line, place = padded.strip(PADDING), f"{key} line {number}".lstrip()
        begun = any(blocks)
        if not line or (not begun and _KIND.fullmatch(line)):
            continue
        if not begun and factor is None and (scale := _FACTOR.fullmatch(line)):
            factor = _factor(place, scale[1] or scale[2])
        elif span := _COLUMNS.fullmatch(line):
            spans.append((int(span[1]), int(span[2] or span[1])))
            if begun:
                blocks.append([])
        else:
            row = _row(place, line)
            if blocks[-1] and len(row) != len(blocks[-1][0]):
                found = f"{len(row)} numbers, after rows of {len(blocks[-1][0])}"
                raise mismatch(place, "rows of one length", found)
            blocks[-1].append(row)
            require_size(key, (len(blocks[-1]), len(row)))
    _require_whole(key, blocks, spans)
    matrix: Array = np.hstack([np.array(block) for block in blocks])
    with np.errstate(all="ignore"):  # The caller refuses whatever is not finite.
        return matrix * (1 if factor is None else factor)


def _row(place: str, line: str) -> list[float]:
    """A comma that could mean anything but a separator stays in its word, which is refused."""
    other = re.search(r"[\d.]([\s;|])[\s;|]*+[-+.\d]", line)
    commas_separate = comma_meanings([line], other[1] if other else "") == [Comma.SEPARATOR]
    words = re.split(f"{_GAP}+" if commas_separate else r",?[\s;|]+", line)
    return [_number(place, word.strip('"')) for word in words]


def _factor(place: str, word: str) -> float:
    """A factor stands alone, so the comma in one such as 1,0e-03 can only mark decimals."""
    return to_float(word) if re.search(r"\d,\d+e", word, re.I) else _number(place, word)


def _number(place: str, word: str) -> float:
    if "," in word or not re.fullmatch(NUMBER, word):
        raise mismatch(place, "a number", shown(word), USE_POINTS if "," in word else "")
    return to_float(word)


def _require_whole(key: str, blocks: list[list[list[float]]], spans: list[tuple[int, int]]) -> None:
    """Check the blocks against their headings, since a paste easily misses a part."""
    heights = [len(block) for block in blocks]
    if 0 in heights or len(set(heights)) > 1:
        raise mismatch(key, "as many rows of numbers in every block", shown(heights))
    ends = np.cumsum([len(block[0]) for block in blocks]).tolist()
    found = [(start + 1, end) for start, end in zip([0, *ends], ends, strict=False)]
    if spans and spans != found:
        headed, held = (", ".join(f"{a} to {b}" for a, b in s[:9]) for s in (spans, found))
        raise mismatch(key, f"the columns {headed}, as headed", f"the columns {held}")
