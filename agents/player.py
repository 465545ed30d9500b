"""One player's logic: packets in, packets out. It has no sockets, no clock and no bytes."""

import numpy as np

from hoplqg.arrays import Array
from hoplqg.problem.records import InformationSet
from hoplqg.protocol.wire import MEMO, ORDERS, PLANT, RECORDS, TARGETS, Packet

from . import policy
from .outbox import Departure, Outbox, dispatch
from .spec import PlayerSpec

_LINKS_WARMED = 2


class Player:
    """At each step: ``tick``, then ``hear`` for each link, then ``decide``.

    Attributes
    ----------
    expected
        The neighbours that will send a frame at this step.
    """

    def __init__(self, spec: PlayerSpec, runs: int | None = None) -> None:
        self.spec = spec
        columns = np.unique(np.concatenate([channel.columns for channel in spec.incoming]))
        self.records = records = InformationSet(_depth(spec), columns, spec.gains.scratch, runs)
        self.law = spec.gains.start(records)
        if spec.policy:
            self.law = policy.Policy(spec, records, self.law)
        self._filing = {c.source: records.locate(c.ages, c.columns) for c in spec.incoming}
        self._latest = {c.source: c.hold + spec.window - 1 for c in spec.incoming}
        self._repeats = spec.window > 1
        self._masked = runs is not None and spec.incoming[0].sizes[ORDERS] >= 0
        self._relaying = [records.locate(c.ages, c.columns) for c in spec.outgoing[1:]]
        self._outboxes = [Outbox(channel) for channel in spec.outgoing[1:]]
        self.expected = self._neighbours = [channel.source for channel in spec.incoming[1:]]
        self._memos: dict[tuple[int, int], Array] = {}

    def tick(self, step: int, packets: list[Packet]) -> list[Departure]:
        """Begin a step with the plant's packets; return what now leaves on each outgoing link."""
        self.records.move_to(step)
        self.hear(PLANT, packets)
        flat, memo, news = self.records.flat, self.law.memo(), []
        for index in self._relaying:
            records = RECORDS, step, flat[index]
            news.append([records] if memo is None else [records, (MEMO, step, memo)])
        departures, self.expected = dispatch(self._outboxes, self._neighbours, step, news, packets)
        return departures

    def hear(self, source: int, packets: list[Packet]) -> None:
        records = self.records
        for content, made, values in packets:
            late = records.step - made
            if late and late > self._latest[source]:
                continue
            if content == RECORDS:
                index = self._filing[source]
                if late:
                    index = index - late * records.width
                if self._repeats:  # The sender may lack what is already known here.
                    values = np.fmin(records.flat[index], values)
                elif self._masked:  # In a batch, the runs that did not get this packet have NaN.
                    values = np.where(np.isnan(values).all(axis=0), records.flat[index], values)
                records.flat[index] = values
            elif content == MEMO:
                self._memos[source, made] = values
            elif content == TARGETS:
                self.law.aim(values)

    def decide(self) -> Array:
        """Return this step's input."""
        if self._memos:
            # Sorted, so that the order in which frames happened to come changes nothing.
            self.law.read([values for _, values in sorted(self._memos.items())])
            self._memos.clear()
        return self.law.decide()

    def warm_up(self) -> None:
        """Meet the usual gaps on dummy data, so that a real one does not cost a deadline too.

        A second player does so, and leaves whatever it tabulates in the share that both use.
        """
        if self.spec.policy:
            return
        dummy = Player(self.spec)
        zeros = {source: np.zeros(len(index)) for source, index in self._filing.items()}
        links = self._neighbours[:_LINKS_WARMED]
        script = [late for link in links for n in (1, 2, 3) for late in [None] * 4 + [link] * n]
        for step, late in enumerate(script):
            dummy.tick(step, [(RECORDS, step, zeros[PLANT])])
            for source in zeros.keys() - {PLANT, late}:
                dummy.hear(source, [(RECORDS, step, zeros[source])])
            dummy.decide()


def _depth(spec: PlayerSpec) -> int:
    """Return how many steps to keep: room for a packet a window late that reaches a window back."""
    channels = spec.incoming + spec.outgoing
    span = max(spec.gains.span, spec.oldest)
    depth = span + 2 * spec.window + max(channel.delay for channel in channels) - 1
    return max(depth, span + 2, policy.HISTORY if spec.policy else 0)
