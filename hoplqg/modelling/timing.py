"""Whether a model is continuous, how often it is sampled, and its dead times in steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isclose, prod
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.checks import choice, fits, mismatch, shown, truth
from ..problem.signals import KINDS, TIME_UNITS
from ..reading.matrices import matrix, readings
from .signals import SignalList

DELAYS = ("input_delay", "output_delay")

_WHOLE = 1e-9
"""0.3 s is three steps of 0.1 s, though the quotient falls short."""


@dataclass(frozen=True)
class Timing:
    """Whether a model is continuous, and the time between steps; None where not yet said."""

    continuous: bool | None
    sample_time: float | None

    @property
    def unit(self) -> float:
        """The length of a step in the model's own time, which is 1 unless it is continuous."""
        return self.sample_time if self.continuous and self.sample_time else 1.0

    @classmethod
    def stated(cls, continuous: Any, sample_time: Any) -> "Timing":
        if continuous is not None:
            continuous = truth("continuous", continuous)
        if sample_time is None:
            return cls(continuous, None)
        if not (fits(sample_time, float) and 1e-100 < sample_time < 1e100):
            raise mismatch("sample_time", "a number above 0", shown(sample_time))
        return cls(continuous, float(sample_time))

    def with_system(self, key: str, system: Any) -> "Timing":
        """Add what a state-space object says of its time, which must not contradict this."""
        dt = system.dt
        # None is continuous in scipy.signal, but left open in python-control.
        if dt is None and hasattr(system, "isctime"):
            return self
        continuous, period = not dt, float(dt) if dt and dt is not True else self.sample_time
        if self.continuous not in (None, continuous):
            words = ("a discrete system", "a continuous system")
            raise mismatch(key, words[not continuous], f"{words[continuous]} (dt = {dt})")
        if period and self.sample_time and not isclose(period, self.sample_time):
            raise mismatch(key, f"dt = {self.sample_time:g}, the sample time", f"dt = {dt}")
        return Timing(continuous, period)

    def settled(self) -> "Timing":
        """Return this with nothing left open. Taking dx/dt for x(k+1) would give no error later."""
        if self.continuous and not self.sample_time:
            raise mismatch("sample_time", "the length of a step, for a continuous plant", "nothing")
        if self.continuous is None and self.sample_time:
            remedy = "Say true if A gives dx/dt, and false if it gives x(k+1)."
            raise mismatch("continuous", "true or false beside a sample time", "nothing", remedy)
        return Timing(bool(self.continuous), self.sample_time)

    def checked_unit(self, time_unit: Any) -> str:
        if choice("time_unit", time_unit, TIME_UNITS) != "s" and not self.sample_time:
            raise mismatch("sample_time", f"the length of a step in {time_unit}", "nothing")
        return str(time_unit)


def input_delays(key: str, given: Any, rows: SignalList, inputs: SignalList) -> Array:
    """Return a dead time for each input, or a matrix with one from each input to each row."""
    flat = fits(given, list) and not any(fits(row, list | np.ndarray) for row in given)
    if given is None or flat or (isinstance(given, Mapping) and "diag" not in given):
        return inputs.values(key, given)
    if prod(readings(key, given).options[0].value.shape) in (1, inputs.size):
        return inputs.values(key, given)
    remedy = "Or give a list, with one for each input."
    return matrix(key, given, (rows.size, inputs.size), f"{KINDS[rows.kind]} × inputs", remedy)


def in_steps(key: str, delays: Array, timing: Timing) -> Array:
    """Return dead times in steps, from times if the plant is continuous."""
    if (delays < 0).any():
        raise mismatch(key, "a dead time of 0 or more", f"{delays.min():g}")
    steps = delays / timing.unit
    steps = np.where(abs(steps - steps.round()) < _WHOLE, steps.round(), steps)
    if not timing.continuous and (steps % 1).any():
        remedy = "Only a continuous plant may have a fraction of one."
        raise mismatch(key, "whole steps", f"{steps[steps % 1 > 0][0]:g}", remedy)
    return steps
