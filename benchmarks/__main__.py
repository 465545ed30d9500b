"""Run the benchmarks and print a Markdown table: ``python -m benchmarks [SECTION ...]``."""

import argparse
import os
import platform

from . import many_runs, runtime, soak, synthesis

SECTIONS = {
    "lock-step": runtime.lock_step,
    "real-time": runtime.real_time,
    "growth": runtime.growth,
    "many-runs": many_runs.sweeps,
    "synthesis": synthesis.scaling,
    "cvxpy": synthesis.against_cvxpy,
    "soak": soak.soak,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    print(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}\n")
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for name in chosen:
        for row in SECTIONS[name]():
            met = {True: "yes", False: "**no**", None: ""}[row.met]
            print(f"| {row.work} | {row.measured} | {row.target} | {met} |", flush=True)


main()
