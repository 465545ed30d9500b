"""How ``run`` and ``plant`` end: what they show of a run, and their exit status."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from hoplqg.errors import RunError

from .. import terminal

if TYPE_CHECKING:
    from hoplqg.coordinator import Audit, Run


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
    from hoplqg.coordinator import audit

    from .. import phrases

    if result.status == "interrupted":
        terminal.warn(f"Interrupted. The recording keeps {phrases.counted(result.steps, 'step')}.")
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
        if trouble := phrases.run_trouble(result):
            terminal.warn(f"Note: {trouble}")
    else:
        _show(result, summary, verdict)
        if audited:
            terminal.say(f"See it with: hoplqg report {terminal.quote(summary['folder'])}")
    for note in phrases.run_notes(result):
        terminal.warn(f"Note: {note}")
    _leave(result, verdict)


def _show(result: "Run", summary: dict[str, Any], verdict: "Audit | None") -> None:
    from .. import phrases

    terminal.prose(phrases.run_heading(result))
    terminal.facts(phrases.run_facts(result, summary, verdict))
    for violation in verdict.violations[:5] if verdict else []:
        terminal.prose(violation.message)
    if findings := list(filter(None, [phrases.run_trouble(result), *phrases.run_findings(result)])):
        terminal.prose("\n{}\n".format("\n\n".join(findings)))
    terminal.say(f"Saved in {summary['folder']}")


def _leave(result: "Run", verdict: "Audit | None") -> None:
    if result.status == "interrupted":
        raise typer.Exit(terminal.INTERRUPTED)
    # In lock-step, trouble is what the simulation found. In real time, it happened.
    if result.status == "done" and result.trouble and result.settings.rate:
        terminal.warn(f"Error: The run went wrong from step {result.trouble.start}.")
        raise typer.Exit(terminal.FAILED)
    if result.status != "done" or (verdict and not verdict.clean):
        raise typer.Exit(terminal.FAILED)
