"""A policy: PI control of an area's angle, and so of its frequency, from its own sensor alone."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hoplqg.agents.view import View


class LocalPI:
    """u = -(proportional a + integral ∫ a dt), where a is the area's angle.

    The angle is the integral of the error in frequency, and its differences drive the tie lines.
    Holding it at zero restores the frequency and leaves each area to meet its own load.

    Each player builds its own, with the ``parameters`` of the problem file.
    """

    def __init__(self, proportional: float, integral: float) -> None:
        self.proportional, self.integral = proportional, integral
        self.accumulated = 0.0

    def act(self, view: "View") -> list[float]:
        """Return this step's input. ``view.y("east")`` would give a neighbour's newest news."""
        if not view.has():  # Nothing has been measured yet, or the sensor has long been out.
            return [-self.integral * self.accumulated]
        angle, _frequency = view.y()
        self.accumulated += angle * (view.sample_time or 1.0)
        return [-self.proportional * angle - self.integral * self.accumulated]
