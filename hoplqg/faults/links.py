"""Faults of the links."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ..arrays import Mask
from ..errors import InputError
from ..problem import Problem
from ..problem.options import checked, whole
from ..problem.sizes import MAX_DELAY
from ..protocol.wire import LOST as LOST
from .fault import CHANCE, Draws, Effects, Fault, RandomFault


@dataclass(frozen=True, kw_only=True)
class LinkFault(Fault):
    """A fault on the link ``(from, to)``, or on each link independently if that is None."""

    lossy = True
    link: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.link is None or (isinstance(self.link, tuple) and len(self.link) == 2)):
            self._refuse("link", "(from, to)", self.link)

    def targets(self, problem: Problem, links: Sequence[tuple[int, int]]) -> Mask:
        if self.link not in (None, *links):
            raise InputError(
                f"This run does not have the link of the fault ({self}). "
                f"Its links are {', '.join(str(list(link)) for link in links[:20]) or 'none'}."
            )
        return np.array([self.link in (None, link) for link in links], bool)


@dataclass(frozen=True, kw_only=True)
class Loss(RandomFault, LinkFault):
    """Each frame is lost with this probability."""

    kind = "loss"

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.lost |= struck & (draw() < self.probability)


@dataclass(frozen=True, kw_only=True)
class Burst(LinkFault):
    """Gilbert-Elliott loss: each step, a link enters or leaves its bad state by these chances.

    In the bad state it loses a frame with ``probability``. Add a ``Loss`` for the good state.
    """

    kind = "burst"
    enter: float = checked(CHANCE)
    leave: float = checked(CHANCE)
    probability: float = checked(CHANCE, 1.0)

    @property
    def idle(self) -> bool:
        return self.enter == 0 or self.probability == 0

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        bad = np.empty_like(effects.lost)
        was = False if draw.state is None else draw.state
        for step, number in enumerate(draw()):
            was = draw.state = bad[step] = np.where(was, number >= self.leave, number < self.enter)
        effects.lost |= struck & bad & (draw() < self.probability)


@dataclass(frozen=True, kw_only=True)
class _Lateness(LinkFault):
    steps: int = checked(whole(0, MAX_DELAY))

    @property
    def idle(self) -> bool:
        return self.steps == 0

    @property
    def extra_delay(self) -> int:
        return self.steps


@dataclass(frozen=True, kw_only=True)
class Delay(_Lateness):
    """Each frame arrives this many steps late."""

    kind = "delay"

    @property
    def steady_delay(self) -> int | None:
        return self.steps if self.start == 0 and self.stop is None else None

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.delay += np.where(struck, self.steps, 0)


@dataclass(frozen=True, kw_only=True)
class Jitter(_Lateness):
    """Each frame is late by 0 to ``steps`` steps, all equally likely, so frames overtake."""

    kind = "jitter"

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.delay += np.where(struck, np.floor(draw() * (self.steps + 1)), 0)


@dataclass(frozen=True, kw_only=True)
class Duplication(RandomFault, LinkFault):
    """Each frame is sent twice with this probability."""

    kind = "duplication"

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.doubled |= struck & (draw() < self.probability)


@dataclass(frozen=True, kw_only=True)
class Corruption(RandomFault, LinkFault):
    """With this probability a bit of the data flips, which the receiver's checksum finds."""

    kind = "corruption"

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.garbled |= struck & (draw() < self.probability)


@dataclass(frozen=True, kw_only=True)
class Outage(LinkFault):
    """Every frame is lost."""

    kind = "outage"

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        effects.lost |= struck


@dataclass(frozen=True, kw_only=True)
class Trace(LinkFault):
    """Measured extra delays, one a step from ``start`` and repeated; -1 is a lost frame."""

    kind = "trace"
    delays: tuple[int, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        wrong = [d for d in self.delays if not (isinstance(d, Integral) and LOST <= d <= MAX_DELAY)]
        if wrong or not len(self.delays):
            self._refuse("delays", f"whole numbers from -1 to {MAX_DELAY}", wrong[:3])

    @property
    def extra_delay(self) -> int:
        return max(0, *self.delays)

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        at = (effects.steps - self.start) % len(self.delays)
        delays = np.array([self.delays[step] for step in at])[:, None, None]
        effects.lost |= struck & (delays == LOST)
        effects.delay += np.where(struck & (delays != LOST), delays, 0)
