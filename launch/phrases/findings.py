"""What a run's figures mean, where they could mislead."""

from hoplqg.coordinator.recordings.recording import Run

from .laws import law_name, why_beaten
from .words import change, number

_IN_THE_EXACT_COST = {"true_plant", "drift", "margin"}
"""A run may break these assumptions, and its exact cost still allows for it."""


def run_trouble(run: Run) -> str | None:
    """Say when a run went wrong, if it did, and what came before."""
    if not (trouble := run.trouble):
        return None
    end = f"It was back to normal from {_moment(run, trouble.stop)}." if trouble.stop else ""
    if trouble.before:
        before = f"What came before: {'; '.join(trouble.before)}."
    else:
        suspects = {
            "the policies": run.problem.policies,
            "the limits": any(run.at_limit.values()),
            "the true plant": run.problem.true_plant or run.problem.plant_class,
            "news that came late between players": run.settings.rate,
        }
        before = "No fault, pause or missed deadline came just before."
        if present := [name for name in suspects if suspects[name]]:
            before += f" Look to {' or '.join(present)}."
    return (
        f"This run went wrong from {_moment(run, trouble.start)}. Step {trouble.peak_step} alone "
        f"cost {number(trouble.peak_cost, 3)}, where up to about {number(trouble.usual_cost, 3)} "
        f"is usual. {end or 'It had not recovered by the end.'} {before}"
    )


def run_findings(run: Run) -> list[str]:
    """Explain any cost that looks better than it should."""
    return [text for text in (_policy_verdict(run), _luck(run)) if text]


def _policy_verdict(run: Run) -> str | None:
    """Explain a policy that cost less than the law beside it."""
    cost, rival, controller = run.cost_per_step, run.with_law, run.controller
    if cost is None or rival is None:
        return None
    name = law_name(controller.law, controller.optimal)
    if rival.cost_per_step is None:
        outcome = f"The policy held where the {name} diverged."
    elif cost < rival.cost_per_step * (1 - 1e-9):
        outcome = f"The policy cost {change(cost, rival.cost_per_step)} than the {name}."
    else:
        return None
    return f"{outcome} {why_beaten(controller.law, controller.optimal, rival.broken_assumptions)}"


def _luck(run: Run) -> str | None:
    """Explain a run that undercut the exact cost with faults, or by more than seems possible."""
    exact, cost, calm = run.expected_cost_per_step, run.cost_per_step, run.twin or run
    if exact is None or cost is None or cost >= exact or calm.cost_per_step is None:
        return None
    if run.problem.policies or {*calm.broken_assumptions} - _IN_THE_EXACT_COST:
        return None
    controller, interval = run.controller, run.cost_interval
    below_bound = not controller.optimal and cost < (controller.lower_bound_per_step or 0)
    if calm is run and not below_bound and (not interval or interval.holds(exact)):
        return None
    if calm.cost_per_step >= exact:
        return (
            "The faults happened to suit this seed's noise. A sweep shows what they do on average."
        )
    text = "The exact cost is an average over all noise. This seed's noise was milder"
    text += ", or had too few steps to build up." if run.problem.horizon == "inf" else "."
    return text if calm is run else f"{text} So judge the faults by the twin."


def _moment(run: Run, step: int) -> str:
    """A real-time run goes by its own clock, and any other by the plant's."""
    period = 1 / run.settings.rate if run.settings.rate else run.problem.sample_time
    return f"step {step} ({number(step * period, 4)} s)" if period else f"step {step}"
