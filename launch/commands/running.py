"""Commands that run a controller: ``run`` and ``sweep``."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hoplqg.coordinator.settings import Settings
from hoplqg.errors import RunError
from hoplqg.problem import Design

from .. import flags, terminal

if TYPE_CHECKING:
    from hoplqg.coordinator import Audit, Run

_LONG_RUN = 50_000
"""From this many steps, gains for each step of a finite horizon are worth a warning."""


@flags.add(flags.Conditions, Settings, Design)
def run(
    problem: flags.Problem = flags.DEFAULT_PROBLEM,
    out: flags.Out = None,
    json: flags.Json = False,
    allow_read: flags.AllowRead = None,
    no_confine: flags.NoConfine = False,
    timeout: flags.Timeout = 5.0,
    csv: flags.Csv = None,
    port: Annotated[int | None, flags.flag("For --watch; by default any free one.", "N")] = None,
    **options: Any,
) -> None:
    """Run the controller, one process a player, then audit it.

    The run is recorded in a folder, for `report`, `audit` and `replay`.
    """
    from hoplqg import coordinator
    from hoplqg.coordinator.recording.trajectory import require_csv_place

    from ..experiment import Experiment

    if csv:
        require_csv_place(csv, made_later=out)
    with terminal.working(flags.READING):
        experiment = Experiment.asked(problem, **options)
    if (
        (options["steps"] or 0) > _LONG_RUN
        and experiment.problem.horizon != "inf"
        and not options["gains"]
    ):
        terminal.warn("Note: a finite horizon needs gains for every step; --horizon inf does not.")

    def start() -> "Run":
        with terminal.working("Designing the controller", "steps", at_once=True) as progress:
            return coordinator.run(
                experiment.problem,
                **experiment.for_one_run(),
                out=out or flags.fresh_folder(experiment.problem.name),
                confine=not no_confine,
                allow_read=allow_read or (),
                timeout=timeout,
                port=port,
                progress=progress,
            )

    conclude(start, json, audited=True, csv=csv)


@flags.add(
    flags.Conditions,
    Settings,
    Design,
    omit=("gains", "backend", "transport", "rate", "compiled", "watch"),
)
def sweep(
    problem: flags.Problem = flags.DEFAULT_PROBLEM,
    loss: Annotated[list[str] | None, flags.flag("Chances of loss to try.", "P,P,...")] = None,
    delay: Annotated[list[str] | None, flags.flag("Extra link delays to try.", "N,N,...")] = None,
    faults: Annotated[
        Path | None, flags.flag("A fault file, in which any number may be a list to try.", "FILE")
    ] = None,
    pattern: Annotated[
        list[str] | None,
        flags.flag(
            f"Any of {flags.PATTERN_CHOICES}; or all.", "NAME,...", "--pattern", "--patterns"
        ),
    ] = None,
    runs: Annotated[int | None, flags.flag("Runs for each case; by default 200.", "N")] = None,
    seed: Annotated[int | None, flags.flag("The first run's seed; by default 0.", "S")] = None,
    out: Annotated[
        Path | None, flags.flag("A new folder, or that of this sweep to resume it.", "DIR")
    ] = None,
    json: flags.Json = False,
    workers: Annotated[int | None, flags.flag("Processes; by default one a core.", "N")] = None,
    scheduler: Annotated[str | None, flags.flag("Run on this Dask cluster.", "ADDRESS")] = None,
    **options: Any,
) -> None:
    """Measure the cost over many seeds, as faults and patterns vary.

    Every combination is tried with the same noise. For example: hoplqg sweep --loss 0,0.01,0.05
    """
    from hoplqg import coordinator

    from .. import text
    from ..experiment import Experiment

    varied = {"loss": loss, "delay": delay, "faults": faults, "pattern": pattern}
    with terminal.working(flags.READING):
        experiment = Experiment.asked(problem, runs=runs, seed=seed, **varied, **options)
    try:
        with terminal.working("Designing the controllers", "runs", at_once=True) as progress:
            result = coordinator.sweep(
                experiment.problem,
                **experiment.for_sweep(),
                out=out or flags.fresh_folder(f"sweep-{experiment.problem.name}"),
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
        terminal.prose(text.sweep_heading(result))
        for table in text.sweep_tables(result):
            terminal.say()
            terminal.table(table)
        terminal.prose("\n".join(["", *text.sweep_notes(result), "Saved as CSV and JSON."]))
        terminal.say(f"See it with: hoplqg report {folder}")
    if not result.finished:
        terminal.warn(f"Interrupted. To resume, repeat the command with --out {folder}")
        raise typer.Exit(terminal.INTERRUPTED)


def conclude(
    start: "Callable[[], Run]", json: bool, audited: bool, csv: Path | None = None
) -> None:
    """Start a run, show its results however it ends, and leave with the right status."""
    from hoplqg.coordinator import RunInterrupted

    try:
        result = start()
    except (RunError, RunInterrupted) as error:
        if (result := error.result) is None:
            raise
    # Imported only now, so that the run starts sooner.
    from hoplqg.coordinator import audit
    from hoplqg.coordinator.backends.steering import ACTIONS

    from .. import text

    if result.status == "interrupted":
        terminal.warn(f"Interrupted. The recording keeps {text.counted(result.steps, 'step')}.")
    elif result.cause:
        terminal.warn(f"Error: {result.cause}")
    # Whoever pressed Ctrl-C does not want to wait for an audit.
    audited = audited and result.steps > 0 and result.status != "interrupted"
    with terminal.working("Auditing", "steps of logs audited") as progress:
        verdict = audit(result, progress=progress) if audited and result.plan.framed else None
    with terminal.working("Working out the costs"):
        summary = result.summary()
        if csv:
            result.save_csv(csv)
    if json:
        terminal.print_json(summary | {"audit": verdict and verdict.summary()})
        for trouble in filter(None, [text.run_breach(result), text.run_trouble(result)]):
            terminal.warn(f"Note: {trouble}")
    else:
        _show(result, verdict)
        if audited:
            terminal.say(f"See it with: hoplqg report {terminal.quote(summary['folder'])}")
        if (actions := result.folder / ACTIONS).exists():
            again = f"--faults {terminal.quote(str(actions))} --seed {result.settings.seed}"
            # Fewer steps than a finite horizon would get other gains.
            steps = result.steps if result.problem.horizon == "inf" else result.problem.horizon
            terminal.say(f"Repeat what you did with: {again} --steps {steps}")
    for note in text.run_notes(result):
        terminal.warn(f"Note: {note}")
    _leave(result, verdict)


def _show(result: "Run", verdict: "Audit | None") -> None:
    from .. import text

    terminal.prose(text.run_heading(result))
    terminal.facts(text.run_facts(result, verdict))
    for violation in verdict.violations[:5] if verdict else []:
        terminal.prose(violation.message)
    troubles = text.run_breach(result), text.run_trouble(result)
    if findings := list(filter(None, [*troubles, *text.run_findings(result)])):
        terminal.prose("\n{}\n".format("\n\n".join(findings)))
    terminal.say(f"Saved in {result.folder}")


def _leave(result: "Run", verdict: "Audit | None") -> None:
    if result.status == "interrupted":
        raise typer.Exit(terminal.INTERRUPTED)
    # In lock-step, trouble is what the simulation found. In real time, it happened.
    if result.status == "done" and result.trouble and result.settings.rate:
        terminal.warn(f"Error: The run went wrong from step {result.trouble.start}.")
        raise typer.Exit(terminal.FAILED)
    if result.status != "done" or (verdict and not verdict.clean):
        raise typer.Exit(terminal.FAILED)
