"""Transfer functions as coefficients, or as objects of python-control and scipy.signal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..checks import check_table, fits, listed, mismatch, require_size, shown
from ..matrices.forms import numbers
from ..timing import Timing
from .realization import Ratio
from .statespace import is_system

_ENTRY = "a transfer function of one input and output, {num = [...], den = [...]}, or 0"


def is_transfer(value: Any) -> bool:
    """Say whether this is a transfer function, or rows that hold one."""
    if fits(value, list) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim
    ):
        return any(is_system(x) or is_transfer(x) for x in value if type(x) not in (float, int))
    return is_system(value) and (hasattr(value, "num") or hasattr(value, "gain"))


def ratios(key: str, given: Any, timing: Timing) -> tuple[list[list[Ratio]], Timing]:
    """Return each entry's numerator and denominator, and what the objects say of their time."""
    if is_system(given):
        timing = timing.with_system(key, given)
        if hasattr(given, "to_tf"):  # scipy has one input, and one denominator.
            given = given.to_tf()
        if isinstance(given.den, np.ndarray) and given.den.dtype != object:
            given = [[{"num": num, "den": given.den}] for num in np.atleast_2d(given.num)]
        else:
            pairs = (zip(*row, strict=True) for row in zip(given.num, given.den, strict=True))
            given = [[{"num": num, "den": den} for num, den in row] for row in pairs]
    elif isinstance(given, Mapping):
        given = [[given]]
    found: list[list[Ratio]] = []
    for i, row in enumerate(listed(key, given, "rows of transfer functions"), 1):
        found.append([])
        for j, entry in enumerate(listed(key, _as_row(key, row), "rows that are lists"), 1):
            if is_system(entry) and is_transfer(entry):
                inner, timing = ratios(f"{key}[{i}][{j}]", entry, timing)
                if (len(inner), len(inner[0])) != (1, 1):
                    raise mismatch(f"{key}[{i}][{j}]", _ENTRY, "a matrix of them")
                found[-1].append(inner[0][0])
            else:
                found[-1].append(_ratio(f"{key}[{i}][{j}]", entry))
    if len({len(row) for row in found}) != 1 or not found[0]:
        lengths = f"rows of {shown([len(row) for row in found])} entries"
        raise mismatch(key, "a row for each output, with an entry for each input", lengths)
    require_size(key, (sum(len(den) - 1 for row in found for _, den in row),))
    return found, timing


def _as_row(key: str, row: Any) -> Any:
    if is_system(row):
        raise mismatch(key, "rows of transfer functions", "a flat list", "Write [[G1, G2]].")
    return row


def _ratio(key: str, entry: Any) -> Ratio:
    if fits(entry, float):
        entry = {"num": entry, "den": 1}
    if not isinstance(entry, Mapping):
        raise mismatch(
            key, _ENTRY, f"a {type(entry).__name__}" if is_system(entry) else shown(entry)
        )
    table = check_table(entry, {"num": object, "den": object}, required=["num", "den"], key=key)
    num, den = (
        np.trim_zeros(numbers(f"{key}.{part}", table[part]).ravel(), "f") for part in ("num", "den")
    )
    if len(den) == 0:
        raise mismatch(f"{key}.den", "a polynomial, highest power first", "zero")
    if len(num) >= len(den):
        remedy = "y(k) is measured before u(k) is chosen, so add the sensor's or the valve's lag."
        found = f"degrees {len(num) - 1} and {len(den) - 1}"
        raise mismatch(key, "a numerator of lower degree than the denominator", found, remedy)
    return (num, den) if len(num) else (num, np.ones(1))
