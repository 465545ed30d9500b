"""What all faults have in common, and the tables in which they leave their effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, Protocol

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from ..problem import Problem
from ..problem.checks import mismatch, shown
from ..problem.options import between, check_fields, checked, whole
from ..problem.stored import Stored

KINDS: dict[str, type["Fault"]] = {}
"""Every class that names a ``kind``."""

_STEP = whole(0, inf)
CHANCE = between(0, 1)


def name_or_number(key: str, player: Any) -> Any:
    """Check a player as far as that can be done without the problem."""
    return player if isinstance(player, str) else whole(1, inf)(key, player)


class Effects:
    """What the faults do over some ``steps``. The tables are (step, link or entry, run).

    ``absent`` and ``crashed`` are (step, player), the same in every run.
    """

    def __init__(self, steps: Ints, problem: Problem, links: int, runs: int) -> None:
        self.steps = steps
        self.sensors, self.actuators = owners(problem.outputs), owners(problem.inputs)
        self.delay: Array = np.zeros((len(steps), links, runs))
        self.lost, self.garbled, self.doubled = np.zeros((3, *self.delay.shape), bool)
        self.sensor_offset: Array = np.zeros((len(steps), len(self.sensors), runs))
        self.input_offset: Array = np.zeros((len(steps), len(self.actuators), 1))
        self.input_limit: Array = np.full_like(self.input_offset, inf)
        self.absent, self.crashed = np.zeros((2, len(steps), problem.players), bool)


class Draws(Protocol):
    """One fault's own randomness."""

    state: Any
    """What the fault carries from one stretch of steps to the next; at first None."""

    def __call__(self) -> Array:
        """Return new numbers in [0, 1), as (step, link or player, run)."""


@dataclass(frozen=True, kw_only=True)
class Fault(Stored):
    """The base of all faults. Each acts from step ``start`` until just before step ``stop``.

    A fault on a ``link``, given as (from, to), strikes each link independently if that is None. A
    fault of a ``player`` likewise strikes every player.
    """

    _tag = "kind"
    kind: ClassVar[str]
    lossy: ClassVar[bool] = False
    """Whether records must be sent again under it, and may miss the step at which they are due."""
    start: int = checked(_STEP, 0)
    stop: int | None = checked(_STEP, None)

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @classmethod
    def _tagged(cls, tag: Any) -> Any:
        return KINDS[tag]

    def __post_init__(self) -> None:
        check_fields(self, f"{self.kind} fault, ")
        if self.stop is not None and self.stop <= self.start:
            self._refuse("stop", f"a step after start ({self.start})", self.stop)

    def targets(self, problem: Problem, links: Sequence[tuple[int, int]]) -> Mask:
        """Return which links, or which players, it strikes. Refuse one that the run lacks."""
        raise NotImplementedError

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        """Add its effects where ``struck``, which is (step, link or player, 1)."""
        raise NotImplementedError

    @property
    def idle(self) -> bool:
        """Whether its numbers are such that it does nothing."""
        return False

    @property
    def extra_delay(self) -> int:
        """The most steps that it adds to one frame."""
        return 0

    @property
    def steady_delay(self) -> int | None:
        """The steps by which it slows its links for good, if that is all that it does."""
        return None

    @property
    def push(self) -> float:
        """The size of what it adds to a signal."""
        return 0.0

    def _refuse(self, key: str, expected: str, found: object) -> None:
        raise mismatch(f"{self.kind} fault, {key}", expected, shown(found))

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
class RandomFault(Fault):
    """A fault that strikes each of its targets, at each step, with some ``probability``."""

    probability: float = checked(CHANCE)

    @property
    def idle(self) -> bool:
        return self.probability == 0
