"""How a plant is operated, as plain data: names and units, limits, and what to hold where.

Signals are counted from 0 here, over all players, as in the columns of x, u and y.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Array, Ints

KINDS = {"x": "states", "u": "inputs", "y": "outputs"}
"""Each vector's letter, and what its entries are called."""

TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0}
"""The units that a plant's time may have, in seconds."""


class Signal(NamedTuple):
    """The name and unit of one entry of x, u or y. It prints as "level [m]"."""

    name: str
    unit: str = ""

    @classmethod
    def parse(cls, text: str) -> "Signal":
        parts = re.fullmatch(r"(.*\S)\s*\[([^\[\]]*)\]", text)
        return cls(parts[1], parts[2].strip()) if parts else cls(text)

    def __str__(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def quantity(self, value: float) -> str:
        """Return a value of this signal as people read it, such as "12.4 cm"."""
        return f"{value:.4g} {self.unit}".rstrip()


@dataclass(frozen=True, eq=False)
class Limits:
    """The range of each actuator; infinite on a side that has no limit."""

    u_min: Array
    u_max: Array
    du_max: Array | None = None
    """The most that each may move in a step; None if all may jump."""


@dataclass(frozen=True, eq=False)
class Tracking:
    """Which outputs are held without steady error.

    Attributes
    ----------
    outputs
        The held outputs, in rising order.
    inputs
        For each of them, the input that carries its steady load. When that input is at a limit,
        this is the output that gives way.
    drift
        The covariance, a step, of the unknown loads on those inputs.
    """

    outputs: Ints
    inputs: Ints
    drift: Array


@dataclass(frozen=True)
class SetPoint:
    """From step ``start`` on, hold this output at this value.

    With a ``slope`` it ramps there, by that much a step. A ``profile`` has a value for each step
    from ``start``, and its last is ``value``.
    """

    output: int
    value: float
    start: int = 0
    slope: float | None = None
    profile: tuple[float, ...] = ()
