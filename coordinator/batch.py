"""Many runs at once: the same plant and players, with an axis of runs on every array."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hoplqg.agents.player import Player
from hoplqg.arrays import Array
from hoplqg.plant.plant import Plant

from .costs import Costs
from .plan import Plan, user_code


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
        self.players = {n: self._player(n) for n in range(1, plan.problem.players + 1)}

    def costs(self) -> Array:
        plant, costs, steps = self.plant, Costs(self._plan.problem), self._plan.settings.steps
        x, u = plant.fields["x"], plant.fields["u"]
        total = sum(costs.stage(k, row[x], row[u]) for k, row in enumerate(self.rows()))
        total += costs.terminal(steps, plant.row[x])
        return np.where(plant.diverged < 0, total / steps, np.inf)

    def rows(self) -> Iterator[Array]:
        """Run to the end, or until every run has diverged, and yield the plant's rows."""
        plant, players = self.plant, self.players
        while plant.step < self._plan.settings.steps:
            for number in plant.crashing:
                players[number] = self._player(number)
            mail = {n: players[n].tick(plant.step, plant.tick(n)) for n in plant.present}
            for source, departures in mail.items():
                # A checksum would reject what is garbled, and a second copy changes nothing.
                for target, sound, _, copies in departures:
                    if copies:
                        players[target].hear(source, sound)
            for number in plant.present:
                plant.actuate(number, players[number].decide())
            yield plant.advance()
            if plant.any_diverged and plant.diverged.min() >= 0:
                return

    def _player(self, number: int) -> Player:
        return Player(self._plan.player_spec(number), self._runs)
