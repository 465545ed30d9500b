"""What the punctual local law costs with no size given, and how long it takes to find."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf
from pathlib import Path

from hoplqg import Controller, Problem, load_problem, synthesize
from hoplqg.coordinator import closed_loop, sweep
from hoplqg.faults import Delay, Loss, Outage
from hoplqg.launch import load_example
from hoplqg.laws.local.controller import Controller as LocalController
from hoplqg.problem.network import Link

from .harness import Row

CASES = Path(__file__).parents[1] / "tests" / "cases"


def costs() -> Iterator[Row]:
    paper, platoon = load_problem(CASES / "three-player-stationary.toml"), load_example("platoon")
    slower = _linked(paper, paper.network.slowed(1).links)
    backwards = _linked(platoon, (link for link in platoon.network.links if link[0] < link[1]))
    for work, problem in [
        ("The paper's plant", paper),
        ("The same, one link of 3 steps", load_problem(CASES / "slow-link.toml")),
        ("The same, every link 2 steps", slower),
        ("`platoon`, backwards links only", backwards),
        ("`platoon`, no links", _linked(platoon, [])),
    ]:
        seconds, controller = _timed(problem)
        yield _row(work, seconds, controller, controller.cost_per_step)
    seconds, grid = _timed(load_problem(CASES / "power-grid-exact.toml"))
    yield _row("Power grid, sampled exactly", seconds, grid, grid.cost_per_step)

    seconds, patient = _timed(platoon, margin=1)
    cost = closed_loop(platoon, patient, faults=[Delay(steps=1)]).cost_per_step or inf
    yield _row("`platoon`, `--margin 1`, links a step late", seconds, patient, cost)

    levels = 0.01, 0.05, 0.1
    losses = [Loss(probability=level) for level in levels]
    rows = [*sweep(paper, losses, law="local", punctual=True, runs=1000).rows]
    rows += sweep(platoon, [Outage()], law="local", punctual=True, runs=200).rows
    works = [f"The paper's plant, {level:.0%} loss" for level in levels] + ["`platoon`, dead links"]
    for work, row in zip(works, rows, strict=True):
        measured = f"mean {row['mean']:.4g} ± {row['mean_high'] - row['mean']:.2g}"
        if row["diverged_share"]:
            measured += f"; {row['diverged_share']:.1%} diverged"
        yield Row(f"{work}, {row['runs']} runs", measured)


def ieee39() -> Iterator[Row]:
    """The costs that the manual quotes for the example ieee39."""
    problem = load_example("ieee39")
    _, controller = _timed(problem)
    assert isinstance(controller, LocalController)
    for rung in controller.ladder:
        yield Row(f"`ieee39`, radius {rung.radius}", f"{rung.cost_per_step:.4g} a step")
    yield Row("`ieee39`, lower bound", f"{controller.lower_bound_per_step:.4g} a step")
    _, cut = _timed(_linked(problem, (e for e in problem.network.links if e[:2] != (1, 2))))
    rise = cut.cost_per_step / controller.cost_per_step - 1
    yield Row("`ieee39` without the link G1 → G2", f"{rise:.2%} more")


def _linked(problem: Problem, links: Iterable[Link]) -> Problem:
    return replace(problem, network=replace(problem.network, links=tuple(links)))


def _timed(problem: Problem, margin: int = 0) -> tuple[float, Controller]:
    start = time.perf_counter()
    controller = synthesize(problem, law="local", punctual=True, margin=margin)
    return time.perf_counter() - start, controller


def _row(work: str, seconds: float, controller: Controller, cost: float) -> Row:
    size = "radius {radius}, memory {memory}".format_map(controller.choices())
    return Row(work, f"{cost:.6g} a step ({size}) in {seconds:.1f} s")
