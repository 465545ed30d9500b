"""Commands that read a recording: ``report``, ``audit`` and ``replay``."""

from math import isfinite
from pathlib import Path
from typing import Annotated

import typer

from .. import flags, terminal


def report(
    folder: Annotated[Path, flags.argument("The folder of a run, a sweep or a check.", "DIR")],
    out: Annotated[Path | None, flags.flag("The page; by default DIR/report.html.", "FILE")] = None,
    figures: Annotated[
        str | None, flags.flag("Also save each figure beside the page.", "png|svg")
    ] = None,
    allow_code: flags.AllowCode = False,
    json: flags.Json = False,
    csv: flags.Csv = None,
) -> None:
    """Write one self-contained HTML page about a run, a sweep or a check."""
    with terminal.working("Reading the results"):
        from hoplqg.coordinator import open_run

        from ..reports import page

        if csv:
            open_run(folder).save_csv(csv)
        path = page.report(folder, out, figure_format=figures, allow_code=allow_code)
    if json:
        terminal.print_json({"report": str(path)})
    elif figures:
        terminal.say(f"Wrote {path}, and its figures as {figures} beside it")
    else:
        terminal.say(f"Wrote {path}")


def audit(folder: flags.Recording, json: flags.Json = False) -> None:
    """Check that no player got data early, and that none was missing."""
    from hoplqg import coordinator

    from ..text import tally

    with terminal.working("Auditing", "steps of logs audited") as progress:
        result = coordinator.audit(folder, progress=progress)
    if json:
        terminal.print_json(result.summary())
    else:
        for violation in result.violations:
            terminal.prose(violation.message)
        if result.dropped:
            terminal.prose(f"Counted by players: {tally(result.dropped)}")
        terminal.prose(f"Audit {result.verdict}.")
    if not result.clean:
        raise typer.Exit(terminal.FAILED)


def replay(
    folder: flags.Recording,
    out: Annotated[Path | None, flags.flag("Keep the replay in this new folder.", "DIR")] = None,
    allow_code: flags.AllowCode = False,
    json: flags.Json = False,
) -> None:
    """Repeat a recorded run in memory, and compare the two.

    Late frames and missed deadlines fall as they did, so this works for real time too.
    """
    from hoplqg import coordinator
    from hoplqg.coordinator.replaying import Agreement, why_different

    from ..text import counted

    original = coordinator.open_run(folder, allow_code=allow_code)
    with terminal.working("Replaying", "steps") as progress:
        again = coordinator.replay(original, out=out, progress=progress)
    agreement = Agreement.of(original, again)
    gap = agreement.largest_difference
    if json:
        terminal.print_json(
            {
                "steps": again.steps,
                "identical": agreement.identical,
                "within_rounding": agreement.within_rounding,
                "largest_difference": gap if isfinite(gap) else None,
            }
        )
    else:
        verdict = f"x and u differ by up to {gap:.3g}"
        if agreement.identical:
            verdict = "identical, bit for bit"
        elif agreement.within_rounding:
            verdict += ", which is only rounding"
        terminal.prose(f"Replayed {counted(again.steps, 'step')}: {verdict}.")
    if not agreement.within_rounding:
        terminal.warn(why_different(original))
        raise typer.Exit(terminal.FAILED)
