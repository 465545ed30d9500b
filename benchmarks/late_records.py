"""What late records cost the local law, by real sweeps, and whether its search can be repeated."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

from hoplqg import Problem, load_problem, synthesize
from hoplqg.coordinator import sweep
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.sweeps.outcomes import outcomes
from hoplqg.faults import Delay, Jitter, Loss, Outage
from hoplqg.launch import load_example

from .harness import Row

TESTS = Path(__file__).parents[1] / "tests"
CONDITIONS = {
    **{f"delay {steps}": Delay(steps=steps) for steps in (1, 2, 3, 4)},
    **{f"jitter {steps}": Jitter(steps=steps) for steps in (1, 3)},
    "30% loss": Loss(probability=0.3),
}
RUNS, STEPS = 20, 1000


def late_records() -> Iterator[Row]:
    paper = load_problem(TESTS / "cases" / "three-player-stationary.toml")
    yield from _against_dead_links("The paper's plant", paper)
    (row,) = sweep(paper, [Loss(probability=0.1)], law="local", runs=200).rows
    yield Row(
        "At 10% loss, 200 runs", f"mean {row['mean']:.4g} ± {row['mean_high'] - row['mean']:.2g}"
    )
    for name in ("platoon", "convoy"):
        yield from _against_dead_links(f"`{name}`", load_example(name))
    yield from _against_dead_links("Seven cars", _fragile("cars"))


def _against_dead_links(name: str, problem: Problem) -> Iterator[Row]:
    start = perf_counter()
    controller = synthesize(problem, law="local")
    seconds, size = perf_counter() - start, "radius {radius}, memory {memory}"
    punctual = synthesize(problem, law="local", punctual=True)
    extra = controller.cost_per_step / punctual.cost_per_step - 1
    yield Row(
        f"{name}, on time",
        f"{controller.cost_per_step:.5g} a step, {extra:.2%} above `--punctual` "
        f"({size.format_map(controller.choices())}) in {seconds:.1f} s",
    )
    # These are a sweep's own batches, which spares each condition a design of its own.
    plan = partial(Plan.make, problem, controller, steps=STEPS, backend="memory")
    dead, *costs = (
        outcomes(plan(faults=[fault]), 0, RUNS)["cost"].mean()
        for fault in (Outage(), *CONDITIONS.values())
    )
    ratios = (f"{key} {cost / dead:.2f}" for key, cost in zip(CONDITIONS, costs, strict=True))
    yield Row(f"Over the {dead:.4g} of dead links", ", ".join(ratios))


def search() -> Iterator[Row]:
    for names in (("units-1", "units-2"), ("units-3", "units-4")):
        yield _spread(" and ".join(f"`{name}`" for name in names), [*map(_fragile, names)])
    yield _spread(
        "Seven cars, radius 2, memory 3", [_fragile("cars").with_design(radius=2, memory=3)]
    )


def _spread(name: str, problems: list[Problem]) -> Row:
    """Design each problem three times, with A changed in its thirteenth digit."""
    costs = [
        synthesize(
            replace(each, A=each.A * (1 + k * 1e-13)), law="local", punctual=True
        ).cost_per_step
        for each in problems
        for k in range(3)
    ]
    return Row(name, f"from {min(costs):.7g} to {max(costs):.7g}")


def _fragile(name: str) -> Problem:
    return load_problem(TESTS / "fragile" / f"{name}.toml")
