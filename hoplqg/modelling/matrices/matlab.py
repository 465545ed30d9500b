"""A matrix as text: typed as in MATLAB, or pasted from the output of MATLAB, Octave or numpy."""

import re
from contextlib import suppress

from ...arrays import Array
from ...errors import InputError
from ..checks import mismatch
from .commas import comma_readings
from .expression import evaluate
from .printed import is_printed, printed_matrix
from .readings import Reading, Readings, matrix_reading

_NUMPY_CALL = r"\b(?:array|matrix|float64)\("


def parse_matrix(key: str, text: str, first_line: int = 1) -> Readings:
    """Return the numbers or matrices that the text may stand for."""
    text = re.sub(r"[%#].*", "", text.replace("−", "-"))
    text = re.sub(r"\A(\s*+)[A-Za-z][\w.]*+[ \t]*+=", r"\1", text)
    if is_printed(text):
        return Readings.only(printed_matrix(key, text, first_line))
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
