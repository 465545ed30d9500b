"""The sending end of a channel, which keeps trying to reach its receiver."""

import sys
from collections.abc import Iterator
from ipaddress import ip_address
from typing import TypeAlias
from uuid import uuid4

import zmq

from .bundle import Bundle, End

Socket: TypeAlias = zmq.Socket[bytes]

_QUEUE = 256
_PROGRESS = zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED


def new_socket(context: zmq.Context[Socket], kind: int) -> Socket:
    socket = context.socket(kind)
    socket.sndhwm = socket.rcvhwm = _QUEUE
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 2
    return socket


def events(monitor: Socket) -> Iterator[int]:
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
        for event in events(self._monitor):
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
        socket, bundle = new_socket(self._context, zmq.PUSH), self._bundle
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
