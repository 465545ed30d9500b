"""A player's side of the step protocol: frames in, frames out, each one logged.

The process and the in-memory backend both drive this object. It has no sockets and no clock.
"""

from collections import Counter
from typing import IO

from hoplqg.protocol import wire
from hoplqg.protocol.journal import DEADLINE, Journal
from hoplqg.protocol.wire import INPUT, PLANT, STEP, Gate, Mail, Packet, encode

from .compiled import CompiledPlayer
from .player import Player
from .spec import PlayerSpec


class PlayerProtocol:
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
        self._addresses = {channel.target: channel.address() for channel in spec.outgoing}
        # Where frames can be lost, memos come so often that they would fill most of the log.
        memos = any(channel.sizes[wire.MEMO] > 0 for channel in spec.incoming)
        self._abridging = memos and spec.window > 1
        self.player = CompiledPlayer(spec) if spec.library else Player(spec)

    def receive(self, source: int, data: bytes) -> Mail:
        # The plant's tick is the player's clock; every other frame is checked against it.
        frame = self.gates[source].admit(data, self.step if source else self._last_step)
        if frame is None or frame.purpose != STEP:
            self._journal.add(self.step, source, data)
            if frame is not None and frame.purpose != wire.JOIN:
                self.ended = frame.purpose
            return []
        if source == PLANT:
            step = self.step = frame.step
            self._journal.add(step, source, data)
            return self._tick(step, frame.packets)
        if self._abridging and len(frame.packets) > 1 and not frame.corrupt:
            data = wire.abridged(data, frame)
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
        return [(PLANT, encode(self._addresses[PLANT], self.step, [packet]))]

    def _tick(self, step: int, packets: list[Packet]) -> Mail:
        mail = []
        for target, sound, garbled, copies in self.player.tick(step, packets):
            data = encode(self._addresses[target], step, sound)
            if garbled:
                data += wire.garbled(step, garbled)
            mail += [(target, data)] * copies
        self.awaited = self.player.expected.copy()
        return mail if self.awaited else mail + self._decide()
