"""How long the exact law's synthesis takes as the problem grows."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from hoplqg import Problem, build_problem, synthesize

from .harness import Row, interleave
from .networks import chain

T = TypeVar("T")

CHAIN_COSTS = {30: 48.81831689, 100: 163.42883169}
PAPER_TOTAL = 279036.146876


def paper_example() -> Problem:
    identity, shift = np.eye(3), np.roll(np.eye(3), 1, axis=0)
    A, Qxx, Qxu = 2 * identity + shift, 2 * identity + 1, identity - shift
    return build_problem(A, 1, W=1, V=1, Qxx=Qxx, Qxu=Qxu, Quu=2, horizon=1000)


def timed(job: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def _seconds(problem: Problem, cost: float | None = None) -> float:
    """Time one synthesis. A wrong answer has no time worth reporting."""
    seconds, controller = timed(lambda: synthesize(problem, check=False))
    if not controller.optimal or (cost and abs(controller.cost_per_step / cost - 1) > 1e-9):
        raise AssertionError(f"Expected an optimal cost of {cost}; found {controller}.")
    return seconds


def scaling() -> list[Row]:
    """Time the paper's example, and the chain as its length and its horizon grow."""
    # The first stationary synthesis imports scipy, and with it a second BLAS to limit.
    synthesize(chain(2))
    with threadpool_limits(1):
        jobs: dict[str, Callable[[], float]] = {
            "paper": partial(_seconds, paper_example(), PAPER_TOTAL / 1000),
            "wide": partial(_seconds, chain(30), CHAIN_COSTS[30]),
            "long": partial(_seconds, chain(10, 1000)),
            "longer": partial(_seconds, chain(10, 10_000)),
        }
        seconds = interleave(jobs, rounds=3)
        # Tracing slows the run a little, so this time errs on the high side.
        tracemalloc.start()
        largest = _seconds(chain(100), CHAIN_COSTS[100])
        gigabytes = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
    growth = seconds["longer"] / seconds["long"]
    return [
        Row("Synthesis: the paper's example, N = 1000", f"{seconds['paper']:.3g} s"),
        Row("Synthesis: chain of 30, stationary", f"{seconds['wide']:.3g} s"),
        Row("Synthesis: chain of 100, stationary", f"{largest:.3g} s"),
        Row("Its peak allocation", f"{gigabytes:.2f} GB"),
        Row("Synthesis: chain of 10, N = 1000", f"{seconds['long']:.3g} s"),
        Row("Ten times that horizon", f"{growth:.1f} times as long"),
    ]
