"""On random graphs, the local law's three engines agree: own code, the batch of all, and the C."""

from itertools import permutations

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from hoplqg import build_problem, faults
from hoplqg.coordinator import audit, run

from ..support import quick_law

STEPS = 40
SEEDS = range(5)


def random_links(random, players):
    """Return links with their delays, within one piece or two."""
    piece = np.arange(players) < random.choice([2, players, players])
    pairs = [(i, j) for i, j in permutations(range(players), 2) if piece[i] == piece[j]]
    chosen = {pairs[0], *(pair for pair in pairs if random.random() < 0.5)}
    return [(i + 1, j + 1, int(random.choice([1, 1, 2, 3]))) for i, j in sorted(chosen)]


def random_problem(random, tracking):
    """Return a stable plant whose players differ in size, with limits that its inputs reach."""
    players = int(random.integers(3, 5))
    sizes = random.choice([1, 1, 2], players).tolist()
    n = sum(sizes)
    coupling = random.normal(size=(n, n))
    options = {
        "links": random_links(random, players),
        "sensor_delay": int(random.integers(2)),
        "input_delay": int(random.random() < 0.25),
    }
    rest = random.normal(size=n)
    options["operating_point"] = {"x": rest, "y": rest, "u": 1}
    if random.random() < 0.7:
        options["limits"] = {"u_min": random.uniform(0.6, 0.9), "u_max": random.uniform(1.1, 1.4)}
    if tracking:
        held = random.choice(n, 2, replace=False).tolist()
        options["tracking"] = {"outputs": sorted(i + 1 for i in held)}
        options["setpoints"] = [
            {"output": i + 1, "value": rest[i] + random.normal(0, 2), "start": start}
            for i, start in zip(held, random.integers(20, size=2).tolist(), strict=True)
        ]
    A = 0.5 * np.eye(n) + 0.3 * coupling / np.linalg.norm(coupling, 2)
    shares = {"states": sizes, "inputs": sizes, "outputs": sizes}
    return build_problem(A, 1, W=0.3, V=0.1, Qxx=1, Quu=0.5, **shares, **options)


def random_faults(random, players, turn):
    def spell():
        start = int(random.integers(1, 20))
        return {"start": start, "stop": start + int(random.integers(1, 16))}

    def player():
        return int(random.integers(players)) + 1

    kinds = [
        faults.Loss(probability=random.uniform(0.1, 0.6)),
        faults.Burst(enter=0.1, leave=0.2),
        faults.Jitter(steps=int(random.integers(1, 4))),
        faults.Delay(steps=1, **spell()),
        faults.Corruption(probability=0.1),
        faults.Duplication(probability=0.2),
        faults.Outage(**spell()),
        faults.SensorDropout(probability=0.2),
        faults.SensorOffset(player=player(), value=0.5, **spell()),
        faults.InputOffset(player=player(), value=0.2, **spell()),
        faults.Saturation(player=player(), limit=1.05),
        faults.Stall(player=player(), **spell()),
        faults.Crash(player=player(), **spell()),
    ]
    # The cases take turns, so that any five in a row hold every kind.
    return [kind for n, kind in enumerate(kinds) if n % 5 == turn % 5 or random.random() < 0.2]


def features(problem, result, under):
    """Name what a case has put to the test."""
    delays = np.zeros((problem.players, problem.players))
    for link in problem.network.links:
        delays[link.source - 1, link.target - 1] = link.delay
    on_links = [fault for fault in result.settings.faults if hasattr(fault, "link")]
    found = {
        "a one-way link": ((delays > 0) & (delays.T == 0)).any(),
        "a slow link": delays.max() > 1,
        "several pieces": connected_components(delays, directed=False)[0] > 1,
        "one piece": connected_components(delays, directed=False)[0] == 1,
        "gaps from links": not np.allclose(under(on_links).u, under([]).u),
        "gaps from sensors": np.isnan(result.y).any(),
        "an absent player": result.missed.any(),
        "an active limit": any(result.at_limit.values()),
    }
    if problem.tracking:
        found["a set point given up"] = any(result.given_up.values())
    return {name for name, present in found.items() if present}


def compare_engines(seed, tracking, monkeypatch):
    """Hold the engines equal on one random case, and return its features."""
    random = np.random.default_rng([seed, tracking])
    problem = random_problem(random, tracking)
    trouble = random_faults(random, problem.players, seed)
    radius, memory = random.integers(1, 3, size=2).tolist()
    gains = quick_law(problem, radius, memory)

    def under(trouble, **options):
        options |= {"steps": STEPS, "seed": seed, "backend": "memory"}
        return run(problem, gains, faults=trouble, **options)

    own, compiled = under(trouble), under(trouble, compiled=True)
    assert audit(own).clean and audit(compiled).clean
    assert own.plan.joint_share is None
    assert len(compiled.plan.require_built()) == problem.players
    with monkeypatch.context() as patch:
        patch.setattr("hoplqg.coordinator.plan.MAX_PROCESSES", 1)
        patch.setattr("hoplqg.coordinator.plan.FEW_PLAYERS", 1)
        if not tracking:  # With set points, a batch steps its players one by one.
            patch.setattr("hoplqg.coordinator.backends.batch.OneByOne", None)
        batch = under(trouble)
        assert tracking or batch.plan.joint_share is not None
        assert not list(batch.folder.glob("*.log"))
        found = features(problem, own, under)
    for engine, other, tolerance in [("batch", batch, 1e-11), ("C", compiled, 1e-9)]:
        for name in ("x", "u", "y", "announced", "missed"):
            where = f"{name} of the {engine}, seed {seed}"
            np.testing.assert_allclose(
                getattr(other, name), getattr(own, name), rtol=0, atol=tolerance, err_msg=where
            )
    return found


@pytest.mark.parametrize("tracking", [False, True])
def test_own_code_the_batch_and_the_c_agree(tracking, monkeypatch):
    covered = set().union(*(compare_engines(seed, tracking, monkeypatch) for seed in SEEDS))
    assert covered >= {"a one-way link", "a slow link", "several pieces", "one piece"}
    assert covered >= {"gaps from links", "gaps from sensors", "an absent player"}
    assert "an active limit" in covered
    assert ("a set point given up" in covered) == tracking
