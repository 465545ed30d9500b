"""Look up hosts' names on a member's behalf, where a slow answer holds nothing up."""

import socket
from threading import Thread
from time import sleep
from typing import Any, TypeAlias

from hoplqg.protocol.connection import host_name

Address: TypeAlias = tuple[socket.AddressFamily, tuple[Any, ...]]

_PAUSE = 1.0
"""The seconds between two lookups of one name."""


def addresses(host: str, port: int) -> list[Address]:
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
            self._hosts[name] = [_numeric(*found) for found in addresses(name, 0)]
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
