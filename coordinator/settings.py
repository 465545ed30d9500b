"""The choices that shape a run, checked."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from hoplqg.arrays import plain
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
        for item in fields(self):
            object.__setattr__(self, item.name, plain(getattr(self, item.name)))
        object.__setattr__(self, "faults", as_faults(self.faults))
        if not isinstance(self.noise, bool):
            raise InputError(f"The noise is either True or False; found {self.noise!r}.")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"Unknown {name} {value!r}. {suggestion(str(value), choices)}")
        require_whole("number of steps", self.steps, 1)
        require_whole("seed", self.seed, 0)
        if self.window is not None:
            require_whole("window", self.window, 1, MAX_WINDOW)
        if self.rate is not None and not (isinstance(self.rate, Real) and 1e-4 <= self.rate <= 1e6):
            raise InputError(f"The rate must be from 0.0001 to 1000000 Hz; found {self.rate!r}.")

    def stored(self) -> dict[str, Any]:
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        return data | {"faults": [fault.stored() for fault in self.faults]}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Settings":
        return cls(**{**stored, "faults": tuple(map(restore_fault, stored["faults"]))})


def as_faults(given: Any) -> tuple[Fault, ...]:
    """Return a fault, or an iterable of them, as a tuple."""
    faults = (
        tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    )
    for fault in faults:
        if not isinstance(fault, Fault):
            raise InputError(
                f"Expected faults from hoplqg.faults or load_faults; found {fault!r:.80}."
            )
    return faults


def require_whole(name: str, value: Any, low: int, high: int = 2**62) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        allowed = f"from {low} to {high}" if high < 2**62 else f"from {low} up (to 2^62)"
        raise InputError(f"The {name} must be a whole number {allowed}; found {value!r}.")
