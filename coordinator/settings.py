"""The choices that shape a run, checked."""

from dataclasses import dataclass, fields
from math import isfinite
from numbers import Integral
from typing import Any

from hoplqg.errors import InputError, suggestion
from hoplqg.faults import Fault, restore_fault

DEFAULT_STEPS = 1000
MAX_WINDOW = 1000

_CHOICES = {
    "backend": ("processes", "memory"),
    "transport": ("ipc", "tcp"),
    "fallback": ("zero", "hold"),
}


@dataclass(frozen=True)
class Settings:
    """See ``run`` for each field."""

    steps: int
    seed: int
    faults: tuple[Fault, ...] = ()
    backend: str = "processes"
    transport: str = "ipc"
    rate: float | None = None
    fallback: str = "zero"
    noise: bool = True
    window: int | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"Unknown {name} {value!r}. {suggestion(str(value), choices)}")
        require_whole("steps", self.steps, 1)
        require_whole("seed", self.seed, 0)
        if self.window is not None:
            require_whole("window", self.window, 1, MAX_WINDOW)
        if self.rate is not None and not (isfinite(self.rate) and self.rate > 0):
            raise InputError(f"The rate must be more than 0 steps a second; found {self.rate}.")
        for fault in self.faults:
            if not isinstance(fault, Fault):
                raise InputError(f"Expected faults from hoplqg.faults; found {fault!r}.")

    def stored(self) -> dict[str, Any]:
        plain = {item.name: getattr(self, item.name) for item in fields(self)}
        return plain | {"faults": [fault.stored() for fault in self.faults]}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Settings":
        return cls(**{**stored, "faults": tuple(map(restore_fault, stored["faults"]))})


def require_whole(name: str, value: Any, low: int, high: int = 2**62) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        allowed = f"from {low} to {high}" if high < 2**62 else f"from {low} up (to 2^62)"
        raise InputError(f"The {name} must be a whole number {allowed}; found {value!r}.")
