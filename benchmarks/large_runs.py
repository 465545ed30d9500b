"""Runs that are large in players or in steps: their time, their memory and their logs."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import numpy as np
import psutil

from .commands import HOPLQG, problem_file
from .harness import Row


def whole_runs() -> Iterator[Row]:
    A = 0.63 * np.eye(100) + 0.21 * (np.eye(100, k=1) + np.eye(100, k=-1))
    with problem_file(A) as chain:
        run = _whole_run(chain, "--law", "local", "--steps", 1000, "--loss", 0.05)
    yield Row("Chain of 100 on processes, local law, 1000 steps, 5% loss", _described(run))
    run = _whole_run("mesh", "--steps", 200)
    yield Row("`mesh` on processes, 200 steps", _described(run))
    for law in ("exact", "local"):
        options = "--law", law, "--steps", 100_000, "--loss", 0.02
        run = _whole_run("platoon", *options)
        yield Row(
            f"`platoon`, {law} law, 100,000 steps, 2% loss",
            f"a recording of {run['bytes'] / 1e6:.0f} MB; {_described(run)}",
        )


def _described(run: dict[str, Any]) -> str:
    verdict = "a clean audit" if run["clean"] else "a failed audit"
    return f"{run['seconds']:.0f} s, {run['memory'] / 1e9:.2f} GB, {verdict}"


def _whole_run(*arguments: object) -> dict[str, Any]:
    """Measure ``hoplqg run`` from its start to its end, with the synthesis and the audit."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        command = [*HOPLQG, "run", *map(str, arguments), "--seed", "1", "--json", "--out", folder]
        start, memory = monotonic(), 0
        with psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as launcher:
            while launcher.poll() is None:
                memory = max(memory, _memory(launcher))
                sleep(1)
        seconds = monotonic() - start
        output.seek(0)
        result = json.load(output)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
    if result.get("status") != "done":
        raise RuntimeError(f"{command} failed: {result}")
    clean = not result["audit"]["violation_count"]
    return {"seconds": seconds, "memory": memory, "bytes": size, "clean": clean}


def _memory(launcher: psutil.Process) -> int:
    """Return the bytes of a process and all its descendants, with each shared page counted once."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for process in [launcher, *launcher.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                total += process.memory_full_info().pss
    return total
