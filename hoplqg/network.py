"""The communication graph, and how old each player's news of the others is."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, Ints
from .errors import InputError, suggestion

PATTERNS = ("network", "centralized", "one-step-sharing", "centralized-delayed")


class Link(NamedTuple):
    """A one-way link between two players, numbered from 1."""

    source: int
    target: int
    delay: int = 1

    def __str__(self) -> str:
        return f"{self.source}→{self.target}"


@dataclass(frozen=True)
class Network:
    """Who sends to whom, and how late. In its matrices, index i is player i + 1."""

    players: int
    links: tuple[Link, ...]
    sensor_delay: int = 0

    @cached_property
    def distance(self) -> Array:
        """``distance[i, j]``: the total delay of the fastest path from j to i; inf if none."""
        distance = np.full((self.players, self.players), np.inf)
        for source, target, delay in self.links:
            distance[target - 1, source - 1] = delay
        np.fill_diagonal(distance, 0)
        for via in range(self.players):
            np.minimum(distance, distance[:, via, None] + distance[via], out=distance)
        return distance

    def missing_path(self) -> tuple[int, int] | None:
        """Return players (from, to) that no path joins, or None if strongly connected."""
        cut = np.argwhere(np.isinf(self.distance.T))
        return (int(cut[0, 0]) + 1, int(cut[0, 1]) + 1) if len(cut) else None

    @cached_property
    def hop(self) -> Ints:
        """``distance`` in whole steps, for a strongly connected graph."""
        return self.distance.astype(np.intp)

    @cached_property
    def lag(self) -> Ints:
        """``lag[i, j]``: the age of the newest measurement of j that i holds."""
        return self.hop + self.sensor_delay

    def for_pattern(self, pattern: str) -> "Network":
        """Return the channels that an information pattern implies. Sensors keep their delay."""
        if pattern not in PATTERNS:
            raise InputError(f"Unknown pattern {pattern!r}. {suggestion(pattern, PATTERNS)}")
        if pattern == "network":
            return self
        delay = 1 if pattern == "one-step-sharing" else 0
        pairs = permutations(range(1, self.players + 1), 2)
        # Late for everyone includes a player's own sensor, so the plant holds those data back.
        late = int(self.lag.max()) if pattern == "centralized-delayed" else self.sensor_delay
        return Network(self.players, tuple(Link(*pair, delay) for pair in pairs), late)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Network":
        """Rebuild a network from the plain data of ``dataclasses.asdict``."""
        links = tuple(Link(*link) for link in stored["links"])
        return cls(stored["players"], links, stored["sensor_delay"])
