"""A run's signals as a CSV file, by name and in the user's own values."""

import csv
import io
from collections import Counter
from pathlib import Path

import numpy as np

from hoplqg.errors import InputError
from hoplqg.problem import Problem, storage
from hoplqg.problem.signals import KINDS, Signal

from .trajectory import Trajectory

_BRIEF = "{:.12g}"
_ROLES = {"x": "state", "u": "input", "y": "measured"}


def write_csv(path: Path, problem: Problem, trajectory: Trajectory) -> None:
    """Write a row for each step: the time, x, u, y, and the set points of the held outputs."""
    require_csv_name(path)
    held = problem.tracking.outputs.tolist() if problem.tracking else []
    with storage.replacing(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(map(_as_text, _headings(problem, held)))
        for steps, signals in trajectory.numbered_pieces(*KINDS):
            times = [steps * problem.sample_time] if problem.sample_time else []
            rows = np.column_stack([steps, *times, *signals, problem.setpoints_at(steps)[:, held]])
            writer.writerows(
                ["" if x != x else _BRIEF.format(x) for x in row] for row in rows.tolist()
            )


def require_csv_name(path: Path) -> None:
    """A slip must not replace a problem or a recording."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"The name of a CSV file must end in .csv; found {path}.")


def _headings(problem: Problem, held: list[int]) -> list[Signal]:
    signals = [
        (kind, problem.signal(kind, index))
        for kind, word in KINDS.items()
        for index in range(sum(getattr(problem, word)))
    ]
    uses = Counter(["step", "time", *(signal.name for _, signal in signals)])
    return [
        Signal("step"),
        *([Signal("time", "s")] if problem.sample_time else []),
        *(
            Signal(f"{name} ({_ROLES[kind]})" if uses[name] > 1 else name, unit)
            for kind, (name, unit) in signals
        ),
        *(
            Signal(f"{name} (set point)", unit)
            for name, unit in (problem.signal("y", i) for i in held)
        ),
    ]


def _as_text(heading: Signal) -> str:
    """A spreadsheet would take some first letters for the start of a formula."""
    return f"'{heading}" if heading.name[0] in "=+-@" else str(heading)
