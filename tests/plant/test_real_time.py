"""Real time. Missed deadlines are ordinary, so no test depends on there being none."""

import os
import re
from io import BytesIO
from types import SimpleNamespace

import numpy as np
import pytest

from hoplqg import HoplqgWarning
from hoplqg import faults as f
from hoplqg.coordinator import audit, replay, run
from hoplqg.coordinator.backends.placement import Placement
from hoplqg.coordinator.plan import Plan
from hoplqg.plant import process
from hoplqg.plant.pace import Pace
from hoplqg.plant.protocol import PlantProtocol

from ..support import as_json, ring, with_policy

pytestmark = pytest.mark.usefixtures("warm_fork_server")


@pytest.mark.parametrize(("overrun", "lag"), [(1e-5, 1e-4), (1e-3, 0.05)])
def test_the_schedule_is_absolute_so_stalls_leave_no_drift(monkeypatch, overrun, lag):
    """On a pretend clock, with players that never answer, the plant once stalls for ten periods.

    With the larger overrun of every wait, a step that uses all its grace outlasts the period.
    """
    now, ticks = 0.0, []

    def receive_by(source, deadline):
        nonlocal now
        now = max(now, deadline) + overrun

    def send(mail):
        nonlocal now
        ticks.append(now)
        now += 0.1 * (len(ticks) == 20)

    monkeypatch.setattr(process, "monotonic", lambda: now)
    monkeypatch.setattr(process, "sleep", lambda seconds: receive_by(None, now + seconds))
    member = SimpleNamespace(
        ports=SimpleNamespace(send=send, receive_by=receive_by), next_beat=1e9, missed=0
    )
    spec = Plan.make(ring(), steps=500, seed=1, rate=100).plant_spec()
    process._keep_time(member, PlantProtocol(spec, BytesIO()), 0.01)
    late = np.array(ticks) - 0.01 * np.arange(500)
    assert late.min() >= 0
    assert late.max() > 0.08
    assert late[250:].max() < lag


def test_a_late_input_is_replaced_counted_and_told():
    problem = with_policy(ring(), 2, "Slow", steps=[10], seconds=0.3)
    result = run(problem, steps=60, seed=1, rate=50, fallback="hold")
    assert result.missed[10:15, 1].all()
    assert set(result.u[10:15, 1]) == {result.u[9, 1]}
    summary = result.summary()
    assert summary["missed_deadlines"] == result.missed.sum()
    assert 0 <= summary["jitter_ms"]["p50"] <= summary["jitter_ms"]["p99"]
    assert set(summary["latency_ms"]) == {"p50", "p90", "p99", "max"}
    # The audit holds every input that a player was told against what the plant applied.
    assert audit(result).clean
    # The next player in the ring went on without its neighbour.
    assert not result.missed[10:24, 2].all()


@pytest.mark.parametrize(("rate", "transport"), [(200, "ipc"), (5000, "ipc"), (5000, "direct")])
@pytest.mark.filterwarnings("ignore:This run cannot hold")
def test_a_recording_replays_exactly(rate, transport):
    faults = [f.Loss(probability=0.1), f.Crash(player=2, start=30, stop=40)]
    result = run(
        ring(), steps=250, seed=2, rate=rate, faults=faults, transport=transport, out="run"
    )
    again = replay("run")
    assert result.missed.any()
    assert np.array_equal(again.x, result.x)
    assert np.array_equal(again.u, result.u)
    assert audit(result).clean
    assert as_json("replay", "run")["identical"]


def findings(rate, latency, own=lambda now: 0.0):
    """Return what Pace finds in four seconds on a pretend clock, each with its time.

    ``latency(now)`` is how long player 2 of three takes to answer a tick, and ``own(now)`` how
    long the plant takes over a step.
    """
    pace, now, step, under_way, found = Pace(1 / rate, 3, 0.0), 0.0, 0, {}, []
    while now < 4:
        now = max(now, step / rate)
        pace.tick(now)
        under_way[step] = now + latency(now)
        now = max(now, min(under_way[step], (step + 1) / rate))
        for made in [made for made, comes in under_way.items() if comes <= now]:
            del under_way[made]
            pace.late(2, made, now)
        if finding := pace.judge([2] if step in under_way else [], now):
            found.append((now, finding))
        now, step = now + own(now), step + 1
    return found


@pytest.mark.parametrize(
    ("rate", "latency", "own"),
    [(100, 0.015, 0), (1000, 0.03, 0), (4, 0.3, 0), (5000, 1e-4, 1e-3), (100, 1e-3, 0.02)],
)
def test_a_rate_that_cannot_be_held_is_named_once_with_one_that_can(rate, latency, own):
    [(when, finding)] = findings(rate, lambda now: latency, lambda now: own)
    assert when < 2
    assert finding.missed == pytest.approx(1 / 3, abs=0.02)
    assert 0.2 < finding.would_do * (latency + own) < 0.6
    assert finding.slowest == (None if own else 2)
    assert not findings(finding.would_do, lambda now: latency, lambda now: own)


@pytest.mark.parametrize(
    ("latency", "own"),
    [
        (lambda now: 0.02 if int(200 * now) % 20 == 0 else 1e-3, lambda now: 0),
        (lambda now: 3 - now if 1 < now < 3 else 1e-3, lambda now: 0),
        (lambda now: 1e-3, lambda now: 2 if 0.5 < now < 0.6 else 3e-3),
    ],
    ids=["a few misses", "a player pauses", "the plant pauses"],
)
def test_a_pause_or_a_few_misses_are_not_blamed_on_the_rate(latency, own):
    assert not findings(200, latency, own)


def test_the_warning_comes_while_the_run_goes_on_and_names_the_flags_that_help():
    problem = with_policy(ring(), 2, "Slow", steps=list(range(200)), seconds=0.03)
    with pytest.warns(HoplqgWarning, match="cannot hold 100 Hz") as caught:
        warned = []
        run(problem, steps=200, seed=1, rate=100, progress=lambda *_: warned.append(len(caught)))
    assert warned[-2] == 1  # The last call comes after the run.
    message = str(caught[0].message)
    assert float(re.search(r"Try --rate ([\d.]+)\. ", message)[1]) <= 1 / (2 * 0.03)
    assert "--transport direct" in message


def test_a_run_that_has_fallen_behind_on_one_core_moves_to_all(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    placement, cores = Placement(together=True), []
    for beat, missed in enumerate(np.cumsum([2, 99, 50, 50, 50, 50, 3]), 1):
        placement.observe_deadlines(100 * beat, missed)
        cores.append(len(placement._chosen))
    assert cores == [1, 2, 2, 2, 2, 1, 1]
