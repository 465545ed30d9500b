"""A policy: PI control of an area's frequency, from its own sensor alone."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hoplqg.agents.view import View


class LocalPI:
    """u = -(proportional f + integral ∫ f dt), where f is the error in frequency.

    Each player builds its own, with the ``parameters`` of the problem file.
    """

    def __init__(self, proportional: float, integral: float) -> None:
        self.proportional, self.integral = proportional, integral
        self.accumulated = 0.0

    def act(self, view: "View") -> list[float]:
        """Return this step's input. ``view.y("east")`` would give a neighbour's newest news."""
        if not view.has():  # Nothing has been measured yet, or the sensor has long been out.
            return [-self.integral * self.accumulated]
        _angle, frequency = view.y()
        self.accumulated += frequency * (view.sample_time or 1.0)
        return [-self.proportional * frequency - self.integral * self.accumulated]
