"""Results in words, the same in the terminal and in reports."""

from collections.abc import Mapping
from decimal import ROUND_UP, Context
from typing import Any

from hoplqg.coordinator.recordings.auditing import Audit
from hoplqg.coordinator.recordings.recording import Run
from hoplqg.coordinator.sweeps.sweep_results import Sweep
from hoplqg.faults import LinkFault
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Controller

_SIGNALS_LISTED = 8


def number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason} {count:,}" for reason, count in sorted(counts.items()))


def law_name(law: str, optimal: bool | None) -> str:
    """Only a certificate earns a law the name "optimal"."""
    if law == "policy":
        return law
    return "optimal law" if optimal else f"{law} law"


def quality(controller: Controller) -> str:
    """Say how far a controller's cost may be from the best possible."""
    if controller.optimal:
        return "optimal"
    cost, bound = controller.cost_per_step, controller.lower_bound_per_step
    if not bound:
        return "no lower bound is known"
    excess = cost * (1 + controller.cost_error) / bound - 1
    return f"at most {_percent_above(excess)} above the best possible"


def _percent_above(share: float) -> str:
    """Round up to two digits, so that "at most" stays true."""
    return f"{Context(prec=2, rounding=ROUND_UP).create_decimal(100 * share):,f}%"


def law_size(controller: Controller) -> str:
    """Name a controller's law with its choices, such as "local, radius 2, memory 3"."""
    choices = controller.choices()
    sizes = (
        f"{key} {value}"
        for key, value in choices.items()
        if key != "law" and (value or key != "margin")
    )
    return ", ".join([controller.law, *sizes])


def cost_name(controller: Controller) -> str:
    if controller.cost_error:
        return f"Cost, within {_percent_above(controller.cost_error)}"
    return "Exact cost"


def loop(figures: Mapping[str, Any]) -> str:
    """Describe the exact analysis of a loop."""
    radius = f"spectral radius {number(figures['spectral_radius'], 4)}"
    if not figures["stable"]:
        return f"unstable ({radius})"
    cost = figures["cost_per_step"]
    return f"stable ({radius})" + ("" if cost is None else f", exact cost {number(cost)} a step")


def run_heading(run: Run) -> str:
    settings, problem = run.settings, run.problem
    where = (
        "in memory" if settings.backend == "memory" else f"on processes over {settings.transport}"
    )
    pace = f"at {settings.rate:g} Hz" if settings.rate else "in lock-step"
    return (
        f"{problem.name}: {counted(problem.players, 'player')}, pattern {run.controller.pattern}, "
        f"{counted(run.steps, 'step')} {pace}, {where}, seed {settings.seed}"
    )


def run_facts(run: Run, summary: Mapping[str, Any], audit: Audit | None) -> list[tuple[str, str]]:
    problem, settings = run.problem, run.settings
    facts = [("Measured cost", _a_step(summary["cost_per_step"]))]
    if problem.policies:
        for name in dict.fromkeys(map(str, problem.policies.values())):
            users = sorted(n for n, code in problem.policies.items() if str(code) == name)
            facts.append(
                (
                    "Policy",
                    f"{name}, for player{'s' * (len(users) > 1)} {', '.join(map(str, users))}",
                )
            )
        if run.controller.law != NO_LAW:
            beside = _a_step(summary["optimum_cost_per_step"], "with this seed")
            facts.append(
                (law_name(run.controller.law, run.controller.optimal).capitalize(), beside)
            )
    extras = {
        "faults": settings.faults,
        "loads": problem.loads,
        "limits": problem.limits,
        "set points": problem.setpoints,
        "x0": problem.x0 is not None,
        "policies": problem.policies,
        "the plant's class": problem.plant_class,
    }
    remarks = [quality(run.controller)]
    if problem.horizon not in ("inf", settings.steps):
        remarks = [f"over the first {settings.steps:,} of the gains' {problem.horizon:,} steps"]
    if problem.tracking:
        remarks = [f"designed for {number(run.controller.cost_per_step)} with a drifting load"]
    if problem.true_plant:
        remarks = ["on the true plant", f"designed for {number(run.controller.cost_per_step)}"]
    if left_out := [name for name, present in extras.items() if present]:
        remarks.append(f"without {', '.join(left_out)}")
    remarks += ["with noise"] * (not settings.noise)
    if run.controller.law != NO_LAW:
        expected = _a_step(summary["expected_cost_per_step"], "; ".join(remarks))
        facts.append((cost_name(run.controller), expected))
    if len(run.controller.choices()) > 1:
        facts.append(("Law", law_size(run.controller)))
    if summary["at_limit"]:
        facts.append(("At a limit", how_often(summary["at_limit"])))
    if any(summary["given_up"].values()):
        facts.append(("Set point given up", how_often(summary["given_up"])))
    facts += [("Fault", str(fault)) for fault in settings.faults]
    if summary["loop"]["spectral_radius"] is not None:
        facts.append(("Delayed loop" if settings.faults else "Real loop", loop(summary["loop"])))
    if summary["steps_per_second"]:
        facts.append(("Speed", f"{summary['steps_per_second']:,.0f} steps a second"))
    if run.steps and (settings.rate or summary["missed_inputs"]):
        missed = summary["missed_inputs"]
        share = f"{missed:,} ({missed / (run.steps * problem.players):.1%} of inputs)"
        name = "Missed deadlines" if settings.rate else "Missing inputs"
        facts.append((name, f"{share}; fallback: {settings.fallback}"))
    for name in ("jitter", "latency"):
        if levels := summary[f"{name}_ms"]:
            shown = ", ".join(f"{level} {value:.2f}" for level, value in levels.items())
            facts.append((name.capitalize(), f"{shown} ms"))
    for who, dropped in ("players", audit and audit.dropped), ("plant", run.outcome.dropped):
        if dropped:
            facts.append((f"Counted by {who}", tally(dropped)))
    return facts + ([("Audit", audit.verdict)] if audit else [])


def how_often(shares: Mapping[str, float]) -> str:
    """List the signals' shares of the steps, the largest first."""
    reached = sorted((name for name in shares if shares[name]), key=lambda name: -shares[name])
    if not reached:
        return "never"
    listed = [f"{name} {100 * shares[name]:.3g}%" for name in reached[:_SIGNALS_LISTED]]
    text = f"{', '.join(listed)} of the steps"
    if len(reached) > _SIGNALS_LISTED:
        text += f"; {len(reached) - _SIGNALS_LISTED:,} more no oftener"
    return text + ("; the others never" if len(reached) < len(shares) else "")


def run_notes(run: Run) -> list[str]:
    idle = [
        f"The fault ({fault}) does nothing: the run has no such step or link."
        for fault in run.settings.faults
        if fault.start >= run.settings.steps
        or (isinstance(fault, LinkFault) and not run.plan.links)
    ]
    return [*run.controller.notes, *idle, *run.outcome.not_enforced]


def sweep_heading(sweep: Sweep) -> str:
    common = [f for f in sweep.cases[0]["faults"] if all(f in c["faults"] for c in sweep.cases)]
    return (
        f"{sweep.problem.name}: {counted(len(sweep.cases), 'case')}, each "
        f"{counted(sweep.costs.shape[1], 'run')} of {counted(sweep.steps, 'step')} "
        f"from seed {sweep.seed}. Costs are per step."
    ) + f" In every case: {'; '.join(common)}." * bool(common)


def series_name(sweep: Sweep, row: Mapping[str, Any]) -> str:
    if not sweep.problem.policies:
        return str(row["pattern"])
    return f"{row['pattern']}, {law_name(row['law'], row['optimal'])}"


def level(value: Any) -> str:
    return "none" if value is None else value if isinstance(value, str) else f"{value:g}"


def sweep_table(sweep: Sweep) -> tuple[list[str], list[list[str]], list[str]]:
    """Return the headings, the rows, and the warnings as numbered notes."""
    headings = ["pattern", *sweep.parameters, "mean", "95% interval", "median", "p90", "p99"]
    rows: list[list[str]] = []
    notes: list[str] = []
    for row in sweep.rows:
        interval = f"{number(row['mean_low'], 4)} to {number(row['mean_high'], 4)}"
        if row["warning"]:
            notes.append(f"[{len(notes) + 1}] {row['warning']}")
        rows.append(
            [
                series_name(sweep, row),
                *(level(row[name]) for name in sweep.parameters),
                f"[{len(notes)}] " * bool(row["warning"]) + number(row["mean"], 5),
                "-" if row["mean_low"] is None else interval,
                *(number(row[name], 5) for name in ("median", "p90", "p99")),
                "-" if row["diverged_share"] is None else f"{row['diverged_share']:.1%}",
                "unstable" if row["stable"] is False else number(row["exact_cost_per_step"], 5),
            ]
        )
    return [*headings, "diverged", "exact"], rows, notes


def _a_step(cost: float | None, remark: str = "") -> str:
    return ("none" if cost is None else f"{number(cost)} a step") + f" ({remark})" * bool(remark)
