"""What `check` finds where the answer is known, and how long it and the warnings take."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from hoplqg import build_problem, load_problem, synthesize
from hoplqg.coordinator import check
from hoplqg.faults import SensorDropout
from hoplqg.launch import load_example
from hoplqg.robustness import with_warnings

from .harness import Row
from .synthesis import timed

FRAGILE = Path(__file__).parents[1] / "tests" / "fragile"
SCALAR_COST = 33.654
"""With 15% of dropouts, from the Kalman filter's variance over every sequence of them."""


def figures() -> Iterator[Row]:
    yield from _margins()
    yield from _random_faults()
    yield from _times()


def _margins() -> Iterator[Row]:
    doyle, column = (load_problem(FRAGILE / f"{name}.toml") for name in ("doyle", "wood-berry"))
    for work, problem in [
        ("The paper's plant", load_example("three-player")),
        ("Doyle's plant", replace(doyle, variants=())),
        ("Wood and Berry's column", column),
    ]:
        found = check(problem, law="exact")
        assert found.gain_range and found.inputs
        alone = ", ".join(f"{each.disk_margin:.4g}" for each in found.inputs)
        gains = "gain {:.4f} to {:.4f}".format(*found.gain_range)
        yield Row(f"{work}, margins", f"{gains}; disks {alone}; {found.disk_margin:.4g} together")


def _random_faults() -> Iterator[Row]:
    scalar = build_problem(2, 1, W=1, V=1, Qxx=1, Quu=1)
    for chance in 0.15, 0.3, 0.4:
        found = check(scalar, faults=SensorDropout(probability=chance)).mean_square
        assert found
        measured = f"growth {found.growth:.3f} ± {found.growth_error:.3f}, truly {4 * chance:.1f}"
        if found.cost_per_step:
            measured += f"; cost {found.cost_per_step:.4g} ± {found.cost_error:.1%}"
            measured += f", truly {SCALAR_COST}"
        yield Row(f"A = 2, {chance:.0%} of sensor dropouts", measured)
    paper = load_example("three-player")
    for law, controller in [
        ("exact law", synthesize(paper, horizon="inf")),
        ("punctual local law", synthesize(paper, radius=2, memory=3, punctual=True)),
    ]:
        seconds, result = timed(partial(check, paper, controller, critical_loss=True))
        assert result.critical_loss
        measured = "{:.1%} to {:.1%}".format(*result.critical_loss) + f", in {seconds:.0f} s"
        yield Row(f"Critical loss of the paper's plant, {law}", measured)


def _times() -> Iterator[Row]:
    command = [sys.executable, "-m", "hoplqg", "check", "platoon"]
    seconds, _ = timed(partial(subprocess.run, command, check=True, capture_output=True))
    yield Row("`hoplqg check platoon`", f"{seconds:.1f} s")
    problems = {name: load_example(name) for name in ("three-player", "platoon", "canal")}
    for name, problem in problems.items():
        designing, controller = timed(partial(synthesize, problem, check=False))
        warning, _ = timed(partial(with_warnings, problem, controller))
        yield Row(
            f"The warnings of `{name}`", f"{warning:.2f} s, after {designing:.2f} s of design"
        )
