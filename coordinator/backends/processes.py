"""The process backend: the plant and every player on this machine, each in its own process."""

from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from socket import socket
from threading import Event
from typing import Any, TypeAlias

import msgpack

from hoplqg.errors import InputError
from hoplqg.laws.interface import Progress
from hoplqg.problem.sizes import MAX_PROCESSES, free_memory
from hoplqg.protocol.bundle import Bundle
from hoplqg.protocol.packing import pack
from hoplqg.protocol.wire import PLANT

from ..plan import Plan, user_code
from ..recording.trajectory import Outcome
from .bundles import channel_ends, listen, make_bundles, socket_pair
from .placement import Placement
from .spawner import Spawner, allow_open_files, member_descriptors
from .steering import Steering
from .supervisor import Child, Supervisor, start_allowance

_PREEMPTING_RATE = 500
"""Up to this rate, members keep the right to preempt other programs, as batch threads cannot."""
_ONE_CORE_PLAYERS = 5
"""Up to this many players start out on one core."""
_CROWD = 20
"""Past this many players, their heartbeats together would slow the run."""
_FAST_SLOWNESS = 4
"""At a high rate a heartbeat may cost a deadline, so the players' are this many times rarer."""
_ONE_CORE_RATE = 3000
"""In real time, one core does up to this many steps of single players a second."""
_BYTES_A_PROCESS = 8e6
_WATCHED_SLOWNESS = 0.4
"""The plant writes out its steps at each heartbeat, which a page wants ten times a second."""

_Channels: TypeAlias = tuple[dict[tuple[int, int], str], list[list[socket]]]
"""The endpoint of each channel, by its source and target, and the sockets of each member."""


class Processes:
    """Makes the channels and the bundles. ``cleanup`` closes what it opens."""

    def __init__(
        self,
        plan: Plan,
        folder: Path,
        readable: list[str] | None,
        timeout: float,
        cleanup: ExitStack,
        steering: Steering | None = None,
    ) -> None:
        self._plan, self._folder, self._timeout = plan, folder, timeout
        self._steering = steering
        _allow_descriptors(plan)
        self._spawner = Spawner.take()
        cleanup.callback(self._spawner.close)
        if plan.settings.transport == "direct":
            endpoints, sockets = _pair_up(plan, cleanup)
        else:
            endpoints, sockets = _bind(plan, self._spawner.socket_folder, cleanup)
        plant, *players = make_bundles(plan, endpoints)
        # A heartbeat of a quarter second may stretch to a quarter of the timeout.
        fast = (plan.settings.rate or 0) > _PREEMPTING_RATE
        slowness = max(1, min(max(len(players) / _CROWD, _FAST_SLOWNESS if fast else 1), timeout))
        # A silent member is found first. The plant's patience covers one that beats but never
        # answers.
        plant = replace(plant, slowness=_WATCHED_SLOWNESS) if steering else plant
        bundles = [replace(plant, patience=2 * timeout + start_allowance(len(players)))]
        bundles += [replace(player, readable=readable, slowness=slowness) for player in players]
        self._children = [Child(bundle, sockets[bundle.number]) for bundle in bundles]

    def run(self, stop: Event, progress: Progress) -> Outcome:
        plan, rate = self._plan, self._plan.settings.rate
        light = plan.problem.players <= _ONE_CORE_PLAYERS and not user_code(plan.problem)
        together = light and (rate or 0) * plan.problem.players <= _ONE_CORE_RATE
        placement = Placement(together, batch=not (rate and together))

        def on_beat(bundle: Bundle, beat: dict[str, Any]) -> None:
            if not rate or rate > _PREEMPTING_RATE:
                placement.admit(bundle.number, beat["pid"])
            if bundle.number == PLANT and self._steering:
                self._steer(self._steering, beat["taken"])
            if bundle.number == PLANT and beat["step"] >= 0:
                progress(beat["step"], plan.settings.steps)
                if not rate:
                    placement.observe(beat["step"])
                elif together and rate > _PREEMPTING_RATE:
                    placement.observe_deadlines(beat["step"] * plan.problem.players, beat["missed"])

        watch = Supervisor(
            self._spawner, self._children, self._folder, self._timeout, on_beat, _quicker(plan)
        )
        return watch.run(stop)

    def _steer(self, steering: Steering, taken: list[int]) -> None:
        """Note the steps at which the plant took actions, and pass it any new one."""
        for step in taken:
            steering.taken(step)
        if (line := self._children[PLANT].line) and (action := steering.asked()):
            with suppress(RuntimeError):  # The line has been shut, as the run is ending.
                line.write(msgpack.packb(pack(action)))


def _quicker(plan: Plan) -> list[str]:
    """Return the flags that would make a step of this run take less time."""
    settings, law = plan.settings, plan.controller.law
    helps = {
        "--transport direct": settings.transport != "direct",
        "--compiled": law == "local" and not settings.compiled,
        "--law local --compiled": law == "exact",
    }
    return [flag for flag, does in helps.items() if does]


def _allow_descriptors(plan: Plan) -> None:
    channels, transport = channel_ends(plan), plan.settings.transport
    outgoing, incoming = (Counter(side) for side in zip(*channels, strict=True))
    allow_open_files(
        member=max(member_descriptors(incoming[n], outgoing[n], transport) for n in incoming),
        launcher=len(channels) * (2 if transport == "direct" else 1) + len(incoming),
    )


def _bind(plan: Plan, folder: Path, cleanup: ExitStack) -> _Channels:
    """Give each member a listening socket for each of its incoming channels."""
    folder.mkdir(0o700)
    tcp, endpoints = plan.settings.transport == "tcp", {}
    sockets: list[list[socket]] = [[] for _ in plan.labels]
    for source, target in channel_ends(plan):
        endpoint = "tcp://127.0.0.1:0" if tcp else f"ipc://{folder}/{source}-{target}"
        sockets[target].append(listener := cleanup.enter_context(listen(endpoint)))
        bound = f"tcp://127.0.0.1:{listener.getsockname()[1]}" if tcp else endpoint
        endpoints[source, target] = bound
    return endpoints, sockets


def _pair_up(plan: Plan, cleanup: ExitStack) -> _Channels:
    """Give each member its end of a socket pair for each channel, the incoming ones first."""
    members, senders = range(len(plan.labels)), {}
    sockets: list[list[socket]] = [[] for _ in members]
    for member in members:
        for channel in plan.wiring.incoming(member):
            sender, receiver = map(cleanup.enter_context, socket_pair(channel, plan.labels))
            senders[channel.source, member] = sender
            sockets[member].append(receiver)
    for member in members:
        sockets[member] += [senders[member, c.target] for c in plan.wiring.outgoing(member)]
    return dict.fromkeys(senders, ""), sockets


def require_room_for_processes(players: int) -> None:
    remedy = "Add --backend memory to step them all in one process, or deploy them across hosts."
    if players > MAX_PROCESSES:
        raise InputError(
            f"This run has {players:,} players, and one machine gives a process each to at most "
            f"{MAX_PROCESSES}. {remedy}"
        )
    if (needed := players * _BYTES_A_PROCESS) > (free := free_memory()):
        raise InputError(
            f"A process for each of {players:,} players needs about {needed / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB is free. {remedy}"
        )
