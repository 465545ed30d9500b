"""Start members, watch their heartbeats, and end them all together."""

import asyncio
import resource
import signal
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event
from typing import Any

import msgpack

from hoplqg.protocol.bundle import MAX_DESCRIPTORS, Bundle
from hoplqg.protocol.journal import next_log
from hoplqg.protocol.packing import pack
from hoplqg.protocol.wire import PLANT

from ..recordings.outcome import Outcome
from ..recordings.trajectory import PLANT_LOG
from .spawner import Spawner

START_ALLOWANCE = 10.0
"""Seconds that a member gets on top of the timeout, to import what it needs."""

_LOOK = 0.125


@dataclass
class Charge:
    """A member under supervision, and the listening sockets of its incoming channels."""

    bundle: Bundle
    listeners: list[socket.socket]
    step: int = -1
    ready: bool = False
    silence: float = 0.0
    line: asyncio.StreamWriter | None = field(default=None, repr=False)


class Supervisor:
    """Watches all members of a local run, or the one member that a host runs.

    ``on_beat`` gets each heartbeat with its member's bundle.
    """

    def __init__(
        self,
        spawner: Spawner,
        charges: list[Charge],
        folder: Path,
        timeout: float,
        on_beat: Callable[[Bundle, dict[str, Any]], object],
    ) -> None:
        self._spawner, self._charges, self._folder = spawner, charges, folder
        self._timeout, self._on_beat = timeout, on_beat
        self._gaps: dict[str, None] = {}
        self._outcome: Outcome | None = None
        self._ended = asyncio.Event()

    def run(self, stop: Event) -> Outcome:
        return asyncio.run(self._run(stop))

    async def _run(self, stop: Event) -> Outcome:
        tasks = [asyncio.create_task(self._tend(charge)) for charge in self._charges]
        for task in tasks:
            task.add_done_callback(lambda task: self._ended.set())
        ended = asyncio.create_task(self._ended.wait())
        while not self._ended.is_set():
            await asyncio.wait([ended], timeout=_LOOK)
            if stop.is_set():
                self._end(Outcome("interrupted"))
            if self._spawner.has_died():
                self._end(Outcome("failed", "The process that starts the members was killed."))
            self._look_for_silence()
        for charge in self._charges:
            if charge.line:
                with suppress(OSError):
                    charge.line.write_eof()
        self._spawner.dismiss()
        for task in (await asyncio.wait(tasks, timeout=3))[0]:
            task.result()
        assert self._outcome
        return replace(self._outcome, not_enforced=tuple(self._gaps))

    def _end(self, outcome: Outcome) -> None:
        """The first cause is the true one; what follows from it is not news."""
        self._outcome = self._outcome or outcome
        self._ended.set()

    def _look_for_silence(self) -> None:
        # Counting looks, and not reading the clock, spares the members when we were suspended.
        for charge in self._charges:
            charge.silence += _LOOK
            limit = self._timeout + START_ALLOWANCE * (not charge.ready)
            if charge.silence > limit:
                when = f"after step {charge.step}" if charge.step >= 0 else "at the start"
                cause = f"{charge.bundle.label} is stuck: no sign of life for {limit:g} s {when}."
                self._end(Outcome("failed", f"{cause} If it is only slow, raise --timeout."))

    async def _tend(self, charge: Charge) -> None:
        """See a member through its lives: a crash that a fault ordered starts the next."""
        try:
            while self._outcome is None and await self._live(charge):
                pass
        except OSError as error:
            self._end(Outcome("failed", f"Cannot start {charge.bundle.label}: {error.strerror}."))

    async def _live(self, charge: Charge) -> bool:
        """Run one process to its end, and return whether a fault made it crash."""
        charge.ready, charge.silence = False, 0.0
        reader, charge.line = await asyncio.open_connection(sock=self._start(charge))
        bundle = pack(charge.bundle)
        charge.line.write(b"b" + len(bundle).to_bytes(8, "little") + bundle)
        events: dict[str, dict[str, Any]] = {}
        unpacker = msgpack.Unpacker()
        try:
            while "exited" not in events and (data := await _read(reader)):
                unpacker.feed(data)
                for event in unpacker:
                    events[event.pop("event")] = event
                    self._heed(charge, events)
        finally:
            charge.line.close()
            charge.line = None
        if "crashing" in events:
            return True
        if "done" not in events:
            code = events.get("exited", {}).get("code")
            self._end(Outcome("failed", f"{charge.bundle.label} died: {_death(code)}."))
        elif len(self._charges) == 1:
            self._end(Outcome("done"))
        else:
            charge.silence = -float("inf")
            await self._ended.wait()  # The plant's word ends the run, and may come after this.
        return False

    def _heed(self, charge: Charge, events: dict[str, dict[str, Any]]) -> None:
        charge.silence = 0.0
        if ready := events.pop("ready", None):
            charge.ready = True
            self._gaps |= dict.fromkeys(ready["not_enforced"])
        if beat := events.pop("beat", None):
            charge.step = beat["step"]
            self._on_beat(charge.bundle, beat)
        if failed := events.get("failed"):
            bug = f"{charge.bundle.label} failed:\n{failed.get('bug')}"
            self._end(Outcome("failed", failed.get("cause", bug)))
        if "done" in events and charge.bundle.number == PLANT:
            self._end(Outcome.of_plant(**events["done"], not_enforced=()))

    def _start(self, charge: Charge) -> socket.socket:
        """Spawn a member, and hand it its log and its listeners: it may open neither itself."""
        number = charge.bundle.number
        path = self._folder / PLANT_LOG if number == PLANT else next_log(self._folder, number)
        with path.open("xb") as log:
            line = self._spawner.spawn(number)
            descriptors = [log.fileno(), *(listener.fileno() for listener in charge.listeners)]
            for first in range(0, len(descriptors), MAX_DESCRIPTORS):
                socket.send_fds(line, [b"f"], descriptors[first : first + MAX_DESCRIPTORS])
        return line


def allow_open_files(count: int) -> None:
    """Raise this process's limit on open files, as far as the system lets it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


async def _read(reader: asyncio.StreamReader) -> bytes:
    try:
        return await reader.read(65_536)
    except ConnectionError:
        return b""


def _death(code: int | None) -> str:
    if code is None:
        return "the process that started it is gone"
    if code < 0:
        return f"it was killed by {signal.Signals(-code).name}"
    return f"it exited with status {code}"
