"""A player has one life, and one log, for each time that it was started."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hoplqg.arrays import Ints
from hoplqg.protocol import journal

from ..plan import Plan
from .run import Run


@dataclass(frozen=True, order=True)
class Life:
    """The first and last step in a log; both are -1 if its player never had a tick."""

    first: int
    last: int
    path: Path

    @classmethod
    def of(cls, path: Path) -> "Life":
        return cls(first_step(path), max(_steps(path), default=-1), path)


def first_step(path: Path) -> int:
    return next(_steps(path), -1)


def _steps(path: Path) -> Iterator[int]:
    return (step for step, _, _ in journal.entries(path) if step >= 0)


def unlogged(run: Run, player: int, lives: Iterable[Life], ended: bool = True) -> list[range]:
    """Return the stretches in which the plant had answers from a player that no log covers.

    ``ended`` is False if the last log may have lost its end in a kill that ended the run.
    """
    gaps, covered = [], 0
    for life in sorted(lives):
        gaps.append(range(covered, life.first))
        covered = max(covered, life.last + 1)
    if ended:
        gaps.append(range(covered, run.steps))
    answers = (answered(run, player, gap) for gap in gaps if gap)
    return [range(steps[0], steps[-1] + 1) for steps in answers if len(steps)]


def answered(run: Run, player: int, steps: range) -> Ints:
    """Return those of these steps at which the plant is known to have heard from a player."""
    if run.plan.lossy and not run.problem.inputs[player - 1]:
        return np.zeros(0, np.intp)  # The plant records only missed inputs.
    missed = run.trajectory.read("missed", steps.start, steps.stop)[:, player - 1]
    return steps.start + np.flatnonzero(missed == 0)


def missing_logs(run: Run, ended: bool = True) -> dict[int, list[range]]:
    """Return the players whose logs are not all there, each with the steps that are lacking."""
    missing = {}
    for player in range(1, run.problem.players + 1):
        lives = [Life.of(path) for path in journal.logs_of(run.folder, player)]
        if gaps := unlogged(run, player, lives, ended) if lives else [range(run.steps)]:
            missing[player] = gaps
    return missing


def steps_in_words(steps: range) -> str:
    return f"steps {steps[0]} to {steps[-1]}" if len(steps) > 1 else f"step {steps.start}"


def missing_in_words(missing: dict[int, list[range]]) -> str:
    return "; ".join(
        f"player {player} for {' and '.join(map(steps_in_words, gaps))}"
        for player, gaps in missing.items()
    )


def restarts(run: Run) -> list["Restart"]:
    """Return each start of a player in mid-run, as its logs show."""
    return [
        Restart(run.plan, player, step)
        for player in range(1, run.problem.players + 1)
        for index, step in enumerate(map(first_step, journal.logs_of(run.folder, player)))
        if step > 0 or (step == 0 and index > 0)
    ]


class Restart:
    """What a player forgot when it was started again at ``step``: the records it had to pass on."""

    def __init__(self, plan: Plan, player: int, step: int) -> None:
        self.player, self.step = player, step
        self._hearing = plan.hearing
        self._links = plan.network.links
        held = max((link.delay for link in self._links if link.source == player), default=0)
        # A record that had reached the player before these steps had left it again.
        self._arrived = range(step - held, step + 1)

    def may_lose(self, player: int, column: int, step: int) -> bool:
        """Say whether this entry of this step was forgotten on its way to a player."""
        [age] = self._hearing.ages(self.player - 1, np.array([column]))
        origin = int(self._hearing.origins[column])
        return step + int(age) in self._arrived and player - 1 in self._downstream(origin)

    def _downstream(self, origin: int) -> set[int]:
        """Return who has a fastest path from ``origin`` that leads through the restarted player."""
        heard = self._hearing.network.heard
        reached, frontier = {self.player - 1}, {self.player - 1}
        while frontier:
            frontier = {
                target - 1
                for source, target, delay in self._links
                if source - 1 in frontier
                and heard[target - 1].get(origin) == heard[source - 1][origin] + delay
            } - reached
            reached |= frontier
        return reached
