"""A player's process: a thin shell between its protocol and its sockets."""

import os
import signal
from time import monotonic
from typing import Any

from hoplqg.protocol import wire
from hoplqg.protocol.member import Member
from hoplqg.protocol.ports import SILENCE
from hoplqg.protocol.wire import PLANT, Mail, encode

from .compiled import load
from .confinement.sandbox import confine
from .protocol import PlayerProtocol
from .spec import PlayerSpec

# The share of a period for which a player waits for its neighbours in real time.
_LISTENING = 0.5


def play(member: Member) -> dict[str, Any]:
    """Be a player until the plant stops the run."""
    # Whoever started this process has refused any code that the user did not allow.
    spec = PlayerSpec.restore(member.bundle.spec, allow_code=True)
    if spec.library:  # A confined player can no longer read it.
        load(spec.library)
    not_enforced = confine(member.bundle, spec.policy)
    shell = _Shell(member, spec, not_enforced)
    try:
        shell.join()
        if member.bundle.rate:
            shell.keep_time(_LISTENING / member.bundle.rate)
        else:
            shell.keep_step()
    finally:
        member.ports.count_callers(shell.protocol.dropped)
        shell.protocol.close()
    if shell.protocol.ended == wire.CRASH:
        member.log.flush()
        member.ports.forget(shell.protocol.step)
        member.report("crashing", step=shell.protocol.step)
        os.kill(os.getpid(), signal.SIGKILL)
    return {}


class _Shell:
    def __init__(self, member: Member, spec: PlayerSpec, not_enforced: list[str]) -> None:
        self._member, self._spec = member, spec
        self.protocol = PlayerProtocol(self._spec, member.log)
        if member.bundle.rate:
            self.protocol.player.warm_up()
        self._ports = member.open(self._spec.incoming, self.protocol.dropped, not_enforced)
        self._sent: Mail = []

    def join(self) -> None:
        """Greet the neighbours, and the plant once every incoming channel has proved itself.

        A player that starts in mid-run gets a tick in place of a greeting, and falls in at once.
        """
        protocol = self.protocol
        self._member.beat(-1)
        hello = [(c.target, encode(c.address(wire.JOIN), 0, [])) for c in self._spec.outgoing]
        self._sent = hello[1:]
        self._ports.send(self._sent)
        for source, gate in protocol.gates.items():
            while not gate.joined and protocol.step < 0 and protocol.ended is None:
                self._hear(source)
        if protocol.step < 0:
            self._sent = hello
            self._ports.send(hello[:1])

    def keep_step(self) -> None:
        protocol, member, receive = self.protocol, self._member, self._ports.receive
        while protocol.ended is None:
            source = protocol.awaited[0] if protocol.awaited else PLANT
            if source == PLANT and monotonic() > member.next_beat:
                member.beat(protocol.step)
            try:
                self._take(source, receive[source]())
            except SILENCE:
                self._idle(source)

    def keep_time(self, listening: float) -> None:
        protocol, ports = self.protocol, self._ports
        early: dict[int, tuple[bytes, int]] = {}
        while protocol.ended is None:
            if not protocol.awaited:
                self._hear(PLANT)
            deadline = monotonic() + listening
            # A player that has fallen behind skips to the newest tick.
            while protocol.ended is None and (data := ports.receive_by(PLANT, 0)) is not None:
                self._take(PLANT, data)
            for source in protocol.awaited.copy():
                self._listen(source, deadline, early)
            if protocol.awaited:
                ports.send(protocol.give_up())
            if monotonic() > self._member.next_beat:
                self._member.beat(protocol.step)

    def _listen(self, source: int, deadline: float, early: dict[int, tuple[bytes, int]]) -> None:
        """Take a neighbour's frames. One that has overtaken its tick waits in ``early``."""
        protocol = self.protocol
        # A neighbour that never stops talking must not keep the player from deciding.
        for _ in range(256):
            data, since = early.pop(source) if source in early else (None, -1)
            if data is None and (data := self._ports.receive_by(source, deadline)) is None:
                return
            if wire.dated(data) > protocol.step and since < self._spec.window:
                early[source] = data, since + 1
                return
            self._take(source, data)
            if source not in protocol.awaited:
                return

    def _hear(self, source: int) -> None:
        """Wait a short while for one frame."""
        try:
            self._take(source, self._ports.receive[source]())
        except SILENCE:
            self._idle(source)

    def _idle(self, source: int) -> None:
        slow = self._member.bundle.rate and self.protocol.step >= 0
        self._member.idle(self.protocol.step, [source], [] if slow else self._sent)
        # The plant may have stopped, or gone on without this player.
        if source != PLANT and (data := self._ports.receive_by(PLANT, 0)) is not None:
            self._take(PLANT, data)

    def _take(self, source: int, data: bytes) -> None:
        protocol = self.protocol
        step, mail = protocol.step, protocol.receive(source, data)
        if mail:
            self._ports.send(mail)
        self._sent = self._sent + mail if protocol.step == step else mail
