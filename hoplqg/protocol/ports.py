"""A member's ZeroMQ sockets: one for each channel, open to that channel's other end alone."""

import os
from collections import Counter
from contextlib import suppress
from functools import cache
from hmac import compare_digest
from select import select
from threading import Thread
from time import monotonic

import zmq
from zmq.utils import z85

from .bundle import Bundle, End
from .connection import Connection, Socket, events, new_socket
from .wire import Channel, Mail

RECEIVE_TIMEOUT = 0.1
"""After this many seconds a blocking receive raises ``zmq.Again``, so that nothing hangs."""

# A frame this much too long is read and counted. Beyond that ZeroMQ cuts the connection unread.
_OVERSIZE_MARGIN = 65_536
_DONTWAIT, _EVENTS, _POLLIN = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.POLLIN)
_send = zmq.backend.Socket.send  # Without the Python wrapper, whose options are not needed.
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
_SELECT_LIMIT = 1024


def start_zeromq(bundle: Bundle) -> zmq.Context[Socket]:
    """Return this process's context. The first call starts its threads."""
    return _context(len(bundle.incoming) + len(bundle.outgoing))


@cache
def _context(channels: int) -> zmq.Context[Socket]:
    context: zmq.Context[Socket] = zmq.Context()
    # A socket and the two of its monitor, and as many again that may still be closing.
    context.set(zmq.MAX_SOCKETS, 6 * channels + 8)
    context.socket(zmq.PAIR).close()
    return context


class Ports:
    """Each channel is a PUSH socket that connects to a PULL socket that listens.

    Nothing that sends ever listens, so there is no socket on which a third party could subscribe.
    ``listeners`` are bound file descriptors, in the order of ``bundle.incoming``. ``spare``
    is an open descriptor with a low number, which this object may overwrite.
    """

    def __init__(
        self, bundle: Bundle, channels: list[Channel], listeners: list[int], spare: int
    ) -> None:
        self._bundle, self._spare = bundle, spare
        self._context = start_zeromq(bundle)
        authenticator = self._context.socket(zmq.REP)
        authenticator.bind("inproc://zeromq.zap.01")
        Thread(target=self._authenticate, args=[authenticator], daemon=True).start()
        self._monitors = zmq.Poller()
        self._connected: set[Socket] = set()
        self._watching: list[Socket] = []
        self._inputs = {
            end.peer: self._listen(end, channel, listener)
            for end, channel, listener in zip(bundle.incoming, channels, listeners, strict=True)
        }
        self.connections = {
            end.peer: Connection(self._context, bundle, end) for end in bundle.outgoing
        }
        self._outputs = {peer: line.socket for peer, line in self.connections.items()}
        self._descriptors = {peer: socket.fileno() for peer, socket in self._inputs.items()}
        self.receive = {peer: socket.recv for peer, socket in self._inputs.items()}

    def send(self, mail: Mail) -> None:
        """Send without ever blocking. A peer whose queue is full loses the frame."""
        for target, frame in mail:
            try:  # noqa: SIM105 - suppress() costs a microsecond a frame
                _send(self._outputs[target], frame, _DONTWAIT)
            except zmq.Again:
                pass

    def receive_by(self, source: int, deadline: float) -> bytes | None:
        """Return a frame that comes by the deadline. ZeroMQ's own waits are whole milliseconds."""
        socket = self._inputs[source]
        while not int(socket.get(_EVENTS)) & _POLLIN:
            left = deadline - monotonic()
            if left <= 0:
                return None
            # Only select() waits for less than a millisecond, and it takes no high descriptor.
            if (descriptor := self._descriptors[source]) >= _SELECT_LIMIT:
                descriptor = os.dup2(descriptor, self._spare)
            select([descriptor], (), (), left)
        return socket.recv()

    def count_callers(self, counts: Counter[str]) -> None:
        """Add the connections refused, and those made again, since the last call."""
        for monitor, _ in self._monitors.poll(0):
            for event in events(monitor):
                if event & _REFUSALS:
                    counts["refused-connection"] += 1
                elif monitor in self._connected:
                    counts["reconnection"] += 1
                else:
                    self._connected.add(monitor)

    def repair(self) -> None:
        """Open afresh each outgoing connection that would not come back by itself."""
        for peer, connection in self.connections.items():
            connection.repair()
            self._outputs[peer] = connection.socket

    def close(self, linger: float) -> None:
        """Give the frames already sent this many seconds to leave, then let go."""
        for socket in self._inputs.values():
            socket.disable_monitor()
        for socket in [*self._inputs.values(), *self._watching]:
            socket.close(0)
        for connection in self.connections.values():
            connection.close(linger)
        self._context.term()

    def _listen(self, end: End, channel: Channel, listener: int) -> Socket:
        socket = new_socket(self._context, zmq.PULL)
        socket.maxmsgsize = channel.max_bytes + _OVERSIZE_MARGIN
        socket.rcvtimeo = int(1000 * RECEIVE_TIMEOUT * self._bundle.slowness)
        socket.zap_domain = str(end.peer).encode()
        if self._bundle.secret_key:
            socket.curve_secretkey = self._bundle.secret_key.encode()
            socket.curve_server = True
        else:
            socket.plain_server = True
        monitor = socket.get_monitor_socket(_REFUSALS | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._watching.append(monitor)
        self._monitors.register(monitor, zmq.POLLIN)
        socket.use_fd = listener
        # The descriptor is bound already; a tcp name would only have to be resolved again.
        socket.bind("tcp://127.0.0.1:1" if end.endpoint.startswith("tcp") else end.endpoint)
        return socket

    def _authenticate(self, authenticator: Socket) -> None:
        """Answer ZeroMQ's authentication requests: each channel has one rightful caller."""
        curve = self._bundle.secret_key is not None
        expected = {
            str(end.peer).encode(): z85.decode(end.key.encode()) if curve else end.key.encode()
            for end in self._bundle.incoming
        }
        with authenticator, suppress(zmq.ContextTerminated):
            while True:
                version, request, domain, *_, credential = authenticator.recv_multipart()
                status = b"200" if compare_digest(credential, expected[domain]) else b"400"
                authenticator.send_multipart([version, request, status, b"", b"", b""])
