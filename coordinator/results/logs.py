"""What the players' logs show: what each player received, which logs are missing, and restarts.

A player writes one log for each time that it is started.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hoplqg.arrays import Array, Ints, Mask, owners
from hoplqg.errors import InputError
from hoplqg.problem import storage
from hoplqg.protocol import journal, wire
from hoplqg.protocol.wire import PLANT, BadFrameError, Frame, Gate

from ..plan import Plan
from .run import Run

_PIECE_BYTES = 1 << 20


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Numbers of (y, u, r) that reached a player. Each array has one entry for each number."""

    now: Ints
    """The player's step when it came."""
    source: Ints
    step: Ints
    """The step that it claims to be of."""
    column: Ints
    value: Array
    admitted: Mask
    """False if the player dropped the frame."""


class Inbox:
    """Iterate for the arrivals, in pieces of whole steps. The attributes fill up meanwhile.

    Attributes
    ----------
    leaks
        (step, sender, description) of each memo that told the player something too early.
    first_step, last_step
        Those of the log that is being read.
    spans
        The steps that each log covers.
    closed
        Whether the last log goes on to its player's orderly end.
    """

    def __init__(self, folder: Path, plan: Plan, player: int) -> None:
        self.logs = journal.logs_of(folder, player)
        self.frames, self.first_step, self.last_step = 0, -1, -1
        self.dropped: Counter[str] = Counter()
        self.leaks: list[tuple[int, int, str]] = []
        self.spans: list[LogSpan] = []
        self.closed = False
        self._plan, self._player = plan, player
        self._channels = {channel.source: channel for channel in plan.wiring.incoming(player)}
        self._packets: dict[int, list[tuple[int, int, bool, Array]]] = defaultdict(list)

    def __iter__(self) -> Iterator[Arrivals]:
        for path in self.logs:
            self.closed = False
            if (header := journal.header(path)) is None:
                continue
            if (header.get("run"), header.get("player")) != (self._plan.run.hex(), self._player):
                raise InputError(f"{path} is the log of another run or player. Move it away.")
            with storage.restoring(path):
                yield from self._read_log(path)

    def _read_log(self, path: Path) -> Iterator[Arrivals]:
        gates = {source: Gate(channel, Counter()) for source, channel in self._channels.items()}
        for gate in gates.values():
            gate.joined = True
        self.first_step = _first_step(path)
        size, final = 0, self._plan.settings.steps - 1
        for now, source, data in journal.entries(path):
            if size > _PIECE_BYTES and now > self.last_step:
                yield from self._flush()
                size = 0
            self.last_step, size = now, size + len(data)
            if source == journal.NOTE:
                self.closed = "dropped" in (note := json.loads(data))
                self.dropped.update(note.get("dropped", {}))
            elif source != journal.DEADLINE:
                self.frames += 1
                if frame := gates[source].admit(data, final if source == PLANT else now):
                    self._keep(now, source, frame, True)
                else:  # A dropped frame has reached the process all the same.
                    with suppress(BadFrameError):
                        self._keep(now, source, self._channels[source].decode(data), False)
        self.spans.append(LogSpan(self.first_step, self.last_step, path))
        yield from self._flush()

    def _keep(self, now: int, source: int, frame: Frame, admitted: bool) -> None:
        leak_in = self._plan.controller.leak_in
        for content, made, values in frame.packets:
            if content == wire.RECORDS:
                self._packets[source].append((now, made, admitted, values.copy()))
            elif content == wire.MEMO and admitted and (leak := leak_in(values, now)):
                self.leaks.append((now, source, leak))

    def _flush(self) -> Iterator[Arrivals]:
        parts = []
        for source, packets in self._packets.items():
            channel = self._channels[source]
            now, made, admitted, values = map(np.array, zip(*packets, strict=True))
            steps = made[:, None] - channel.ages
            # NaN says that the sender has not heard, and steps before 0 are padding.
            packet, entry = np.nonzero(~np.isnan(values) & ((steps >= 0) | (values != 0)))
            labels = np.full(len(packet), source), steps[packet, entry], channel.columns[entry]
            parts.append((now[packet], *labels, values[packet, entry], admitted[packet]))
        self._packets.clear()
        if any(len(part[0]) for part in parts):
            yield Arrivals(*map(np.concatenate, zip(*parts, strict=True)))


def ages_held(
    run: Run,
    start: int,
    stop: int,
    listeners: Sequence[int] | None = None,
    sources: Sequence[int] | None = None,
) -> Array:
    """Return [i, k - start, j]: at step k, the age of the newest measurement of j that i held.

    It is inf if there was none, and NaN if j has no sensor. i and j count the indices in
    ``listeners`` and ``sources``, which by default are those of all players.
    """
    problem = run.problem
    everyone = range(problem.players)
    listeners, sources = listeners or everyone, list(sources or everyone)
    place = np.full(problem.players, -1)
    place[sources] = range(len(sources))
    origins = np.full(len(problem.origins), -1)
    origins[: sum(problem.outputs)] = place[owners(problem.outputs)]
    newest = np.full((len(listeners), stop - start, len(sources)), -np.inf)
    for held, index in zip(newest, listeners, strict=True):
        for got in Inbox(run.folder, run.plan, index + 1):
            if got.now.min() >= stop:
                break
            n = (
                got.admitted
                & (got.now < stop)
                & (origins[got.column] >= 0)
                & np.isfinite(got.value)
            )
            where = np.maximum(got.now[n] - start, 0), origins[got.column[n]]
            np.maximum.at(held, where, got.step[n])
    ages: Array = np.arange(start, stop, 1.0)[:, None] - np.maximum.accumulate(newest, axis=1)
    ages[..., np.equal(problem.outputs, 0)[sources]] = np.nan
    return ages


@dataclass(frozen=True, order=True)
class LogSpan:
    """The first and last step in a log; both are -1 if its player never had a tick."""

    first: int
    last: int
    path: Path

    @classmethod
    def of(cls, path: Path) -> "LogSpan":
        return cls(_first_step(path), max(_steps(path), default=-1), path)


def missing_logs(run: Run, ended: bool = True) -> dict[int, list[range]]:
    """Return the players whose logs are not all there, each with the steps that are lacking."""
    missing = {}
    for player in range(1, run.problem.players + 1):
        spans = [LogSpan.of(path) for path in journal.logs_of(run.folder, player)]
        if gaps := unlogged(run, player, spans, ended) if spans else [range(run.steps)]:
            missing[player] = gaps
    return missing


def unlogged(run: Run, player: int, spans: Iterable[LogSpan], ended: bool = True) -> list[range]:
    """Return the stretches in which the plant had answers from a player that no log covers.

    ``ended`` is False if the last log may have lost its end in a kill that ended the run.
    """
    gaps, covered = [], 0
    for span in sorted(spans):
        gaps.append(range(covered, span.first))
        covered = max(covered, span.last + 1)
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


def restarts(run: Run) -> list[Restart]:
    """Return each start of a player in mid-run, as its logs show."""
    return [
        Restart(run.plan, player, step)
        for player in range(1, run.problem.players + 1)
        for index, step in enumerate(map(_first_step, journal.logs_of(run.folder, player)))
        if step > 0 or (step == 0 and index > 0)
    ]


def _first_step(path: Path) -> int:
    return next(_steps(path), -1)


def _steps(path: Path) -> Iterator[int]:
    return (step for step, _, _ in journal.entries(path) if step >= 0)
