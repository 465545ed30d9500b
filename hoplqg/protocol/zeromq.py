"""A member's ZeroMQ sockets: one for each channel, open to that channel's other end alone."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hmac import compare_digest
from ipaddress import ip_address
from threading import Thread
from time import monotonic
from typing import TypeAlias
from uuid import uuid4

import zmq
from zmq.utils import z85

from .bundle import Bundle, End
from .ports import QUEUE, RECEIVE_TIMEOUT, Ports
from .wire import Channel, Mail

Socket: TypeAlias = zmq.Socket[bytes]

_PROGRESS = zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED

# A frame this much too long is read and counted. Beyond that ZeroMQ cuts the connection unread.
_OVERSIZE_MARGIN = 65_536
_DONTWAIT, _EVENTS, _POLLIN = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.POLLIN)
_send = zmq.backend.Socket.send  # Without the Python wrapper, whose options are not needed.
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH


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


class ZeroMQPorts(Ports):
    """Each channel is a PUSH socket that connects to a PULL socket that listens.

    Nothing that sends ever listens, so there is no socket on which a third party could subscribe.
    ``listeners`` are bound file descriptors, in the order of ``bundle.incoming``.
    """

    def __init__(
        self, bundle: Bundle, channels: list[Channel], listeners: list[int], spare: int
    ) -> None:
        super().__init__(spare)
        self._bundle = bundle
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
        self._connections = {
            end.peer: Connection(self._context, bundle, end) for end in bundle.outgoing
        }
        self._outputs = {peer: line.socket for peer, line in self._connections.items()}
        self._descriptors = {peer: socket.fileno() for peer, socket in self._inputs.items()}
        self.receive = {peer: socket.recv for peer, socket in self._inputs.items()}

    def send(self, mail: Mail) -> None:
        for target, frame in mail:
            try:  # noqa: SIM105 - suppress() costs a microsecond a frame
                _send(self._outputs[target], frame, _DONTWAIT)
            except zmq.Again:
                pass

    def receive_by(self, source: int, deadline: float) -> bytes | None:
        socket = self._inputs[source]
        while not int(socket.get(_EVENTS)) & _POLLIN:
            left = deadline - monotonic()
            if left <= 0:
                return None
            self._readable(self._descriptors[source], left)  # ZeroMQ waits whole milliseconds.
        return socket.recv()

    def forget(self, step: int) -> None:
        """They are in this process's memory, and end with it."""

    def count_callers(self, counts: Counter[str]) -> None:
        for monitor, _ in self._monitors.poll(0):
            for event in _events(monitor):
                if event & _REFUSALS:
                    counts["refused-connection"] += 1
                elif monitor in self._connected:
                    counts["reconnection"] += 1
                else:
                    self._connected.add(monitor)

    def repair(self, endpoints: dict[int, list[str]]) -> list[int]:
        for peer, connection in self._connections.items():
            connection.endpoints = endpoints.get(peer, connection.endpoints)
            connection.repair()
            self._outputs[peer] = connection.socket
        return [peer for peer, line in self._connections.items() if line.needs_lookup]

    def close(self, linger: float) -> None:
        for socket in self._inputs.values():
            socket.disable_monitor()
        for socket in [*self._inputs.values(), *self._watching]:
            socket.close(0)
        for connection in self._connections.values():
            connection.close(linger)
        self._context.term()

    def _listen(self, end: End, channel: Channel, listener: int) -> Socket:
        socket = _new_socket(self._context, zmq.PULL)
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


def _new_socket(context: zmq.Context[Socket], kind: int) -> Socket:
    socket = context.socket(kind)
    socket.sndhwm = socket.rcvhwm = QUEUE
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 2
    return socket


def _events(monitor: Socket) -> Iterator[int]:
    """Yield what a socket's monitor has seen since the last call."""
    while int(monitor.get(zmq.EVENTS)) & zmq.POLLIN:
        yield int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)


def host_name(endpoint: str) -> str | None:
    """Return the name in a tcp endpoint, or None if it has an address, which needs no lookup."""
    transport, _, place = endpoint.partition("://")
    host = place.rpartition(":")[0].strip("[]")
    try:
        ip_address(host)
    except ValueError:
        return host if transport == "tcp" else None
    return None


class Connection:
    """A PUSH socket. Call :meth:`repair` now and then, and take ``socket`` afresh afterwards.

    ZeroMQ reconnects by itself, with two exceptions. It would look a name up in the thread that
    carries every frame, so it gets only addresses. And it gives up for good once a handshake goes
    wrong, as when another program has answered on the port.

    Attributes
    ----------
    endpoints
        Where the receiver may be. For a host's name, the supervisor supplies them.
    """

    _monitor: Socket | None
    _last_event: int | None

    def __init__(self, context: zmq.Context[Socket], bundle: Bundle, end: End) -> None:
        self._context, self._bundle, self._end = context, bundle, end
        self._named = host_name(end.endpoint) is not None
        self.endpoints = [] if self._named else [end.endpoint]
        self._open(None if self._named else end.endpoint)

    @property
    def needs_lookup(self) -> bool:
        return self._named and self._last_event != zmq.EVENT_CONNECTED

    def repair(self) -> None:
        """Start again where ZeroMQ has given up, or try the next address where one has failed."""
        if self._monitor is None:
            return
        for event in _events(self._monitor):
            self._last_event = event
        if not self.endpoints or self._last_event == zmq.EVENT_CONNECTED:
            return
        tried = self.endpoints.index(self._endpoint) if self._endpoint in self.endpoints else -1
        following = self.endpoints[(tried + 1) % len(self.endpoints)]
        still_trying = self._endpoint is not None and self._last_event is None
        gave_up = self._last_event == zmq.EVENT_DISCONNECTED
        if gave_up or (following != self._endpoint and not still_trying):
            self.close(0)
            self._open(following)

    def close(self, linger: float) -> None:
        if self._monitor is not None:
            self.socket.disable_monitor()
            self._monitor.close(0)
        self.socket.close(int(1000 * linger))

    def _open(self, endpoint: str | None) -> None:
        socket, bundle = _new_socket(self._context, zmq.PUSH), self._bundle
        self.socket, self._endpoint = socket, endpoint
        self._monitor = self._last_event = None
        socket.reconnect_ivl, socket.reconnect_ivl_max = 10, 250
        if bundle.secret_key and bundle.public_key:
            socket.curve_secretkey = bundle.secret_key.encode()
            socket.curve_publickey = bundle.public_key.encode()
            socket.curve_serverkey = self._end.key.encode()
            socket.ipv6 = "[" in (endpoint or "")
            # Left alone, TCP waits ever longer to retry across a cut cable.
            socket.connect_timeout, socket.tcp_maxrt = 1000, 2000
            socket.handshake_ivl = 5000  # Another program may accept the call and say nothing.
            self._monitor = socket.get_monitor_socket(_PROGRESS, f"inproc://{uuid4()}")
        else:
            socket.plain_username = str(bundle.number).encode()
            socket.plain_password = self._end.key.encode()
        if endpoint:
            socket.connect(endpoint)
