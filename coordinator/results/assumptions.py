"""What the design of a law takes for granted."""

from ..plan import Plan

ASSUMPTIONS = {
    "faults": "nothing is lost, late or broken",
    "deadlines": "every input arrives in time",
    "loads": "no steady load acts",
    "drift": "a load drifts at random",
    "setpoints": "the set points never change",
    "limits": "the actuators have no limits",
    "x0": "the plant starts at rest on average",
    "true_plant": "the plant is the design model",
    "plant_class": "the plant is linear",
    "noise": "there is noise",
    "margin": "the links are slower by the margin",
}


def broken_assumptions(plan: Plan, **found: object) -> list[str]:
    """Return the keys of those that a plan breaks. ``found`` says what a run of it has shown."""
    problem, settings = plan.problem, plan.settings
    broken = {
        "faults": not all(fault.idle for fault in settings.faults),
        "noise": not settings.noise,
        "loads": problem.loads,
        "drift": problem.tracking,
        "setpoints": problem.setpoints,
        "limits": problem.limits,
        "x0": problem.x0 is not None,
        "true_plant": problem.true_plant,
        "plant_class": problem.plant_class,
        "margin": problem.design.margin,
    } | found
    return [name for name in ASSUMPTIONS if broken.get(name)]
