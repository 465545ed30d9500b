"""What the design of a law takes for granted, and which of that a run breaks."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..plan import Plan


class Assumption(NamedTuple):
    statement: str
    broken_by: Callable[[Plan], object]
    in_exact_cost: bool = False
    """Whether a run's exact cost allows for its being broken."""


ASSUMPTIONS = {
    "faults": Assumption(
        "nothing is lost, late or broken",
        lambda plan: not all(fault.idle for fault in plan.settings.faults),
    ),
    # Only a run can show that a deadline is missed.
    "deadlines": Assumption("every input arrives in time", lambda plan: False),
    "loads": Assumption("no steady load acts", lambda plan: plan.problem.loads),
    "drift": Assumption(
        "a load drifts at random", lambda plan: plan.problem.tracking, in_exact_cost=True
    ),
    "setpoints": Assumption("the set points never change", lambda plan: plan.problem.setpoints),
    "limits": Assumption("the actuators have no limits", lambda plan: plan.problem.limits),
    "x0": Assumption(
        "the plant starts at rest on average", lambda plan: plan.problem.x0 is not None
    ),
    "true_plant": Assumption(
        "the plant is the design model", lambda plan: plan.problem.true_plant, in_exact_cost=True
    ),
    "plant_class": Assumption("the plant is linear", lambda plan: plan.problem.plant_class),
    "noise": Assumption("there is noise", lambda plan: not plan.settings.noise),
    "margin": Assumption(
        "the links are slower by the margin",
        lambda plan: plan.controller.design.margin,
        in_exact_cost=True,
    ),
}


def broken_assumptions(plan: Plan, **observed: object) -> list[str]:
    """Return the names of those that a plan breaks. What a run has ``observed`` overrules it."""
    return [name for name, each in ASSUMPTIONS.items() if observed.get(name, each.broken_by(plan))]


def outside_exact_cost(broken: Iterable[str]) -> set[str]:
    """Return those of these broken assumptions for which the exact cost does not allow."""
    return {name for name in broken if not ASSUMPTIONS[name].in_exact_cost}
