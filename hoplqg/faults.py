"""What can go wrong in a run. Each class is one ``kind`` of a fault file.

A fault acts for ``start ≤ k < stop``. These are descriptions; the plant draws their effects.
"""

from dataclasses import asdict, dataclass, fields
from math import isfinite
from numbers import Integral, Real
from typing import Any, ClassVar

from .arrays import plain
from .errors import InputError

__all__ = [
    "Burst",
    "Corruption",
    "Crash",
    "Delay",
    "Duplication",
    "Fault",
    "InputOffset",
    "Jitter",
    "Loss",
    "Outage",
    "Saturation",
    "SensorDropout",
    "SensorOffset",
    "Stall",
    "Trace",
]

MAX_DELAY = 200
"""The most extra steps that one fault may add to a frame."""

LOST = -1
"""Stands for a delay where the frame never arrives."""

_CHANCE = (Real, 0, 1, "a number from 0 to 1")
_RANGES: dict[str, tuple[type, float, float, str]] = {
    "start": (Integral, 0, float("inf"), "a step, 0 or later"),
    "stop": (Integral, 0, float("inf"), "a step, 0 or later"),
    "steps": (Integral, 0, MAX_DELAY, f"a whole number from 0 to {MAX_DELAY}"),
    "player": (Integral, 1, float("inf"), "a player's number, from 1"),
    "limit": (Real, 0, float("inf"), "a number, 0 or more"),
    "value": (Real, -float("inf"), float("inf"), "a finite number"),
    "probability": _CHANCE,
    "enter": _CHANCE,
    "leave": _CHANCE,
}


@dataclass(frozen=True, kw_only=True)
class Fault:
    """The base of all faults."""

    kind: ClassVar[str]
    start: int = 0
    stop: int | None = None

    def __post_init__(self) -> None:
        for item in fields(self):
            value = plain(getattr(self, item.name))
            object.__setattr__(self, item.name, value)
            if item.name not in _RANGES or (value is None and item.default is None):
                continue
            number, low, high, expected = _RANGES[item.name]
            is_number = isinstance(value, number) and not isinstance(value, bool)
            if not (is_number and isfinite(value) and low <= value <= high):
                self._refuse(item.name, expected, value)
        if self.stop is not None and self.stop <= self.start:
            self._refuse("stop", f"a step after start ({self.start})", self.stop)

    def _refuse(self, key: str, expected: str, found: object) -> None:
        raise InputError(f"{self.kind} fault, {key}: expected {expected}; found {found!r}.")

    def stored(self) -> dict[str, Any]:
        """Return plain data, for :func:`restore_fault`."""
        return {"kind": self.kind} | asdict(self)

    def __str__(self) -> str:
        parts = [self.kind]
        for key, value in vars(self).items():
            if key not in ("start", "stop", "delays") and value is not None:
                parts.append("link {}→{}".format(*value) if key == "link" else f"{key} {value}")
        if self.stop == self.start + 1:
            parts.append(f"at step {self.start}")
        elif self.stop is not None:
            parts.append(f"in steps {self.start} to {self.stop - 1}")
        elif self.start:
            parts.append(f"from step {self.start}")
        return ", ".join(parts)


@dataclass(frozen=True, kw_only=True)
class LinkFault(Fault):
    """A fault on the link ``(from, to)``, or on each link independently if that is None."""

    link: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.link is None or (isinstance(self.link, tuple) and len(self.link) == 2)):
            self._refuse("link", "(from, to)", self.link)


@dataclass(frozen=True, kw_only=True)
class Loss(LinkFault):
    """Each frame is lost with this probability."""

    kind = "loss"
    probability: float


@dataclass(frozen=True, kw_only=True)
class Burst(LinkFault):
    """Gilbert-Elliott loss: each step, a link enters or leaves its bad state by these chances.

    In the bad state it loses a frame with ``probability``. Add a ``Loss`` for the good state.
    """

    kind = "burst"
    enter: float
    leave: float
    probability: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Delay(LinkFault):
    """Each frame arrives this many steps late."""

    kind = "delay"
    steps: int


@dataclass(frozen=True, kw_only=True)
class Jitter(LinkFault):
    """Each frame is late by 0 to ``steps`` steps, all equally likely, so frames overtake."""

    kind = "jitter"
    steps: int


@dataclass(frozen=True, kw_only=True)
class Duplication(LinkFault):
    """Each frame is sent twice with this probability."""

    kind = "duplication"
    probability: float


@dataclass(frozen=True, kw_only=True)
class Corruption(LinkFault):
    """With this probability a bit of the data flips, which the receiver's checksum finds."""

    kind = "corruption"
    probability: float


@dataclass(frozen=True, kw_only=True)
class Outage(LinkFault):
    """Every frame is lost."""

    kind = "outage"


@dataclass(frozen=True, kw_only=True)
class Trace(LinkFault):
    """Measured extra delays, one a step from ``start`` and repeated; -1 is a lost frame."""

    kind = "trace"
    delays: tuple[int, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        wrong = [d for d in self.delays if not (isinstance(d, Integral) and LOST <= d <= MAX_DELAY)]
        if wrong or not len(self.delays):
            self._refuse("delays", f"whole numbers from -1 to {MAX_DELAY}", wrong[:3])


@dataclass(frozen=True, kw_only=True)
class PlayerFault(Fault):
    """A fault of one player, or of every player if that is None."""

    player: int | None = None


@dataclass(frozen=True, kw_only=True)
class SensorDropout(PlayerFault):
    """With this probability the sensor gives no measurement, and the player knows it."""

    kind = "sensor_dropout"
    probability: float = 1.0


@dataclass(frozen=True, kw_only=True)
class SensorOffset(PlayerFault):
    """``value`` is added to every entry of the measurement."""

    kind = "sensor_offset"
    value: float


@dataclass(frozen=True, kw_only=True)
class InputOffset(PlayerFault):
    """``value`` is added to every entry of the applied input."""

    kind = "input_offset"
    value: float


@dataclass(frozen=True, kw_only=True)
class Saturation(PlayerFault):
    """Every entry of the applied input is clipped to ±``limit``."""

    kind = "saturation"
    limit: float


@dataclass(frozen=True, kw_only=True)
class Stall(PlayerFault):
    """The player hears, sends and decides nothing, but keeps its memory."""

    kind = "stall"


@dataclass(frozen=True, kw_only=True)
class Crash(PlayerFault):
    """The player is killed at ``start``. A new one, with no memory, takes over at ``stop``."""

    kind = "crash"


KINDS: dict[str, type[Fault]] = {
    kind.kind: kind for family in (LinkFault, PlayerFault) for kind in family.__subclasses__()
}


def restore_fault(stored: dict[str, Any]) -> Fault:
    """Rebuild a fault from :meth:`Fault.stored`."""
    values = stored.copy()
    return KINDS[values.pop("kind")](**values)
