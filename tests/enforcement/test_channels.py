"""Only a channel's two ends can use it, and a bad frame from one of them does no harm."""

import numpy as np
import pytest

from hoplqg.coordinator import audit, run
from hoplqg.coordinator.backends import processes
from hoplqg.protocol import journal, wire

from ..support import ring, with_policy

pytestmark = pytest.mark.usefixtures("warm_fork_server")

# A busy ZeroMQ socket looks for a new caller only at every hundredth frame.
OPTIONS = {"steps": 120, "seed": 1}


def intrude(monkeypatch, transport, channel, credentials_of):
    """Player 1 forges a frame with a member's keys. Return the run, and whether it got in."""
    make_bundles, (source, target) = processes.make_bundles, channel

    def informed(plan, endpoints):
        bundles = make_bundles(plan, endpoints)
        caller, options = bundles[credentials_of or 0], {}
        if credentials_of is not None and transport == "tcp":
            keys = caller.public_key, caller.secret_key, bundles[target].public_key
            options = dict(
                zip(("curve_publickey", "curve_secretkey", "curve_serverkey"), keys, strict=True)
            )
        elif credentials_of is not None:
            key = next((e.key for e in caller.outgoing if e.peer == target), caller.outgoing[0].key)
            options = {"plain_username": str(source), "plain_password": key}
        [victim] = [c for c in plan.wiring.incoming(target) if c.source == source]
        frame = wire.encode(victim.address(), 3, []).hex()
        bundles[1].spec.policy.parameters.update(
            endpoint=endpoints[channel], options=options, frame=frame
        )
        return bundles

    monkeypatch.setattr(processes, "make_bundles", informed)
    problem = with_policy(ring(), 1, "Intruder", file="enforcement/probes.py")
    # With confinement off, the keys alone must close the route.
    result = run(problem, transport=transport, confine=False, **OPTIONS)
    forged = bytes.fromhex(problem.policies[1].parameters["frame"])
    logs = result.folder.glob("player-*.log")
    return result, any(data == forged for log in logs for _, _, data in journal.entries(log))


@pytest.fixture(scope="module")
def undisturbed():
    return run(with_policy(ring(), 1, "Optimal"), backend="memory", **OPTIONS).x


@pytest.mark.parametrize(
    ("transport", "channel", "credentials_of"),
    [
        *((t, channel, 1) for t in ("ipc", "tcp") for channel in [(2, 3), (0, 2), (2, 0)]),
        ("ipc", (2, 3), None),
        ("tcp", (2, 3), None),
    ],
)
def test_a_player_can_neither_hear_nor_speak_on_anothers_channel(
    monkeypatch, undisturbed, transport, channel, credentials_of
):
    result, got_in = intrude(monkeypatch, transport, channel, credentials_of)
    assert not got_in
    assert np.array_equal(result.x, undisturbed)
    verdict = audit(result)
    assert verdict.clean
    if credentials_of:
        assert (verdict.dropped | result.outcome.dropped)["refused-connection"] > 0


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_the_same_frame_gets_in_with_the_rightful_key(monkeypatch, transport):
    _, got_in = intrude(monkeypatch, transport, (2, 3), credentials_of=2)
    assert got_in


def test_a_direct_channel_has_no_address_runs_one_way_and_is_held_by_its_two_ends(undisturbed):
    problem = with_policy(ring(), 2, "Stocktaker", file="enforcement/probes.py")
    result = run(problem, transport="direct", confine=False, **OPTIONS)
    assert np.array_equal(result.x, undisturbed)


@pytest.mark.parametrize("transport", ["ipc", "direct"])
def test_bad_frames_are_dropped_and_counted(undisturbed, transport):
    problem = with_policy(ring(), 1, "Babbler", file="enforcement/probes.py")
    result = run(problem, transport=transport, **OPTIONS)
    assert np.array_equal(result.x, undisturbed)
    expected = {"malformed": 2, "oversized": 1, "future-dated": 1, "wrong-run": 1}
    for counts in (audit(result).dropped, result.outcome.dropped):
        assert {reason: counts[reason] for reason in expected} == expected
        assert counts["repeated"] >= 1
