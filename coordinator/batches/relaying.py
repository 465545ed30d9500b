"""Who knows what under faults, worked out for all the players at once.

Every record that travels is the plant's own number, so it is enough to follow whether each player
has it. This does with arrays of all the links what ``Player`` and ``Outbox`` do with packets.
"""

import numpy as np

from hoplqg.arrays import Ints, Mask, owners
from hoplqg.plant.plant import Plant
from hoplqg.protocol.history import KnownBy
from hoplqg.protocol.orders import LOST
from hoplqg.protocol.wire import PLANT, Channel

from ..planning.plan import Plan


class Relaying:
    """Call :meth:`carry` at each step. ``span`` is the oldest age that the law reads."""

    def __init__(self, plan: Plan, span: int, runs: int | None) -> None:
        players, wiring = range(1, plan.problem.players + 1), plan.wiring
        ticks, links = wiring.outgoing(PLANT), wiring.links
        heard = [plan.hearing.columns(plan.network.heard[n - 1]) for n in players]
        self._hold = np.array([link.hold for link in links], np.intp)
        self._latest = self._hold + plan.window - 1
        oldest = max(int(channel.ages.max(initial=0)) for channel in ticks + links)
        depth = 1 + max(span, oldest + int(self._latest.max(initial=0)))
        self.known = KnownBy(depth, heard, len(plan.problem.origins), runs)
        self._ticked, self._tick_of = self._places(ticks, "target")
        self._sent, self._link_of = self._places(links, "source")
        self._filed, _ = self._places(links, "target")
        self._senders = np.array([link.source - 1 for link in links], np.intp)
        # For each step that still has packets held: what they hold, and when each link's is due.
        self._held: dict[int, tuple[Mask, Ints]] = {}

    def carry(self, plant: Plant) -> None:
        known, step, orders = self.known, plant.step, plant.link_orders()
        known.move_to(step)
        for number in plant.crashing:
            known.forget(number - 1)
            for _, due in self._held.values():
                due[self._senders == number - 1] = LOST
        known.flat[self._ticked[~plant.absent[self._tick_of]]] = True

        delay = self._hold[:, None] + orders.delay.astype(np.intp)
        useful = (orders.delay != LOST) & (orders.garble == 0) & (delay <= self._latest[:, None])
        due = np.where(useful & (orders.expected > 0), step + delay, LOST)
        self._held[step] = known.flat.take(self._sent, 0), due
        both_present = (orders.expected > 0) & (orders.copies > 0)
        for made, (news, due) in list(self._held.items()):
            arriving = ((due == step) & both_present).take(self._link_of, 0)
            known.learn(self._filed - (step - made) * known.width, news & arriving)
            if (due <= step).all():
                del self._held[made]

    def _places(self, channels: list[Channel], end: str) -> tuple[Ints, Ints]:
        """Return where one end keeps each number of these channels' packets, and its channel."""
        which = owners([len(channel.ages) for channel in channels])
        players = np.array([getattr(channel, end) - 1 for channel in channels], np.intp)
        ages, columns = (
            np.concatenate([which[:0], *(getattr(channel, part) for channel in channels)])
            for part in ("ages", "columns")
        )
        return self.known.locate(players[which], ages, columns), which
