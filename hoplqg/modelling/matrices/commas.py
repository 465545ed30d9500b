"""A comma between digits may part two entries, mark decimals, or group thousands."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from .readings import Reading

THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def comma_readings(
    text: str, read: Callable[[str], list[Reading]], usual: Array | None
) -> list[Reading]:
    """Return what ``read`` makes of the text if its commas are inside numbers.

    ``usual`` is the matrix that the text gives if they are between numbers.
    """
    if re.search(r"\d\.|\.\d|\d,\d++,\d", text):
        return []
    groups = re.findall(r"(?<!\d)\d++,\d++", text)
    if not groups:
        return []
    marks = {".": ("decimal commas", "write decimal points")}
    if all(map(THOUSANDS.fullmatch, groups)):
        marks[""] = ("commas that group thousands", "leave out the commas")
    is_identity = usual is not None and np.array_equal(usual, np.eye(2))
    return [
        replace(
            reading,
            meaning=f"{reading.meaning} with {meaning}",
            remedy=" and ".join(filter(None, (remedy, reading.remedy))),
            likely=not is_identity,
        )
        for mark, (meaning, remedy) in marks.items()
        for reading in read(re.sub(r"(?<=\d),(?=\d)", mark, text))
    ]
