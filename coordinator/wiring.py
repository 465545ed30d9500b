"""Which channels a run has, and what each carries."""

from functools import cached_property

import numpy as np

from hoplqg.arrays import Ints, owners
from hoplqg.network import Link, Network
from hoplqg.problem import Problem
from hoplqg.protocol import wire
from hoplqg.protocol.wire import PLANT, Channel


def due_ages(network: Network, problem: Problem) -> Ints:
    """Return, for each player and entry of (y, u), the age of the newest that it may know.

    An input is known a step later at the earliest, when the plant says what it applied.
    """
    inputs = np.maximum(network.hop, 1)
    return np.hstack([network.lag[:, owners(problem.outputs)], inputs[:, owners(problem.inputs)]])


class Wiring:
    """A link carries each entry that it would bring less than ``window`` steps late.

    With a window of 1 that is the newest record along each fastest path. A longer one repeats
    older records and opens detours, so a lost frame only delays the news.

    Parameters
    ----------
    state_size
        The length of the common state, which checkpoints carry.
    extra_delay
        The most that faults add to a frame's delay; None if the run has no faults.
    """

    def __init__(
        self,
        run: bytes,
        problem: Problem,
        network: Network,
        window: int,
        state_size: int,
        extra_delay: int | None,
    ) -> None:
        self._run, self._problem, self._network = run, problem, network
        self._window, self._state_size, self._extra_delay = window, state_size, extra_delay
        self.origins = np.concatenate([owners(problem.outputs), owners(problem.inputs)])
        """The index of the player whose entry of (y, u) each is."""
        self._is_output = np.arange(len(self.origins)) < sum(problem.outputs)
        self.due = due_ages(network, problem)

    def incoming(self, member: int) -> list[Channel]:
        """Return a member's channels in; a player's first is from the plant."""
        return [channel for channel in self._channels if channel.target == member]

    def outgoing(self, member: int) -> list[Channel]:
        """Return a member's channels out; a player's first is to the plant."""
        return [channel for channel in self._channels if channel.source == member]

    @cached_property
    def _channels(self) -> list[Channel]:
        players = range(1, self._network.players + 1)
        return [
            *(self._ticks(player) for player in players),
            *(self._inputs(player) for player in players),
            *(self._link(link) for link in self._network.links),
        ]

    def _ticks(self, player: int) -> Channel:
        counts = self._window * (self.origins == player - 1)
        columns, ages = _entries(self.due[player - 1], counts)
        sizes = {wire.RECORDS: len(columns)}
        if self._extra_delay is not None:
            links = self._network.links
            sizes[wire.ORDERS] = sum(3 * (a == player) + (b == player) for a, b, _ in links)
        return self._channel(Link(PLANT, player, 0), columns, ages, sizes)

    def _inputs(self, player: int) -> Channel:
        none = np.zeros(0, np.intp)
        sizes = {wire.INPUT: self._problem.inputs[player - 1]}
        return self._channel(Link(player, PLANT, 0), none, none, sizes)

    def _link(self, link: Link) -> Channel:
        source, target = link.source - 1, link.target - 1
        if link.delay:
            # At its tick the sender has what it knew a step ago, and its input of that step.
            newest = self._network.hop[source, self.origins] + 1
            newest += self._is_output * self._network.sensor_delay
            carried = self.origins != target
        else:
            newest, carried = self.due[source], self.origins == source
        lateness = newest + max(link.delay - 1, 0) - self.due[target]
        columns, ages = _entries(newest, carried * np.maximum(self._window - lateness, 0))
        sizes = {wire.RECORDS: len(columns), wire.CHECKPOINT: 2 + self._state_size}
        return self._channel(link, columns, ages, sizes, together=1 + (self._extra_delay or 0))

    def _channel(
        self, link: Link, columns: Ints, ages: Ints, sizes: dict[int, int], together: int = 1
    ) -> Channel:
        """``together`` is how many steps' packets may fall due in one frame."""
        table = [int(sizes.get(content, -1)) for content in range(wire.INPUT + 1)]
        longest = wire.frame_bytes(*[size for size in table if size >= 0] * together)
        return Channel(self._run, *link, columns, ages, table, longest)


def _entries(newest: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Return the columns and ages of ``counts[c]`` steps of each column, the newest first."""
    back, columns = np.nonzero(np.arange(counts.max(initial=0))[:, None] < counts)
    return np.ascontiguousarray(columns), newest[columns] + back
