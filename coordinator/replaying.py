"""Repeat a recorded run in memory, with every frame as early or late as it really was."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from math import inf
from operator import eq
from os import PathLike
from pathlib import Path

import numpy as np

from hoplqg.arrays import Array, shares
from hoplqg.errors import InputError, RunError
from hoplqg.laws.interface import Progress
from hoplqg.protocol import journal, wire
from hoplqg.protocol.wire import PLANT, Mail

from .backends.memory import Frameless, Memory
from .plan import Plan, require_allowed_code
from .results.logs import missing_logs
from .results.run import Run, as_run
from .running import record
from .sentences import log_gaps

_Entry = tuple[int, int, int, bytes]
"""The step, the life of the player, the sender and the bytes."""

_ROUNDING = 1e-9
"""How far rounding may move a signal, as a share of the largest size that it has had so far."""
# A signal that stays near zero inherits the rounding of larger ones that cancel in it.
_SMALLEST_SHARE = 1e-4


def replay(
    run: Run | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    allow_code: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a recording again in memory, and return the new run.

    Only the order of arrivals and the missed deadlines come from the recording. Every number is
    computed afresh, and on the machine that made the recording it comes out the same. A run
    that had no frames is run again from its seed.

    ``run`` is a ``Run`` or its folder. ``out`` keeps the new recording, and ``allow_code`` lets the
    classes in a recorded folder run.
    """
    original = as_run(run, allow_code=allow_code)
    require_allowed_code(original.problem)
    if not original.steps:
        raise InputError(f"{original.folder} has no steps, so it cannot be replayed.")
    framed = original.plan.framed
    if framed and (missing := missing_logs(original, original.outcome.ended)):
        raise InputError(
            f"{original.folder} lacks a player's log, so it cannot be replayed: that of "
            f"{log_gaps(missing)}. After a run across hosts, fetch it with `hoplqg gather`."
        )
    plan = original.plan.having(steps=original.steps, backend="memory")
    plan.require_built()
    backend = partial(_Replay, original=original) if framed else Frameless
    try:
        return record(plan, out, lambda folder, _: backend(plan, folder).run, progress)
    except RunError as error:
        result: Run = error.result
        if result.status == original.status == "diverged":
            return result
        raise


def why_different(run: Run) -> str:
    """Return what may keep a recording from coming out the same again."""
    dropouts = any(fault.kind == "sensor_dropout" for fault in run.settings.faults)
    if run.release == "0.1.0" and dropouts:  # That release had only the exact law.
        return (
            "This run has sensor dropouts, and hoplqg 0.1.0 recorded it. The exact law now fills "
            "a dropout with its conditional mean, so the replay differs. The recording is sound."
        )
    offset = any(fault.kind == "input_offset" for fault in run.settings.faults)
    if run.release == "0.2.0" and offset and run.problem.tracking:
        return (
            "This run holds outputs under an input offset, and hoplqg 0.2.0 recorded it. The law "
            "then integrated the offset, which left a steady error. It no longer does, so the "
            "replay differs. The recording is sound."
        )
    causes = (
        "A damaged log does that, and `hoplqg audit` would find it. So does a class that is not "
        "deterministic, or a loop that magnifies the rounding of another machine."
    )
    if run.release == "0.1.0":
        causes += " So does a badly scaled W, V or P0, for which hoplqg 0.1.0 drew the wrong noise."
    if run.release == "0.2.0" and run.problem.tracking and run.problem.limits and run.missed_inputs:
        causes += " So does a deadline that was missed at a limit, which 0.2.0 met differently."
    return causes


class _Replay(Memory):
    """A player that was killed in mid-step did that step in two lives, which sent different frames.

    Of those, each receiver gets the one that is most like what it recorded.
    """

    def __init__(self, plan: Plan, folder: Path, original: Run) -> None:
        super().__init__(plan, folder)
        players = range(1, plan.problem.players + 1)
        self._scripts = {n: _steps(original.folder, n) for n in players}
        self._life_numbers = dict.fromkeys(players, 0)
        pieces = original.trajectory.pieces("u", "missed", "timing")
        self._recorded = (row for piece in pieces for row in zip(*piece, strict=True))
        self._inputs = shares(plan.problem.inputs)
        self._in_flight: dict[tuple[int, int, int], list[bytes]] = defaultdict(list)
        self._delivered: list[tuple[int, int, int]] = []

    def step(self) -> None:
        u, missed, timing = next(self._recorded)
        step, earlier, self._delivered = self.plant.plant.step, self._delivered, []
        self._post(PLANT, self.plant.ticks())
        scripts = {player: next(script) for player, script in self._scripts.items()}
        # A step's first entry is its tick, and all ticks together release all that follows,
        # apart from the frames of a second life. So a player that has one goes first.
        order = sorted(scripts, key=lambda player: -len({entry[1] for entry in scripts[player]}))
        for part in (slice(1), slice(1, None)):
            for player in order:
                for entry in scripts[player][part]:
                    self._repeat(player, entry)
        for player in scripts:
            sent = self._in_flight.pop((player, PLANT, step), None)
            if sent and not missed[player - 1]:
                self.deliver(player, PLANT, self._input_like(player, sent, u))
        self.plant.advance(tuple(timing))
        for key in earlier:  # Until now, a second life might have been sent these again.
            self._in_flight.pop(key, None)

    def _repeat(self, player: int, entry: _Entry) -> None:
        _, life, source, data = entry
        if life != self._life_numbers[player]:
            self._life_numbers[player] = life
            self.restart(player)
        if source == journal.DEADLINE:
            self._post(player, self.players[player].give_up())
            return
        key = source, player, wire.dated(data)
        if sent := [f for f in self._in_flight.get(key, []) if wire.same_heading(data, f)]:
            frame = sent[0] if len(set(sent)) == 1 else max(sent, key=partial(_likeness, data))
            self._delivered.append(key)
            self._post(player, self.deliver(source, player, frame))

    def _post(self, source: int, mail: Mail) -> None:
        for target, frame in mail:
            self._in_flight[source, target, wire.dated(frame)].append(frame)

    def _input_like(self, player: int, sent: list[bytes], u: Array) -> bytes:
        def distance(frame: bytes) -> float:
            [(_, _, values)] = self.plant.gates[player].channel.decode(frame).packets
            applied = u[self._inputs[player - 1]]
            return float(np.linalg.norm(values[: len(applied)] - applied))

        return min(sent, key=distance) if len(sent) > 1 else sent[0]


def _likeness(frame: bytes, other: bytes) -> int:
    return sum(map(eq, frame, other)) - abs(len(frame) - len(other))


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


@dataclass(frozen=True)
class Agreement:
    """How closely a replay follows its recording.

    ``largest_difference`` is in x or u, and infinite if one run has a number and one not.
    """

    largest_difference: float
    within_rounding: bool

    @property
    def identical(self) -> bool:
        return self.within_rounding and self.largest_difference == 0

    @classmethod
    def of(cls, run: Run, other: Run) -> "Agreement":
        largest, close, sizes = 0.0, run.steps == other.steps, np.zeros(1)
        pieces = (each.trajectory.pieces("x", "u") for each in (run, other))
        for signals, others in zip(*pieces, strict=False):
            steps = min(len(signals[0]), len(others[0]))
            ours, theirs = np.hstack(signals)[:steps], np.hstack(others)[:steps]
            same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
            with np.errstate(all="ignore"):
                gaps = np.where(same, 0, np.nan_to_num(abs(ours - theirs), nan=inf, posinf=inf))
            finite = np.where(np.isfinite(ours), abs(ours), 0)
            scale = np.maximum.accumulate(np.maximum(finite, sizes))
            floor = _SMALLEST_SHARE * scale.max(axis=1, keepdims=True)
            close &= bool((gaps <= _ROUNDING * np.maximum(scale, floor)).all())
            largest, sizes = max(largest, float(gaps.max())), scale[-1]
        return cls(largest, close)
