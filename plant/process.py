"""The plant's process: a thin shell between its protocol, its sockets and the clock."""

from contextlib import suppress
from math import nan
from pathlib import Path
from time import monotonic, sleep, time
from typing import Any

from hoplqg.protocol import wire
from hoplqg.protocol.member import Member
from hoplqg.protocol.ports import RECEIVE_TIMEOUT, SILENCE

from .protocol import PlantProtocol
from .spec import PlantSpec
from .steering import Action

# When the plant itself is late with a tick, the players still get this share of a period...
_GRACE = 0.9
# ...unless it is this many seconds behind. Then it waits for nobody, so the lag cannot build up.
_MAX_LAG = 0.05


def integrate(member: Member) -> dict[str, Any]:
    """Be the plant for a whole run."""
    # Whoever started this process has refused any code that the user did not allow.
    spec = PlantSpec.restore(member.bundle.spec, allow_code=True)
    protocol = PlantProtocol(spec, member.log)
    member.steer = lambda action: protocol.steer(Action.restore(action))
    ports = member.open(spec.incoming, protocol.dropped, [])
    try:
        _join(member, protocol)
        started, start = time(), monotonic()
        if member.bundle.rate:
            _keep_time(member, protocol, 1 / member.bundle.rate)
        else:
            _keep_step(member, protocol)
        seconds = monotonic() - start
    finally:
        ports.count_callers(protocol.dropped)
        ports.send(protocol.announce(wire.STOP))
        protocol.close()
        member.log.flush()
        ports.close(linger=0.5)
    timing = {"started": started, "seconds": seconds}
    return timing | {"divergence": protocol.divergence, "dropped": protocol.dropped}


def _join(member: Member, protocol: PlantProtocol) -> None:
    member.beat(-1)
    hello = protocol.announce(wire.JOIN)
    member.ports.send(hello)
    while absent := [number for number, gate in protocol.gates.items() if not gate.joined]:
        deadline = monotonic() + RECEIVE_TIMEOUT
        for number in absent:
            if (data := member.ports.receive_by(number, deadline)) is not None:
                protocol.receive(number, data)
        if monotonic() >= deadline:
            member.idle(-1, absent, hello)


def _keep_step(member: Member, protocol: PlantProtocol) -> None:
    send, receive = member.ports.send, member.ports.receive
    while not protocol.finished:
        if protocol.plant.crashing:
            send(protocol.crashes())
        ticks = protocol.ticks()
        send(ticks)
        awaited = protocol.awaited
        while awaited:
            try:
                protocol.receive(awaited[0], receive[awaited[0]]())
            except SILENCE:
                member.idle(protocol.plant.step, awaited, ticks)
        protocol.advance()
        if monotonic() > member.next_beat:
            member.beat(protocol.plant.step)


def _keep_time(member: Member, protocol: PlantProtocol, period: float) -> None:
    """Tick k is due at start + k periods, whatever happened before, so nothing drifts."""
    with suppress(OSError):  # Linux otherwise lets each sleep run 50 microseconds over.
        Path("/proc/self/timerslack_ns").write_text("1")
    ports, start = member.ports, monotonic()

    def slice_until(moment: float) -> float:
        if monotonic() > member.next_beat:
            member.beat(protocol.plant.step)
        return min(moment, monotonic() + RECEIVE_TIMEOUT)

    def sleep_until(moment: float) -> None:
        while (left := slice_until(moment) - monotonic()) > 0:
            sleep(left)

    while not protocol.finished:
        due = start + protocol.plant.step * period
        ticks = protocol.crashes() + protocol.ticks()
        sleep_until(due)
        sent = monotonic()
        ports.send(ticks)
        deadline = max(due + period, min(sent + _GRACE * period, due + _MAX_LAG))
        for source in protocol.awaited.copy():
            while source in protocol.awaited:
                data = ports.receive_by(source, slice_until(deadline))
                if data is not None:
                    protocol.receive(source, data)
                # Past the deadline, read only what has queued up, and not a flood for ever.
                if monotonic() > deadline + (0 if data is None else period):
                    break
        member.missed += len(protocol.awaited)
        protocol.advance((sent - due, nan if protocol.awaited else monotonic() - sent))
    sleep_until(start + protocol.plant.step * period)
