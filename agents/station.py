"""A player's side of the step protocol: frames in, frames out, each one logged.

The process and the in-memory backend both drive this object. It has no sockets and no clock.
"""

from collections import Counter
from typing import IO

from hoplqg.protocol import wire
from hoplqg.protocol.journal import DEADLINE, Journal
from hoplqg.protocol.orders import Orders
from hoplqg.protocol.wire import INPUT, ORDERS, PLANT, STEP, Frame, Gate, Mail, encode

from .outbox import Outbox
from .player import Player, PlayerSpec


class Station:
    """Give :meth:`receive` each frame that arrives, and send what it returns.

    Attributes
    ----------
    awaited
        The neighbours whose frames of this step are still to come. When the last one has, the
        player decides.
    ended
        ``wire.STOP`` or ``wire.CRASH``, once the plant has sent one.
    """

    def __init__(self, spec: PlayerSpec, log: IO[bytes]) -> None:
        self.step = -1
        self.awaited: list[int] = []
        self.ended: int | None = None
        self.dropped: Counter[str] = Counter()
        self.gates = {channel.source: Gate(channel, self.dropped) for channel in spec.incoming}
        self._journal = Journal(log, spec.incoming[0].run, spec.number)
        self._last_step = spec.steps - 1
        self._neighbours = [channel.source for channel in spec.incoming[1:]]
        self._to_plant = spec.outgoing[0].address()
        # Each link holds sound packets, and those that a fault will garble.
        self._links = [(c.target, c.address(), Outbox(c), Outbox(c)) for c in spec.outgoing[1:]]
        self.player = Player(spec)

    def receive(self, source: int, data: bytes) -> Mail:
        # The plant's tick is the player's clock; every other frame is checked against it.
        frame = self.gates[source].admit(data, self.step if source else self._last_step)
        if frame is None or frame.purpose != STEP:
            self._journal.add(self.step, source, data)
            if frame is not None and frame.purpose != wire.JOIN:
                self.ended = frame.purpose
            return []
        if source == PLANT:
            self.step = frame.step
            self._journal.add(self.step, source, data)
            mail = self._tick(frame)
            return mail if self.awaited else mail + self._decide()
        self._journal.add(self.step, source, data)
        self.player.hear(source, frame.packets)
        if frame.step == self.step and source in self.awaited:
            self.awaited.remove(source)
            if not self.awaited:
                return self._decide()
        return []

    def give_up(self) -> Mail:
        """Decide without the neighbours that are still awaited."""
        self._journal.add(self.step, DEADLINE, b"")
        self.awaited = []
        return self._decide()

    def close(self) -> None:
        self._journal.note(self.step, {"dropped": self.dropped})

    def _decide(self) -> Mail:
        packet = INPUT, self.step, self.player.decide()
        return [(PLANT, encode(self._to_plant, self.step, [packet]))]

    def _tick(self, frame: Frame) -> Mail:
        step, packets = frame.step, frame.packets
        news = self.player.tick(step, packets)
        mail: Mail = []
        if not packets or packets[-1][0] != ORDERS:
            self.awaited = self._neighbours.copy()
            for index, (target, address, sound, _) in enumerate(self._links):
                mail.append((target, encode(address, step, sound.post(step, news[index]))))
            return mail
        orders = Orders.split(packets[-1][2], len(self._links))
        self.awaited = [n for n, up in zip(self._neighbours, orders.expected, strict=True) if up]
        for index, (target, address, sound, unsound) in enumerate(self._links):
            good, bad = ([], news[index]) if orders.garble[index] else (news[index], [])
            data = encode(address, step, sound.post(step, good, orders.delay[index]))
            data += wire.garbled(step, unsound.post(step, bad, orders.delay[index]))
            mail += [(target, data)] * int(orders.copies[index])
        return mail
