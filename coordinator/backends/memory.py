"""The in-memory backend: the same members as on processes, joined by a queue."""

from collections import defaultdict, deque
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from threading import Event
from time import monotonic, time
from typing import IO

import numpy as np

from hoplqg.agents.protocol import PlayerProtocol
from hoplqg.errors import RunError
from hoplqg.laws.interface import Progress
from hoplqg.plant.protocol import PlantProtocol
from hoplqg.problem.sizes import MAX_PROCESSES
from hoplqg.protocol.journal import compressing, next_log
from hoplqg.protocol.wire import PLANT, Mail

from ..plan import Plan
from ..recording.trajectory import PLANT_LOG, Outcome
from .batch import players_of, require_affordable
from .steering import Steering

_BETWEEN_REPORTS = 384
"""Progress is reported after this many steps of single players."""


class Memory:
    """Every member of a run in this process. Nothing keeps one from another's data here."""

    not_enforced: tuple[str, ...] = (
        "In the memory backend all players share one process, so nothing confines them.",
    )

    def __init__(self, plan: Plan, folder: Path, steering: Steering | None = None) -> None:
        self.plan, self._folder, self._steering = plan, folder, steering
        self._files = ExitStack()
        self._lives: dict[int, ExitStack] = defaultdict(
            lambda: self._files.enter_context(ExitStack())
        )
        self.players: dict[int, PlayerProtocol] = {}

    def run(self, stop: Event, progress: Progress) -> Outcome:
        try:
            with self._files, np.errstate(all="ignore"):
                return self._run(stop, progress)
        except RunError as error:
            return Outcome("failed", str(error))
        except OSError as error:
            remedy = "Make room, or choose another output folder."
            return Outcome("failed", f"Cannot write the recording: {error.strerror}. {remedy}")

    def step(self) -> None:
        """Carry one step's frames, the ticks first, and advance the plant."""
        for player, _ in self.plant.crashes():
            self.restart(player)
        queue = deque((PLANT, target, frame) for target, frame in self.plant.ticks())
        while queue:
            source, target, frame = queue.popleft()
            queue.extend((target, *item) for item in self.deliver(source, target, frame))
        self.plant.advance()

    def deliver(self, source: int, target: int, frame: bytes) -> Mail:
        if target != PLANT:
            return self.players[target].receive(source, frame)
        self.plant.receive(source, frame)
        return []

    def restart(self, player: int) -> None:
        """Put a new player, with no memory and a new log, in this one's place."""
        life = self._lives[player]
        life.close()
        log = life.enter_context(compressing(partial(_append, next_log(self._folder, player))))
        self.players[player] = PlayerProtocol(self.plan.built_spec(player), log)
        life.callback(self.players[player].close)

    def _start(self, log: IO[bytes]) -> None:
        self.plant = PlantProtocol(self.plan.plant_spec(), log)
        self._files.callback(self.plant.close)
        for player in range(1, self.plan.problem.players + 1):
            self.restart(player)

    def _run(self, stop: Event, progress: Progress) -> Outcome:
        self._start(log := self._files.enter_context((self._folder / PLANT_LOG).open("xb")))
        plant, period = self.plant, max(1, _BETWEEN_REPORTS // self.plan.problem.players)
        started, start = time(), monotonic()
        while not (plant.finished or stop.is_set()):
            self.step()
            if self._steering:
                log.flush()
                self._steering.keep_pace(plant.steer, stop)
            if self._steering or plant.plant.step % period == 0:
                progress(plant.plant.step, self.plan.settings.steps)
        if not plant.finished:
            return Outcome("interrupted", not_enforced=self.not_enforced)
        seconds = monotonic() - start
        return Outcome.of_plant(
            plant.divergence, started, seconds, plant.dropped, self.not_enforced
        )


def _append(path: Path, data: bytes) -> None:
    """Hundreds of logs are too many to keep open."""
    with path.open("ab") as file:
        file.write(data)


class Frameless(Memory):
    """A run of too many players for frames and logs. Only the plant keeps its record."""

    not_enforced = (
        *Memory.not_enforced,
        f"Past {MAX_PROCESSES} players they exchange no frames there, so the run has no audit.",
    )

    def __init__(self, plan: Plan, folder: Path, steering: Steering | None = None) -> None:
        require_affordable(plan)
        super().__init__(plan, folder, steering)

    def step(self) -> None:
        self._players.act(self.plant.plant)
        self.plant.advance()

    def _start(self, log: IO[bytes]) -> None:
        self.plant = PlantProtocol(self.plan.plant_spec(wired=self.plan.joint_share is None), log)
        self._files.callback(self.plant.close)
        self._players = players_of(self.plan, None)
