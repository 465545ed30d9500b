"""Matrices written as in MATLAB: ``[1 0; 0 1/3]``, ``[0 1]'``, ``1e-6 * eye(4)``, ``diag([1 2])``.

The text is matched, never evaluated.
"""

import re

import numpy as np

from ..arrays import Array
from .checks import mismatch, require_size, shown
from .readings import Readings

_NUMBER = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_FRACTION = rf"{_NUMBER}(?:/{_NUMBER})?"
_ENTRY = re.compile(_FRACTION)
_MATRIX = re.compile(
    rf"""
    (?: [A-Za-z]\w*+ \s*+ = \s*+ )?
    (?: (?P<factor> {_FRACTION} ) \s*+ \* \s*+ )?
    (?: (?P<number> {_FRACTION} )
      | \[ (?P<rows> [^][]*+ ) \]
      | diag \( \s*+ \[ (?P<diagonal> [^][]*+ ) \] \s*+ \)
      | (?P<fill> eye | zeros | ones )
        \( \s*+ (?P<height> \d{{1,9}} ) \s*+ (?: , \s*+ (?P<width> \d{{1,9}} ) \s*+ )? \)
    )
    (?P<transposed> \.?' )? \s*+ ;?
    """,
    re.VERBOSE,
)


def parse_matrix(key: str, text: str) -> Readings[Array]:
    """Return the number or matrix that the text stands for."""
    bare = re.sub(r"%.*|\.\.\..*\n?", " ", text).replace("−", "-").strip()
    match = _MATRIX.fullmatch(bare)
    if not match:
        forms = '"[1 0; 0 1]", "diag([1 2])" or "0.1 * eye(2)"'
        remedy = "Decimals take a point, not a comma." if re.fullmatch(r"-?\d+,\d+", bare) else ""
        raise mismatch(key, f"a number, or MATLAB text such as {forms}", shown(text), remedy)
    array: Array
    if match["number"]:
        array = np.array(_entry(key, match["number"]))
    elif match["fill"]:
        shape = int(match["height"]), int(match["width"] or match["height"])
        require_size(key, shape)
        array = np.eye(*shape) if match["fill"] == "eye" else np.full(shape, 0.0)
        array += match["fill"] == "ones"
    elif match["diagonal"] is not None:
        array = _rows(key, match["diagonal"])
        if 1 not in array.shape:
            raise mismatch(key, "one row or column inside diag([...])", shown(text))
        array = np.diag(array.ravel())
    else:
        array = _rows(key, match["rows"])
    with np.errstate(all="ignore"):  # The caller refuses whatever is not finite.
        array = array * _entry(key, match["factor"] or "1")
    return Readings.only(array.T if match["transposed"] else array)


def _rows(key: str, text: str) -> Array:
    lines = [line.strip() for line in re.split(r"[;\n]", text) if line.strip()]
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        words = line.replace(",", " ").split()
        require_size(key, (len(lines), len(words)))
        # MATLAB reads "1,5 2,5" as four numbers, which whoever typed it hardly meant.
        if re.search(r"\d,\d", line) and re.search(r"[\d.]\s+[^\s,]", line):
            remedy = "Decimals take a point, not a comma."
            raise mismatch(key, f"commas or spaces in row {number}, not both", shown(line), remedy)
        if rows and len(words) != len(rows[0]):
            found = f"{len(rows[0])} entries in row 1 and {len(words)} in row {number}"
            raise mismatch(key, "rows of one length", found)
        rows.append([_entry(key, word, f" in row {number}") for word in words])
    return np.array(rows, ndmin=2)


def _entry(key: str, word: str, place: str = "") -> float:
    top, _, bottom = word.partition("/")
    if not _ENTRY.fullmatch(word) or float(bottom or 1) == 0:
        raise mismatch(key, f"a number or a fraction such as -1/3{place}", shown(word))
    return float(top) / float(bottom or 1)
