"""The decoder takes any bytes."""

from collections import Counter
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hoplqg import RunError
from hoplqg.agents.protocol import PlayerProtocol
from hoplqg.coordinator.plan import Plan
from hoplqg.faults import Jitter
from hoplqg.plant.protocol import PlantProtocol
from hoplqg.protocol import wire

from ..support import ring

PLAN = Plan.make(ring(), steps=50, seed=1, faults=(Jitter(steps=2),))
LINK = PLAN.wiring.incoming(2)[1]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@st.composite
def frames(draw, last=2**62):
    """A well-formed frame's step and packets; the numbers are any bits at all."""
    step, packets = draw(st.integers(0, last)), []
    for content in draw(st.lists(st.sampled_from([wire.RECORDS, wire.MEMO]), max_size=3)):
        size = LINK.sizes[content]
        values = np.frombuffer(draw(st.binary(min_size=8 * size, max_size=8 * size))).copy()
        if draw(st.booleans()):
            values[:2] = draw(st.floats(-50, 50)), draw(st.floats(-50, 50))
        packets.append((content, step - draw(st.integers(0, min(step, 65_535))), values))
    return step, packets


def flat(packets):
    return [(content, made, values.tobytes()) for content, made, values in packets]


@seeded
@given(frames())
def test_a_frame_comes_back_as_it_was_written(frame):
    decoded = LINK.decode(wire.encode(LINK.address(), *frame))
    assert (decoded.step, flat(decoded.packets)) == (frame[0], flat(frame[1]))


@seeded
@given(frames(), st.integers(0), st.integers(1, 255), st.integers(0), st.binary(max_size=40))
def test_damage_never_yields_numbers_that_were_not_sent(frame, place, flip, keep, tail):
    data = bytearray(wire.encode(LINK.address(), *frame))
    data[place % len(data)] ^= flip
    for damaged in (bytes(data), bytes(data[: keep % len(data)]) + tail, tail):
        dropped = Counter()
        gate = wire.Gate(LINK, dropped)
        gate.joined = True
        if admitted := gate.admit(damaged, 2**63):
            assert {p[2] for p in flat(admitted.packets)} <= {p[2] for p in flat(frame[1])}
        else:
            assert dropped.total() == 1


@seeded
@given(frames(), st.integers(0), st.integers(0, 255))
def test_the_gate_admits_exactly_what_the_decoder_reads(frame, place, flip):
    step, packets = frame
    data = bytearray(wire.encode(LINK.address(), step, [(c, step, v) for c, _, v in packets[:1]]))
    data[place % len(data)] ^= flip * (place % 2)
    gate = wire.Gate(LINK, Counter())
    gate.joined = True
    admitted = gate.admit(bytes(data), 2**63)
    try:
        decoded = LINK.decode(bytes(data))
    except wire.BadFrameError:
        assert admitted is None
    else:
        assert (admitted.step, flat(admitted.packets)) == (decoded.step, flat(decoded.packets))


@seeded
@given(st.lists(frames(14), max_size=4))
def test_no_frame_from_a_neighbour_crashes_a_player(hostile):
    plant, player = (
        PlantProtocol(PLAN.plant_spec(), BytesIO()),
        PlayerProtocol(PLAN.player_spec(2), BytesIO()),
    )
    with np.errstate(all="ignore"):
        for step in range(14):
            player.receive(wire.PLANT, dict(plant.ticks())[2])
            mail = []
            for frame in hostile:
                mail += player.receive(1, wire.encode(LINK.address(), *frame))
            [(_, answer)] = mail or player.give_up()
            assert wire.dated(answer) == step
            assert not player.player._memos
            plant.advance()


def test_another_version_is_refused_at_the_start():
    hello = bytearray(wire.encode(LINK.address(wire.JOIN), 0, []))
    hello[2] += 1
    with pytest.raises(RunError, match="player 1 speaks version 2"):
        wire.Gate(LINK, Counter()).admit(bytes(hello), -1)
