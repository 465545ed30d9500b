"""Text that can be read in several ways, and the one rule for choosing among them.

The sizes that the problem states decide. If they cannot, the usual reading stands, with a warning
that names the other one and how to choose it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, warn
from ..problem.checks import BadValue, shown_shape
from .tokens import Comma, comma_meanings, digit_runs, has_inner_comma, without_inner_commas

_INSIDE_NUMBERS = {
    Comma.DECIMAL: ("decimal commas", "write decimal points"),
    Comma.THOUSANDS: ("commas that group thousands", "leave out the commas"),
}


@dataclass(frozen=True)
class Reading:
    value: Array
    meaning: str = ""
    """Completes "it was read as …"."""
    remedy: str = ""
    """Completes "to choose that, …"."""
    likely: bool = True
    """False if clean text often has this reading too. Only the sizes can then call for it."""


@dataclass(frozen=True)
class Readings:
    """The ways to read the text at ``place``, with the usual one first."""

    place: str
    options: tuple[Reading, ...]
    refusal: InputError | None = None
    """Why the text has no usual reading. An option is then taken only if it fits."""

    @classmethod
    def only(cls, value: Array) -> "Readings":
        return cls("", (Reading(value),))

    @property
    def is_settled(self) -> bool:
        return len(self.options) == 1 and not self.refusal

    def choose(self, misfits: Callable[[Array], int] = lambda _: 0, remedy: str = "") -> Array:
        """Return the reading that contradicts the fewest stated sizes.

        ``remedy`` tells the user how to keep the usual reading without a warning.
        """
        usual = self.options[0]
        if self.is_settled:
            return usual.value
        counts = [misfits(option.value) for option in self.options]
        best = [option for option, n in zip(self.options, counts, strict=True) if n == min(counts)]
        if min(counts) > 0:  # The check of sizes will say what is wrong.
            if self.refusal:
                raise self.refusal
            return best[0].value
        kept = best[0]
        rivals = [
            other for other in best if other.likely and not np.array_equal(other.value, kept.value)
        ]
        if rivals and (kept is not usual or self.refusal):
            ways = (f"For {option.meaning}, {option.remedy}." for option in (kept, *rivals))
            raise BadValue(self.place, f"it has two readings that fit. {' '.join(ways)}")
        if rivals:
            ways = (f"It may be {other.meaning}: for that, {other.remedy}." for other in rivals)
            keeping = f"If the first reading is right, {remedy or kept.remedy}."
            warn(f"{self.place}: it was read as {kept.meaning}. {' '.join(ways)} {keeping}")
        return kept.value


def matrix_reading(value: Array, detail: str = "", remedy: str = "") -> Reading:
    return Reading(value, f"a {shown_shape(value.shape)} matrix {detail}".rstrip(), remedy)


def comma_readings(
    text: str, read: Callable[[str], list[Reading]], usual: Array | None
) -> list[Reading]:
    """Return what ``read`` makes of the text if its commas are inside numbers.

    ``usual`` is the matrix that the text gives if they are between numbers.
    """
    runs = digit_runs(text) if has_inner_comma(text) else []
    if not runs or any(run.count(",") > 1 for run in runs):  # As in 1,2,3, which is a plain row.
        return []
    possible = comma_meanings(runs)
    is_identity = usual is not None and np.array_equal(usual, np.eye(2))
    return [
        replace(
            reading,
            meaning=f"{reading.meaning} with {meaning}",
            remedy=" and ".join(filter(None, (remedy, reading.remedy))),
            likely=not is_identity,
        )
        for comma, (meaning, remedy) in _INSIDE_NUMBERS.items()
        if comma in possible
        for reading in read(without_inner_commas(text, comma))
    ]
