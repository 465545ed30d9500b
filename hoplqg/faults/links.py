"""Faults of the links."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from numbers import Integral

import numpy as np

from ..arrays import Mask
from ..errors import InputError
from ..problem import Problem
from ..problem.options import between, checked, whole
from ..problem.sizes import MAX_DELAY
from ..protocol.wire import LOST as LOST
from .fault import CHANCE, Draws, Effects, Fault, RandomFault


@dataclass(frozen=True, kw_only=True)
class LinkFault(Fault):
    """A fault on the link ``(from, to)``, or on each link independently if that is None."""

    lossy = True
    link: tuple[int | str, int | str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.link is None or (isinstance(self.link, tuple) and len(self.link) == 2)):
            self._refuse("link", "(from, to)", self.link)

    def ends(self, problem: Problem) -> tuple[int, int] | None:
        """Return the link by its players' numbers."""
        if self.link is None:
            return None
        source, target = (problem.number(end) if isinstance(end, str) else end for end in self.link)
        return source, target

    def targets(self, problem: Problem, links: Sequence[tuple[int, int]]) -> Mask:
        ends = self.ends(problem)
        if ends not in (None, *links):
            raise InputError(
                f"This run does not have the link of the fault ({self}). "
                f"Its links are {', '.join(str(list(link)) for link in links[:20]) or 'none'}."
            )
        return np.array([ends in (None, link) for link in links], bool)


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
    In place of the two chances, give the share of all frames that are lost as ``loss_rate``, and
    the steps that a burst lasts on average as ``mean_length``.
    """

    kind = "burst"
    enter: float | None = checked(CHANCE, None)
    leave: float | None = checked(CHANCE, None)
    probability: float = checked(CHANCE, 1.0)
    loss_rate: float | None = checked(CHANCE, None)
    mean_length: float | None = checked(between(1, inf, "steps"), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._chances()

    def _chances(self) -> tuple[float, float]:
        """Return the chances of entering and of leaving the bad state."""
        match self.enter, self.leave, self.loss_rate, self.mean_length:
            case int() | float() as enter, int() | float() as leave, None, None:
                return enter, leave
            case None, None, int() | float() as rate, int() | float() as length:
                # loss_rate = probability × enter / (enter + leave), and mean_length = 1 / leave
                most = self.probability * length / (length + 1)
                if rate > most:
                    self._refuse("loss_rate", f"at most {most:.4g} with bursts so short", rate)
                return rate and rate / (self.probability - rate) / length, 1 / length
        raise InputError("A burst fault needs enter and leave, or else loss_rate and mean_length.")

    @property
    def idle(self) -> bool:
        return self._chances()[0] == 0 or self.probability == 0

    def strike(self, effects: Effects, struck: Mask, draw: Draws) -> None:
        enter, leave = self._chances()
        bad = np.empty_like(effects.lost)
        was = False if draw.state is None else draw.state
        for step, number in enumerate(draw()):
            was = draw.state = bad[step] = np.where(was, number >= leave, number < enter)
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
