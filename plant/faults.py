"""The faults of a run, drawn a block of steps at a time."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints, Mask, shares
from hoplqg.faults.fault import Effects, Fault
from hoplqg.problem import Problem
from hoplqg.protocol.wire import LOST, Orders

from .noise import Chance, Stream


class _Draws:
    def __init__(self, stream: Stream, width: int) -> None:
        self._stream, self._width = stream, width
        self.state: Any = None
        self._marked: Any = None

    def __call__(self) -> Array:
        return self._stream.uniform(self._width)

    def mark(self) -> None:
        self._stream.mark()
        self._marked = self.state

    def rewind(self) -> None:
        self._stream.rewind()
        self.state = self._marked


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
        chance: Chance,
    ) -> None:
        self._problem, self._links, self._chance = problem, links, chance
        self._steps = chance.steps
        self._sources, self._targets = np.array(links, np.intp).reshape(-1, 2).T - 1
        self._seen: Counter[str] = Counter()
        self._faults: list[Fault] = []
        self._targeted: list[Mask] = []
        self._draws: list[_Draws] = []
        self.amend(faults, 0)

    def amend(self, faults: Sequence[Fault], first: int) -> None:
        """From the block that begins at this step, go by these faults.

        They are the old ones, of which some may end sooner, and then new ones. A new one may draw
        once a block. It gets the numbers that it would have had in a run that began with it.
        """
        for fault in faults[len(self._faults) :]:
            # Streams go by kind, so that adding a fault of another kind changes no draw.
            self._seen[fault.kind] += 1
            stream = self._chance.stream(f"{fault.kind} {self._seen[fault.kind]}")
            targets = fault.targets(self._problem, self._links)
            if first:
                stream.skip_uniform(first * len(targets))
            self._targeted.append(targets)
            self._draws.append(_Draws(stream, len(targets)))
        self._faults = list(faults)

    def mark(self) -> None:
        """Let the next block be drawn again, after :meth:`rewind`."""
        for draws in self._draws:
            draws.mark()

    def rewind(self) -> None:
        for draws in self._draws:
            draws.rewind()

    def order_indices(self) -> list[Ints]:
        """Return which entries of ``orders`` make up each player's packet."""
        addressees = np.concatenate([self._sources] * 3 + [self._targets])
        counts = np.bincount(addressees, minlength=self._problem.players)
        in_order = addressees.argsort(kind="stable")
        return [in_order[part] for part in shares(counts.tolist())]

    def draw(self, first: int) -> None:
        steps = np.arange(first, first + self._steps)
        effects = self.effects = Effects(steps, self._problem, len(self._links), self._chance.runs)
        for fault, targets, draws in zip(self._faults, self._targeted, self._draws, strict=True):
            if first < (stop := fault.stop or np.inf):  # One that is over needs no more numbers.
                during = (steps >= fault.start) & (steps < stop)
                fault.strike(effects, np.outer(during, targets)[..., None], draws)
        absent = effects.absent[..., None]
        orders = Orders(
            delay=np.where(effects.lost, LOST, effects.delay),
            garble=effects.garbled.astype(float),
            copies=np.where(absent[:, self._targets], 0.0, np.where(effects.doubled, 2.0, 1.0)),
            expected=np.where(absent[:, self._sources], 0.0, np.ones_like(effects.delay)),
        )
        self.orders: Array = np.concatenate(orders, axis=1)
