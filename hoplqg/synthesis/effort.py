"""How hard a synthesis tries, and what is refused on sight, before any large array exists."""

from dataclasses import dataclass
from math import inf

from ..errors import UnsuitedError
from ..problem import Problem
from ..problem.network import Network
from ..problem.sizes import MAX_ITERATION_WORK, MAX_LAG, fits_in_memory, free_memory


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
    if 60 * depth * n * max(n, p) * q > MAX_ITERATION_WORK:
        raise UnsuitedError(
            f"With {n:,} states, and news that takes {depth:,} steps to cross the network, the "
            "optimum would take many minutes or hours to find. To wait for it, add --law exact."
        )


def working_set(problem: Problem, depth: int) -> int:
    """Return the most numbers that a synthesis over ``depth`` taps holds at once."""
    n, q, p = map(sum, (problem.states, problem.inputs, problem.outputs))
    steps = 1 if problem.horizon == "inf" else problem.horizon
    return steps * (16 * depth * q * p + 10 * (n * n + q * q + p * p)) + 40 * (n + q + p) ** 2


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
