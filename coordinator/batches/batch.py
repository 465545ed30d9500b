"""Runs with no frames: the same plant and laws, with an axis of runs on every array."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hoplqg.agents.player import Player
from hoplqg.arrays import Array, owners
from hoplqg.plant.plant import Plant
from hoplqg.protocol.history import InformationSet

from ..analysis.costs import Costs
from ..planning.plan import Plan, user_code
from .relaying import Relaying


def simulate(plan: Plan, first_seed: int, runs: int) -> Array:
    """Return the cost a step of the runs with these seeds; inf for one that diverged."""
    with np.errstate(all="ignore"):
        if not user_code(plan.problem):
            return Batch(plan, first_seed, runs).costs()
        # A user's class takes one run's vectors at a time.
        seeds = range(first_seed, first_seed + runs)
        return np.concatenate([Batch(plan, seed, None).costs() for seed in seeds])


class Batch:
    """Runs that keep no recording."""

    def __init__(self, plan: Plan, first_seed: int, runs: int | None) -> None:
        self._plan = plan
        spec = plan.plant_spec(wired=plan.joint_share is None)
        self.plant = Plant(replace(spec, seed=first_seed), runs)
        self._players = players_of(plan, runs)

    def costs(self) -> Array:
        plant, costs, steps = self.plant, Costs(self._plan.problem), self._plan.settings.steps
        x, u = plant.fields["x"], plant.fields["u"]
        total = sum(costs.stage(k, row[x], row[u]) for k, row in enumerate(self.rows()))
        total += costs.terminal(steps, plant.row[x])
        return np.where(plant.diverged < 0, total / steps, np.inf)

    def rows(self) -> Iterator[Array]:
        """Run to the end, or until every run has diverged, and yield the plant's rows."""
        plant = self.plant
        while plant.step < self._plan.settings.steps:
            self._players.act(plant)
            yield plant.advance()
            if plant.any_diverged and plant.diverged.min() >= 0:
                return


def players_of(plan: Plan, runs: int | None) -> "Together | OneByOne":
    """Return all the players, in the quickest form that gives the numbers of their own code."""
    return Together(plan, runs) if plan.joint_share else OneByOne(plan, runs)


class OneByOne:
    """The players' own code, with packets handed straight from one to another."""

    def __init__(self, plan: Plan, runs: int | None) -> None:
        self._plan, self._runs = plan, runs
        self._players = {n: self._player(n) for n in range(1, plan.problem.players + 1)}

    def act(self, plant: Plant) -> None:
        """Give the plant this step's inputs."""
        players = self._players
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

    def _player(self, number: int) -> Player:
        return Player(self._plan.player_spec(number), self._runs)


class Together:
    """One law for all. It reads the plant's own record, and is told what each player lacks."""

    def __init__(self, plan: Plan, runs: int | None) -> None:
        share, self._relaying = plan.layers.joint_share(), None
        if share and plan.lossy:
            self._relaying = Relaying(plan, share.span, runs)
            share = plan.layers.joint_share(self._relaying.known)
        assert share
        columns = np.arange(len(plan.problem.origins))
        self._records = InformationSet(share.span + 2, columns, share.scratch, runs)
        self._law, self._actuators = share.start(self._records), owners(plan.problem.inputs)

    def act(self, plant: Plant) -> None:
        records, width = self._records, len(self._records.columns)
        records.move_to(plant.step)
        records.rows[-2:, :width] = plant.latest_records()
        if self._relaying:
            self._relaying.carry(plant)
        u = self._law.decide()
        u[plant.absent[self._actuators]] = np.nan
        plant.actuate_all(u)
