"""Many runs at once: the same plant and players, with an axis of runs on every array."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hoplqg.agents.outbox import Outbox
from hoplqg.agents.player import Player
from hoplqg.arrays import Array
from hoplqg.faults import LOST
from hoplqg.plant.plant import Plant
from hoplqg.protocol.orders import Orders
from hoplqg.protocol.wire import Packet

from ..plan import Plan, user_code
from ..recordings.trajectory import stage_costs, terminal_cost


def simulate(plan: Plan, first_seed: int, runs: int) -> Array:
    """Return the cost a step of the runs with these seeds; inf for one that diverged."""
    with np.errstate(all="ignore"):
        if not user_code(plan.problem):
            return Batch(plan, first_seed, runs).costs()
        # A user's class takes one run's vectors at a time.
        seeds = range(first_seed, first_seed + runs)
        return np.concatenate([Batch(plan, seed, None).costs() for seed in seeds])


class Batch:
    """Hands packets straight from member to member, and keeps no log."""

    def __init__(self, plan: Plan, first_seed: int, runs: int | None) -> None:
        self._plan, self._runs = plan, runs
        self.plant = Plant(replace(plan.plant_spec(), seed=first_seed), runs)
        self.players: dict[int, Player] = {}
        self._outboxes: dict[int, list[Outbox]] = {}
        for number in range(1, plan.problem.players + 1):
            self._start(number)

    def costs(self) -> Array:
        plant, problem, steps = self.plant, self._plan.problem, self._plan.settings.steps
        x, u = plant.fields["x"], plant.fields["u"]
        total = sum(stage_costs(problem, row[x], row[u]) for row in self.rows())
        total += terminal_cost(problem, steps, plant.row[x])
        return np.where(plant.diverged < 0, total / steps, np.inf)

    def rows(self) -> Iterator[Array]:
        """Run to the end, or until every run has diverged, and yield the plant's rows."""
        plant, players = self.plant, self.players
        while plant.step < self._plan.settings.steps:
            for number in plant.crashing:
                self._start(number)
            mail = [item for number in plant.present for item in self._tick(number)]
            for source, target, packets in mail:
                if target in plant.present:
                    players[target].hear(source, packets)
            for number in plant.present:
                plant.actuate(number, players[number].decide())
            yield plant.advance()
            if plant.any_diverged and plant.diverged.min() >= 0:
                return

    def _start(self, number: int) -> None:
        spec = self._plan.player_spec(number)
        self.players[number] = Player(spec, self._runs)
        self._outboxes[number] = [Outbox(channel) for channel in spec.outgoing[1:]]

    def _tick(self, number: int) -> Iterator[tuple[int, int, list[Packet]]]:
        step, outboxes, tick = self.plant.step, self._outboxes[number], self.plant.tick(number)
        news = self.players[number].tick(step, tick)
        delays: list[Array | None] = [None] * len(outboxes)
        if self._plan.settings.faults:
            orders = Orders.split(tick[-1][2], len(outboxes))
            # The checksum turns a garbled packet into a lost one, and a duplicate changes nothing.
            delays = list(np.where(orders.garble, LOST, orders.delay))
        for outbox, packets, delay in zip(outboxes, news, delays, strict=True):
            yield number, outbox.channel.target, outbox.post(step, packets, delay)
