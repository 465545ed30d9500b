"""Grow a law from the smallest, each size starting from a smaller one, until more gains little.

A large law that is tuned from zero tends to end in a poor local minimum. Growth mostly avoids that,
and leaves the smaller laws at hand. Where it ends above the bound, a second start checks it.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from ...errors import SynthesisError
from ...loop.evaluator import Evaluator, Objective
from ...loop.windows import Windows
from ...problem import Problem
from ..interface import Progress
from .imitation import imitation
from .tuning import Tuned, Tuner

LOG = logging.getLogger("hoplqg.synthesis")

_MEMORIES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
"""Each is about half as long again as the last, since single steps gain less and less."""
_SHORT = 3
"""The longest memory while the radius grows. Longer ones are tuned at the chosen radius alone."""
_WIDENING = 0.6
"""The share of the budget after which only the memory grows, so that some is left for it."""
_EVALUATIONS = 40
"""How many costs and gradients one more size is expected to take, to see if it is affordable."""
_OVERDRAFT = 10
"""How many budgets that may come to, for a size that the user asks for, before it is refused."""
_MOST = 2
"""No new round of tuning begins once one law has taken this many budgets. It bounds the wait."""
_HOPEFUL = 0.95
"""An unstable law is lengthened while that cuts its rate of growth to this share.

The rate of a hopeless one creeps down for ever, and its refusal should come soon.
"""
_PRICE = 0.05
"""The share of the cost that a whole budget of exact tuning must save, for growth to go on."""
_NEAR, _FAR = 1.005, 2
"""Above the first multiple of its bound, a law gets a second start. Above the second, it has
not converged if the two starts end that far apart as well."""
_SMALL = 0.05
"""A gap below this share may well be the bound's own, and gets only this share of the budget."""
_AMPLE = 8
"""The memory of that second start. In a short one, an imitation is seldom stable."""


class Size(NamedTuple):
    radius: int
    memory: int


Alone: TypeAlias = dict[Size, tuple[Tuned, float]]
"""Laws of radius 0, and the work that each took. They serve any graph around one plant."""


class Growth:
    """The ``laws`` tuned for a problem, by size.

    ``heard(radius)`` gives each player's delay from each player within that radius. Growth ends
    close to ``bound``, since nothing is to be gained there, and ``cut_short`` says that the budget
    ended it. ``ladder`` has one size for each radius, all of a short memory.
    """

    def __init__(
        self,
        problem: Problem,
        heard: Callable[[int], Sequence[Mapping[int, int]]],
        evaluator: Evaluator,
        bound: float = 0,
        progress: Progress | None = None,
        alone: Alone | None = None,
    ) -> None:
        self._alone = {} if alone is None else alone
        self._problem, self._heard, self._bound = problem, cache(heard), bound
        self._tuner, self._little, self._progress = Tuner(evaluator), evaluator.little, progress
        # Costs within this ratio count as equal. It is nearer than what a larger law must save,
        # so that a size which was worth growing to is not then passed over.
        self._alike = 1 + evaluator.little / 2
        self.evaluator = evaluator
        self.laws: dict[Size, Tuned] = {}
        self._work: dict[Size, float] = {}
        self.ladder: list[Size] = []
        self.cut_short = False

    def grow(
        self,
        radius: int | None = None,
        memory: int | None = None,
        diagnose: Callable[[], None] = lambda: None,
    ) -> Size:
        """Return the size of the law to use. What is given is kept, and the rest is chosen.

        The radius stops short of the one given if no player would hear more. If the first
        radius gives no stable law, ``diagnose`` may end a hopeless search by raising an error.
        """
        least = Size(radius or 0, memory or 1)
        if self._expected_work(least) > _OVERDRAFT:
            raise SynthesisError(
                f"A local law of radius {least.radius} and memory {least.memory} would take too "
                "long to tune for this plant and these delays. Ask for a smaller radius or memory."
            )
        memories = _MEMORIES if memory is None else (*(m for m in _MEMORIES if m < memory), memory)
        size = self._first(radius, memory)
        for hops in count(size.radius):
            size = self._lengthen(hops, [m for m in memories if size.memory <= m <= _SHORT])
            if not self.ladder and self.laws[size].cost == np.inf:
                diagnose()
            self.ladder.append(size)
            if hops == radius or self._heard(hops + 1) == self._heard(hops):
                break
            if radius is None and not self._promising(self.ladder, Size(hops + 1, size.memory)):
                break
        if radius is None:
            size = self._choose(self.ladder)
        longer = [m for m in memories if m >= size.memory]
        if memory is None:
            size = self._lengthen(size.radius, longer)
        else:
            for length in longer:
                self._tune(size := Size(size.radius, length))
        cost = self.laws[size].cost
        if cost == np.inf or cost > _NEAR * self._bound > 0:
            size = self._start_again(size, memories if memory is None else [memory])
        # Players fall back on the law of radius 0. That may take as long again, but no longer.
        if self.ladder[0].radius and self._tuner.spent < _WIDENING:
            self.ladder.insert(0, Size(0, self.ladder[0].memory))
            self._tune(self.ladder[0], self._tuner.spent)
        return size

    def improve_fallback(self, longest: int) -> bool:
        """Try longer laws of radius 0; return whether a better one now begins the ladder."""
        foot = self.ladder[0]
        before = np.inf if foot.radius else self.laws[foot].cost
        longest = longest if self.evaluator.exact else foot.memory
        sizes = [
            Size(0, m) for m in (foot.memory, *(m for m in _MEMORIES if foot.memory < m <= longest))
        ]
        for size in sizes:
            self._tune(size)
        if not self.laws[best := self._choose(sizes)].cost < before:
            return False
        self.ladder[: foot.radius == 0] = [best]
        return True

    def _start_again(self, size: Size, memories: Sequence[int]) -> Size:
        """Return the better of a size that was grown to, and one that starts as an imitation."""
        tuner, grown = self._tuner, self.laws[size]
        again = Size(self.ladder[-1].radius, min(max(size.memory, _AMPLE), memories[-1]))
        left = _SMALL if grown.cost < (1 + _SMALL) * self._bound else _MOST - tuner.spent
        if not self.evaluator.exact or self._expected_work(again) > left:
            return size
        LOG.info("Starting again, with radius %d and memory %d", *again)
        windows = self.windows(again)
        try:
            guess = imitation(self._problem, windows)
        except np.linalg.LinAlgError:
            return size
        second = tuner.tune(windows, Tuned(windows, guess, Objective.plain(windows), np.inf), left)
        if second.cost * self._alike < grown.cost:
            self.laws[again] = second
            size = self._lengthen(again.radius, [m for m in memories if m >= again.memory])
        best, worse = self.laws[size], max(grown.cost, second.cost)
        if best.cost > _FAR * self._bound > 0 and worse > _FAR * best.cost:
            self.laws[size] = replace(best, converged=False)
        return size

    def _first(self, radius: int | None, memory: int | None) -> Size:
        hops, length = self.evaluator.first
        length = min(length, memory or length)
        if radius == 0 or self._heard(hops) == self._heard(0):
            return Size(0, length)
        return Size(hops if self._expected_work(Size(hops, length)) < _OVERDRAFT else 0, length)

    def windows(self, size: Size) -> Windows:
        problem, heard = self._problem, self._heard(size.radius)
        sensor_delay = problem.network.sensor_delay
        return Windows.of(problem.inputs, problem.outputs, heard, sensor_delay, size.memory)

    def _expected_work(self, size: Size) -> float:
        return _EVALUATIONS * self.evaluator.work(self.windows(size))

    def _lengthen(self, radius: int, memories: Sequence[int]) -> Size:
        sizes: list[Size] = []
        for memory in memories:
            if sizes and not self._promising(sizes, Size(radius, memory)):
                break
            sizes.append(Size(radius, memory))
            self._tune(sizes[-1])
        return self._choose(sizes)

    def _tune(self, size: Size, most: float = _MOST) -> None:
        if size not in self.laws and size in self._alone:
            self.laws[size], self._work[size] = self._alone[size]
            self._tuner.spent += self._work[size]
        if size not in self.laws:
            smaller = [
                law
                for other, law in self.laws.items()
                if other.radius <= size.radius and other.memory <= size.memory
            ]
            start = min(smaller, key=lambda law: (law.cost, law.spectral_radius), default=None)
            best = min((law.cost for law in self.laws.values()), default=np.inf)
            so_far = f"; {best:.6g} a step so far" if best < np.inf else ""
            LOG.info("Tuning the local law of radius %d and memory %d%s", *size, so_far)
            before = self._tuner.spent
            self.laws[size] = self._tuner.tune(self.windows(size), start, most)
            self._work[size] = self._tuner.spent - before
            if size.radius == 0:
                self._alone[size] = self.laws[size], self._work[size]
            if self._progress:
                self._progress(min(int(100 * self._tuner.spent), 99), 100)

    def _choose(self, sizes: Sequence[Size]) -> Size:
        """Return the first of these sizes that costs little more than the best."""
        enough = min(self.laws[size].cost for size in sizes) * self._alike
        if enough == np.inf:
            return sizes[-1]
        return next(size for size in sizes if self.laws[size].cost <= enough)

    def _promising(self, sizes: Sequence[Size], following: Size) -> bool:
        """Whether a sequence of growing sizes is worth carrying on to the following one."""
        laws, spent = [self.laws[size] for size in sizes], self._tuner.spent
        widening = following.radius > sizes[-1].radius
        # One size may gain nothing though the next does, so wait for two while they are cheap.
        patience = 2 if spent < self.evaluator.cheap else 1
        if laws[-1].cost <= self._bound * self._alike:
            return False
        if len(laws) > patience:
            before, after = laws[-1 - patience], laws[-1]
            if after.cost == np.inf:
                was, now = before.spectral_radius - 1, after.spectral_radius - 1
                gaining = widening or now < _HOPEFUL * was
            else:
                gaining = after.cost < before.cost * (1 - patience * self._little)
            if not gaining:
                return False
        budget = _WIDENING if widening else 1
        price = _PRICE * self._work.get(sizes[-1], 0) if self.evaluator.exact else 0
        unpaid = (
            len(laws) > 1 and price > self._little and laws[-1].cost > laws[-2].cost * (1 - price)
        )
        if following not in self.laws and (
            unpaid or spent + self._expected_work(following) > budget
        ):
            self.cut_short = True
            return False
        return True
