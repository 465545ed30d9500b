"""Repeat a recorded run in memory, with every frame as early or late as it really was."""

from collections.abc import Iterator
from itertools import groupby
from os import PathLike
from pathlib import Path

from hoplqg.errors import InputError, RunError
from hoplqg.protocol import journal, wire
from hoplqg.protocol.wire import PLANT, Mail

from .backends.memory import Memory
from .plan import Plan, user_code
from .recordings.outcome import Progress
from .recordings.recording import Run, as_run
from .running import record

_Entry = tuple[int, int, int, bytes]
"""The step, the life of the player, the sender and the bytes."""


def replay(
    run: Run | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    allow_code: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a recording again in memory, and return the new run.

    Only the order of arrivals and the missed deadlines come from the recording. Every number is
    computed afresh, and on the machine that made the recording it comes out the same.
    """
    original = as_run(run, allow_code=allow_code)
    for code in user_code(original.problem):
        code.require_allowed()
    players = range(1, original.problem.players + 1)
    if not (original.steps and all(journal.logs_of(original.folder, n) for n in players)):
        raise InputError(
            f"{original.folder} has no steps, or lacks a player's log, so it cannot be replayed. "
            "After a run across hosts, fetch the logs with `hoplqg gather`."
        )
    plan = original.plan.having(steps=original.steps, backend="memory")
    try:
        return record(plan, out, lambda folder, _: _Replay(plan, folder, original).run, progress)
    except RunError as error:
        result: Run = error.result
        if result.status == original.status == "diverged":
            return result
        raise


class _Replay(Memory):
    def __init__(self, plan: Plan, folder: Path, original: Run) -> None:
        super().__init__(plan, folder)
        players = range(1, plan.problem.players + 1)
        self._scripts = {n: _steps(original.folder, n) for n in players}
        self._life_numbers = dict.fromkeys(players, 0)
        pieces = original.trajectory.pieces("missed", "timing")
        self._recorded = (row for piece in pieces for row in zip(*piece, strict=True))
        self._in_flight: dict[tuple[int, int, int], bytes] = {}

    def step(self) -> None:
        self._missed, timing = next(self._recorded)
        self._post(PLANT, self.plant.ticks())
        scripts = {player: next(script) for player, script in self._scripts.items()}
        # A step's first entry is its tick, and all ticks together release all that follows.
        for part in (slice(1), slice(1, None)):
            for player, entries in scripts.items():
                for entry in entries[part]:
                    self._repeat(player, entry)
        self.plant.advance(tuple(timing))

    def _repeat(self, player: int, entry: _Entry) -> None:
        _, life, source, data = entry
        if life != self._life_numbers[player]:
            self._life_numbers[player] = life
            self.restart(player)
        if source == journal.DEADLINE:
            self._post(player, self.players[player].give_up())
            return
        key = source, player, wire.dated(data)
        if key in self._in_flight and wire.same_heading(data, self._in_flight[key]):
            self._post(player, self.deliver(source, player, self._in_flight.pop(key)))

    def _post(self, source: int, mail: Mail) -> None:
        for target, frame in mail:
            if target != PLANT:
                self._in_flight[source, target, wire.dated(frame)] = frame
            elif not self._missed[source - 1]:
                self.deliver(source, PLANT, frame)


def _steps(folder: Path, player: int) -> Iterator[list[_Entry]]:
    """Yield a player's entries for step 0, 1, 2 and so on without end."""
    entries = (
        (step, life, source, data)
        for life, path in enumerate(journal.logs_of(folder, player))
        for step, source, data in journal.entries(path)
        if step >= 0 and source != journal.NOTE
    )
    due = 0
    for step, group in groupby(entries, key=lambda entry: entry[0]):
        if step >= due:
            yield from ([] for _ in range(step - due))
            yield list(group)
            due = step + 1
    while True:
        yield []


def largest_difference(run: Run, other: Run) -> float:
    """Return the largest difference in x or u over the steps that both runs have."""
    pairs = zip(run.trajectory.pieces("x", "u"), other.trajectory.pieces("x", "u"), strict=False)
    gaps = (
        abs(a[: len(b)] - b[: len(a)]).max(initial=0)
        for ours, theirs in pairs
        for a, b in zip(ours, theirs, strict=True)
    )
    return float(max(gaps, default=0))
