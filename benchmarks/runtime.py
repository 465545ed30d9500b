"""Runs on processes, against the floor, HELICS and mosaik."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from statistics import median
from typing import Any

from .commands import largest_player, ours, peer, ring, watched
from .harness import Row, interleave
from .peers.job import HELICS_SETTINGS

ROUNDS = 7
_Job = Callable[[], dict[str, Any]]


def lock_step() -> Iterator[Row]:
    trials = {" ".join(s): partial(peer, "with_helics", 3, 1000, *s) for s in HELICS_SETTINGS}
    speeds = _medians(trials, 3)["steps_per_second"]
    best = max(speeds, key=speeds.__getitem__)
    yield Row(
        "HELICS by setting, steps a second", "; ".join(f"`{s}` {v:,.0f}" for s, v in speeds.items())
    )
    jobs: dict[str, _Job] = {
        "hoplqg": partial(ours, "three-player", "--horizon", "inf", "--steps", 5000),
        "floor": partial(peer, "floor", 3, 5000),
        "floor on one core": _on_one_core(partial(peer, "floor", 3, 5000)),
        "HELICS": partial(peer, "with_helics", 3, 2000, *best.split()),
        "mosaik": partial(peer, "with_mosaik", 3, 500),
        "default": partial(ours, "three-player"),
    }
    figures = _medians(jobs, ROUNDS)
    speed, start = figures["steps_per_second"], figures["startup"]
    for name, least in (
        ("floor", 0.8),
        ("floor on one core", None),
        ("HELICS", 2.5),
        ("mosaik", None),
    ):
        yield _speed_row(f"3 players against {name}", speed["hoplqg"], speed[name], least)
    others = ", ".join(f"{name} {start[name]:.2f} s" for name in ("HELICS", "mosaik", "floor"))
    measured = f"{start['default']:.2f} s ({others})"
    yield Row(
        "Command to first step",
        measured,
        "no slower than HELICS",
        start["default"] <= start["HELICS"],
    )
    for players, steps in (10, 2000), (30, 600):
        with ring(players) as problem:
            jobs = {"hoplqg": partial(ours, problem, "--steps", steps)}
            jobs["floor"] = partial(peer, "floor", players, steps)
            speed = _medians(jobs, ROUNDS)["steps_per_second"]
        yield _speed_row(f"{players} players against floor", speed["hoplqg"], speed["floor"], 0.6)


def real_time() -> Iterator[Row]:
    for rate in (200, 1000):
        steps = 5 * rate
        with ring(3) as problem:
            jobs: dict[str, _Job] = {
                "hoplqg": partial(ours, problem, "--steps", steps, "--rate", rate),
                "floor": partial(peer, "floor", 3, steps, rate),
            }
            missed = _medians(jobs, ROUNDS)["missed_deadlines"]
        share = {name: count / (3 * steps) for name, count in missed.items()}
        measured = f"{share['hoplqg']:.2%} (floor {share['floor']:.2%})"
        met = share["hoplqg"] <= share["floor"] + 0.01
        yield Row(f"Deadlines missed at {rate} Hz", measured, "floor + 1 point", met)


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
    yield Row("Resident memory of a player", f"{size:.0f} MB", "under 60 MB", size < 60)
    for name in ("steps", "players"):
        time, size, job = (figure[name] / figure["base"] for figure in (times, memory, records))
        measured = f"{time:.1f} times the time, {size:.2f} times a player's memory"
        # The job is the records to deliver. A fifth more allows for the scatter of three rounds.
        target = f"the job grows {job:.0f} times"
        yield Row(f"Ten times the {name}", measured, target, time < 1.2 * job and size < 1.2)


def _on_one_core(job: _Job) -> _Job:
    """hoplqg gathers a small run on one core by itself, so show what that does for a peer."""

    def pinned() -> dict[str, Any]:
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {min(cores)})
        try:
            return job()
        finally:
            os.sched_setaffinity(0, cores)

    return pinned


def _medians(jobs: Mapping[str, _Job], rounds: int) -> dict[str, dict[str, float]]:
    results: dict[str, list[dict[str, Any]]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            results[name].append(job())
    keys = "steps_per_second", "startup", "missed_deadlines"
    return {key: {name: median(r[key] for r in rs) for name, rs in results.items()} for key in keys}


def _speed_row(work: str, speed: float, theirs: float, least: float | None) -> Row:
    measured = f"{speed / theirs:.2f} times ({speed:,.0f} against {theirs:,.0f} steps a second)"
    if least is None:
        return Row(work, measured)
    return Row(work, measured, f"{least} times", speed >= least * theirs)
