"""Runs with no frames: the same plant and laws, with an axis of runs on every array."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from hoplqg.agents.player import Player
from hoplqg.arrays import Array, Ints, Mask, owners
from hoplqg.errors import InputError, warn
from hoplqg.plant.plant import Plant
from hoplqg.problem.records import InformationSet, KnownBy
from hoplqg.problem.sizes import MAX_ONE_BY_ONE, MAX_PROCESSES, free_memory
from hoplqg.protocol.wire import LOST, PLANT, Channel

from ..plan import Plan
from ..recording.costs import Costs

_SECONDS_A_PLAYER_STEP = 2e-4


class Batch:
    """Runs that keep no recording."""

    def __init__(self, plan: Plan, first_seed: int, runs: int | None) -> None:
        self._plan = plan
        spec = plan.plant_spec(wired=plan.joint_share is None)
        self.plant = Plant(replace(spec, seed=first_seed), runs)
        self._players = players_of(plan, runs)

    def costs(self, watch: Callable[[Array, Array], None] = lambda costs, row: None) -> Array:
        """Return each run's cost a step, inf if it diverged.

        ``watch`` is given the costs of each step, and the plant's row.
        """
        plant, costs, steps = self.plant, Costs(self._plan.problem), self._plan.settings.steps
        x, u = plant.fields["x"], plant.fields["u"]
        total, before = np.zeros(()), None
        for k, row in enumerate(self.rows()):
            stage = costs.stage(k, row[x], row[u])
            if self._plan.problem.Qdu is not None:
                stage, before = stage + costs.moves(row[u], before).sum(axis=0), row[u]
            total = total + stage
            watch(stage, row)
        total += costs.terminal(steps, plant.row[x])
        return np.where(plant.diverged < 0, total / steps, np.inf)

    def rows(self) -> Iterator[Array]:
        """Run to the end, or until every run has diverged, and yield the plant's rows."""
        plant = self.plant
        with closing(plant):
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
            self._relaying = _Relaying(plan, share.span, runs)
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


class _Relaying:
    """Who knows what under faults, worked out for all the players at once.

    Every record that travels is the plant's own number, so it is enough to follow whether each
    player has it. This does with arrays of all the links what ``Player`` and ``Outbox`` do with
    packets. Call :meth:`carry` at each step. ``span`` is the oldest age that the law reads.
    """

    def __init__(self, plan: Plan, span: int, runs: int | None) -> None:
        players, wiring = range(1, plan.problem.players + 1), plan.wiring
        ticks, links = wiring.outgoing(PLANT), wiring.links
        heard = [plan.hearing.columns(plan.network.heard[n - 1]) for n in players]
        self._hold = np.array([link.hold for link in links], np.intp)
        self._latest = self._hold + plan.window - 1
        oldest = max(int(channel.ages.max(initial=0)) for channel in ticks + links)
        depth = 1 + max(span, oldest + int(self._latest.max(initial=0)))
        self.known = KnownBy(depth, heard, len(plan.problem.origins), runs)
        self._ticked, self._tick_of = self._places(ticks, "target")
        self._sent, self._link_of = self._places(links, "source")
        self._filed, _ = self._places(links, "target")
        self._senders = np.array([link.source - 1 for link in links], np.intp)
        # For each step that still has packets held: what they hold, and when each link's is due.
        self._held: dict[int, tuple[Mask, Ints]] = {}

    def carry(self, plant: Plant) -> None:
        known, step, orders = self.known, plant.step, plant.link_orders()
        known.move_to(step)
        for number in plant.crashing:
            known.forget(number - 1)
            for _, due in self._held.values():
                due[self._senders == number - 1] = LOST
        known.flat[self._ticked[~plant.absent[self._tick_of]]] = True

        delay = self._hold[:, None] + orders.delay.astype(np.intp)
        useful = (orders.delay != LOST) & (orders.garble == 0) & (delay <= self._latest[:, None])
        due = np.where(useful & (orders.expected > 0), step + delay, LOST)
        self._held[step] = known.flat.take(self._sent, 0), due
        both_present = (orders.expected > 0) & (orders.copies > 0)
        for made, (news, due) in list(self._held.items()):
            arriving = ((due == step) & both_present).take(self._link_of, 0)
            known.learn(self._filed - (step - made) * known.width, news & arriving)
            if (due <= step).all():
                del self._held[made]

    def _places(self, channels: list[Channel], end: str) -> tuple[Ints, Ints]:
        """Return where one end keeps each number of these channels' packets, and its channel."""
        which = owners([len(channel.ages) for channel in channels])
        players = np.array([getattr(channel, end) - 1 for channel in channels], np.intp)
        ages, columns = (
            np.concatenate([which[:0], *(getattr(channel, part) for channel in channels)])
            for part in ("ages", "columns")
        )
        return self.known.locate(players[which], ages, columns), which


def require_affordable(plan: Plan) -> None:
    """Check a plan that is to be stepped in memory, with no frames."""
    if plan.problem.players <= MAX_PROCESSES:
        return
    if plan.lossy:
        _require_room_for_window(plan)
    if plan.joint_share is None:
        _require_time_for_each_player(plan)


def _require_room_for_window(plan: Plan) -> None:
    """Each link repeats a window of records, in packets that faults may hold back."""
    problem, network, window = plan.problem, plan.network, plan.window
    signals = len(problem.origins) / problem.players
    heard = sum(len(network.heard[link.source - 1]) for link in network.links)
    if (needed := heard * signals * window * (32 + plan.extra_delay)) > (free := free_memory()):
        raise InputError(
            f"Sending each record again for {window} steps needs up to {needed / 1e9:.1f} GB on "
            f"this network, and {free / 1e9:.1f} GB is free. Give a shorter --window."
        )


def _require_time_for_each_player(plan: Plan) -> None:
    players, reason = plan.problem.players, plan.kept_apart_by or "their law"
    cause = f"Because of {reason}, the {players:,} players must be stepped one by one"
    if players > MAX_ONE_BY_ONE:
        raise InputError(
            f"{cause}, which stops at {MAX_ONE_BY_ONE:,}. Leave that out, or try it on a part of "
            "the network."
        )
    if (minutes := players * plan.settings.steps * _SECONDS_A_PLAYER_STEP / 60) >= 2:
        warn(f"{cause}. A run may take {minutes:,.0f} minutes; fewer --steps take less.")
