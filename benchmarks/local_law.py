"""What the local law costs with no radius or memory given, and how long it takes to find."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf
from pathlib import Path

from hoplqg import Controller, Problem, load_problem, synthesize
from hoplqg.coordinator import closed_loop, sweep
from hoplqg.faults import Delay, Loss, Outage
from hoplqg.launch import load_example
from hoplqg.problem.network import Link

from .harness import Row

CASES = Path(__file__).parents[1] / "tests" / "cases"
PATIENCE = 10


def targets() -> Iterator[Row]:
    paper, platoon = load_problem(CASES / "three-player-stationary.toml"), load_example("platoon")
    slower = _linked(paper, paper.network.slowed(1).links)
    backwards = _linked(platoon, (link for link in platoon.network.links if link[0] < link[1]))
    for work, problem, most in [
        ("The paper's plant", paper, 279.420 * 1.001),
        ("The same, one link of 3 steps", load_problem(CASES / "slow-link.toml"), 338),
        ("The same, every link 2 steps", slower, 361),
        ("`platoon`, backwards links only", backwards, 0.812),
        ("`platoon`, no links", _linked(platoon, []), 1.80),
    ]:
        seconds, controller = _timed(problem)
        yield _row(work, seconds, controller, most, controller.cost_per_step)
    seconds, grid = _timed(load_problem(CASES / "power-grid-exact.toml"))
    most = 1.005 * (grid.lower_bound_per_step or 0)
    yield _row("Power grid, sampled exactly", seconds, grid, most, grid.cost_per_step)

    seconds, patient = _timed(platoon, margin=1)
    cost = closed_loop(platoon, patient, faults=[Delay(steps=1)]).cost_per_step or inf
    yield _row("`platoon`, `--margin 1`, links a step late", seconds, patient, 0.91, cost)

    levels = {0.01: 287, 0.05: 305, 0.1: 350}
    losses = [Loss(probability=level) for level in levels]
    rows = [*sweep(paper, losses, law="local", runs=1000).rows]
    rows += sweep(platoon, [Outage()], law="local", runs=200).rows
    works = [f"The paper's plant, {level:.0%} loss" for level in levels] + ["`platoon`, dead links"]
    for work, row, most in zip(works, rows, [*levels.values(), 2.0], strict=True):
        measured = f"mean {row['mean']:.4g} ± {row['mean_high'] - row['mean']:.2g}"
        met = row["mean"] <= most and not row["diverged_share"]
        yield Row(f"{work}, {row['runs']} runs", measured, f"at most {most}", met)


def _linked(problem: Problem, links: Iterable[Link]) -> Problem:
    return replace(problem, network=replace(problem.network, links=tuple(links)))


def _timed(problem: Problem, margin: int = 0) -> tuple[float, Controller]:
    start = time.perf_counter()
    controller = synthesize(problem, law="local", margin=margin)
    return time.perf_counter() - start, controller


def _row(work: str, seconds: float, controller: Controller, most: float, cost: float) -> Row:
    size = "radius {radius}, memory {memory}".format_map(controller.choices())
    measured = f"{cost:.6g} a step ({size}) in {seconds:.1f} s"
    target = f"at most {most:.6g}, under {PATIENCE} s"
    return Row(work, measured, target, cost <= most and seconds < PATIENCE)
