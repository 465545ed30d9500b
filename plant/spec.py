"""All that the plant is told."""

from dataclasses import dataclass

from hoplqg.faults import Fault
from hoplqg.problem import Problem
from hoplqg.problem.stored import Stored
from hoplqg.protocol.wire import Channel


@dataclass(frozen=True, eq=False)
class PlantSpec(Stored):
    """Only the plant may hold it: the seed reveals every number."""

    problem: Problem
    seed: int
    steps: int
    noise: bool
    faults: list[Fault]
    fallback: str
    limit: float
    """A state longer than this has diverged."""
    links: list[tuple[int, int]]
    incoming: list[Channel]
    outgoing: list[Channel]
    steered: bool = False
    """Whether faults, set points and loads may be added in mid-run."""
