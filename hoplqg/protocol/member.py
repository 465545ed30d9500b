"""What the plant's process and a player's share: the line to their supervisor, and waiting."""

import os
import socket
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import IO, Any

import msgpack

from ..errors import HoplqgError, RunError
from .bundle import MAX_DESCRIPTORS, Bundle
from .journal import compressing
from .packing import unpack
from .ports import DirectPorts, Ports
from .wire import PLANT, Channel, Mail
from .zeromq import ZeroMQPorts

_BEAT = 0.25
_RESEND_AFTER = 0.5


class _DismissedError(Exception):
    """The supervisor has closed its line, or has died."""


class Member:
    """One process of a run. It reads its descriptors and its bundle from ``control``.

    It sends back events, never a measurement: ``received``, ``ready``, ``beat``, and ``done`` or
    ``failed``. After the bundle, the supervisor sends only the addresses of other hosts, and to
    the plant of a watched run the actions.
    """

    ports: Ports
    steer: Callable[[Any], int]
    """Takes an action as plain data, and returns its step, which the same beat reports."""

    def __init__(self, control: socket.socket) -> None:
        self._control = control
        self._spare = os.open(os.devnull, os.O_RDONLY)  # First, so that its number is low.
        descriptors: list[int] = []
        while (message := socket.recv_fds(control, 1, MAX_DESCRIPTORS))[0] == b"f":
            descriptors += message[1]
        self.report("received")
        self._messages = msgpack.Unpacker()
        with control.makefile("rb") as stream:
            data = stream.read(int.from_bytes(stream.read(8), "little"))
        self.bundle = Bundle.restore(unpack(data))
        self.log: IO[bytes]
        if self.bundle.number == PLANT:
            self.log = os.fdopen(descriptors[0], "wb", buffering=1 << 16)
        else:
            append = partial(_write_all, descriptors[0])
            self.log = compressing(append, buffered=not self.bundle.restartable)
        self._sockets = descriptors[1:]
        self._endpoints: dict[int, list[str]] = {}
        self.next_beat = 0.0
        self.missed = 0
        """In real time, the inputs that have missed their deadline at the plant."""
        self._waiting: tuple[int, list[int]] | None = None
        self._waiting_since = self._resent = 0.0
        self._dropped: Counter[str] = Counter()
        name = f"hoplqg-p{self.bundle.number}" if self.bundle.number else "hoplqg-plant"
        with suppress(OSError):
            Path("/proc/self/comm").write_text(name)

    def serve(self, work: Callable[["Member"], dict[str, Any]]) -> None:
        """Do the work, keep its log whatever happens, and report how it ended."""
        try:
            with self.log:
                results = work(self)
            self.report("done", **results)
        except _DismissedError:
            pass
        except HoplqgError as error:
            self.report("failed", cause=str(error))
        except OSError as error:
            if error.filename:  # The log has no name here, so this is about another file.
                raise
            cause = f"{self.bundle.label} cannot write its log: {error.strerror}."
            self.report("failed", cause=f"{cause} Make room, or choose another output folder.")

    def open(
        self, incoming: list[Channel], dropped: Counter[str], not_enforced: list[str]
    ) -> Ports:
        """Open the sockets. ``not_enforced`` says which routes confinement leaves open."""
        transport = DirectPorts if self.bundle.direct else ZeroMQPorts
        self.ports = transport(self.bundle, incoming, self._sockets, self._spare)
        self._dropped = dropped
        self.report("ready", not_enforced=not_enforced)
        return self.ports

    def report(self, event: str, **details: Any) -> None:
        with suppress(ConnectionError):
            self._control.sendall(msgpack.packb({"event": event} | details))

    def beat(self, step: int, waiting: list[int] | None = None) -> None:
        """Flush the log and show a sign of life. Call it once ``next_beat`` has passed."""
        self.next_beat = monotonic() + _BEAT * self.bundle.slowness
        self.log.flush()
        self.ports.count_callers(self._dropped)
        taken: list[int] = []
        with suppress(BlockingIOError):
            self._read_line(taken)
        unreached = self.ports.repair(self._endpoints)
        self.report(
            "beat",
            pid=os.getpid(),
            missed=self.missed,
            step=step,
            taken=taken,
            waiting=waiting or [],
            strangers=self._dropped["refused-connection"] + self._dropped["wrong-run"],
            look_up=unreached,
        )

    def idle(self, step: int, awaited: list[int], sent: Mail) -> None:
        """Note a wait that timed out. A broken connection loses frames, so send these again."""
        now = monotonic()
        if self._waiting != (step, awaited):
            self._waiting, self._waiting_since, self._resent = (step, awaited.copy()), now, now
        waited, patience = now - self._waiting_since, self.bundle.patience
        if now - self._resent > _RESEND_AFTER * self.bundle.slowness:
            self._resent = now
            self.ports.send(sent)
        if now > self.next_beat:
            self.beat(step, awaited if waited > _RESEND_AFTER else None)
        if patience is not None and waited > patience:
            whom = ", ".join(self.bundle.labels[number] for number in awaited)
            when = f"at step {step}" if step >= 0 else "to join"
            raise RunError(f"{self.bundle.label} waited {patience:g} s for {whom} {when}.")

    def _read_line(self, taken: list[int]) -> None:
        """Read until the line has no more to give, or has been closed."""
        with suppress(ConnectionError):
            while data := self._control.recv(65_536, socket.MSG_DONTWAIT):
                self._messages.feed(data)
                for message in self._messages:
                    if isinstance(message, bytes):
                        taken.append(self.steer(unpack(message)))
                    else:
                        peer, endpoints = message
                        self._endpoints[peer] = endpoints
        raise _DismissedError


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]
