"""The in-memory backend: the same members as on processes, joined by a queue."""

from collections import deque
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from time import monotonic, time

import numpy as np

from hoplqg.agents.protocol import PlayerProtocol
from hoplqg.errors import RunError
from hoplqg.plant.protocol import PlantProtocol
from hoplqg.protocol.journal import next_log
from hoplqg.protocol.wire import PLANT, Mail

from ..plan import Plan
from ..recordings.outcome import Outcome, Progress
from ..recordings.trajectory import PLANT_LOG


class Memory:
    """Every member of a run in this process. Nothing keeps one from another's data here."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan, self._folder = plan, folder
        self._files = ExitStack()
        players = range(1, plan.problem.players + 1)
        self._lives = {player: self._files.enter_context(ExitStack()) for player in players}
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
        log = life.enter_context(next_log(self._folder, player).open("xb"))
        self.players[player] = PlayerProtocol(self.plan.player_spec(player), log)
        life.callback(self.players[player].close)

    def _run(self, stop: Event, progress: Progress) -> Outcome:
        log = self._files.enter_context((self._folder / PLANT_LOG).open("xb"))
        plant = self.plant = PlantProtocol(self.plan.plant_spec(), log)
        self._files.callback(plant.close)
        for player in self._lives:
            self.restart(player)
        started, start = time(), monotonic()
        while not (plant.finished or stop.is_set()):
            self.step()
            if plant.plant.step % 128 == 0:
                progress(plant.plant.step, self.plan.settings.steps)
        not_enforced = (
            "In the memory backend all players share one process, so nothing confines them.",
        )
        if not plant.finished:
            return Outcome("interrupted", not_enforced=not_enforced)
        seconds = monotonic() - start
        return Outcome.of_plant(plant.divergence, started, seconds, plant.dropped, not_enforced)
