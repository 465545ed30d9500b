"""Policies: the standard law of cooperative adaptive cruise control, after Ploeg and others."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from hoplqg.agents.view import View


class Standard:
    """h u' = -u + kp e + kd e' + (the command of the car ahead, as last heard).

    ``gains`` has (kp, kd) for each car. These are the published ones.
    """

    gains: Sequence[Any] = ((0.2, 0.7),) * 4

    def __init__(self, gains: Sequence[Any] | None = None, headway: float = 0.5) -> None:
        self.gains, self.headway = self.gains if gains is None else gains, headway
        self.command: Any = 0.0

    def act(self, view: "View") -> Any:
        ahead = view.player - 1  # The leader is player 1.
        kp, kd = self.gains[ahead - 1]
        error, relative_speed, acceleration = view.y() if view.has() else (0, 0, 0)
        aim = kp * error + kd * (relative_speed - self.headway * acceleration)
        if view.has(ahead):
            aim = aim + (view.y(ahead) if ahead == 1 else view.u(ahead))[0]
        kept = np.exp(-(view.sample_time or 1.0) / self.headway)
        self.command = kept * self.command + (1 - kept) * aim
        return [self.command]


class Tuned(Standard):
    """Our gains: benchmarks/baselines.py in hoplqg's repository finds those that cost least."""

    gains = ((1.62, 5.5), (1.37, 3.18), (1.03, 2.89), (1.08, 2.45))
