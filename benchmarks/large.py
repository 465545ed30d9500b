"""The local law on large networks, with no radius or memory given."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

from hoplqg import Problem, synthesize
from hoplqg.coordinator import run

from .harness import Row, interleave
from .networks import centralized_cost, chain, mesh
from .synthesis import CHAIN_COSTS, timed

STEPS = 3000


def chains() -> Iterator[Row]:
    short, long = chain(100), chain(1000)
    local, exact = (partial(synthesize, short, law=law) for law in ("local", "exact"))
    excess = local().cost_per_step / CHAIN_COSTS[100] - 1
    seconds = interleave({"local": lambda: timed(local)[0], "exact": lambda: timed(exact)[0]}, 3)
    ratio = seconds["exact"] / seconds["local"]
    yield Row(
        "Local law, chain of 100",
        f"{excess:.3%} above the optimum in {seconds['local']:.2g} s, "
        f"{ratio:.0f} times faster than the exact law",
    )

    with_bound, controller = timed(partial(synthesize, long, law="local", punctual=True))
    jobs = {
        "short": partial(_bound_aside, short, local().lower_bound_per_step),
        "long": partial(_bound_aside, long, controller.lower_bound_per_step),
    }
    seconds, cost = interleave(dict(jobs), 3), controller.cost_per_step / 1000
    ratio = seconds["long"] / seconds["short"]
    yield Row(
        "Local law, chain of 1000",
        f"{cost:.4f} a player in {seconds['long']:.2g} s, {ratio:.1f} times the time for 100; "
        f"{with_bound:.0f} s with the bound",
    )


def _bound_aside(problem: Problem, bound: float | None) -> float:
    with patch("hoplqg.laws.local.design.lower_bound", return_value=bound):
        return timed(partial(synthesize, problem, law="local", punctual=True))[0]


def meshes(small: int = 16, large: int = 80) -> Iterator[Row]:
    seconds, controller = timed(partial(synthesize, mesh(small), law="local", punctual=True))
    excess = controller.cost_per_step / centralized_cost(small, core=small) - 1
    yield Row(
        f"Local law, mesh of {small} × {small}",
        f"{excess:.2%} above centralized in {seconds:.1f} s",
    )

    seconds, gigabytes, _, _ = _in_new_process(large, punctual=True)
    yield Row(f"Local law, mesh of {large} × {large}", f"{seconds:.0f} s and {gigabytes:.1f} GB")
    seconds, gigabytes, cost, measured = _in_new_process(large, punctual=False)
    excess, miss = cost / centralized_cost(large) - 1, abs(measured / cost - 1)
    yield Row(
        "The same without `--punctual`",
        f"{excess:.2%} above centralized in {seconds:.0f} s and {gigabytes:.1f} GB",
    )
    yield Row(f"A run of it, {STEPS:,} steps", f"{miss:.2%} off that cost")


def _in_new_process(side: int, punctual: bool) -> tuple[float, float, float, float]:
    """So that the peak memory is this job's alone."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_design_and_run, side, punctual).result()


def _design_and_run(side: int, punctual: bool) -> tuple[float, float, float, float]:
    problem = mesh(side)
    seconds, controller = timed(partial(synthesize, problem, punctual=punctual))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    result = run(problem, controller=controller, backend="memory", steps=STEPS)
    return seconds, gigabytes, controller.cost_per_step, result.cost_per_step or 0
