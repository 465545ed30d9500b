"""A member's ZeroMQ sockets: one for each channel, open to that channel's other end alone."""

import sys
from collections import Counter
from contextlib import suppress
from hmac import compare_digest
from select import select
from threading import Thread
from time import monotonic
from typing import TypeAlias

import zmq
from zmq.utils import z85

from .bundle import Bundle, End
from .wire import Channel, Mail

_Socket: TypeAlias = zmq.Socket[bytes]

RECEIVE_TIMEOUT = 0.1
"""After this many seconds a blocking receive raises ``zmq.Again``, so that nothing hangs."""

_QUEUE = 256
# A frame this much too long is read and counted. Beyond that ZeroMQ cuts the connection unread.
_OVERSIZE_MARGIN = 65_536
_DONTWAIT, _EVENTS, _POLLIN = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.POLLIN)
_send = zmq.backend.Socket.send  # Without the Python wrapper, whose options are not needed.
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH


class Ports:
    """Each channel is a PUSH socket that connects to a PULL socket that listens.

    Nothing that sends ever listens, so there is no socket on which a third party could subscribe.
    ``listeners`` are bound file descriptors, in the order of ``bundle.incoming``.
    """

    def __init__(self, bundle: Bundle, channels: list[Channel], listeners: list[int]) -> None:
        self._bundle = bundle
        self._context: zmq.Context[_Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 3 * len(channels) + len(bundle.outgoing) + 8)
        authenticator = self._context.socket(zmq.REP)
        authenticator.bind("inproc://zeromq.zap.01")
        Thread(target=self._authenticate, args=[authenticator], daemon=True).start()
        self._monitors = zmq.Poller()
        self._connected: set[_Socket] = set()
        self._watching: list[_Socket] = []
        self._inputs = {
            end.peer: self._listen(end, channel, listener)
            for end, channel, listener in zip(bundle.incoming, channels, listeners, strict=True)
        }
        self._outputs = {end.peer: self._connect(end) for end in bundle.outgoing}
        self._descriptors = {peer: [socket.fileno()] for peer, socket in self._inputs.items()}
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
            select(self._descriptors[source], (), (), left)
        return socket.recv()

    def count_callers(self, counts: Counter[str]) -> None:
        """Add the connections refused, and those made again, since the last call."""
        while ready := self._monitors.poll(0):
            for monitor, _ in ready:
                event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
                if event & _REFUSALS:
                    counts["refused-connection"] += 1
                elif monitor in self._connected:
                    counts["reconnection"] += 1
                else:
                    self._connected.add(monitor)

    def close(self, linger: float) -> None:
        """Give the frames already sent this many seconds to leave, then let go."""
        for socket in self._inputs.values():
            socket.disable_monitor()
        for socket in [*self._outputs.values(), *self._inputs.values(), *self._watching]:
            socket.close(int(1000 * linger))
        self._context.term()

    def _listen(self, end: End, channel: Channel, listener: int) -> _Socket:
        socket = self._socket(zmq.PULL)
        socket.maxmsgsize = channel.max_bytes + _OVERSIZE_MARGIN
        socket.rcvtimeo = int(1000 * RECEIVE_TIMEOUT)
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

    def _connect(self, end: End) -> _Socket:
        socket, bundle = self._socket(zmq.PUSH), self._bundle
        socket.reconnect_ivl, socket.reconnect_ivl_max = 10, 250
        if bundle.secret_key and bundle.public_key:
            socket.curve_secretkey = bundle.secret_key.encode()
            socket.curve_publickey = bundle.public_key.encode()
            socket.curve_serverkey = end.key.encode()
            socket.ipv6 = "[" in end.endpoint
            # Left alone, TCP waits ever longer to retry across a cut cable.
            socket.connect_timeout, socket.tcp_maxrt = 1000, 2000
        else:
            socket.plain_username = str(bundle.number).encode()
            socket.plain_password = end.key.encode()
        socket.connect(end.endpoint)
        return socket

    def _socket(self, kind: int) -> _Socket:
        socket = self._context.socket(kind)
        socket.sndhwm = socket.rcvhwm = _QUEUE
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 2
        return socket

    def _authenticate(self, authenticator: _Socket) -> None:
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
