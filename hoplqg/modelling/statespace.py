"""The state-space objects of python-control and scipy.signal, read without importing either."""

from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np

from ..sparse import entries
from .checks import fits, mismatch, shown


@dataclass(frozen=True)
class Timing:
    """Whether a model is continuous, and the seconds between steps; None where not yet said."""

    continuous: bool | None
    sample_time: float | None

    @classmethod
    def stated(cls, continuous: Any, sample_time: Any) -> "Timing":
        if continuous is not None and not fits(continuous, bool):
            raise mismatch("continuous", "true or false", shown(continuous))
        if sample_time is None:
            return cls(continuous, None)
        if not (fits(sample_time, float) and 1e-100 < sample_time < 1e100):
            raise mismatch("sample_time", "a number of seconds above 0", shown(sample_time))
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

    def require_settled(self) -> None:
        """Refuse to guess, since a continuous model taken for a discrete one gives no error."""
        if self.continuous and not self.sample_time:
            raise mismatch("sample_time", "seconds a step, for a continuous plant", "nothing")
        if self.continuous is None and self.sample_time:
            remedy = "Say true if A gives dx/dt, and false if it gives x(k+1)."
            raise mismatch("continuous", "true or false beside a sample time", "nothing", remedy)


def is_system(value: Any) -> bool:
    """Say whether this is a dynamical system and not a matrix."""
    return hasattr(value, "dt") and not hasattr(value, "__array__")


def require_no_feedthrough(key: str, D: Any) -> None:
    if np.any(entries(D)):
        remedy = "y(k) is measured before u(k) is chosen, so it cannot depend on it."
        raise mismatch(key, "a system with D = 0", f"D = {shown(D)}", remedy)


def system_matrices(key: str, system: Any) -> dict[str, Any]:
    """Return A, B and C of a state-space object."""
    if not all(hasattr(system, name) for name in "ABCD"):
        remedy = "Convert it to one whose states are in the players' order."
        raise mismatch(key, "a state-space system", f"a {type(system).__name__}", remedy)
    require_no_feedthrough(key, system.D)
    return {name: getattr(system, name) for name in "ABC"}
