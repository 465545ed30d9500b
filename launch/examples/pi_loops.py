"""Policies: a PI loop from each player's one sensor to its one actuator.

The gains are ours. In hoplqg's repository, benchmarks/baselines.py searches for those that cost
least in each example's own scenario.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from hoplqg.agents.view import View


class PI:
    """u = u_rest + kp (weight r - y) + ki Σ (r - y), with r and y taken from where r began.

    ``gains`` has (kp, ki, weight) for each player. At a limit the sum is set back to what the
    actuator gives, so it does not wind up.
    """

    gains: Sequence[Any] = ()

    def __init__(self, gains: Sequence[Any] | None = None) -> None:
        self.gains = self.gains if gains is None else gains
        self.integral: Any = 0.0
        self.origin: Any = None

    def act(self, view: "View") -> Any:
        kp, ki, weight, *_ = self.gains[view.player - 1]
        if self.origin is None:
            self.origin = view.setpoint
        r = view.setpoint - self.origin
        y = view.y() - self.origin if view.has() else r
        others = view.u_rest + kp * (weight * r - y) + self.feedforward(view)
        u = np.clip(others + self.integral + ki * (r - y), view.u_min, view.u_max)
        self.integral = u - others
        return u

    def feedforward(self, view: "View") -> Any:
        return 0.0


class Tank(PI):
    gains = ((0.899, 0.0737, 0.836), (0.787, 0.181, 1))


class Canal(PI):
    """Each gate holds the level of the pool below it, and uses no link."""

    gains = ((3.21, 0.165, 1), (1.93, 0.0163, 1), (3.21, 0.209, 1), (1.62, 0.02, 1), (1.18, 0, 1))


class CanalWithFeedforward(PI):
    """Each gate also passes a share of what the next one draws: the fourth of its ``gains``."""

    gains = (
        (1.98, 0.0134, 1, 0.865),
        (1.25, 0.000273, 1, 0.651),
        (1.27, 0.028, 0.752, 0.845),
        (1.54, 0.0226, 1, 0.131),
        (1.49, 0, 1, 0),
    )

    def feedforward(self, view: "View") -> Any:
        below = view.player + 1
        if below > len(self.gains) or not view.has(below):
            return 0.0
        return self.gains[view.player - 1][3] * (view.u(below) - view.u_rest)


class Column(PI):
    """Reflux holds the top and steam the bottom. They use no link, and do not measure the feed."""

    gains = ((0.051, 0.0133, 2.7), (-0.203, -0.0164, 1))


class ColumnWithFeedforward(PI):
    """Each also adds shares of the feed and of the other's input: its fourth and fifth gains."""

    gains = ((0.0734, 0, 3.1, 0.111, 0.0793), (-0.174, -0.0139, 1, 0.256, 0.243))
    at_rest = (1.95, 1.71)

    def feedforward(self, view: "View") -> Any:
        other, (*_, of_feed, of_other) = 3 - view.player, self.gains[view.player - 1]
        if not view.has(other):
            return 0.0
        return of_feed * view.d("feed") + of_other * (view.u(other) - self.at_rest[other - 1])
