"""From the inputs that a player wants to those that it commands: offsets, ranges and rates.

The law builds on the input that is reported back, so it cannot wind up on an actuator that does
not follow. But a report that is off by a constant would be added to every move, and so be
integrated. The player therefore learns such an *offset*, and takes it off its commands.

At rest an offset looks just like an actuator that is stuck: the report stands at some distance
from the command. They differ only when the command moves. So a gap counts as an offset once it has
stayed the same while the report moved. It is then taken off on trial, which moves the command by
that much, and it is trusted if it stays the same through this too.

An offset can also hold an actuator at the end of its range, where the report no longer moves. There
any gap that points outwards is taken off on trial, until the actuator has come free.
"""

import numpy as np

from ...arrays import Array

ALIKE = 0.25
"""A gap has stayed the same if it changed by less than this share of the move and of itself."""


class Actuators:
    """Arrays are (input, run), in the user's own values. Call :meth:`begin` once a step.

    ``first`` are the inputs before step 0. Only a law with integral action ``learns`` offsets.

    Attributes
    ----------
    offset
        What the reports are now taken to be above the commands.
    """

    def __init__(
        self, u_min: Array, u_max: Array, du_max: Array | None, first: Array, learns: bool
    ) -> None:
        self._learns = learns
        self._u_min, self._u_max = u_min[:, None], u_max[:, None]
        self._du_max = None if du_max is None else du_max[:, None]
        self._before = self._commanded = self._reported = first[:, None]
        self.offset = self._trusted = self._gap = np.zeros_like(self._before)
        self._step, self._has_commanded, self._has_seen_gap = -1, False, False

    def begin(self, step: int, reported: Array | None) -> None:
        """Take the report of the step before, if there is one. A step may be begun again."""
        if step == self._step:
            return
        is_unbroken = self._has_commanded and step == self._step + 1
        if reported is not None:
            reported = np.where(np.isfinite(reported), reported, self._commanded + self.offset)
            if not is_unbroken:
                self.offset = self._gap = self._trusted
                self._commanded = reported - self.offset
            elif self._learns:
                self._learn(reported, self._reported)
            self._reported = reported
        self._step, self._before, self._has_commanded = step, self._commanded, False

    def command(self, wanted: Array) -> Array:
        """Return the commands that come nearest to giving these inputs."""
        if self._du_max is not None and self._learns:  # Do not run ahead of one that is stuck.
            wanted = np.clip(wanted, self._reported - self._du_max, self._reported + self._du_max)
        u = wanted - self.offset
        if self._du_max is not None:
            u = np.clip(u, self._before - self._du_max, self._before + self._du_max)
        self._commanded, self._has_commanded = np.clip(u, self._u_min, self._u_max), True
        return self._commanded

    def _learn(self, reported: Array, earlier: Array) -> None:
        gap, move = reported - self._commanded, reported - earlier
        self._has_seen_gap = self._has_seen_gap or bool(gap.any())
        if not self._has_seen_gap:
            return
        unexplained = abs(self._gap - self._trusted)
        stayed = abs(gap - self._gap) < ALIKE * np.minimum(abs(move), unexplained)
        self._trusted = np.where(stayed, self.offset, self._trusted)
        pinned = np.where(
            gap > self._trusted,
            np.maximum(reported, earlier) >= self._u_max,
            np.minimum(reported, earlier) <= self._u_min,
        )
        self.offset, self._gap = np.where(stayed | pinned, gap, self._trusted), gap
