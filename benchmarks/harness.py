"""What every benchmark shares: interleaved rounds, and the rows of the table."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Row:
    """One line of the results."""

    work: str
    measured: str


def interleave(jobs: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Run the jobs in turn, so that a slow spell of the machine hits all; return medians."""
    samples = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: median(sample[name] for sample in samples) for name in jobs}
