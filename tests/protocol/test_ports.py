"""The direct transport at its edges: full queues, dead peers, restarts and large frames."""

import fcntl
import os
import resource
from dataclasses import replace
from pathlib import Path
from time import monotonic

import numpy as np
import pytest

from hoplqg import InputError, build_problem
from hoplqg.coordinator import audit, run
from hoplqg.coordinator.backends.bundles import socket_pair
from hoplqg.faults import Crash, Duplication, Jitter, Loss
from hoplqg.protocol import journal, wire
from hoplqg.protocol.bundle import Bundle, End
from hoplqg.protocol.ports import SILENCE, DirectPorts

from ..support import ring

pytestmark = pytest.mark.usefixtures("warm_fork_server")

CHANNEL = wire.Channel(bytes(8), 1, 2, 1, np.zeros(0), np.zeros(0), [-1] * 4, max_bytes=100)
OPEN_FILES, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
SHARES = dict.fromkeys(("states", "inputs", "outputs"), 20)


def frame(step):
    return wire.encode(CHANNEL.address(), step, [])


@pytest.fixture
def ends():
    """The ports of a channel's sender and of its receiver."""
    sending, receiving = (end.detach() for end in socket_pair(CHANNEL, []))
    bundle = Bundle(1, [], None, [], [End(2, "", "")], None, None, None, slowness=0.1)
    with Path(os.devnull).open() as spare:
        sender = DirectPorts(bundle, [], [sending], spare.fileno())
        receiver = DirectPorts(replace(bundle, outgoing=[]), [CHANNEL], [receiving], spare.fileno())
        yield sender, receiver
    sender.close(0)
    receiver.close(0)


def unread(ports):
    return list(iter(lambda: ports.receive_by(1, 0), None))


def test_a_stalled_receiver_loses_the_later_frames_and_holds_nobody_up(ends):
    sender, receiver = ends
    frames = [frame(step) for step in range(5000)]
    sender.send([(2, data) for data in frames])
    kept = unread(receiver)
    assert 4 <= len(kept) < len(frames) and kept == frames[: len(kept)]
    sender.send([(2, frames[-1])])
    assert unread(receiver) == frames[-1:]
    receiver.close(0)
    sender.send([(2, data) for data in frames[:2]])  # Nor does a dead one.


def test_a_dead_sender_is_only_silent(ends):
    sender, receiver = ends
    sender.send([(2, frame(0))])
    sender.close(0)
    assert receiver.receive[1]() == frame(0)
    deadline = monotonic() + 0.01
    assert receiver.receive_by(1, deadline) is None and monotonic() >= deadline
    with pytest.raises(SILENCE):
        receiver.receive[1]()


@pytest.mark.skipif(0 <= OPEN_FILES < 2048, reason="needs more than 1024 open files")
def test_a_plant_of_hundreds_of_players_can_wait_on_a_descriptor_past_1024():
    sending, receiving = socket_pair(CHANNEL, [])
    bundle = Bundle(0, [], None, [], [], None, None, None)
    with sending, receiving, Path(os.devnull).open() as spare:
        high = fcntl.fcntl(receiving, fcntl.F_DUPFD, 1024)
        ports = DirectPorts(bundle, [CHANNEL], [high], spare.fileno())
        sending.send(frame(0))
        assert unread(ports) == [frame(0)]
        ports.close(0)


def test_a_crash_takes_the_old_frames_with_it_and_leaves_those_of_the_next_life(ends):
    sender, receiver = ends
    sender.send([(2, frame(step)) for step in (4, 5, 5, 7, 8)])
    receiver.forget(5)
    assert unread(receiver) == [frame(7), frame(8)]


def test_a_restarted_player_gets_no_frame_that_its_last_life_left_unread():
    faults = [Duplication(probability=1), Loss(probability=0.4), Crash(player=2, start=9, stop=10)]
    real, memory = (
        run(ring(), steps=30, seed=1, faults=faults, **how)
        for how in ({"transport": "direct"}, {"backend": "memory"})
    )
    entries = journal.entries(real.folder / "player-2-2.log")
    assert min(wire.dated(data) for _, source, data in entries if source >= 0) == 10
    assert np.array_equal(real.x, memory.x)
    assert audit(real).clean


def test_a_frame_too_large_is_refused_before_the_run():
    wide = build_problem(
        0.5 * np.eye(40), 1, W=1, V=1, Qxx=1, Quu=1, links=[(1, 2), (2, 1)], **SHARES
    )
    with pytest.raises(InputError, match=r"player 2 to player 1 can take [\d,]+ bytes.* ipc"):
        run(wide, faults=Jitter(steps=200), window=200, transport="direct", out="run")
    assert not Path("run").exists()
