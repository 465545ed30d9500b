"""All that the plant is told."""

from dataclasses import dataclass
from typing import Any

from hoplqg.faults import Fault, restore_fault
from hoplqg.problem import Problem
from hoplqg.protocol.wire import Channel


@dataclass(frozen=True, eq=False)
class PlantSpec:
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

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "PlantSpec":
        rebuilt: dict[str, Any] = {
            "problem": Problem.restore(stored["problem"], allow_code=True),
            "faults": [restore_fault(fault) for fault in stored["faults"]],
            "links": [tuple(link) for link in stored["links"]],
            "incoming": [Channel(**channel) for channel in stored["incoming"]],
            "outgoing": [Channel(**channel) for channel in stored["outgoing"]],
        }
        return cls(**stored | rebuilt)
