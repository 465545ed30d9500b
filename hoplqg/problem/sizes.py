"""Limits on time and memory, and what is refused on sight, before any large array exists."""

from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from ..errors import UnsuitedError
from .network import Network
from .problem import Problem

MAX_LAG = 10_000
"""The solver, and each player at each step, works through the taps one by one."""

MAX_DENSE = 1200
"""The most states for which a bound or a diagnosis is worth its dense, cubic work."""

_ALWAYS_FITS = 2**26
_MOST_WORK = 1.1e11
"""The operations of one iteration, of which a solve takes a hundred or more: about ten minutes."""


@dataclass
class Effort:
    """How hard a search tries: the relative gap at which it ends, and the work that it has left.

    Work is an estimate of floating-point operations, so that no result depends on the clock.
    """

    goal: float = 1e-10
    work: float = inf

    def spend(self, work: float) -> bool:
        """Take this much from what is left, or return False if there is not enough."""
        if work > self.work:
            return False
        self.work -= work
        return True


def require_timely(problem: Problem, network: Network) -> None:
    """Refuse a network in which some measurement reaches some player never, or far too late."""
    if missing := network.missing_path():
        source, target = missing
        raise UnsuitedError(
            f"The network is not strongly connected: no path of links leads from "
            f"{problem.label(source)} to {problem.label(target)}. "
            f"Add one, such as the link [{source}, {target}]."
        )
    lag = int(network.distance.max()) + network.sensor_delay
    if lag > MAX_LAG:
        raise UnsuitedError(
            f"The delays are too long: a measurement takes {lag:,} steps to reach every player, "
            f"and the limit is {MAX_LAG:,}. Delays are counted in steps; sample more slowly."
        )


def require_affordable(problem: Problem) -> None:
    """Refuse a strongly connected network whose optimum would take very long to find."""
    n, q, p = map(sum, (problem.states, problem.inputs, problem.outputs))
    # The depth is at least the delay from one player to the farthest, which is quick to find.
    depth = max(problem.network.delays_from(0).values())
    if 60 * depth * n * max(n, p) * q > _MOST_WORK:
        raise UnsuitedError(
            f"With {n:,} states, and news that takes {depth:,} steps to cross the network, the "
            "optimum would take many minutes or hours to find. To wait for it, add --law exact."
        )


def working_set(problem: Problem, depth: int) -> int:
    """Return the most numbers that a synthesis over ``depth`` taps holds at once."""
    n, q, p = map(sum, (problem.states, problem.inputs, problem.outputs))
    steps = 1 if problem.horizon == "inf" else problem.horizon
    return steps * (16 * depth * q * p + 10 * (n * n + q * q + p * p)) + 40 * (n + q + p) ** 2


def free_memory() -> int:
    """Return the bytes available, within the limit of a container if there is one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def fits_in_memory(numbers: int) -> bool:
    return 8 * numbers <= _ALWAYS_FITS or 8 * numbers <= free_memory()


def require_memory(problem: Problem, depth: int, extra: int = 0) -> None:
    """Refuse a synthesis that would not fit, with ``extra`` numbers beside its own."""
    numbers = working_set(problem, depth) + extra
    if fits_in_memory(numbers):
        return
    span, remedy = "", "Use --law local, or fewer players or states, or shorter delays."
    if problem.horizon != "inf":
        span = f" over {problem.horizon:,} steps"
        remedy = 'Shorten the horizon, or use the horizon "inf", whose gains are constant.'
    raise UnsuitedError(
        f"The problem is too large for memory: {problem.players} players with "
        f"{sum(problem.states)} states{span} need about {-(-8 * numbers // 10**9):,} GB, "
        f"and {free_memory() / 1e9:.1f} GB is free. {remedy}"
    )
