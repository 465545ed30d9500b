"""The plant's process: a thin shell between its station, its sockets and the clock."""

from contextlib import suppress
from math import nan
from pathlib import Path
from time import monotonic, sleep, time
from typing import Any

import zmq

from hoplqg.protocol import wire
from hoplqg.protocol.member import Member
from hoplqg.protocol.ports import RECEIVE_TIMEOUT

from .plant import PlantSpec
from .station import PlantStation

# When the plant itself is late with a tick, the players still get this share of a period...
_GRACE = 0.9
# ...unless it is this many seconds behind. Then it waits for nobody, so the lag cannot build up.
_MAX_LAG = 0.05


def integrate(member: Member) -> dict[str, Any]:
    """Be the plant for a whole run."""
    spec = PlantSpec.restore(member.bundle.spec)
    station = PlantStation(spec, member.log)
    ports = member.open(spec.incoming, station.dropped, [])
    try:
        _join(member, station)
        started, start = time(), monotonic()
        if member.bundle.rate:
            _keep_time(member, station, 1 / member.bundle.rate)
        else:
            _keep_step(member, station)
        seconds = monotonic() - start
    finally:
        ports.count_callers(station.dropped)
        ports.send(station.announce(wire.STOP))
        station.close()
        member.log.flush()
        ports.close(linger=0.5)
    timing = {"started": started, "seconds": seconds}
    return timing | {"divergence": station.divergence, "dropped": station.dropped}


def _join(member: Member, station: PlantStation) -> None:
    hello = station.announce(wire.JOIN)
    member.ports.send(hello)
    while absent := [number for number, gate in station.gates.items() if not gate.joined]:
        deadline = monotonic() + RECEIVE_TIMEOUT
        for number in absent:
            if (data := member.ports.receive_by(number, deadline)) is not None:
                station.receive(number, data)
        if monotonic() >= deadline:
            member.idle(-1, absent, hello)


def _keep_step(member: Member, station: PlantStation) -> None:
    send, receive = member.ports.send, member.ports.receive
    while not station.finished:
        send(station.crashes())
        ticks = station.ticks()
        send(ticks)
        awaited = station.awaited
        while awaited:
            try:
                station.receive(awaited[0], receive[awaited[0]]())
            except zmq.Again:
                member.idle(station.plant.step, awaited, ticks)
        station.advance()
        if monotonic() > member.next_beat:
            member.beat(station.plant.step)


def _keep_time(member: Member, station: PlantStation, period: float) -> None:
    """Tick k is due at start + k periods, whatever happened before, so nothing drifts."""
    with suppress(OSError):  # Linux otherwise lets each sleep run 50 microseconds over.
        Path("/proc/self/timerslack_ns").write_text("1")
    ports, start = member.ports, monotonic()

    def slice_until(moment: float) -> float:
        if monotonic() > member.next_beat:
            member.beat(station.plant.step)
        return min(moment, monotonic() + RECEIVE_TIMEOUT)

    while not station.finished:
        due = start + station.plant.step * period
        ticks = station.crashes() + station.ticks()
        while (left := slice_until(due) - monotonic()) > 0:
            sleep(left)
        sent = monotonic()
        ports.send(ticks)
        deadline = max(due + period, min(sent + _GRACE * period, due + _MAX_LAG))
        for source in station.awaited.copy():
            while source in station.awaited:
                data = ports.receive_by(source, slice_until(deadline))
                if data is not None:
                    station.receive(source, data)
                # Past the deadline, read only what has queued up, and not a flood for ever.
                if monotonic() > deadline + (0 if data is None else period):
                    break
        station.advance((sent - due, nan if station.awaited else monotonic() - sent))
    while (left := slice_until(start + station.plant.step * period) - monotonic()) > 0:
        sleep(left)
