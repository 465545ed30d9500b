"""Start hoplqg and its peers as users would, and watch their memory."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from math import isclose
from pathlib import Path
from time import sleep, time
from typing import Any

import numpy as np
import psutil

from hoplqg import load_problem, synthesize
from hoplqg.arrays import Array

from .peers import job

HOPLQG = [sys.executable, "-m", "hoplqg"]
PLACEMENTS = ("on one core, batch", "on all cores, batch", "on one core", "on all cores")
"""What hoplqg may do with its members, and what the system does by itself."""


def ours(*arguments: object, python: str = sys.executable) -> dict[str, Any]:
    """Run ``hoplqg run`` with its defaults on; return its JSON, with ``startup`` in seconds."""
    with tempfile.TemporaryDirectory() as folder:
        # Without -P, any interpreter would find the hoplqg of this checkout.
        return _timed(
            [
                python,
                "-P",
                "-m",
                "hoplqg",
                "run",
                *arguments,
                "--seed",
                1,
                "--json",
                "--out",
                folder,
            ]
        )


def peer(
    module: str, players: int, steps: int, *options: object, placement: str = "on all cores"
) -> dict[str, Any]:
    """Run a peer on the ring job. Unless it missed a deadline, it must get the right answer."""
    command = [sys.executable, "-m", f"benchmarks.peers.{module}", players, steps, *options]
    result = _timed(command, placement)
    right = all(map(isclose, result["x"], job.answer(players, steps)))
    if not (right or result["missed_deadlines"]):
        raise RuntimeError(f"{module} {options} gave the wrong answer")
    return result


def _timed(command: list[object], placement: str = "") -> dict[str, Any]:
    begun = time()
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        timeout=600,
        preexec_fn=partial(_place, placement),
    )
    # A run that misses too many deadlines exits with 1, and its figures count all the same.
    if done.returncode and "Error: The run went wrong" not in done.stderr:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    result, _ = json.JSONDecoder().raw_decode(done.stdout, done.stdout.index("{"))
    return dict(result, startup=result["started"] - begun)


def _place(placement: str) -> None:
    """Every thread and process that the command starts inherits this."""
    if "one core" in placement:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if "batch" in placement:
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def ring(players: int) -> AbstractContextManager[Path]:
    """Write a stable plant on a one-way ring, the peers' graph, as a problem file."""
    return problem_file(0.6 * np.eye(players) + 0.3 * np.roll(np.eye(players), 1, axis=0))


@contextmanager
def problem_file(A: Array) -> Iterator[Path]:
    """Write the problem in which every other matrix is the identity."""
    tables = {"plant": {"A": A.tolist(), "B": 1}, "noise": {"W": 1, "V": 1}}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.json")
        path.write_text(json.dumps(tables | {"cost": {"Qxx": 1, "Quu": 1}}))
        yield path


def ring_gains(problem: Path) -> Path:
    """Write the local law for a problem beside it. Every player listens to its neighbour."""
    path = problem.with_suffix(".gains")
    synthesize(load_problem(problem), radius=1, punctual=True).save(path)
    return path


def watched(*arguments: object) -> tuple[dict[str, Any], dict[str, list[float]]]:
    """Run like :func:`ours`; also return each process's resident megabytes over time, by name."""
    sizes: dict[str, list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        command = [*HOPLQG, "run", *map(str, arguments), "--seed", "1", "--json", "--out", folder]
        with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as launcher:
            while launcher.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    sizes["launcher"].append(launcher.memory_info().rss / 1e6)
                    for child in launcher.children(recursive=True):
                        if (name := child.name()).startswith("hoplqg-p"):
                            sizes[name.removeprefix("hoplqg-")].append(
                                child.memory_info().rss / 1e6
                            )
                sleep(0.1)
            if launcher.returncode:
                raise RuntimeError(f"{command} failed")
            return json.load(launcher.stdout), sizes


def largest_player(sizes: dict[str, list[float]]) -> float:
    return max(max(series) for name, series in sizes.items() if name not in ("launcher", "plant"))
