"""Runs on processes, against the floor, HELICS and mosaik."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from statistics import median
from typing import Any

from .commands import PLACEMENTS, largest_player, ours, peer, ring, ring_gains, watched
from .harness import Row, interleave
from .peers.job import HELICS_SETTINGS

ROUNDS = 7
_HOLDING = "the floor that holds its data"
_Job = Callable[[], dict[str, Any]]


def lock_step() -> Iterator[Row]:
    trials = {" ".join(s): partial(peer, "with_helics", 3, 1000, *s) for s in HELICS_SETTINGS}
    speeds = _medians(trials, 3)["steps_per_second"]
    best = max(speeds, key=speeds.__getitem__)
    yield Row(
        "HELICS by setting, steps a second", "; ".join(f"`{s}` {v:,.0f}" for s, v in speeds.items())
    )
    peers = {
        "floor": _best_placed("floor", 3, 10_000),
        _HOLDING: _best_placed("floor", 3, 10_000, 0, 1),
        "HELICS": _best_placed("with_helics", 3, 2000, *best.split()),
        "mosaik": _best_placed("with_mosaik", 3, 500),
    }
    paper = partial(ours, "three-player", "--horizon", "inf", "--steps", 10_000)
    speed = _medians({"hoplqg": paper} | peers, ROUNDS)["steps_per_second"]
    for name in peers:
        work = f"3 players against {name}, {peers[name].keywords['placement']}"
        yield _speed_row(work, speed["hoplqg"], speed[name])
    # On one core a peer would start more slowly.
    free = {
        name: partial(peers[name], placement="on all cores")
        for name in ("HELICS", "mosaik", "floor")
    }
    start = _medians({"default": partial(ours, "three-player")} | free, ROUNDS)["startup"]
    others = ", ".join(f"{name} {start[name]:.2f} s" for name in free)
    measured = f"{start['default']:.2f} s ({others})"
    yield Row("Command to first step", measured)


def many_players() -> Iterator[Row]:
    for players, steps in (30, 2000), (100, 600):
        floor = _best_placed("floor", players, steps, rounds=1)
        peers = {"floor": floor, _HOLDING: partial(floor, 0, 1)}
        with ring(players) as problem:
            local = partial(ours, problem, "--gains", ring_gains(problem), "--steps", steps)
            speed = _medians({"hoplqg": local} | peers, 3)["steps_per_second"]
        for name in peers:
            work = f"{players} players, local law, against {name}, {floor.keywords['placement']}"
            yield _speed_row(work, speed["hoplqg"], speed[name])


def real_time() -> Iterator[Row]:
    for rate in (200, 1000):
        steps = 5 * rate
        floor = _best_placed("floor", 3, steps, rate, score=lambda f: f["missed_deadlines"])
        with ring(3) as problem:
            jobs = {"hoplqg": partial(ours, problem, "--steps", steps, "--rate", rate)}
            missed = _medians(jobs | {"floor": floor}, ROUNDS)["missed_deadlines"]
        share = {name: count / (3 * steps) for name, count in missed.items()}
        measured = (
            f"{share['hoplqg']:.2%} (floor {share['floor']:.2%}, {floor.keywords['placement']})"
        )
        yield Row(f"Deadlines missed at {rate} Hz", measured)


def growth() -> Iterator[Row]:
    """Seconds for the steps and a player's memory, with ten times the steps or the players."""
    memory: dict[str, float] = {}
    records: dict[str, int] = {}

    def seconds(name: str, players: int, steps: int) -> float:
        with ring(players) as problem:
            result, sizes = watched(problem, "--steps", steps)
        memory[name], records[name] = largest_player(sizes), result["audit"]["records_checked"]
        return float(steps / result["steps_per_second"])

    shapes = {"base": (3, 3000), "steps": (3, 30_000), "players": (30, 3000)}
    times = interleave({name: partial(seconds, name, *shape) for name, shape in shapes.items()}, 3)
    size = largest_player(watched("three-player")[1])
    yield Row("Resident memory of a player", f"{size:.0f} MB")
    for name in ("steps", "players"):
        time, size, job = (figure[name] / figure["base"] for figure in (times, memory, records))
        measured = f"{time:.1f} times the time, {size:.2f} times a player's memory"
        yield Row(f"Ten times the {name}", f"{measured}, for {job:.0f} times the records")


def _best_placed(
    *arguments: Any,
    rounds: int = 3,
    score: Callable[[dict[str, Any]], float] = lambda figures: -figures["steps_per_second"],
) -> "partial[dict[str, Any]]":
    """hoplqg chooses its own placement, so a peer gets the one in which it scores lowest."""
    jobs = {name: partial(peer, *arguments, placement=name) for name in PLACEMENTS}
    samples = [{name: score(job()) for name, job in jobs.items()} for _ in range(rounds)]
    return jobs[min(jobs, key=lambda name: median(sample[name] for sample in samples))]


def _medians(jobs: Mapping[str, _Job], rounds: int) -> dict[str, dict[str, float]]:
    results: dict[str, list[dict[str, Any]]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            results[name].append(job())
    keys = "steps_per_second", "startup", "missed_deadlines"
    return {key: {name: median(r[key] for r in rs) for name, rs in results.items()} for key in keys}


def _speed_row(work: str, speed: float, theirs: float) -> Row:
    measured = f"{speed / theirs:.2f} times ({speed:,.0f} against {theirs:,.0f} steps a second)"
    return Row(work, measured)
