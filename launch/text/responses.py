"""A run's safe ranges, and its answers to changes of set point and load, in words and tables."""

from collections.abc import Iterator

from hoplqg.coordinator.results.responses import Response
from hoplqg.coordinator.results.run import Run
from hoplqg.problem import Problem
from hoplqg.problem.signals import Signal

from ..columns import Table
from .words import counted, moment, number

_TABLES = 20


def run_breach(run: Run) -> str | None:
    """Say which signal first left its safe range, if any did."""
    if not (breach := run.unsafe):
        return None
    problem = run.problem
    signal = problem.signal(breach.kind, breach.index)
    side = "least" if breach.worst < breach.limit else "most"
    when = moment(breach.step, problem.sample_time, problem.time_unit)
    text = (
        f"This run was unsafe: {signal.name} left its safe range at {when}. It reached "
        f"{signal.quantity(breach.worst)} at step {breach.worst_step}, and should be at {side} "
        f"{signal.quantity(breach.limit)}."
    )
    if breach.others:
        text += f" {counted(breach.others, 'other signal')} went out of range too."
    return text


def response_tables(run: Run) -> Iterator[tuple[Table, str]]:
    """Yield for each of the first changes a table of the outputs, and the inputs' travel."""
    problem = run.problem
    inputs = (problem.signal("u", j) for j in range(sum(problem.inputs)))
    units = dict(inputs) if "u" in problem.signals else {}
    for response in run.responses[:_TABLES]:
        moved = (
            f"{name} {Signal(name, units.get(name, '')).quantity(travel)}"
            for name, travel in response.travel.items()
        )
        yield _table(problem, response), f"Travel of the inputs: {', '.join(moved)}."


def _table(problem: Problem, response: Response) -> Table:
    time = problem.time_unit if problem.sample_time else "steps"
    rows = [
        [
            str(Signal(output.name, output.unit)),
            "-" if output.overshoot is None else f"{output.overshoot:.1%}",
            number(output.peak_error, 3),
            "not settled" if output.settling_time is None else number(output.settling_time, 4),
            f"±{number(output.band, 2)}",
            number(output.integrated_error, 3),
        ]
        for output in response.outputs
    ]
    headings = ["output", "overshoot", "peak error", f"settling time [{time}]", "band"]
    when = moment(response.start, problem.sample_time, problem.time_unit)
    title = f"At {when}: {'; '.join(response.changes)}"
    return Table([*headings, f"IAE [× {time}]"], rows, title=title)
