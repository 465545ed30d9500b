"""Each fault does what it says, repeats exactly, and is survived."""

from functools import cache

import numpy as np
import pytest

from hoplqg import InputError, RunError
from hoplqg import faults as f
from hoplqg.agents.protocol import PlayerProtocol
from hoplqg.coordinator import audit, open_run, replay, run, sweep
from hoplqg.coordinator.results.logs import ages_held
from hoplqg.faults.fault import Effects
from hoplqg.laws.exact.smoother import Smoother

from ..support import as_json, case, paper, ring

pytestmark = pytest.mark.usefixtures("warm_fork_server")

EVERY_KIND = [
    f.Loss(probability=0.3),
    f.Burst(enter=0.2, leave=0.3),
    f.Delay(steps=2, link=(1, 2)),
    f.Jitter(steps=3),
    f.Duplication(probability=0.5),
    f.Corruption(probability=0.3),
    f.Outage(link=(2, 3)),
    f.Trace(delays=(0, 2, -1, 1)),
    f.SensorDropout(player=1, probability=0.8),
    f.SensorOffset(player=2, value=1.0),
    f.InputOffset(player=2, value=1.0),
    f.Saturation(limit=0.1),
    f.Stall(player=3),
    f.Crash(player=1),
]


def during(fault, start, stop):
    return type(fault)(**vars(fault) | {"start": start, "stop": stop})


def quick(problem, *faults, steps=100, **options):
    return run(problem, faults=faults, steps=steps, seed=7, backend="memory", **options)


@cache
def fault_free(make, *arguments, steps):
    return quick(make(*arguments), steps=steps).x


def test_every_kind_is_covered():
    assert {fault.kind for fault in EVERY_KIND} == set(f.KINDS)


@pytest.mark.parametrize("fault", EVERY_KIND, ids=lambda fault: fault.kind)
@pytest.mark.parametrize("length", [3, 40])
def test_the_trajectory_returns_to_the_fault_free_one(fault, length):
    steps = 180 + length
    struck = quick(ring(4), during(fault, 10, 10 + length), steps=steps)
    gap = abs(struck.x - fault_free(ring, 4, steps=steps)).max(axis=1)
    assert gap[:11].max() < 1e-12
    assert (gap.max() > 1e-5) == (fault.kind != "duplication")
    assert gap[-20:].max() < 1e-9
    assert audit(struck).clean


@pytest.mark.parametrize("fault", EVERY_KIND, ids=lambda fault: fault.kind)
def test_the_papers_unstable_plant_recovers_too(fault):
    struck = quick(paper(), during(fault, 10, 14), steps=200)
    assert abs(struck.x - fault_free(paper, steps=200))[-20:].max() < 1e-8


@pytest.mark.parametrize("backend", ["memory", "processes"])
def test_a_one_step_error_in_an_input_dies_out(backend):
    kick = f.InputOffset(player=2, value=1.0, start=10, stop=11)
    clean, struck = (
        run(paper(), faults=x, steps=70, seed=1, backend=backend) for x in ([], [kick])
    )
    assert struck.u[10] - clean.u[10] == pytest.approx([0, 1, 0])
    assert abs(struck.x - clean.x)[60:].max() < 1e-8


@pytest.mark.parametrize("player", [1, 2, 3])
@pytest.mark.parametrize("step", [20, 21])
def test_an_error_in_one_players_estimate_dies_out(monkeypatch, player, step):
    clean, decide = fault_free(paper, steps=120), PlayerProtocol._decide

    def upset(protocol):
        mail = decide(protocol)
        if (protocol.player.spec.number, protocol.step) == (player, step):
            protocol.player.records.rows[:, 6:] += 1.0
        return mail

    monkeypatch.setattr(PlayerProtocol, "_decide", upset)
    gap = abs(quick(paper(), steps=120).x - clean)
    assert gap.max() > 0.1
    assert gap[-10:].max() < 1e-8


@pytest.mark.parametrize(
    ("pattern", "transport"), [("network", "ipc"), ("network", "direct"), ("centralized", "ipc")]
)
def test_a_seed_repeats_a_run_with_every_fault_on_every_backend(pattern, transport):
    faults = [during(fault, 5 * n, 5 * n + 25) for n, fault in enumerate(EVERY_KIND)]
    options = {"steps": 130, "seed": 3, "fallback": "hold"}
    real = run(ring(), faults=faults, pattern=pattern, transport=transport, **options)
    memory = run(ring(), faults=faults, pattern=pattern, backend="memory", **options)
    assert np.array_equal(real.x, memory.x)
    assert np.array_equal(real.x, replay(real).x)
    batch = sweep(ring(), [faults], patterns=[pattern], runs=5, workers=1, **options)
    assert batch.costs[0, 0] == pytest.approx(real.cost_per_step, rel=1e-9)
    verdict = audit(real)
    assert verdict.clean
    assert verdict.dropped["corrupt"] and verdict.dropped["repeated"]


def test_faults_never_change_the_noise():
    problem = ring()
    noises = [
        (r.x[1:] - r.x[:-1] @ problem.A.T - r.u, r.y - r.x[:-1])
        for r in (quick(problem), quick(problem, *EVERY_KIND[:6], f.Stall(player=1, start=50)))
    ]
    assert np.array(noises[0]) == pytest.approx(np.array(noises[1]), abs=1e-12)


def lateness(*faults, steps=2000, players=2):
    """Return, for each step, how late player 1's news is at player 2."""
    return ages_held(quick(ring(players), *faults, steps=steps), 0, steps)[1, 10:, 0] - 1


def test_link_faults_have_the_stated_statistics():
    assert (lateness(f.Loss(probability=0.2)) > 0).mean() == pytest.approx(0.2, abs=0.03)
    assert (lateness(f.Corruption(probability=0.2)) > 0).mean() == pytest.approx(0.2, abs=0.03)
    assert set(lateness(f.Delay(steps=2), steps=50)) == {2}
    assert set(lateness(f.Delay(steps=2, link=(2, 3)), steps=50, players=3)) == {0}
    assert set(lateness(f.Jitter(steps=3), steps=300)) == {0, 1, 2, 3}
    # A frame that is two steps late is overtaken, and the lost one is made good by the next.
    assert list(lateness(f.Trace(delays=(2, 0, -1, -1, 0)), steps=20)) == [1, 0, 1, 2, 0] * 2
    bad = lateness(f.Burst(enter=0.05, leave=0.2)) > 0
    assert bad[1:][bad[:-1]].mean() == pytest.approx(0.8, abs=0.06)
    assert bad[1:][~bad[:-1]].mean() == pytest.approx(0.05, abs=0.02)


def test_player_faults_show_in_the_recording():
    result = quick(
        ring(), f.SensorDropout(player=1, start=5, stop=9), f.Saturation(player=2, limit=0.2)
    )
    assert np.argwhere(np.isnan(result.y)).tolist() == [[step, 0] for step in range(5, 9)]
    assert abs(result.u[:, 1]).max() == 0.2 < abs(result.u[:, 0]).max()


@pytest.mark.parametrize("fallback", ["zero", "hold"])
def test_the_plant_holds_or_zeroes_a_missing_input(fallback):
    result = quick(ring(), f.Stall(player=2, start=5, stop=9), fallback=fallback)
    assert set(result.u[5:9, 1]) == {0.0 if fallback == "zero" else result.u[4, 1]}
    assert np.argwhere(result.missed).tolist() == [[step, 1] for step in range(5, 9)]


def test_messages_and_memory_stay_bounded_through_an_outage(monkeypatch):
    sizes, tick = [], PlayerProtocol._tick

    def measured(protocol, *arguments):
        mail = tick(protocol, *arguments)
        held = sum(len(box._sound.held) for box in protocol.player._outboxes)
        sizes.append(
            (max(len(data) for _, data in mail), held, protocol.player.records._buffer.size)
        )
        return mail

    monkeypatch.setattr(PlayerProtocol, "_tick", measured)
    quick(ring(), f.Outage(link=(1, 2), start=50, stop=650), steps=700)
    assert (np.max(sizes, axis=0) <= np.max(sizes[:150], axis=0)).all()


@pytest.mark.parametrize(("loss", "most"), [(0.01, 304), (0.05, 467)])
def test_loss_costs_less_than_with_a_filter_that_ignores_the_gaps(monkeypatch, loss, most):
    def swept():
        return sweep(paper(), [f.Loss(probability=loss)], runs=100, steps=400, workers=1).rows[0]

    row = swept()
    assert row["diverged_share"] == 0
    assert 279 < row["mean_low"] < row["mean_high"] < most
    smoothed = Smoother._back_through_smoother  # With no weight on it, no gap holds a surprise.
    monkeypatch.setattr(Smoother, "_back_through_smoother", lambda *given: 0 * smoothed(*given))
    assert row["mean_high"] < swept()["mean_low"]


def test_a_diverging_run_says_when_and_where_and_keeps_its_data():
    with pytest.raises(RunError, match=r"diverged at step \d+: .* of player \d reached") as caught:
        quick(paper(), f.Outage(start=10), steps=1000)
    assert 10 < caught.value.result.steps < 200
    assert np.isfinite(caught.value.result.x).all()
    summary = as_json("run", "--loss", 1, "--seed", 1, "--out", "run", status=1)
    assert (summary["status"], summary["cost_per_step"]) == ("diverged", None)
    assert summary["audit"]["violations"] == []


def test_a_chain_with_sensor_delay_survives_loss():
    problem = case("chain-sensor-delay")
    clean, struck = (
        quick(problem, steps=400),
        quick(problem, f.Loss(probability=0.2, stop=50), steps=400),
    )
    assert abs(struck.x - clean.x)[-10:].max() < 1e-6 < abs(struck.x - clean.x).max()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: f.Loss(probability=5), "probability: expected a number from 0 to 1; found 5"),
        (lambda: f.Delay(steps=-1), "steps: expected a whole number from 0"),
        (lambda: f.Outage(start=10**400), "start: expected a whole number from 0 up"),
        (lambda: f.Saturation(limit=np.inf), "limit: expected a number from 0 up; found inf"),
        (lambda: f.Outage(start=5, stop=5), "a step after start"),
        (lambda: quick(ring(), f.Outage(link=(2, 1))), "does not have"),
        (lambda: quick(ring(), f.Crash(player=4)), "no player 4"),
    ],
)
def test_impossible_faults_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_players_and_links_go_by_name():
    problem = ring(names=["north", "east", "St. Louis"])
    named = [f.Crash(player="north", start=2, stop=5), f.Outage(link=("east", "St. Louis"))]
    numbered = [f.Crash(player=1, start=2, stop=5), f.Outage(link=(2, 3))]
    a, b = (run(problem, faults=x, steps=12, seed=1, backend="memory") for x in (named, numbered))
    assert (a.u == b.u).all() and a.missed[2:5, 0].all()
    assert open_run(a.folder).settings.faults == tuple(named)
    with pytest.raises(InputError, match="Did you mean 'north'"):
        run(problem, faults=[f.Crash(player="nrth")], backend="memory")


def test_a_burst_has_its_loss_rate_and_mean_length():
    effects, random = Effects(np.arange(2000), ring(), 1, 100), np.random.default_rng(0)

    def draw():
        return random.random(effects.lost.shape)

    draw.state = None
    f.Burst(loss_rate=0.2, mean_length=5).strike(effects, True, draw)
    bursts = (effects.lost[1:] & ~effects.lost[:-1]).sum()
    assert effects.lost.mean() == pytest.approx(0.2, rel=0.03)
    assert effects.lost.sum() / bursts == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"loss_rate": 0.6, "mean_length": 1}, "at most 0.5"),
        ({"loss_rate": 0.1, "leave": 0.5}, "enter and leave, or else"),
    ],
)
def test_an_impossible_burst_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        f.Burst(**keys)
