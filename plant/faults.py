"""The faults of a run, drawn a block of steps at a time."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints, shares
from hoplqg.faults.fault import Effects, Fault
from hoplqg.problem import Problem
from hoplqg.protocol.wire import LOST, Orders

from .noise import Stream, block_length


class _Draws:
    def __init__(self, stream: Stream, width: int) -> None:
        self._stream, self._width = stream, width
        self.state: Any = None

    def __call__(self) -> Array:
        return self._stream.uniform(self._width)


class FaultSchedule:
    """Call :meth:`draw` for each block in turn.

    Attributes
    ----------
    effects
        What the faults do in this block.
    orders
        (step in block, entry, run): the fields of ``Orders``, each for all links, end to end.
    """

    def __init__(
        self,
        faults: Sequence[Fault],
        problem: Problem,
        links: list[tuple[int, int]],
        seeds: Sequence[int],
    ) -> None:
        self._problem, self._runs = problem, len(seeds)
        self._steps = block_length(problem)
        self._sources, self._targets = np.array(links, np.intp).reshape(-1, 2).T - 1
        # Streams go by kind, so that adding a fault of another kind changes no draw.
        seen: Counter[str] = Counter()
        self._faults = []
        for fault in faults:
            seen[fault.kind] += 1
            targets = fault.targets(problem, links)
            stream = Stream(seeds, f"{fault.kind} {seen[fault.kind]}", self._steps)
            self._faults.append((fault, targets, _Draws(stream, len(targets))))

    def order_indices(self) -> list[Ints]:
        """Return which entries of ``orders`` make up each player's packet."""
        addressees = np.concatenate([self._sources] * 3 + [self._targets])
        counts = np.bincount(addressees, minlength=self._problem.players)
        in_order = addressees.argsort(kind="stable")
        return [in_order[part] for part in shares(counts.tolist())]

    def draw(self, first: int) -> None:
        steps = np.arange(first, first + self._steps)
        effects = self.effects = Effects(steps, self._problem, len(self._sources), self._runs)
        for fault, targets, draws in self._faults:
            during = (steps >= fault.start) & (steps < (fault.stop or np.inf))
            fault.strike(effects, np.outer(during, targets)[..., None], draws)
        absent = effects.absent[..., None]
        orders = Orders(
            delay=np.where(effects.lost, LOST, effects.delay),
            garble=effects.garbled.astype(float),
            copies=np.where(absent[:, self._targets], 0.0, np.where(effects.doubled, 2.0, 1.0)),
            expected=np.where(absent[:, self._sources], 0.0, np.ones_like(effects.delay)),
        )
        self.orders: Array = np.concatenate(orders, axis=1)
