"""The communication graph, and how old each player's news of the others is."""

from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Ints, plain
from ..errors import InputError, SynthesisError, suggestion
from .checks import choice, fits
from .sizes import MAX_ALL_TO_ALL
from .stored import Stored

PATTERNS = ("network", "centralized", "one-step-sharing", "centralized-delayed")

NEVER = 10**9
"""The age, in whole steps, of news that does not come."""


class Link(NamedTuple):
    """A one-way link between two players, numbered from 1, with its delay in steps."""

    source: int
    target: int
    delay: int = 1

    def __str__(self) -> str:
        return f"{self.source}→{self.target}"


@dataclass(frozen=True)
class Network(Stored):
    """Who sends to whom, and how late. In its lists and matrices, index i is player i + 1.

    A player's records go to its *audience*: those whom a path of at most ``radius`` links reaches,
    or any path if that is None. They take the fastest way within that audience.

    Attributes
    ----------
    players
        How many there are.
    links
        A ``Link`` for each channel between two of them.
    sensor_delay
        The steps before a player gets its own measurement.
    """

    players: int
    links: tuple[Link, ...]
    sensor_delay: int = 0
    radius: int | None = None

    @cached_property
    def heard(self) -> list[dict[int, int]]:
        """``heard[i][j]``: the total delay from j to i, for each j that i hears, in order."""
        heard: list[dict[int, int]] = [{} for _ in range(self.players)]
        for source in range(self.players):
            for target, delay in self.delays_from(source).items():
                heard[target][source] = delay
        return heard

    def delays_from(self, source: int) -> dict[int, int]:
        """Return the delay to each of a player's audience, by Dijkstra's method."""
        waiting, queue = self._audience(source), [(0, source)]
        delays = {}
        while waiting:
            delay, player = heappop(queue)
            if player in waiting:
                waiting.remove(player)
                delays[player] = delay
                for target, further in self._onward[player].items():
                    if target in waiting:
                        heappush(queue, (delay + further, target))
        return delays

    def _audience(self, source: int) -> set[int]:
        audience, newest, links = {source}, {source}, 0
        while newest and links != self.radius and len(audience) < self.players:
            newest = {target for player in newest for target in self._onward[player]} - audience
            audience |= newest
            links += 1
        return audience

    @cached_property
    def _onward(self) -> list[dict[int, int]]:
        onward: list[dict[int, int]] = [{} for _ in range(self.players)]
        for source, target, delay in self.links:
            onward[source - 1][target - 1] = delay
        return onward

    def missing_path(self) -> tuple[int, int] | None:
        """Return players (from, to) that no path joins, or None if strongly connected."""
        everyone = set(range(self.players))
        if unreached := everyone - Network(self.players, self.links)._audience(0):
            return 1, min(unreached) + 1
        backwards = Network(self.players, tuple(Link(b, a) for a, b, _ in self.links))
        if unheard := everyone - backwards._audience(0):
            return min(unheard) + 1, 1
        return None

    @cached_property
    def distance(self) -> Array:
        """``heard`` as a matrix, with inf where i does not hear j. Not for large networks."""
        distance = np.full((self.players, self.players), np.inf)
        for row, delays in zip(distance, self.heard, strict=True):
            row[list(delays)] = list(delays.values())
        return distance

    @cached_property
    def hop(self) -> Ints:
        """``distance`` in whole steps, with NEVER for inf."""
        return np.minimum(self.distance, NEVER).astype(np.intp)

    @cached_property
    def lag(self) -> Ints:
        """``lag[i, j]``: the age of the newest measurement of j that i holds; 10⁹ if none."""
        return np.minimum(self.hop + self.sensor_delay, NEVER)

    def patterns(self) -> tuple[str, ...]:
        """Return the information patterns. The last needs news to reach everyone."""
        return PATTERNS[:-1] if self.missing_path() else PATTERNS

    def for_pattern(self, pattern: str) -> "Network":
        """Return the channels that an information pattern implies. Sensors keep their delay."""
        if choice("pattern", pattern, PATTERNS) == "network":
            return self
        if self.players > MAX_ALL_TO_ALL:
            raise SynthesisError(
                f"The pattern {pattern} links every player to every other, which stops at "
                f"{MAX_ALL_TO_ALL:,} players, and there are {self.players:,}. Design for the "
                "network itself, with `hoplqg synth`, or compare patterns on a part of it."
            )
        delay, late = 1 if pattern == "one-step-sharing" else 0, self.sensor_delay
        if pattern == "centralized-delayed":
            if self.missing_path():
                raise SynthesisError(
                    "The pattern centralized-delayed waits until news has reached everyone, which "
                    "on this network it never does. Choose another pattern."
                )
            # Late for everyone includes a player's own sensor, so the plant holds those data back.
            late = int(self.lag.max())
        pairs = permutations(range(1, self.players + 1), 2)
        return Network(self.players, tuple(Link(*pair, delay) for pair in pairs), late)

    def slowed(self, steps: int) -> "Network":
        """Return this network with every link so many steps slower."""
        return replace(self, links=tuple(Link(a, b, delay + steps) for a, b, delay in self.links))


def player_number(player: Any, names: tuple[str, ...], players: int) -> int:
    """Return the number of a player who is given by name, or by number from 1."""
    given: Any = player.strip() if isinstance(player, str) else plain(player)
    if isinstance(given, str) and given in names:
        return names.index(given) + 1
    if isinstance(given, str) and given.isdecimal() and len(given) < 10:
        given = int(given)
    if fits(given, float) and 1 <= given <= players and given == int(given):
        return int(given)
    hint = f" {suggestion(given[:100], names)}" if names and isinstance(given, str) else ""
    raise InputError(
        f"There is no player {given!r:.80}: players are numbered 1 to {players}.{hint}"
    )
