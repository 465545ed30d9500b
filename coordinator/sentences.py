"""The few sentences that results and errors hold themselves. All other words are in ``launch``.

Each is made from plain figures, so the code that finds those does no wording.
"""

from collections.abc import Mapping, Sequence

from hoplqg.faults import Fault
from hoplqg.problem import Problem
from hoplqg.problem.model import Load
from hoplqg.problem.signals import SetPoint

_LISTED = 4

# Trouble.before


def pause(seconds: float, step: int) -> str:
    return f"the plant paused for {seconds:.3g} s before step {step}"


def fault(cause: Fault) -> str:
    return f"the fault ({cause})"


def missed_deadlines(players: Sequence[str], count: int, stretches: Sequence[range]) -> str:
    who = " and ".join(players) if len(players) <= 2 else f"{len(players)} players"
    when = ", ".join(map(_ends, stretches[:_LISTED])) + (" and more" if stretches[_LISTED:] else "")
    noun = "steps" if sum(map(len, stretches)) > 1 else "step"
    return f"{who} missed {count:,} deadline{'s' if count > 1 else ''}, at {noun} {when}"


# The warning during a run in real time


def rate_not_held(
    rate: float, missed: float, would_do: float, slowest: str | None, quicker: Sequence[str]
) -> str:
    whose = f", most of them from {slowest}" if slowest else ""
    flags = f" A step takes less time with {', or with '.join(quicker)}." if quicker else ""
    return (
        f"This run cannot hold {rate:g} Hz: {max(missed, 0.01):.0%} of its inputs are late{whose}. "
        f"Try --rate {would_do:g}.{flags}"
    )


# Audits, and logs that are missing


def audit_verdict(violations: int, checked: int, complete: bool, lost_in_restarts: int) -> str:
    if violations:
        return f"FAILED; violations: {violations:,}"
    also = " and none missing" if complete else ""
    if lost_in_restarts:
        also += f" but {lost_in_restarts:,} that a restarted player was holding"
    return f"clean: {checked:,} records checked, none early{also}"


def log_gaps(missing: Mapping[int, Sequence[range]]) -> str:
    return "; ".join(
        f"player {player} for {' and '.join(map(step_range, gaps))}"
        for player, gaps in missing.items()
    )


def step_range(steps: range) -> str:
    return f"{'steps' if len(steps) > 1 else 'step'} {_ends(steps)}"


def _ends(steps: range) -> str:
    return f"{steps[0]} to {steps[-1]}" if len(steps) > 1 else str(steps.start)


# The warning in a sweep's row

UNSTABLE_LOOP = (
    "The loop is unstable, so these figures grow without bound with the number of steps."
)


def some_diverged(diverged: int, runs: int) -> str:
    return f"{diverged} of {runs} runs diverged, and the mean leaves them out."


def some_went_wrong(wrong: int, runs: int) -> str:
    return (
        f"{wrong} of {runs} runs went wrong: a stretch of each cost over 100 times the usual. "
        "runs.csv has their seeds, and `hoplqg run` with one of those shows how."
    )


def rare_bursts(worst: int, runs: int, share: float) -> str:
    return (
        f"Rare bursts rule the mean: the worst {worst} of {runs} runs carry "
        f"{share:.0%} of the cost. Its interval is not to be trusted; go by the median. "
        "`hoplqg check` with these faults says whether the true mean is finite."
    )


# Response.changes

MORE_CHANGES = "more changes follow at every step"


def setpoint(problem: Problem, change: SetPoint) -> str:
    signal = problem.signal("y", change.output)
    if change.profile:
        return f"{signal.name} follows a profile"
    verb = "ramps" if change.slope else "is set"
    return f"{signal.name} {verb} to {signal.quantity(change.value)}"


def load_begins(problem: Problem, load: Load) -> str:
    return f"{_load(problem, load)} {'ramps up' if load.slope else 'begins'}"


def load_ends(problem: Problem, load: Load) -> str:
    return f"{_load(problem, load)} ends"


def _load(problem: Problem, load: Load) -> str:
    if load.disturbance is not None:
        signal = problem.disturbances[load.disturbance].signal
        size = "" if load.profile else f" of {signal.quantity(load.value[0])}"
        return f"a {'profile' if load.profile else 'change'}{size} in {signal.name}"
    return "a load's profile" if load.profile else "a load"
