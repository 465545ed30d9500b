"""The plant's process: a thin shell between its protocol, its sockets and the clock."""

import os
import signal
import warnings
from contextlib import ExitStack, closing, suppress
from math import nan
from pathlib import Path
from time import monotonic, sleep, time
from typing import Any

from hoplqg.errors import HoplqgWarning, RunError, how_it_ended
from hoplqg.protocol import wire
from hoplqg.protocol.member import Member
from hoplqg.protocol.ports import RECEIVE_TIMEOUT, SILENCE

from .pace import Pace
from .protocol import PlantProtocol
from .spec import PlantSpec
from .steering import Action

# When the plant itself is late with a tick, the players still get this share of a period...
_GRACE = 0.9
# ...unless it is this many seconds behind. Then it waits for nobody, so the lag cannot build up.
_MAX_LAG = 0.05


class _Signalled(BaseException):
    """It must pass through a class that catches its own errors."""


def integrate(member: Member) -> dict[str, Any]:
    """Be the plant for a whole run."""
    # Whoever started this process has refused any code that the user did not allow.
    spec = PlantSpec.restore(member.bundle.spec, allow_code=True)
    has_code = spec.problem.plant_class is not None
    if has_code:
        _make_room_for_code(member)
    protocol = PlantProtocol(spec, member.log, paced=has_code and bool(member.bundle.rate))
    member.steer = lambda action: protocol.steer(Action.restore(action))
    with ExitStack() as afterwards, closing(protocol):
        ports = member.open(spec.incoming, protocol.dropped, [])
        afterwards.callback(ports.close, linger=0.5)
        afterwards.callback(member.log.flush)
        try:
            _join(member, protocol)
            started, start = time(), monotonic()
            if member.bundle.rate:
                _keep_time(member, protocol, 1 / member.bundle.rate)
            else:
                _keep_step(member, protocol)
            seconds = monotonic() - start
        except _Signalled as ending:
            raise RunError(f"the plant died: {how_it_ended(-ending.args[0])}.") from None
        finally:
            if has_code:
                _on_request_to_end(signal.SIG_IGN)  # A rig is about to be made safe.
            ports.count_callers(protocol.dropped)
            ports.send(protocol.announce(wire.STOP))
    timing = {"started": started, "seconds": seconds}
    return timing | {"divergence": protocol.divergence, "dropped": protocol.dropped}


def _make_room_for_code(member: Member) -> None:
    """Give a class or an FMU the user's environment, a way to warn, and an orderly end."""
    os.environb.update(member.bundle.environment)
    show = warnings.showwarning

    def forward(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category is HoplqgWarning:
            member.report("warning", text=str(message))
        else:
            show(message, category, *place)

    def unwind(number: int, _: object) -> None:
        _on_request_to_end(signal.SIG_IGN)
        raise _Signalled(number)

    warnings.showwarning = forward  # type: ignore[assignment]
    _on_request_to_end(unwind)


def _on_request_to_end(handler: Any) -> None:
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, handler)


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
    pace = Pace(period, len(protocol.gates), start)

    def slice_until(moment: float) -> float:
        if monotonic() > member.next_beat:
            member.beat(protocol.plant.step)
        return min(moment, monotonic() + RECEIVE_TIMEOUT)

    def sleep_until(moment: float) -> None:
        while (left := slice_until(moment) - monotonic()) > 0:
            sleep(left)

    while not protocol.finished:
        due = start + protocol.plant.step * period
        if protocol.plant.paced:  # A rig has moved on since its input, so read it only now.
            sleep_until(due)
            protocol.plant.sense()
        ticks = protocol.crashes() + protocol.ticks()
        sleep_until(due)
        sent = monotonic()
        ports.send(ticks)
        pace.tick(sent)
        deadline = max(due + period, min(sent + _GRACE * period, due + _MAX_LAG))
        for source in protocol.awaited.copy():
            while source in protocol.awaited:
                data = ports.receive_by(source, slice_until(deadline))
                if data is not None:
                    protocol.receive(source, data)
                    if source in protocol.awaited:
                        pace.late(source, wire.dated(data), monotonic())
                # Past the deadline, read only what has queued up, and not a flood for ever.
                if monotonic() > deadline + (0 if data is None else period):
                    break
        member.missed += len(protocol.awaited)
        if overrun := pace.judge(protocol.awaited, monotonic()):
            member.report("overrun", **overrun._asdict())
        protocol.advance((sent - due, nan if protocol.awaited else monotonic() - sent))
    sleep_until(start + protocol.plant.step * period)
    if protocol.plant.paced:
        protocol.plant.sense()
