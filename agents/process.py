"""A player's process: a thin shell between its station and its sockets."""

import os
import signal
from time import monotonic
from typing import Any

import zmq

from hoplqg.protocol import wire
from hoplqg.protocol.member import Member
from hoplqg.protocol.wire import PLANT, Mail, encode

from .confinement import confine
from .player import PlayerSpec
from .station import Station

# The share of a period for which a player waits for its neighbours in real time.
_LISTENING = 0.5


def play(member: Member) -> dict[str, Any]:
    """Be a player until the plant stops the run."""
    spec = PlayerSpec.restore(member.bundle.spec)
    gaps = confine(member.bundle, spec.policy)
    shell = _Shell(member, spec, gaps)
    try:
        shell.join()
        if member.bundle.rate:
            shell.keep_time(_LISTENING / member.bundle.rate)
        else:
            shell.keep_step()
    finally:
        member.ports.count_callers(shell.station.dropped)
        shell.station.close()
    if shell.station.ended == wire.CRASH:
        member.log.flush()
        member.report("crashing", step=shell.station.step)
        os.kill(os.getpid(), signal.SIGKILL)
    return {}


class _Shell:
    def __init__(self, member: Member, spec: PlayerSpec, gaps: list[str]) -> None:
        self._member, self._spec = member, spec
        self.station = Station(self._spec, member.log)
        if member.bundle.rate:
            self.station.player.rehearse()
        self._ports = member.open(self._spec.incoming, self.station.dropped, gaps)
        self._sent: Mail = []

    def join(self) -> None:
        """Greet the neighbours, and the plant once every incoming channel has proved itself.

        A player that starts in mid-run gets a tick in place of a greeting, and falls in at once.
        """
        station = self.station
        hello = [(c.target, encode(c.address(wire.JOIN), 0, [])) for c in self._spec.outgoing]
        self._sent = hello[1:]
        self._ports.send(self._sent)
        for source, gate in station.gates.items():
            while not gate.joined and station.step < 0 and station.ended is None:
                self._hear(source)
        if station.step < 0:
            self._sent = hello
            self._ports.send(hello[:1])

    def keep_step(self) -> None:
        station, member, hear = self.station, self._member, self._hear
        while station.ended is None:
            if not station.awaited:
                hear(PLANT)
            while station.awaited and station.ended is None:
                hear(station.awaited[0])
            if monotonic() > member.next_beat:
                member.beat(station.step)

    def keep_time(self, listening: float) -> None:
        station, ports = self.station, self._ports
        early: dict[int, tuple[bytes, int]] = {}
        while station.ended is None:
            if not station.awaited:
                self._hear(PLANT)
            deadline = monotonic() + listening
            # A player that has fallen behind skips to the newest tick.
            while station.ended is None and (data := ports.receive_by(PLANT, 0)) is not None:
                self._take(PLANT, data)
            for source in station.awaited.copy():
                self._listen(source, deadline, early)
            if station.awaited:
                ports.send(station.give_up())
            if monotonic() > self._member.next_beat:
                self._member.beat(station.step)

    def _listen(self, source: int, deadline: float, early: dict[int, tuple[bytes, int]]) -> None:
        """Take a neighbour's frames. One that has overtaken its tick waits in ``early``."""
        station = self.station
        # A neighbour that never stops talking must not keep the player from deciding.
        for _ in range(256):
            data, since = early.pop(source) if source in early else (None, -1)
            if data is None and (data := self._ports.receive_by(source, deadline)) is None:
                return
            if wire.dated(data) > station.step and since < self._spec.window:
                early[source] = data, since + 1
                return
            self._take(source, data)
            if source not in station.awaited:
                return

    def _hear(self, source: int) -> None:
        """Wait a short while for one frame."""
        member = self._member
        try:
            self._take(source, self._ports.receive[source]())
        except zmq.Again:
            slow = member.bundle.rate and self.station.step >= 0
            member.idle(self.station.step, [source], [] if slow else self._sent)
            # The plant may have stopped, or gone on without this player.
            if source != PLANT and (data := self._ports.receive_by(PLANT, 0)) is not None:
                self._take(PLANT, data)

    def _take(self, source: int, data: bytes) -> None:
        step = self.station.step
        mail = self.station.receive(source, data)
        self._ports.send(mail)
        if self.station.step != step:
            self._sent = mail
        else:
            self._sent += mail
