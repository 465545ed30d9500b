"""Run the benchmarks and print a Markdown table: ``python -m benchmarks [SECTION ...]``."""

import argparse
import os
import platform
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import psutil

from . import (
    checks,
    exported,
    gaps,
    large,
    large_runs,
    late_records,
    local_law,
    many_runs,
    runtime,
    soak,
    solvers,
    synthesis,
    variants,
    watching,
)
from .harness import Row

SECTIONS: dict[str, Callable[[], Iterable[Row]]] = {
    "lock-step": runtime.lock_step,
    "other-peers": runtime.other_peers,
    "30-players": partial(runtime.many_players, 30, 1000),
    "100-players": partial(runtime.many_players, 100, 250),
    "earlier": partial(runtime.against_release, None),
    "high-rates": runtime.high_rates,
    "large-runs": large_runs.whole_runs,
    "real-time": runtime.real_time,
    "gaps": gaps.steps,
    "recovery": gaps.recovery,
    "watch": watching.deadlines,
    "watch-memory": watching.memory,
    "growth": runtime.growth,
    "many-runs": many_runs.sweeps,
    "synthesis": synthesis.scaling,
    "cvxpy": solvers.against_cvxpy,
    "least-squares": solvers.against_least_squares,
    "minimize": solvers.against_minimize,
    "chains": large.chains,
    "meshes": large.meshes,
    "local-law": local_law.costs,
    "ieee39": local_law.ieee39,
    "variants": variants.designs,
    "late-records": late_records.late_records,
    "search": late_records.search,
    "check": checks.figures,
    "export": exported.one_step,
    "soak": soak.soak,
}


def _with_steal(rows: Iterable[Row]) -> Iterator[Row]:
    """Flag rows measured while a virtual machine's host took its cores away."""
    psutil.cpu_times_percent()
    for row in rows:
        steal = getattr(psutil.cpu_times_percent(), "steal", 0)
        yield replace(row, measured=row.measured + f"; {steal:.0f}% steal" * (steal >= 2))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--earlier", metavar="PYTHON", help="an interpreter with another release")
    options = parser.parse_args()
    SECTIONS["earlier"] = partial(runtime.against_release, options.earlier)
    chosen = options.sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    print(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}\n")
    print("| Work | Measured |\n|---|---|")
    for name in chosen:
        for row in _with_steal(SECTIONS[name]()):
            print(f"| {row.work} | {row.measured} |", flush=True)


main()
