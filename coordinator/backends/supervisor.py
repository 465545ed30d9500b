"""Start members, watch their heartbeats, and end them all together."""

import asyncio
import os
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from threading import Event
from typing import Any

import msgpack

from hoplqg.errors import how_it_ended, warn
from hoplqg.protocol.bundle import MAX_DESCRIPTORS, Bundle
from hoplqg.protocol.journal import next_log
from hoplqg.protocol.packing import pack
from hoplqg.protocol.wire import PLANT

from .. import sentences
from ..recording.trajectory import PLANT_LOG, Outcome
from .bundles import Resolver
from .spawner import CLOSING, Spawner

_POLL_INTERVAL = 0.125
_LEAVING = 0.05
"""Seconds that each member adds to the wait for all to end."""
# macOS refuses a message with descriptors, and does not wait, when too many lie unread.
_STARTING_AT_ONCE = 8


def start_allowance(members: int) -> float:
    """Return the seconds that a member gets on top of the timeout, while so many start."""
    return 10.0 + members // 4


@dataclass
class Child:
    """A member under supervision, and the sockets of its channels, as its ``Ports`` take them."""

    bundle: Bundle
    sockets: list[socket.socket]
    step: int = -1
    ready: bool = False
    silence: float = -inf
    line: asyncio.StreamWriter | None = field(default=None, repr=False)


class Supervisor:
    """Watches all members of a local run, or the one member that a host runs.

    ``on_beat`` gets each heartbeat with its member's bundle. Under ``unknown`` it lists the
    hosts' names that have no address, each with the reason. ``quicker`` are the flags to offer if
    the rate cannot be held.
    """

    def __init__(
        self,
        spawner: Spawner,
        children: list[Child],
        folder: Path,
        timeout: float,
        on_beat: Callable[[Bundle, dict[str, Any]], object],
        quicker: Sequence[str] = (),
    ) -> None:
        self._spawner, self._children, self._folder = spawner, children, folder
        self._timeout, self._on_beat, self._quicker = timeout, on_beat, quicker
        self._not_enforced: dict[str, None] = {}
        self._outcome: Outcome | None = None
        self._ended = asyncio.Event()
        self._starting = asyncio.Semaphore(_STARTING_AT_ONCE)
        self._resolver = Resolver()

    def run(self, stop: Event) -> Outcome:
        return asyncio.run(self._run(stop))

    async def _run(self, stop: Event) -> Outcome:
        tasks = [asyncio.create_task(self._supervise(child)) for child in self._children]
        for task in tasks:
            task.add_done_callback(lambda task: self._ended.set())
        ended = asyncio.create_task(self._ended.wait())
        while not self._ended.is_set():
            await asyncio.wait([ended], timeout=_POLL_INTERVAL)
            if stop.is_set():
                self._end(Outcome("interrupted"))
            if self._spawner.has_died():
                self._end(Outcome("failed", "The process that starts the members was killed."))
            self._check_heartbeats()
        for child in self._children:
            if child.line:
                with suppress(OSError):
                    child.line.write_eof()
        self._spawner.dismiss()
        patience = 3 + CLOSING + _LEAVING * len(tasks)
        for task in (await asyncio.wait(tasks, timeout=patience))[0]:
            task.result()
        assert self._outcome
        return replace(self._outcome, not_enforced=tuple(self._not_enforced))

    def _end(self, outcome: Outcome) -> None:
        """The first cause is the true one; what follows from it is not news."""
        self._outcome = self._outcome or outcome
        self._ended.set()

    def _fail(self, cause: str) -> None:
        """A member's own failure is news even when the plant is done: its log is not whole."""
        if self._outcome and self._outcome.status == "done":
            self._outcome = replace(self._outcome, status="failed", cause=cause)
        self._end(Outcome("failed", cause))

    def _check_heartbeats(self) -> None:
        # Counting polls, and not reading the clock, spares the members when we were suspended.
        for child in self._children:
            child.silence += _POLL_INTERVAL
            limit = self._timeout + (0 if child.ready else start_allowance(len(self._children)))
            if child.silence > limit:
                when = f"after step {child.step}" if child.step >= 0 else "at the start"
                cause = f"{child.bundle.label} is stuck: no sign of life for {limit:g} s {when}."
                self._end(Outcome("failed", f"{cause} If it is only slow, raise --timeout."))

    async def _supervise(self, child: Child) -> None:
        """See a member through its lives: a crash that a fault ordered starts the next."""
        try:
            while self._outcome is None and await self._run_once(child):
                pass
        except OSError as error:
            self._end(Outcome("failed", f"Cannot start {child.bundle.label}: {error.strerror}."))

    async def _run_once(self, child: Child) -> bool:
        """Run one process to its end, and return whether a fault made it crash."""
        child.ready, child.silence = False, -inf
        async with self._starting:
            if self._outcome:
                return False
            child.silence = 0.0
            reader, data = await self._start(child)
        assert child.line
        events: dict[str, dict[str, Any]] = {}
        unpacker = msgpack.Unpacker()
        try:
            while data:
                unpacker.feed(data)
                for event in unpacker:
                    events[event.pop("event")] = event
                    self._handle(child, events)
                data = b"" if "exited" in events else await _read(reader)
        finally:
            child.line.close()
            child.line = None
        if "crashing" in events:
            return True
        if "done" not in events:
            code = events.get("exited", {}).get("code")
            cause = "the process that started it is gone" if code is None else how_it_ended(code)
            if code or not self._outcome:  # A member that we dismissed leaves with no such code.
                self._fail(f"{child.bundle.label} died: {cause}.")
        elif len(self._children) == 1:
            self._end(Outcome("done"))
        else:
            child.silence = -inf
            await self._ended.wait()  # The plant's word ends the run, and may come after this.
        return False

    def _handle(self, child: Child, events: dict[str, dict[str, Any]]) -> None:
        child.silence = 0.0
        if ready := events.pop("ready", None):
            child.ready = True
            self._not_enforced |= dict.fromkeys(ready["not_enforced"])
        if beat := events.pop("beat", None):
            child.step = beat["step"]
            self._send_addresses(child, beat["look_up"])
            self._on_beat(child.bundle, beat | {"unknown": self._resolver.unknown.copy()})
        if warning := events.pop("warning", None):
            warn(warning["text"])
        if overrun := events.pop("overrun", None):
            self._name_overrun(child.bundle, **overrun)
        if failed := events.get("failed"):
            bug = f"{child.bundle.label} failed:\n{failed.get('bug')}"
            self._fail(failed.get("cause", bug))
        if "done" in events and child.bundle.number == PLANT:
            self._end(Outcome.of_plant(**events["done"], not_enforced=()))

    def _name_overrun(
        self, plant: Bundle, missed: float, would_do: float, slowest: int | None
    ) -> None:
        who = None if slowest is None else plant.labels[slowest]
        warn(sentences.rate_not_held(plant.rate or 0, missed, would_do, who, self._quicker))

    def _send_addresses(self, child: Child, peers: list[int]) -> None:
        for end in child.bundle.outgoing if peers else []:
            endpoints = self._resolver.endpoints(end.endpoint) if end.peer in peers else []
            if endpoints and child.line and self._outcome is None:
                child.line.write(msgpack.packb([end.peer, endpoints]))

    async def _start(self, child: Child) -> tuple[asyncio.StreamReader, bytes]:
        """Spawn a member, and hand it its log, its sockets and its bundle.

        Return its line and the first bytes on it. Our copies of its descriptors stay open until
        those have come, since macOS may discard a descriptor that its sender closes in transit.
        """
        number = child.bundle.number
        path = self._folder / PLANT_LOG if number == PLANT else next_log(self._folder, number)
        for end in child.bundle.outgoing:
            self._resolver.endpoints(end.endpoint)  # The lookups overlap the member's start.
        ours, theirs = socket.socketpair()
        with ExitStack() as on_failure, theirs:
            on_failure.enter_context(ours)
            with path.open("xb") as log:
                self._spawner.spawn(number, theirs)
                descriptors = [log.fileno(), *(end.fileno() for end in child.sockets)]
                for first in range(0, len(descriptors), MAX_DESCRIPTORS):
                    socket.send_fds(ours, [b"f"], descriptors[first : first + MAX_DESCRIPTORS])
                reader, child.line = await asyncio.open_connection(sock=ours)
                environment = list(os.environb.items()) if number == PLANT else []
                bundle = pack(replace(child.bundle, environment=environment))
                child.line.write(b"b" + len(bundle).to_bytes(8, "little") + bundle)
                received = await _read(reader)
            on_failure.pop_all()
        return reader, received


async def _read(reader: asyncio.StreamReader) -> bytes:
    try:
        return await reader.read(65_536)
    except ConnectionError:
        return b""
