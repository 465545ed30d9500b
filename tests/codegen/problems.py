"""Awkward problems for the exported code, each with small gains."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from hoplqg import build_problem
from hoplqg.codegen.compiler import find_compiler

from ..support import quick_law

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
NAMES = ["*/ int main; /*", 'a "b" <c> & ??/', "Füllstand 水 \\"]


def uneven():
    """Player 2 only relays, player 3 has no actuator, and links and sensors are slow."""
    random = np.random.default_rng(1)
    A = 0.5 * np.eye(5) + 0.2 * np.eye(5, k=1) - 0.25 * np.eye(5, k=-1)
    B, C = random.normal(size=(5, 3)), random.normal(size=(3, 5))
    sizes = {"states": [2, 1, 1, 1], "inputs": [2, 0, 0, 1], "outputs": [1, 0, 2, 0]}
    links = [(1, 2, 3), (2, 3), (3, 2), (2, 1, 2), (3, 4), (4, 1)]
    return build_problem(A, B, C, W=1, V=0.2, Qxx=1, Quu=0.3, **sizes, links=links, sensor_delay=1)


def process(**changes):
    """Set points that the limits forbid, dead time, an operating point, and hostile names."""
    A = [[0.7, 0.2, 0], [0.2, 0.5, 0.2], [0, 0.2, 0.7]]
    options = {
        "name": "/* ??) */",
        "names": NAMES,
        "sample_time": 0.5,
        "continuous": False,
        "input_delay": [0, 1, 0],
        "signals": {"outputs": [f"{name} [<°C>]" for name in NAMES], "inputs": ["int", "a", "ä"]},
        "operating_point": {"x": [10, 20, 30], "y": [10, 20, 30], "u": [1, 2, 3]},
        "limits": {"u_min": [0, 1, 2], "u_max": [2, 3, 3.5]},
        "tracking": {"outputs": "all"},
        "setpoints": [
            {"output": 1, "value": 25, "start": 3},
            {"output": 2, "value": 12, "start": 12, "rate": 1.5},
            {"output": 3, "profile": [30.1, 30.3, 29.9], "start": 5},
            {"output": 1, "value": 10.5, "start": 30},
        ],
    }
    return build_problem(A, 0.5, W=0.01, V=0.005, Qxx=1, Quu=0.5, **options | changes)


def commissioned():
    """A steady start, rate limits, and two disturbances of which one player measures both."""
    return process(
        u0=[1.2, 2, 2.5],
        limits={"u_min": [0, 1, 2], "u_max": [2, 3, 3.5], "du_max": {1: 0.1, 2: 0.2}},
        Qdu=1,
        disturbances=[
            {"name": "wind", "B": [0.1, 0.3, 0], "input_delay": 2, "player": 2},
            {"name": "sun", "B": [0, 0, 0.2], "player": 1},
            {"name": "rain", "B": [0, 0.1, 0.1], "player": 2},
        ],
        loads=[{"disturbance": n, "value": 0.5, "start": 7 * n} for n in (1, 2, 3)],
    )


def crossed():
    """Player 2 has no input, and gives up its set point for the limit of player 1's."""
    return build_problem(
        [[0.6, 0], [0.3, 0.7]],
        [[1], [0]],
        W=0.01,
        V=0.01,
        Qxx=1,
        Quu=1,
        inputs=[1, 0],
        links=[(1, 2), (2, 1, 2)],
        sensor_delay=1,
        limits={"u_max": 1},
        tracking={"outputs": [2]},
        setpoints=[{"output": 2, "value": 9, "start": 2}, {"output": 2, "value": 1, "start": 35}],
    )


@cache
def designed(make):
    problem = make()
    return problem, quick_law(problem, radius=2, memory=2)


def cc(*arguments, compiler=None):
    done = subprocess.run(
        [*([compiler] if compiler else find_compiler()), *STRICT, *map(str, arguments)],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr


def check(folder, *options, compiler=None):
    """Build the check program as one of all the players, and run it."""
    cc(*options, *Path(folder).glob("*.c"), "-o", "check", compiler=compiler)
    return subprocess.run(["./check"], capture_output=True, text=True)
