"""Late links, and the gaps that they leave in the players' windows.

Every frame repeats the last few records, so what a player has of another is all of it up to some
step. One number says which: its *lateness*, the steps by which that news is overdue.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Ints, Mask, owners
from ...loop.law import Ages
from ...loop.windows import Group, Windows
from ...problem import Problem
from ...problem.network import NEVER, Network
from ...problem.sizes import RESENDS


class Condition(NamedTuple):
    """What befalls each frame on each link: a ``delay``, up to ``jitter`` steps more, or loss."""

    delay: int = 0
    jitter: int = 0
    loss: float = 0.0

    @property
    def is_random(self) -> bool:
        return bool(self.jitter or self.loss)

    def __str__(self) -> str:
        if self.loss:
            return f"{self.loss:.0%} loss"
        kind, steps = ("jitter", self.jitter) if self.jitter else ("a delay", self.delay)
        return f"{kind} of {steps} step{'s' * (steps > 1)}"


DEAD = Condition(delay=NEVER)
RANDOM = Condition(jitter=1), Condition(jitter=3), Condition(loss=0.3)


class Lateness:
    """Follows the lateness of each *pair*: a player, and one whom it hears, itself included."""

    def __init__(self, problem: Problem, network: Network, windows: Windows) -> None:
        heard, readers = network.heard, owners(windows.lengths.tolist())
        pairs = [(i, j) for i, row in enumerate(heard) for j in row]
        number = {pair: n for n, pair in enumerate(pairs)}
        self._links, self._is_own = len(network.links), np.array([i == j for i, j in pairs])
        self._first_pairs = np.cumsum([0, *map(len, heard[:-1])])
        self._slowest = max(max(row.values()) for row in heard)
        self._hops = max(map(len, heard)) if network.radius is None else network.radius
        self._routes = np.array(sorted(_routes(network, number)), np.intp).reshape(-1, 5).T

        sources = problem.origins[windows.columns]
        of_entries = zip(readers.tolist(), sources.tolist(), strict=True)
        self._pair_of = np.array([number[pair] for pair in of_entries], np.intp)
        ages, columns = Ages(problem, network), np.split(windows.columns, windows.starts[1:])
        newest = np.concatenate([ages[i, own] for i, own in enumerate(columns)])
        self._slack = windows.ages - newest  # The lateness that each entry can bear.

    def draw(self, condition: Condition, steps: int, runs: int, seed: int = 0) -> Ints:
        """Return the lateness as (steps, pairs, runs), from after it has settled."""
        if condition == DEAD:
            return np.tile(np.where(self._is_own, 0, NEVER)[:, None], (steps, 1, runs))
        to, via, link, delay, detour = self._routes
        pairs, starts = np.unique(to, return_index=True)
        each_run = np.arange(runs)
        slowest = self._slowest + self._hops * (condition.delay + condition.jitter)
        settling = slowest + RESENDS
        on_links = self._on_links(condition, settling + steps, runs, seed)
        late = np.zeros((len(on_links), len(self._is_own), runs), np.intp)
        for k, overdue in enumerate(on_links):
            overdue = overdue[link]
            sent = np.maximum(k - delay[:, None] - overdue, 0)
            by_route = late[sent, via[:, None], each_run] + overdue + detour[:, None]
            late[k, pairs] = np.minimum.reduceat(by_route, starts)
        return late[settling:]

    def _on_links(self, condition: Condition, steps: int, runs: int, seed: int) -> Ints:
        """Return for each step and link how long ago the newest frame that has come was due.

        That is at most ``RESENDS`` steps, since a longer run of losses is too rare to matter.
        """
        random, shape = np.random.default_rng(seed), (steps + RESENDS, self._links, runs)
        extra = random.integers(condition.jitter + 1, size=shape, dtype=np.int8)
        extra[random.random(shape, np.float32) < condition.loss] = RESENDS
        overdue = np.full((steps, *shape[1:]), RESENDS, np.intp)
        for back in reversed(range(RESENDS)):
            overdue[extra[RESENDS - back :][:steps] <= back] = back
        return overdue + condition.delay

    def gaps(self, late: Ints, entries: Ints, steps: Ints, runs: Ints) -> Mask:
        """Return which of these entries of the windows are missing at these steps of these runs."""
        return np.asarray(late[steps, self._pair_of[entries], runs] > self._slack[entries])

    def patterns(self, late: Ints, group: Group) -> tuple[Ints, Mask, Ints]:
        """Return the distinct patterns of gaps that a group's players meet.

        That is each one's player within the group, its gaps, and (steps, players, runs) the number
        of the pattern that is met. They are told apart by a hash of 64 bits.
        """
        salt = np.random.default_rng(0).integers(2**63, size=(len(self._is_own), 1))
        keys = np.add.reduceat(salt * (late + 1), self._first_pairs, axis=1)[:, group.players]
        _, first, met = np.unique(keys, return_index=True, return_inverse=True)
        steps, players, runs = np.unravel_index(first, keys.shape)
        gaps = self.gaps(late, group.entries[players], steps[:, None], runs[:, None])
        return players, gaps, met.reshape(keys.shape)


def _routes(network: Network, number: dict[tuple[int, int], int]) -> Iterator[tuple[int, ...]]:
    """Yield the ways in which a pair gets news.

    Each is that pair, the relay's pair, the link between them, its delay, and the steps by which
    this way is slower than the fastest.
    """
    heard = network.heard
    for n, (source, target, delay) in enumerate(network.links):
        relay, i = source - 1, target - 1
        for j in heard[relay] if delay else [relay]:  # A link with no delay has no time to relay.
            if j != i and j in heard[i]:
                yield (
                    number[i, j],
                    number[relay, j],
                    n,
                    delay,
                    heard[relay][j] + delay - heard[i][j],
                )
