"""A member's ends of its channels: what every transport offers, and the direct one."""

import os
import socket
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from select import select
from struct import pack
from time import monotonic

import zmq

from .bundle import Bundle
from .wire import Channel, Mail, dated, frame_bytes

RECEIVE_TIMEOUT = 0.1
"""After this many seconds a blocking receive raises one of ``SILENCE``, so that nothing hangs."""
SILENCE = zmq.Again, BlockingIOError

QUEUE = 256
"""About this many frames wait for a receiver that has stalled. Later ones are lost."""

_SELECT_LIMIT = 1024


class Ports(ABC):
    """``spare`` is an open descriptor with a low number, which this object may overwrite.

    The methods that do nothing here are for a transport whose channels have connections.
    """

    receive: dict[int, Callable[[], bytes]]
    """For each source, a call that waits a short while for its next frame."""

    def __init__(self, spare: int) -> None:
        self._spare = spare

    @abstractmethod
    def send(self, mail: Mail) -> None:
        """Send without ever blocking. A peer whose queue is full loses the frame."""

    @abstractmethod
    def receive_by(self, source: int, deadline: float) -> bytes | None:
        """Return a frame that has come, or that comes by the deadline."""

    @abstractmethod
    def forget(self, step: int) -> None:
        """Keep the unread frames up to this step from a process that takes this one's place."""

    @abstractmethod
    def close(self, linger: float) -> None:
        """Give the frames already sent this many seconds to leave, then let go."""

    def count_callers(self, counts: Counter[str]) -> None:
        """Add the connections refused, and those made again, since the last call."""
        return

    def repair(self, endpoints: dict[int, list[str]]) -> list[int]:
        """Mend the connections, given news of where peers are. Return the peers to look up."""
        return []

    def _readable(self, descriptor: int, seconds: float) -> bool:
        """Only select() waits for less than a millisecond, and it takes no high descriptor."""
        if descriptor >= _SELECT_LIMIT:
            descriptor = os.dup2(descriptor, self._spare)
        return bool(select([descriptor], (), (), seconds)[0])


class DirectPorts(Ports):
    """Each channel is a pair of datagram sockets with no address, which the launcher has made.

    ``descriptors`` are this member's ends, in the order of ``bundle.incoming`` and then of
    ``bundle.outgoing``. The launcher keeps copies, so a channel outlasts the death of either end.
    """

    def __init__(
        self, bundle: Bundle, channels: list[Channel], descriptors: list[int], spare: int
    ) -> None:
        super().__init__(spare)
        self._sockets = [socket.socket(fileno=descriptor) for descriptor in descriptors]
        inputs, outputs = self._sockets[: len(channels)], self._sockets[len(channels) :]
        timeout = pack("ll", *divmod(int(1e6 * RECEIVE_TIMEOUT * bundle.slowness), 10**6))
        self._inputs: dict[int, socket.socket] = {}
        self.receive = {}
        for channel, end in zip(channels, inputs, strict=True):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, timeout)
            self._inputs[channel.source] = end
            # The system cuts off what does not fit. One byte more shows a frame to be oversized.
            self.receive[channel.source] = partial(end.recv, channel.max_bytes + 1)
        self._send = {
            end.peer: output.send for end, output in zip(bundle.outgoing, outputs, strict=True)
        }

    def send(self, mail: Mail) -> None:
        for target, frame in mail:
            try:  # noqa: SIM105 - suppress() costs a microsecond a frame
                self._send[target](frame)
            except OSError:  # The queue is full, or the launcher has died after the receiver.
                pass

    def receive_by(self, source: int, deadline: float) -> bytes | None:
        if self._readable(self._inputs[source].fileno(), max(deadline - monotonic(), 0)):
            return self.receive[source]()
        return None

    def forget(self, step: int) -> None:
        for end in self._inputs.values():
            with suppress(BlockingIOError):
                while dated(end.recv(frame_bytes(), socket.MSG_PEEK | socket.MSG_DONTWAIT)) <= step:
                    end.recv(1)

    def close(self, linger: float) -> None:
        for end in self._sockets:
            end.close()
