"""The ring job: a plant, and players that hear their own sensor now and one neighbour's late."""

import json
import subprocess
import sys
from math import sin

HELICS_SETTINGS = (("ipc", "--globaltime"), ("ipc",), ("zmq", "--globaltime"), ("zmq",))
"""The core and the broker's flags that are tried, to find the best."""


def law(own: float, neighbours_last: float) -> float:
    return -0.3 * own - 0.1 * neighbours_last


def move(x: list[float], u: list[float], step: int) -> list[float]:
    return [
        0.5 * state + push + sin(step + i) for i, (state, push) in enumerate(zip(x, u, strict=True))
    ]


def answer(players: int, steps: int) -> list[float]:
    """Return the last state, computed in one loop. A peer that gives another is wrong."""
    x, before = [0.0] * players, [0.0] * players
    for step in range(steps):
        before, x = x, move(x, [law(x[i], before[i - 1]) for i in range(players)], step)
    return x


def start(module: str, *arguments: object) -> subprocess.Popen[bytes]:
    return subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)])


def report(x: list[float], steps: int, started: float, seconds: float, missed: int = 0) -> None:
    figures = {"started": started, "steps_per_second": steps / seconds, "missed_deadlines": missed}
    print(json.dumps({"x": x, **figures}))
