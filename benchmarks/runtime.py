"""Runs on processes, against the floor, HELICS, mosaik and an earlier release."""

import subprocess
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from hoplqg import synthesize
from hoplqg.launch import load_example

from .commands import PLACEMENTS, largest_player, ours, peer, ring, ring_gains, watched
from .harness import Row, interleave
from .peers.job import HELICS_SETTINGS

ROUNDS = 5
_FLOOR, _HOLDING = "the floor", "the holding floor"
_TRANSPORTS = {"direct": "direct", "ZeroMQ": "ipc"}
_PAPER = "three-player", "--horizon", "inf"
_Job = Callable[[], dict[str, Any]]


def lock_step() -> Iterator[Row]:
    """Three players on both transports, against bare pyzmq and HELICS."""
    trials = {" ".join(s): partial(peer, "with_helics", 3, 1000, *s) for s in HELICS_SETTINGS}
    speeds = _medians(trials, 2)["steps_per_second"]
    best = max(speeds, key=speeds.__getitem__)
    yield Row(
        "HELICS by setting, steps a second", "; ".join(f"`{s}` {v:,.0f}" for s, v in speeds.items())
    )
    peers = {
        _FLOOR: _best_placed("floor", 3, 6000),
        "HELICS": _best_placed("with_helics", 3, 1500, *best.split()),
    }
    yield from _side_by_side("3 players", (*_PAPER, "--steps", 8000), peers, ROUNDS)


def other_peers() -> Iterator[Row]:
    """The same against the holding floor and mosaik, and how soon each takes its first step."""
    peers = {
        _HOLDING: _best_placed("floor", 3, 5000, 0, 1),
        "mosaik": _best_placed("with_mosaik", 3, 500, rounds=1),
    }
    yield from _side_by_side("3 players", (*_PAPER, "--steps", 8000), peers, ROUNDS)
    # On one core a peer would start more slowly, so none is placed.
    others = {
        "HELICS": partial(peer, "with_helics", 3, 10, "ipc"),
        "mosaik": partial(peer, "with_mosaik", 3, 10),
        "floor": partial(peer, "floor", 3, 10),
    }
    start = _medians({"hoplqg": partial(ours, "three-player")} | others, ROUNDS)["startup"]
    theirs = ", ".join(f"{name} {start[name]:.2f} s" for name in others)
    yield Row("Command to first step", f"{start['hoplqg']:.2f} s ({theirs})")


def many_players(players: int, steps: int) -> Iterator[Row]:
    """A ring under the local law. The floor takes the placement that suits the holding floor."""
    holding = _best_placed("floor", players, steps, 0, 1, rounds=1)
    peers = {_HOLDING: holding, _FLOOR: partial(peer, "floor", players, steps, **holding.keywords)}
    with ring(players) as problem:
        arguments = problem, "--gains", ring_gains(problem), "--steps", steps
        yield from _side_by_side(f"{players} players", arguments, peers, 3)


def against_release(python: str | None) -> Iterator[Row]:
    """ZeroMQ in lock-step, against the hoplqg that another interpreter has, with its gains."""
    if python is None:
        yield Row("Against an earlier release", "not measured; give --earlier")
        return
    with ring(30) as problem:
        gains = problem.with_suffix(".gains")
        design = [python, "-P", "-m", "hoplqg", "synth", problem, "--radius", "1", "--out", gains]
        subprocess.run(list(map(str, design)), capture_output=True, check=True)
        runs = {3: (*_PAPER, "--steps", 5000), 30: (problem, "--gains", gains, "--steps", 600)}
        for players, arguments in runs.items():
            now = partial(ours, *arguments)
            speed = _medians({"now": now, "then": partial(now, python=python)}, ROUNDS)
            work = f"{players} players, ZeroMQ, against the earlier release"
            yield _speed_row(work, *speed["steps_per_second"].values())


def high_rates() -> Iterator[Row]:
    """The deadlines that ``power-grid`` misses under the local law, in runs of four seconds."""
    problem = load_example("power-grid")
    with TemporaryDirectory() as folder:
        synthesize(problem, law="local").save(gains := Path(folder, "gains.npz"))
        for rate in 1000, 2000:
            jobs = _on_each_transport(
                ("power-grid", "--gains", gains, "--steps", 4 * rate, "--rate", rate)
            )
            missed = _medians(jobs, 3)["missed_deadlines"]
            work = f"`power-grid`, local law, deadlines missed at {rate} Hz"
            yield Row(work, _shares(missed, problem.players * 4 * rate))


def real_time() -> Iterator[Row]:
    for rate in (200, 1000):
        steps = 5 * rate
        floor = _best_placed("floor", 3, steps, rate, score=lambda f: f["missed_deadlines"])
        with ring(3) as problem:
            jobs = _on_each_transport((problem, "--steps", steps, "--rate", rate))
            jobs[f"{_FLOOR} {floor.keywords['placement']}"] = floor
            missed = _medians(jobs, ROUNDS)["missed_deadlines"]
        yield Row(f"3 players, deadlines missed at {rate} Hz", _shares(missed, 3 * steps))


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


def _on_each_transport(arguments: tuple[Any, ...]) -> dict[str, _Job]:
    return {
        name: partial(ours, *arguments, "--transport", flag) for name, flag in _TRANSPORTS.items()
    }


def _side_by_side(
    what: str, arguments: tuple[Any, ...], peers: dict[str, "partial[dict[str, Any]]"], rounds: int
) -> Iterator[Row]:
    speed = _medians(_on_each_transport(arguments) | peers, rounds)["steps_per_second"]
    yield _speed_row(f"{what}, direct, against ZeroMQ", speed["direct"], speed["ZeroMQ"])
    for transport in _TRANSPORTS:
        for name, job in peers.items():
            work = f"{what}, {transport}, against {name} {job.keywords['placement']}"
            yield _speed_row(work, speed[transport], speed[name])


def _shares(missed: dict[str, float], deadlines: int) -> str:
    return "; ".join(f"{name} {count / deadlines:.2%}" for name, count in missed.items())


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
