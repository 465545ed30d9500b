"""The results of a sweep: its cases, the costs of the runs done so far, and their tables."""

import csv
import io
import json
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import InputError
from hoplqg.problem import Problem, storage

from .. import sentences
from ..results.intervals import half_width

MANIFEST = "sweep.json"
PROBLEM = "problem.npz"
COSTS = "costs.log"
"""A line of JSON for each finished batch: [case, first run, costs, flags].

A diverged run costs null. Each flag lists the runs of the batch, from 0, of which it is true.
"""
FLAGS = ("wrong", "unsafe")

# Bursts rule the mean when the worst twentieth of the runs carry this many times their share.
_WORST, _RULING = 0.05, 3.0
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Sweep:
    """The results of ``sweep``. Run r of every case has the seed ``seed + r``.

    Attributes
    ----------
    cases
        For each: its ``pattern``, its ``law`` ("exact", "local" or "policy") and whether that is
        ``optimal``, the fault ``parameters`` that vary, all its ``faults``, and the ``exact``
        figures where they exist. ``controller`` is "policy", or "optimal" for any other law.
    costs
        (cases, runs): each run's cost a step; inf if it diverged, and NaN if it is not yet done.
    flags
        Under "wrong", likewise 1 for a run that went wrong or diverged, and 0 for one that did not.
        It is NaN also for a run of hoplqg 0.2.0 or before, which did not tell. Under "unsafe", the
        same for a run that left a safe range.
    """

    folder: Path
    problem: Problem = field(repr=False)
    steps: int
    seed: int
    cases: list[dict[str, Any]] = field(repr=False)
    costs: Array = field(repr=False)
    flags: dict[str, Array] = field(default_factory=dict, repr=False)

    @property
    def finished(self) -> bool:
        """Whether every run is done."""
        return not np.isnan(self.costs).any()

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One flat row of figures for each case, as in results.csv."""
        return list(map(self._row, range(len(self.cases))))

    def _row(self, index: int) -> dict[str, Any]:
        case, costs, exact = self.cases[index], self.costs[index], self.cases[index]["exact"]
        flags = {name: flag[index] for name, flag in self.flags.items()}
        return (
            _heading(case)
            | describe(costs[~np.isnan(costs)], exact["stable"] is False, flags.get("wrong"))
            | {
                "exact_cost_per_step": exact["cost_per_step"],
                "stable": exact["stable"],
                "spectral_radius": exact["spectral_radius"],
                "faults": "; ".join(case["faults"]),
            }
            | _law(case)
            | (paired(costs, self.costs[0]) if index else Paired())._asdict()
            | {f"{name}_share": _share(flag) for name, flag in flags.items()}
        )

    @property
    def parameters(self) -> list[str]:
        """The names of the fault parameters that vary, such as ``loss.probability``."""
        return list(self.cases[0]["parameters"])

    @cached_property
    def laws(self) -> set[str]:
        return {_law(case)["law"] for case in self.cases}

    def summary(self) -> dict[str, Any]:
        """Return the object that ``sweep --json`` prints and results.json holds."""
        return {
            "problem": self.problem.name,
            "finished": self.finished,
            "steps": self.steps,
            "seed": self.seed,
            "runs": self.costs.shape[1],
            "parameters": self.parameters,
            "results": self.rows,
            "folder": str(self.folder),
        }

    def write_tables(self) -> None:
        storage.write_json(self.folder / "results.json", "sweep results", self.summary())
        _write_csv(self.folder / "results.csv", self.rows)
        runs = [
            _heading(case)
            | {"seed": self.seed + run, "cost_per_step": cost if cost < np.inf else None}
            | {"diverged": cost == np.inf}
            | _law(case)
            | {name: _truth(flag[index, run]) for name, flag in self.flags.items()}
            for index, case in enumerate(self.cases)
            for run, cost in enumerate(self.costs[index].tolist())
            if not np.isnan(cost)
        ]
        _write_csv(self.folder / "runs.csv", runs)


def open_sweep(folder: str | PathLike[str]) -> Sweep:
    """Open a sweep, finished or not. This runs no code from it."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} holds no sweep: there is no {MANIFEST}. "
            "Give the folder that `hoplqg sweep --out` wrote."
        )
    manifest = storage.read_json(folder / MANIFEST, "sweep")
    with storage.restoring(folder):
        problem = Problem.restore(storage.load(folder / PROBLEM, "problem"))
        costs = np.full((len(manifest["cases"]), manifest["runs"]), np.nan)
        flags = {name: costs.copy() for name in FLAGS}
    with storage.restoring(folder / COSTS):
        log = (folder / COSTS).read_bytes() if (folder / COSTS).exists() else b""
        # A line with no end was cut short by a kill or a full disk.
        for case, first, batch, *flagged in map(json.loads, log.split(b"\n")[:-1]):
            runs = slice(first, first + len(batch))
            costs[case, runs] = [np.inf if c is None else c for c in batch]
            for name, which in (flagged[0] if flagged else {}).items():
                flags[name][case, runs] = np.isin(np.arange(len(batch)), which)
    with storage.restoring(folder / MANIFEST):
        steps, seed, cases = (manifest[key] for key in ("steps", "seed", "cases"))
        return Sweep(folder, problem, steps, seed, cases, costs, flags)


def batch_line(case: int, first: int, batch: dict[str, Any]) -> bytes:
    costs = [cost if cost < np.inf else None for cost in batch["cost"].tolist()]
    flagged = {name: np.flatnonzero(batch[name]).tolist() for name in FLAGS if name in batch}
    return json.dumps([case, first, costs, flagged]).encode() + b"\n"


def describe(costs: Array, unstable: bool = False, wrong: Array | None = None) -> dict[str, Any]:
    """Return the figures of one case. A diverged run costs inf; a figure it spoils is None.

    The mean and its 95% interval (Student's t) are over the runs that did not diverge.
    """
    finite = np.sort(costs[np.isfinite(costs)])
    count, diverged = len(finite), len(costs) - len(finite)
    mean = float(finite.mean()) if count else None
    low = high = None
    if mean is not None and count > 1:
        half = half_width(finite)
        low, high = max(mean - half, 0.0), mean + half
    warning = _warning(finite, diverged)
    if unstable and count:
        warning = sentences.UNSTABLE_LOOP
    elif wrong is not None and (troubled := int(np.nansum(wrong))) > diverged:
        told = sentences.some_went_wrong(troubled, int(np.isfinite(wrong).sum()))
        warning = f"{told} {warning}" if warning else told
    levels = {"median": 0.5, "p90": 0.9, "p99": 0.99, "worst": 1.0}
    ranks = {name: ceil(level * len(costs)) - 1 for name, level in levels.items()}
    return {
        "runs": len(costs),
        "mean": mean,
        "mean_low": low,
        "mean_high": high,
        **{name: float(finite[n]) if 0 <= n < count else None for name, n in ranks.items()},
        "diverged_share": diverged / len(costs) if len(costs) else None,
        "warning": warning,
    }


class Paired(NamedTuple):
    """A mean difference in cost, its 95% interval, and whether it is beyond chance."""

    difference: float | None = None
    difference_low: float | None = None
    difference_high: float | None = None
    distinct: bool | None = None


def paired(costs: Array, others: Array) -> Paired:
    """Return how much more one case costs than another, run by run with the same noise.

    The noise cancels, so this interval is far narrower than either case's own. It is over the
    seeds at which both runs are done and neither diverged.
    """
    both = np.isfinite(costs) & np.isfinite(others)
    differences = costs[both] - others[both]
    if not len(differences):
        return Paired()
    mean = float(differences.mean())
    if len(differences) == 1:
        return Paired(mean)
    half = half_width(differences)
    distinct = bool(abs(mean) > max(half, _ROUNDING * others[both].mean()))
    return Paired(mean, mean - half, mean + half, distinct)


def _warning(finite: Array, diverged: int) -> str | None:
    if diverged and len(finite):
        return sentences.some_diverged(diverged, diverged + len(finite))
    worst = ceil(_WORST * len(finite))
    if len(finite) and finite[-worst:].mean() > _RULING * finite.mean():
        share = finite[-worst:].sum() / finite.sum()
        return sentences.rare_bursts(worst, len(finite), share)
    return None


def _share(flag: Array) -> float | None:
    known = flag[~np.isnan(flag)]
    return float(known.mean()) if len(known) else None


def _truth(flag: float) -> bool | None:
    return None if np.isnan(flag) else bool(flag)


def _heading(case: dict[str, Any]) -> dict[str, Any]:
    return {"pattern": case["pattern"], "controller": case["controller"], **case["parameters"]}


def _law(case: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew only the exact law, and did not record whether it was optimal."""
    law = case.get("law", "policy" if case["controller"] == "policy" else "exact")
    return {"law": law, "optimal": case.get("optimal")}


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]) if rows else [])
    writer.writeheader()
    writer.writerows(rows)
    with storage.replacing(path) as file:
        file.write(text.getvalue().encode())
