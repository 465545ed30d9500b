"""What a sweep keeps of each run: its cost, and whether ``run`` would call it wrong or unsafe."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from hoplqg.arrays import Array, Mask
from hoplqg.laws import NO_LAW

from ..backends.batch import Batch
from ..plan import Plan, user_code
from ..results.safety import Lookout
from ..results.trouble import Stretches, transient_starts

Outcomes: TypeAlias = dict[str, Any]
"""For each run its ``cost`` a step, inf if it diverged; and under each other key a truth."""


def outcomes(plan: Plan, first_seed: int, runs: int) -> Outcomes:
    """Simulate the runs with these seeds."""
    with np.errstate(all="ignore"):
        if not user_code(plan.problem):
            return _outcomes(plan, first_seed, runs)
        # A user's class takes one run's vectors at a time.
        each = [_outcomes(plan, first_seed + run, None) for run in range(runs)]
    return {key: np.concatenate([found[key] for found in each]) for key in each[0]}


def _outcomes(plan: Plan, first_seed: int, runs: int | None) -> Outcomes:
    costs, stretches, unsafe = _simulated(plan, first_seed, runs)
    diverged, references = costs == np.inf, []
    if (~diverged & stretches.may_be_wrong(plan.law_cost)).any():  # Otherwise they change nothing.
        for other in _references(plan):
            its_costs, its_stretches, _ = _simulated(other, first_seed, runs)
            references.append(np.where(its_costs < np.inf, its_stretches.worst, np.inf))
    wrong = diverged | stretches.went_wrong(plan.law_cost, references)
    return {"cost": costs, "wrong": wrong, "unsafe": unsafe}


def _simulated(plan: Plan, first_seed: int, runs: int | None) -> tuple[Array, Stretches, Mask]:
    steps = plan.settings.steps
    stretches = Stretches(steps, transient_starts(plan.problem, steps), runs or 1)
    batch = Batch(plan, first_seed, runs)
    lookout = Lookout(plan.problem, batch.plant)

    def watch(costs: Array, row: Array) -> None:
        stretches.add(costs)
        lookout.see(row)

    costs = batch.costs(watch)
    lookout.see(batch.plant.row, "x")  # The last state has no measurement.
    return costs, stretches, lookout.unsafe


def _references(plan: Plan) -> Iterator[Plan]:
    """Yield what ``run`` compares with: the fault-free twin, and the law in place of policies."""
    if not all(fault.idle for fault in plan.settings.faults):
        yield plan.having(faults=(), window=None)
    if plan.problem.policies and plan.controller.law != NO_LAW:
        yield replace(plan, problem=replace(plan.problem, policies={}))
