"""Many players are stepped together, with the numbers of their own code and in little memory."""

import tracemalloc
from dataclasses import replace
from functools import cache
from zlib import crc32

import numpy as np
import pytest
import scipy.sparse as sp

from hoplqg import InputError, build_problem, synthesize
from hoplqg.coordinator import audit, open_run, replay, run, sweep
from hoplqg.faults import (
    Burst,
    Corruption,
    Crash,
    Delay,
    Duplication,
    InputOffset,
    Jitter,
    Loss,
    Saturation,
    SensorDropout,
    SensorOffset,
    Stall,
)
from hoplqg.loop.windows import Windows

from ..support import with_policy

UNEVEN = {
    "A": 0.5 * np.eye(5) + 0.2 * np.eye(5, k=1) + 0.2 * np.eye(5, k=-1),
    "B": np.eye(5)[:, [0, 1, 3, 4]],
    "states": [2, 1, 1, 1],
    "inputs": [2, 0, 1, 1],
    "links": [[1, 2, 1], [2, 3, 2], [3, 4, 1], [4, 3, 1], [3, 1, 3]],
    "sensor_delay": 1,
}
COSTS = {"W": 1, "V": 1, "Qxx": 1, "Quu": 1}
EXTRAS = {
    "plain": {},
    "limits": {
        "limits": {"u_min": 0.8, "u_max": 1.1},
        "operating_point": {"x": 2, "u": 1, "y": 3},
    },
    "dead time": {"input_delay": 1},
    "set points": {"tracking": {"outputs": [1]}},
}


@cache
def designed(extra):
    problem = build_problem(**UNEVEN | COSTS | EXTRAS[extra])
    return problem, synthesize(
        problem, radius=2, punctual=True, check=False, memory=2, margin=int(extra == "limits")
    )


LOSS = Loss(probability=0.2)
LINKS = [Jitter(steps=2), Corruption(probability=0.1), Burst(enter=0.1, leave=0.2)]
ABSENCES = [Crash(player=3, start=2, stop=4), Crash(player=1, start=20, stop=21)]
ABSENCES += [Stall(player=4, start=8, stop=25), Stall(player=3, start=30, stop=32)]


@pytest.mark.parametrize(
    ("extra", "faults", "window", "together"),
    [
        ("plain", [], None, True),
        ("plain", [SensorOffset(value=1), InputOffset(value=1), Saturation(limit=1.1)], None, True),
        ("plain", [SensorDropout(probability=0.3)], None, True),
        ("plain", [LOSS, Duplication(probability=0.2)], None, True),
        ("plain", LINKS, None, True),
        ("plain", [Jitter(steps=4), LOSS], 2, True),
        ("plain", [*ABSENCES, Jitter(steps=3)], None, True),
        ("limits", [], None, True),
        ("limits", [LOSS, *ABSENCES, SensorDropout(probability=0.1)], None, True),
        ("dead time", [Delay(steps=1)], None, True),
        ("plain", [LOSS], 1, False),
        ("set points", [LOSS], None, False),
    ],
)
def test_a_run_without_frames_has_the_numbers_of_the_players_own_code(
    extra, faults, window, together, monkeypatch
):
    options = {"steps": 40, "seed": 3, "faults": faults, "window": window, "backend": "memory"}
    own = run(*designed(extra), **options)
    assert audit(own).clean
    monkeypatch.setattr("hoplqg.coordinator.plan.MAX_PROCESSES", 3)
    monkeypatch.setattr("hoplqg.coordinator.plan.FEW_PLAYERS", 3)
    frameless = run(*designed(extra), **options)
    assert (frameless.plan.joint_share is not None) == together
    assert not list(frameless.folder.glob("*.log"))
    for name in ("x", "u", "y", "missed"):
        np.testing.assert_allclose(getattr(frameless, name), getattr(own, name), 0, 1e-12)


def test_a_sweep_of_all_players_together_equals_their_own_runs(monkeypatch):
    problem, levels = (
        designed("limits")[0].with_design(radius=1, memory=1, punctual=True),
        [[], LINKS],
    )
    monkeypatch.setattr("hoplqg.coordinator.plan.FEW_PLAYERS", 3)
    monkeypatch.setattr("hoplqg.coordinator.backends.batch.OneByOne", None)
    costs = sweep(problem, levels, runs=2, steps=30, workers=1).costs
    options = {"controller": synthesize(problem, check=False), "steps": 30, "backend": "memory"}
    for (level, seed), cost in np.ndenumerate(costs):
        own = run(problem, seed=seed, faults=levels[level], **options)
        assert cost == pytest.approx(own.cost_per_step, rel=1e-12)


def chain(players, beside=0.2, **changes):
    A = sp.diags_array([beside, 0.5, beside], offsets=[-1, 0, 1], shape=(players, players))
    return build_problem(A, 1, **COSTS | changes)


def feedback(problem, gain):
    """Return u_i = gain y_i as a local law, with no synthesis."""
    network = replace(problem.network, radius=0)
    windows = Windows.of(problem.inputs, problem.outputs, network.heard, 0, 1)
    return replace(
        designed("plain")[1],
        weights=np.where(windows.ages == 0, gain, 0.0),
        fallback=None,
        reach=1,
        scales=np.ones(len(windows.ages)),
        precisions=np.tile([1.0, 0, 1], problem.players),
        inputs=problem.inputs,
        outputs=problem.outputs,
        network=network,
        fingerprint=problem.fingerprint(),
    )


def test_thousands_of_players_run_in_little_memory_and_measure_their_cost():
    problem = chain(4000, beside=0, links=[], P0=1.09 / 0.96)
    controller = feedback(problem, -0.3)
    tracemalloc.start()
    run(problem, controller, steps=50, seed=1, backend="memory", out="run")
    result = open_run("run")
    summary, peak = result.summary(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 4000**2
    # x(k+1) = 0.2 x - 0.3 v + w, so x has the variance that it starts with.
    assert summary["cost_per_step"] / 4000 == pytest.approx(1.09 * 1.09 / 0.96 + 0.09, rel=0.01)
    assert np.array_equal(replay(result).x, result.x)
    with pytest.raises(InputError, match=r"nothing to audit.*no frames"):
        audit(result)


def test_a_dense_problem_keeps_its_noise_when_the_plant_goes_sparse():
    """The release drew each step's w and v from one stream, and used symmetric roots."""
    problem = chain(130, W=np.kron(np.eye(65), [[5.0, 4.0], [4.0, 5.0]]), V=4, links=[])
    result = run(problem, feedback(problem, -0.3), steps=3, seed=7, backend="memory")
    stream = np.random.SeedSequence(7, spawn_key=(crc32(b"noise"),))
    w, v = np.hsplit(np.random.default_rng(stream).standard_normal((4, 260)), 2)
    moved = result.x[:-1] @ problem.A.T + result.u
    np.testing.assert_allclose(result.x[1:] - moved, w[1:] @ np.kron(np.eye(65), [[2, 1], [1, 2]]))
    np.testing.assert_allclose(result.y - result.x[:-1], 2 * v[:-1])


def test_what_would_exhaust_the_machine_is_refused_with_the_way_out():
    problem = chain(10_001, links=[])
    with pytest.raises(InputError, match=r"10,001 players.*--backend memory"):
        run(problem)
    with pytest.raises(InputError, match="--radius"):
        run(with_policy(problem, 1, "Leaky"), backend="memory")
    with pytest.raises(InputError, match=r"a window of one step.*one by one"):
        run(problem, feedback(problem, 0.0), backend="memory", faults=[LOSS], window=1)
