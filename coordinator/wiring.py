"""Which channels a run has, and what each carries."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from hoplqg.arrays import Ints, shares
from hoplqg.problem import Problem
from hoplqg.problem.network import NEVER, Link, Network
from hoplqg.protocol import wire
from hoplqg.protocol.wire import PLANT, Channel


class Hearing:
    """Which entries of (y, u, r, d) each player hears, and how old, by the graph alone.

    Attributes
    ----------
    origins
        For each entry, the index of the player whose it is.
    """

    def __init__(self, problem: Problem, network: Network) -> None:
        self.network = network
        self.origins = problem.origins
        self._is_sensed = problem.is_sensed
        counts = np.bincount(self.origins, minlength=problem.players).tolist()
        by_player = self.origins.argsort(kind="stable").tolist()
        self._owned = [by_player[part] for part in shares(counts)]

    def columns(self, origins: Iterable[int]) -> Ints:
        """Return the entries of these players, in order."""
        return np.array(sorted(c for origin in origins for c in self._owned[origin]), np.intp)

    def delays(self, player: int, columns: Ints) -> Ints:
        """Return the steps that entries spend on the links to a player (from 0), or NEVER."""
        heard = self.network.heard[player]
        return np.array([heard.get(j, NEVER) for j in self.origins[columns].tolist()], np.intp)

    def ages(self, player: int, columns: Ints | None = None) -> Ints:
        """Return the age of the newest that a player may know of these entries, or of all.

        An input or a set point is known a step later at the earliest, from the plant's record.
        """
        columns = np.arange(len(self.origins)) if columns is None else columns
        delays = self.delays(player, columns)
        measured = np.minimum(delays + self.network.sensor_delay, NEVER)
        return np.where(self._is_sensed[columns], measured, np.maximum(delays, 1))

    def ages_at_tick(self, player: int, columns: Ints) -> Ints:
        """At its tick a player has what it knew a step ago, and its input of that step."""
        sensing = np.where(self._is_sensed[columns], self.network.sensor_delay, 0)
        return self.delays(player, columns) + sensing + 1


class Wiring:
    """A link carries each entry that it would bring less than ``window`` steps late.

    With a window of 1 that is the newest record along each fastest path. A longer one repeats
    older records and opens detours, so a lost frame only delays the news. No record leaves its
    owner's audience.

    Parameters
    ----------
    memo_size
        The length of the law's memos, or None.
    extra_delay
        The most that faults add to a frame's delay; None if the run has no faults.
    steered
        Whether each tick brings its player's own set points, since they may change in mid-run.
    """

    def __init__(
        self,
        run: bytes,
        problem: Problem,
        hearing: Hearing,
        window: int,
        memo_size: int | None,
        extra_delay: int | None,
        steered: bool = False,
    ) -> None:
        self._run, self._problem, self._hearing = run, problem, hearing
        self._window, self._memo_size, self._extra_delay = window, memo_size, extra_delay
        self._links, self._announced = hearing.network.links, problem.announced
        self._steered = steered

    def incoming(self, member: int) -> list[Channel]:
        """Return a member's channels in; a player's first is from the plant."""
        return self._by_member[member][0]

    def outgoing(self, member: int) -> list[Channel]:
        """Return a member's channels out; a player's first is to the plant."""
        return self._by_member[member][1]

    @cached_property
    def links(self) -> list[Channel]:
        """The channels between players, in the network's order."""
        return [self._link(link) for link in self._links]

    @cached_property
    def _by_member(self) -> list[tuple[list[Channel], list[Channel]]]:
        players = range(1, self._problem.players + 1)
        orders = Counter(n for source, target, _ in self._links for n in [source] * 3 + [target])
        ends: list[tuple[list[Channel], list[Channel]]] = [([], []) for _ in [PLANT, *players]]
        for channel in (
            *(self._ticks(player, orders[player]) for player in players),
            *map(self._inputs, players),
            *self.links,
        ):
            ends[channel.target][0].append(channel)
            ends[channel.source][1].append(channel)
        return ends

    def _ticks(self, player: int, orders: int) -> Channel:
        own = self._hearing.columns({player - 1})
        newest = self._hearing.ages(player - 1, own)
        columns, ages = _entries(own, newest, np.full(len(own), self._window))
        sizes = {wire.RECORDS: len(columns)}
        if self._extra_delay is not None:
            sizes[wire.ORDERS] = orders
        if self._steered and self._announced[player - 1]:
            sizes[wire.TARGETS] = self._announced[player - 1]
        return self._channel(Link(PLANT, player, 0), columns, ages, sizes)

    def _inputs(self, player: int) -> Channel:
        none = np.zeros(0, np.intp)
        sizes = {wire.INPUT: self._problem.inputs[player - 1] + self._announced[player - 1]}
        return self._channel(Link(player, PLANT, 0), none, none, sizes)

    def _link(self, link: Link) -> Channel:
        hearing, source, target = self._hearing, link.source - 1, link.target - 1
        origins = hearing.network.heard[source].keys() & hearing.network.heard[target].keys()
        if link.delay:
            carried = hearing.columns(origins - {target})
            newest = hearing.ages_at_tick(source, carried)
        else:  # A link with no delay has no time to relay.
            carried = hearing.columns(origins & {source})
            newest = hearing.ages(source, carried)
        lateness = newest + wire.hold_for(link.delay) - hearing.ages(target, carried)
        columns, ages = _entries(carried, newest, self._window - lateness)
        sizes = {wire.RECORDS: len(columns)}
        if self._memo_size is not None:
            sizes[wire.MEMO] = self._memo_size
        return self._channel(link, columns, ages, sizes, together=1 + (self._extra_delay or 0))

    def _channel(
        self, link: Link, columns: Ints, ages: Ints, sizes: dict[int, int], together: int = 1
    ) -> Channel:
        """``together`` is how many steps' packets may fall due in one frame."""
        table = [int(sizes.get(content, -1)) for content in range(max(wire.INPUT, *sizes) + 1)]
        longest = wire.frame_bytes(*[size for size in table if size >= 0] * together)
        return Channel(self._run, *link, columns, ages, table, longest)


def _entries(columns: Ints, newest: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Return the columns and ages of ``counts`` steps of each column, the newest first."""
    back, which = np.nonzero(np.arange(counts.max(initial=0))[:, None] < counts)
    return columns[which], newest[which] + back
