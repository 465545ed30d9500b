"""Give each member its bundle: its own share of the plan, its endpoints and its keys.

The launcher also makes the sockets and looks up hosts' names, which a confined member cannot.
"""

import secrets
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from threading import Thread
from time import sleep
from typing import Any, TypeAlias

from hoplqg.agents.confinement.import_paths import installed_in_place, python_paths
from hoplqg.errors import InputError
from hoplqg.protocol.bundle import Bundle, End
from hoplqg.protocol.ports import QUEUE
from hoplqg.protocol.wire import PLANT, Channel
from hoplqg.protocol.zeromq import host_name

from ..plan import Plan, user_code

_Address: TypeAlias = tuple[socket.AddressFamily, tuple[Any, ...]]

_PAUSE = 1.0
"""The seconds between two lookups of one name."""
_FRAMES_AT_ONCE = 4
"""A direct channel must hold those of two steps, each sent twice."""


def channel_ends(plan: Plan) -> list[tuple[int, int]]:
    """Return (source, target) of every channel."""
    members = range(plan.problem.players + 1)
    return [(c.source, c.target) for member in members for c in plan.wiring.incoming(member)]


def make_bundles(plan: Plan, endpoints: Mapping[tuple[int, int], str]) -> list[Bundle]:
    """Return the bundles by member number, with fresh keys."""
    for code in user_code(plan.problem):
        code.require_portable()
    members = range(plan.problem.players + 1)
    passwords = {ends: secrets.token_hex(16) for ends in endpoints}
    keys: list[list[str]] = []
    if plan.settings.transport == "tcp":
        import zmq

        keys = [[key.decode() for key in zmq.curve_keypair()] for _ in members]

    def end(peer: int, source: int, target: int) -> End:
        key = keys[peer][0] if keys else passwords[source, target]
        return End(peer, endpoints[source, target], key)

    return [
        Bundle(
            number=member,
            labels=plan.labels,
            spec=plan.plant_spec() if member == PLANT else plan.built_spec(member),
            incoming=[end(c.source, c.source, member) for c in plan.wiring.incoming(member)],
            outgoing=[end(c.target, member, c.target) for c in plan.wiring.outgoing(member)],
            public_key=keys[member][0] if keys else None,
            secret_key=keys[member][1] if keys else None,
            rate=plan.settings.rate,
            direct=plan.settings.transport == "direct",
        )
        for member in members
    ]


def readable_paths(grants: Sequence[str | PathLike[str]], secret: Sequence[Path]) -> list[str]:
    """Return what policies may read besides Python. Refuse a grant that shows a secret folder."""
    paths = [Path(grant).resolve() for grant in grants]
    for path in paths:
        if not path.exists():
            raise InputError(f"Cannot let players read {path}: it does not exist.")
    for path in [*paths, *python_paths()]:
        for folder in secret:
            if folder.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"Players may read {path}, which would show them the recording in {folder}. "
                    "Put the recording elsewhere with --out, or grant a narrower path."
                )
    return [str(path) for path in [*paths, *installed_in_place(secret)]]


def socket_pair(channel: Channel, labels: list[str]) -> tuple[socket.socket, socket.socket]:
    """Return a direct channel's sending and receiving end, once its longest frames have passed."""
    sender, receiver = socket.socketpair(type=socket.SOCK_DGRAM)
    sender.setblocking(False)
    receiver.shutdown(socket.SHUT_WR)  # A channel runs one way.
    room = min(QUEUE * channel.max_bytes, 2**30)
    for end, option in (sender, socket.SO_SNDBUF), (receiver, socket.SO_RCVBUF):
        if end.getsockopt(socket.SOL_SOCKET, option) < room:
            with suppress(OSError):  # Asked for too much, Linux gives its most and macOS refuses.
                end.setsockopt(socket.SOL_SOCKET, option, room)
    try:
        for _ in range(_FRAMES_AT_ONCE):
            sender.send(bytes(channel.max_bytes))
    except OSError:
        sender.close()
        receiver.close()
        raise InputError(
            f"A frame from {labels[channel.source]} to {labels[channel.target]} can take "
            f"{channel.max_bytes:,} bytes, which is too large for the direct transport here. Use "
            "--transport ipc, or make frames shorter with a smaller --window or --radius."
        ) from None
    for _ in range(_FRAMES_AT_ONCE):
        receiver.recv(1)
    return sender, receiver


def listen(endpoint: str) -> socket.socket:
    """Bind a channel's receiving end. The supervisor keeps it, so it outlasts a crash."""
    transport, _, place = endpoint.partition("://")
    try:
        if transport == "ipc":
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(place)
            listener.listen()
        else:
            host, _, port = place.rpartition(":")
            listener = _bind_first(_addresses(host.strip("[]"), int(port)))
    except OSError as error:
        raise InputError(
            f"Cannot listen on {endpoint}: {error.strerror}. "
            "Check that the address is this host's and that no other program holds the port."
        ) from None
    listener.setblocking(False)
    return listener


def _bind_first(candidates: list[_Address]) -> socket.socket:
    """A name may have addresses that this host cannot listen on, such as a router's."""
    for family, address in candidates[:-1]:
        with suppress(OSError):
            return socket.create_server(address, family=family)
    family, address = candidates[-1]
    return socket.create_server(address, family=family)


def _addresses(host: str, port: int) -> list[_Address]:
    """Return a host's addresses, IPv4 first, so that listener and caller start with the same."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "Not a valid name") from None
    unique = dict.fromkeys((family, address) for family, _, _, _, address in found)
    return sorted(unique, key=lambda entry: entry[0] != socket.AF_INET)


class Resolver:
    """Remembers the last answer for each name, and asks again while somebody wants it.

    Attributes
    ----------
    unknown
        The names that have had no address yet, each with the system's reason.
    """

    def __init__(self) -> None:
        self.unknown: dict[str, str] = {}
        self._hosts: dict[str, list[str]] = {}
        self._lookups: dict[str, Thread] = {}

    def endpoints(self, endpoint: str) -> list[str]:
        """Return at once the numeric forms of an endpoint with a name, as far as they are known."""
        if (name := host_name(endpoint)) is None:
            return []
        if name not in self._lookups or not self._lookups[name].is_alive():
            # A daemon, since a lookup cannot be cancelled and must not delay the exit.
            self._lookups[name] = Thread(target=self._look_up, args=[name], daemon=True)
            self._lookups[name].start()
        port = endpoint.rpartition(":")[2]
        return [f"tcp://{host}:{port}" for host in self._hosts.get(name, [])]

    def _look_up(self, name: str) -> None:
        try:
            self._hosts[name] = [_numeric(*found) for found in _addresses(name, 0)]
            self.unknown.pop(name, None)
        except OSError as error:
            if name not in self._hosts:
                self.unknown[name] = error.strerror or str(error)
        sleep(_PAUSE)


def _numeric(family: socket.AddressFamily, address: tuple[Any, ...]) -> str:
    if family == socket.AF_INET:
        return str(address[0])
    host, _, _, interface = address
    return f"[{host}%{interface}]" if interface else f"[{host}]"
