"""Commands that run a controller: ``run`` and ``sweep``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hoplqg.coordinator.planning.settings import Settings
from hoplqg.problem import Design

from .. import terminal
from ..trial import PATTERN_CHOICES, Trial
from . import options as o
from .conclusion import conclude

if TYPE_CHECKING:
    from hoplqg.coordinator import Run

_LONG = 50_000


@o.flags(Trial, Settings, Design)
def run(
    problem: o.Problem = o.DEFAULT_PROBLEM,
    out: o.Out = None,
    json: o.Json = False,
    allow_read: o.AllowRead = None,
    no_confine: o.NoConfine = False,
    timeout: o.Timeout = 5.0,
    csv: o.Csv = None,
    **flags: Any,
) -> None:
    """Run the controller, one process a player, then audit it.

    The run is recorded in a folder, for `report`, `audit` and `replay`.
    """
    from hoplqg import coordinator
    from hoplqg.coordinator.recordings.csv_file import require_csv_name

    from ..experiment import Experiment

    if csv:
        require_csv_name(csv)
    with terminal.working(o.READING):
        experiment = Experiment.asked(problem, **flags)
    if (flags["steps"] or 0) > _LONG and experiment.problem.horizon != "inf" and not flags["gains"]:
        terminal.warn("Note: a finite horizon needs gains for every step; --horizon inf does not.")

    def start() -> "Run":
        with terminal.working("Designing the controller", "steps", at_once=True) as progress:
            return coordinator.run(
                experiment.problem,
                **experiment.for_one_run(),
                out=out or o.fresh_folder(experiment.problem.name),
                confine=not no_confine,
                allow_read=allow_read or (),
                timeout=timeout,
                progress=progress,
            )

    conclude(start, json, audited=True, csv=csv)


@o.flags(Trial, Settings, Design, omit=("gains", "backend", "transport", "rate", "compiled"))
def sweep(
    problem: o.Problem = o.DEFAULT_PROBLEM,
    loss: Annotated[list[str] | None, o.option("Chances of loss to try.", "P,P,...")] = None,
    delay: Annotated[list[str] | None, o.option("Extra link delays to try.", "N,N,...")] = None,
    faults: Annotated[
        Path | None, o.option("A fault file, in which any number may be a list to try.", "FILE")
    ] = None,
    pattern: Annotated[
        list[str] | None,
        o.option(f"Any of {PATTERN_CHOICES}; or all.", "NAME,...", "--pattern", "--patterns"),
    ] = None,
    runs: Annotated[int | None, o.option("Runs for each case; by default 200.", "N")] = None,
    seed: Annotated[int | None, o.option("The first run's seed; by default 0.", "S")] = None,
    out: Annotated[
        Path | None, o.option("A new folder, or that of this sweep to resume it.", "DIR")
    ] = None,
    json: o.Json = False,
    workers: Annotated[int | None, o.option("Processes; by default one a core.", "N")] = None,
    scheduler: Annotated[str | None, o.option("Run on this Dask cluster.", "ADDRESS")] = None,
    **flags: Any,
) -> None:
    """Measure the cost over many seeds, as faults and patterns vary.

    Every combination is tried with the same noise. For example: hoplqg sweep --loss 0,0.01,0.05
    """
    from hoplqg import coordinator

    from .. import phrases
    from ..experiment import Experiment

    varied = {"loss": loss, "delay": delay, "faults": faults, "pattern": pattern}
    with terminal.working(o.READING):
        experiment = Experiment.asked(problem, runs=runs, seed=seed, **varied, **flags)
    try:
        with terminal.working("Designing the controllers", "runs", at_once=True) as progress:
            result = coordinator.sweep(
                experiment.problem,
                **experiment.for_sweep(),
                out=out or o.fresh_folder(f"sweep-{experiment.problem.name}"),
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except coordinator.RunInterrupted as interruption:
        result = interruption.result
    folder = terminal.quote(str(result.folder))
    if json:
        terminal.print_json(result.summary())
    else:
        terminal.prose(phrases.sweep_heading(result))
        for table in phrases.sweep_tables(result):
            terminal.say(f"\n{table.title}")
            terminal.table(table.headings, table.rows, table.text)
        terminal.prose("\n".join(["", *phrases.sweep_notes(result), "Saved as CSV and JSON."]))
        terminal.say(f"See it with: hoplqg report {folder}")
    if not result.finished:
        terminal.warn(f"Interrupted. To resume, repeat the command with --out {folder}")
        raise typer.Exit(terminal.INTERRUPTED)
