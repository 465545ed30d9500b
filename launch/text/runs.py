"""A run in words: its facts, whether it went wrong, and why a cost looks better than it should."""

from collections.abc import Iterator

from hoplqg.coordinator.results.assumptions import broken_assumptions, outside_exact_cost
from hoplqg.coordinator.results.audit import Audit
from hoplqg.coordinator.results.intervals import Interval
from hoplqg.coordinator.results.run import Run
from hoplqg.faults import LinkFault
from hoplqg.laws import NO_LAW
from hoplqg.modelling.fmu import fmu_notes

from .designs import cost_name, law_name, law_size, quality, stability, why_beaten
from .words import Fact, change, counted, how_often, moment, number, span, tally

_LISTED = 10
_TRANSIENTS = "mostly transients; only a sweep can say how it varies with the seed"
_LEFT_OUT = {
    "faults": "faults",
    "loads": "loads",
    "limits": "limits",
    "setpoints": "set points",
    "x0": "x0",
}
"""What the exact cost is said to be without, where these assumptions are broken."""


def run_heading(run: Run) -> str:
    settings, problem = run.settings, run.problem
    where = (
        "in memory" if settings.backend == "memory" else f"on processes over {settings.transport}"
    )
    if settings.backend != "memory" and settings.transport == "direct":
        where += " sockets"
    if settings.compiled:
        where += ", as compiled C"
    pace = f"at {settings.rate:g} Hz" if settings.rate else "in lock-step"
    return (
        f"{problem.name}: {counted(problem.players, 'player')}, pattern {run.controller.pattern}, "
        f"{counted(run.steps, 'step')} {pace}, {where}, seed {settings.seed}"
    )


def run_facts(run: Run, audit: Audit | None) -> list[Fact]:
    facts = [("Measured cost", _measured(run)), *_twin(run), *_policies(run)]
    if run.controller.law != NO_LAW:
        facts.append((cost_name(run.controller), _expected(run)))
    if len(run.controller.choices()) > 1:
        facts.append(("Law", law_size(run.controller)))
    if run.at_limit:
        facts.append(("At a limit", how_often(run.at_limit)))
    if any(run.given_up.values()):
        facts.append(("Set point given up", how_often(run.given_up)))
    if run.problem.safe:
        facts.append(("Safe ranges", f"left by {run.unsafe.signal}" if run.unsafe else "kept"))
    if run.problem.string:
        facts.append(("Gain along the string", _string(run)))
    faults = run.settings.faults
    facts += [("Fault", str(fault)) for fault in faults[:_LISTED]]
    if len(faults) > _LISTED:
        facts.append(("Faults", f"and {len(faults) - _LISTED:,} more"))
    if run.loop_figures["spectral_radius"] is not None:
        facts.append(("Delayed loop" if faults else "Real loop", stability(run.loop_figures)))
    facts += _pace(run)
    for who, dropped in ("players", audit and audit.dropped), ("plant", run.outcome.dropped):
        if dropped:
            facts.append((f"Counted by {who}", tally(dropped)))
    return [*facts, ("Audit", audit.verdict)] if audit else facts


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


def run_notes(run: Run) -> list[str]:
    idle = [
        f"The fault ({fault}) does nothing: the run has no such step or link."
        for fault in run.settings.faults
        if fault.start >= run.settings.steps
        or (isinstance(fault, LinkFault) and not run.plan.links)
    ]
    return [*run.controller.notes, *idle, *fmu_notes(run.problem), *run.outcome.not_enforced]


def _measured(run: Run) -> str:
    if run.status == "diverged":
        return "none, as the run diverged"
    if not (interval := run.cost_interval):
        return _a_step(run.cost_per_step, _TRANSIENTS if run.mostly_transients else "")
    remark = f"95% interval {span(interval.low, interval.high)}"
    if interval.rough:
        remark += "; rough, as the run is short for this plant"
    return _a_step(run.cost_per_step, remark)


def _twin(run: Run) -> Iterator[Fact]:
    if not run.needs_twin:
        return
    if (twin := run.run_twin()) is None:
        text = "not recorded; run the same seed without the faults"
    elif twin.cost_per_step is None:
        text = f"{twin.status} after {counted(twin.steps, 'step')}, with the same seed"
    else:
        text = f"{_a_step(twin.cost_per_step)}, same seed"
        if run.cost_per_step is not None:
            text += f"; this run cost {change(run.cost_per_step, twin.cost_per_step)}"
    yield "Fault-free twin", text


def _policies(run: Run) -> Iterator[Fact]:
    users: dict[str, list[int]] = {}
    for player, code in sorted(run.problem.policies.items()):
        users.setdefault(str(code), []).append(player)
    for name, players in list(users.items())[:_LISTED]:
        who = f"player{'s' if len(players) > 1 else ''} {', '.join(map(str, players))}"
        yield (
            "Policy",
            f"{name}, for {counted(len(players), 'player') if players[_LISTED:] else who}",
        )
    if with_law := run.run_with_law():
        text = "diverged" if with_law.cost_per_step is None else _a_step(with_law.cost_per_step)
        text += ", same seed"
        if run.cost_per_step is not None and with_law.cost_per_step is not None:
            text += f"; the policy cost {change(run.cost_per_step, with_law.cost_per_step)}"
            if run.cost_per_step != with_law.cost_per_step:
                text += _difference(run.difference_from(with_law), steady=not run.transient_starts)
        yield law_name(run.controller.law, run.controller.optimal).capitalize(), text


def _string(run: Run) -> str:
    if not (string := run.string_gains):
        return "not measured: the run diverged, was too short, or hardly stirred the first signal"
    band, pair = string.peak_at
    error, unit = string.errors[band, pair], "Hz" if run.problem.sample_time else "cycles a step"
    if string.amplifies:
        verdict = "not string stable"
    elif string.peak > 1 + error:
        verdict = "too close to 1 for this run to tell if it is string stable"
    else:
        verdict = "string stable, within that error"
    return (
        f"at most {string.peak:.3f} ± {error:.3f}, from {string.names[pair]} to "
        f"{string.names[pair + 1]} at {string.frequencies[band]:.2g} {unit}; {verdict}"
    )


def _difference(interval: Interval | None, steady: bool) -> str:
    """Transients widen an interval, so then it may include zero though the difference is sure."""
    if interval is None:
        return ""
    doubt = ", which this one run cannot tell from chance" if steady and interval.holds(0) else ""
    return f" (95% interval {span(interval.low, interval.high, sign=True)} a step){doubt}"


def _expected(run: Run) -> str:
    problem, settings, controller = run.problem, run.settings, run.controller
    remarks = [quality(controller)]
    if problem.horizon not in ("inf", settings.steps):
        remarks = [f"over the first {settings.steps:,} of the gains' {problem.horizon:,} steps"]
    if problem.tracking:
        remarks = [f"designed for {number(controller.cost_per_step)} with a drifting load"]
    if problem.true_plant:
        plant = f"the variant {settings.variant!r}" if settings.variant else "the true plant"
        remarks = [f"on {plant}", f"designed for {number(controller.cost_per_step)}"]
    if left_out := _left_out_of_exact_cost(run):
        remarks.append(f"without {', '.join(left_out)}")
    if not settings.noise:
        remarks.append("with noise")
    return _a_step(run.expected_cost_per_step, "; ".join(remarks))


def _left_out_of_exact_cost(run: Run) -> list[str]:
    problem, broken = run.problem, broken_assumptions(run.plan, faults=run.settings.faults)
    nouns = [noun for name, noun in _LEFT_OUT.items() if name in broken]
    if problem.policies:
        nouns.append("policies")
    if problem.plant_class:
        nouns.append("the FMU" if fmu_notes(problem) else "the plant's class")
    return nouns


def _pace(run: Run) -> Iterator[Fact]:
    settings, missed = run.settings, run.missed_inputs
    if run.steps_per_second:
        yield "Speed", f"{run.steps_per_second:,.0f} steps a second"
    if run.steps and (settings.rate or missed):
        share = f"{missed:,} ({100 * missed / (run.steps * run.problem.players):.3g}% of inputs)"
        name = "Missed deadlines" if settings.rate else "Missing inputs"
        yield name, f"{share}; fallback: {settings.fallback}"
    for name, levels in ("Jitter", run.jitter_ms), ("Latency", run.latency_ms):
        if levels:
            shown = ", ".join(f"{level} {value:.2f}" for level, value in levels.items())
            yield name, f"{shown} ms"


def _a_step(cost: float | None, remark: str = "") -> str:
    text = "none" if cost is None else f"{number(cost)} a step"
    return f"{text} ({remark})" if remark else text


def _policy_verdict(run: Run) -> str | None:
    """Explain a policy that cost less than the law beside it."""
    cost, with_law, controller = run.cost_per_step, run.run_with_law(), run.controller
    if cost is None or with_law is None:
        return None
    name = law_name(controller.law, controller.optimal)
    if with_law.cost_per_step is None:
        outcome = f"The policy held where the {name} diverged."
    elif cost < with_law.cost_per_step * (1 - 1e-9):
        outcome = f"The policy cost {change(cost, with_law.cost_per_step)} than the {name}."
    else:
        return None
    return (
        f"{outcome} {why_beaten(controller.law, controller.optimal, with_law.broken_assumptions)}"
    )


def _luck(run: Run) -> str | None:
    """Explain a run that undercut the exact cost with faults, or by more than seems possible."""
    exact, cost, fault_free = run.expected_cost_per_step, run.cost_per_step, run.run_twin() or run
    if exact is None or cost is None or cost >= exact or fault_free.cost_per_step is None:
        return None
    if run.problem.policies or outside_exact_cost(fault_free.broken_assumptions):
        return None
    controller, interval = run.controller, run.cost_interval
    below_bound = not controller.optimal and cost < (controller.lower_bound_per_step or 0)
    if fault_free is run and not below_bound and (not interval or interval.holds(exact)):
        return None
    if fault_free.cost_per_step >= exact:
        return (
            "The faults happened to suit this seed's noise. A sweep shows what they do on average."
        )
    text = "The exact cost is an average over all noise. This seed's noise was milder"
    text += ", or had too few steps to build up." if run.problem.horizon == "inf" else "."
    return text if fault_free is run else f"{text} So judge the faults by the twin."


def _moment(run: Run, step: int) -> str:
    """A real-time run goes by its own clock, and any other by the plant's."""
    problem, rate = run.problem, run.settings.rate
    return (
        moment(step, 1 / rate, "s")
        if rate
        else moment(step, problem.sample_time, problem.time_unit)
    )
