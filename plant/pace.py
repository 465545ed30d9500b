"""Whether a run in real time holds its rate, and which rate it would. Times are given to it.

The plant sees all that this takes: whose inputs miss their deadline, how late they then come, and
how far it is behind itself. So it works across hosts too.
"""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from math import floor, log10
from typing import NamedTuple

_SPAN, _SPANS = 0.25, 4
"""So many spans of so many seconds must be overrun, which one pause does not bring about."""
_TOLERABLE = 0.1
"""The share of its deadlines that a player may miss."""
_FALLING_BACK, _CATCHING_UP = 0.9, 1.2
"""Below this share of its rate the plant cannot keep up, and above that it makes up for a pause."""
_BEHIND = 0.025
"""A plant that stays this many seconds behind has no time to spare."""
_TICKS_KEPT = 20_000
_ROUND_RATES = 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8


class Overrun(NamedTuple):
    missed: float
    """The share of all inputs that have lately missed their deadline."""
    would_do: float
    """A rate that leaves room."""
    slowest: int | None
    """The player who sent most of the late inputs, if one did and the plant is not to blame."""


@dataclass
class _Span:
    """The missed deadlines of a stretch of steps, and the latencies of the late inputs."""

    steps: int = 0
    seconds: float = 0.0
    missed: Counter[int] = field(default_factory=Counter)
    latencies: dict[int, list[float]] = field(default_factory=lambda: defaultdict(list))


class Pace:
    """At each step: ``tick``, then ``late`` for each input of an earlier step, then ``judge``."""

    def __init__(self, period: float, players: int, start: float) -> None:
        self._period, self._players, self._start = period, players, start
        self._sent: deque[float] = deque(maxlen=_TICKS_KEPT)
        self._step = -1
        self._span, self._since = _Span(), start
        self._overrun: list[_Span] = []
        self._said = False

    def tick(self, now: float) -> None:
        self._step += 1
        self._sent.append(now)

    def late(self, player: int, step: int, now: float) -> None:
        if 0 < (age := self._step - step) < len(self._sent):
            self._span.latencies[player].append(now - self._sent[-1 - age])

    def judge(self, missing: list[int], now: float) -> Overrun | None:
        """End a step. Once in a run at most, return the finding that its rate cannot be held."""
        span = self._span
        span.steps += 1
        if missing:
            span.missed.update(missing)
        if now < self._since + _SPAN:
            return None
        span.seconds, self._span, self._since = now - self._since, _Span(), now
        speed = span.steps * self._period / span.seconds
        failing = {n for n, count in span.missed.items() if count > _TOLERABLE * span.steps}
        if self._said or not failing:
            self._overrun.clear()
        # A player who says nothing at all may be stuck, which no rate would mend.
        elif speed < _FALLING_BACK or (speed < _CATCHING_UP and failing & span.latencies.keys()):
            self._overrun.append(span)
        if len(self._overrun) < _SPANS:
            return None
        self._said = True
        return self._finding(self._overrun)

    def _finding(self, spans: list[_Span]) -> Overrun:
        steps, seconds = sum(span.steps for span in spans), sum(span.seconds for span in spans)
        missed = sum((span.missed for span in spans), Counter[int]())
        latencies = {
            player: sorted(each for span in spans for each in span.latencies.get(player, ()))
            for player in missed
        }
        # The period is to be twice a step's time, since neighbours must be heard in half of it.
        would_do = 1 / (2 * self._period)
        if behind := self._sent[-1] > self._start + self._step * self._period + _BEHIND:
            # The machine is doing all it can. But a player who is behind only relays most steps,
            # in as little as a third of the time of a whole one.
            skipped = max(missed[player] - len(late) for player, late in latencies.items()) / steps
            would_do = min(would_do, steps / seconds * (1 - 2 / 3 * skipped) / 2)
        for late in filter(None, latencies.values()):
            # Where all queue for the processor, only the quickest answers show the work itself.
            would_do = min(would_do, 1 / (2 * late[0 if behind else 3 * len(late) // 4]))
        [(slowest, count)] = missed.most_common(1)
        alone = 2 * count > missed.total() and steps * self._period > _FALLING_BACK * seconds
        share = missed.total() / (steps * self._players)
        return Overrun(share, _rounded_down(would_do), slowest if alone else None)


def _rounded_down(rate: float) -> float:
    decade = 10.0 ** floor(log10(rate))
    return decade * max((each for each in _ROUND_RATES if decade * each <= rate), default=1)
