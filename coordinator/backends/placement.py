"""Which cores a run uses.

Members take turns and do little at each, and waking a process on another core can cost more than
its work: many times more in a busy virtual machine. So a run may be faster on one core than on
all. That depends on the machine, the problem and the moment, so the run tries both.
"""

import os
import random
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic

# In heartbeats: how long to keep the better placement at first, and at most, between trials.
_FIRST_STAY, _LONGEST_STAY = 8, 128
# The share of missed deadlines that is worth a move, and how fast a bad record is forgotten.
_TOLERABLE, _FORGETTING = 0.2, 0.8


class Placement:
    """Tell it each member's process, and the step at each of the plant's heartbeats."""

    def __init__(self, together: bool, batch: bool = True) -> None:
        self._batch = batch
        self._cores = os.sched_getaffinity(0) if sys.platform == "linux" else set()
        self._chosen = self._one_core() if together else self._cores
        self._processes: dict[int, int] = {}
        self._last: tuple[int, float] | None = None
        self._stay = _FIRST_STAY
        self._speeds: list[float] = []
        self._before_trial: set[int] | None = None
        self._deadlines, self._missed_elsewhere = (0, 0), 0.0

    def admit(self, member: int, pid: int) -> None:
        if self._processes.get(member) != pid:
            self._processes[member] = pid
            self._place(pid)

    def observe(self, step: int) -> None:
        last, self._last = self._last, (step, monotonic())
        if last is None or len(self._cores) < 2:
            return
        speed = (step - last[0]) / (self._last[1] - last[1])
        if self._before_trial is not None:
            won = speed > max(self._speeds[-_FIRST_STAY:])
            if not won:
                self._move(self._before_trial)
            self._stay = _FIRST_STAY if won else min(2 * self._stay, _LONGEST_STAY)
            self._before_trial, self._speeds = None, []
            return
        self._speeds.append(speed)
        if len(self._speeds) >= self._stay:
            self._before_trial = self._chosen
            self._move(self._other())

    def observe_deadlines(self, due: int, missed: int) -> None:
        """Leave a placement in which many deadlines are missed, unless the other was worse.

        Filling gaps takes time, so players that fall behind on one core may never catch up there.
        """
        (due_before, missed_before), self._deadlines = self._deadlines, (due, missed)
        share = (missed - missed_before) / max(due - due_before, 1)
        self._missed_elsewhere *= _FORGETTING
        if share > max(_TOLERABLE, self._missed_elsewhere):
            self._missed_elsewhere = share
            self._move(self._other())

    def _other(self) -> set[int]:
        return self._one_core() if self._chosen == self._cores else self._cores

    def _one_core(self) -> set[int]:
        """A random one, so that two runs do not keep choosing the same."""
        return set(random.SystemRandom().sample(sorted(self._cores), min(1, len(self._cores))))

    def _move(self, cores: set[int]) -> None:
        self._chosen = cores
        for pid in self._processes.values():
            self._place(pid)

    def _place(self, pid: int) -> None:
        if sys.platform == "linux":
            with suppress(OSError):
                for thread in (int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()):
                    os.sched_setaffinity(thread, self._chosen)
                    # A batch thread does not preempt its waker, which can then send all its frames.
                    if self._batch:
                        os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
