"""Faults of the players, their sensors and their actuators."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from ..arrays import Mask
from ..problem import Problem
from ..problem.options import between, checked
from ..protocol.wire import NO_MEASUREMENT
from .fault import CHANCE, Draws, Effects, Fault, RandomFault, name_or_number


@dataclass(frozen=True, kw_only=True)
class PlayerFault(Fault):
    """A fault of one player, by number or name, or of every player if that is None."""

    player: int | str | None = checked(name_or_number, None)

    def targets(self, problem: Problem, links: Sequence[tuple[int, int]]) -> Mask:
        if self.player is None:
            return np.ones(problem.players, bool)
        return np.asarray(np.arange(1, problem.players + 1) == problem.number(self.player))


@dataclass(frozen=True, kw_only=True)
class SensorDropout(RandomFault, PlayerFault):
    """With this probability the sensor gives no measurement, and the player knows it."""

    kind = "sensor_dropout"
    probability: float = checked(CHANCE, 1.0)

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        dead = struck & (draw() < self.probability)
        effects.sensor_offset[dead[:, effects.sensors]] = NO_MEASUREMENT


@dataclass(frozen=True, kw_only=True)
class _Offset(PlayerFault):
    value: float = checked(between(-inf, inf))

    @property
    def push(self) -> float:
        return abs(self.value)


@dataclass(frozen=True, kw_only=True)
class SensorOffset(_Offset):
    """``value`` is added to every entry of the measurement."""

    kind = "sensor_offset"

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.sensor_offset += np.where(struck[:, effects.sensors], self.value, 0)


@dataclass(frozen=True, kw_only=True)
class InputOffset(_Offset):
    """``value`` is added to every entry of the applied input."""

    kind = "input_offset"

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.input_offset += np.where(struck[:, effects.actuators], self.value, 0)


@dataclass(frozen=True, kw_only=True)
class Saturation(PlayerFault):
    """Every entry of the applied input is clipped to ±``limit``."""

    kind = "saturation"
    limit: float = checked(between(0, inf))

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        limit = np.where(struck[:, effects.actuators], self.limit, inf)
        effects.input_limit = np.minimum(effects.input_limit, limit)


@dataclass(frozen=True, kw_only=True)
class Stall(PlayerFault):
    """The player hears, sends and decides nothing, but keeps its memory."""

    kind = "stall"
    lossy = True

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.absent |= struck[..., 0]


@dataclass(frozen=True, kw_only=True)
class Crash(PlayerFault):
    """The player is killed at ``start``. A new one, with no memory, takes over at ``stop``."""

    kind = "crash"
    lossy = True

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.absent |= struck[..., 0]
        effects.crashed |= struck[..., 0]
