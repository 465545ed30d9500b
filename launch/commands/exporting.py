"""The command that takes a controller out of Python."""

from typing import Annotated, Any

from hoplqg.problem import Design

from .. import flags as o
from .. import terminal
from ..flags import Trial

_PLAYERS_LISTED = 12


@o.flags(Trial, Design, omit=("pattern", "faults", "loss", "delay", "policy", "allow_code"))
def export(
    problem: o.Problem = o.DEFAULT_PROBLEM,
    to: Annotated[str, o.flag("C99 (the default), or an FMU for each player.", "c|fmu")] = "c",
    out: o.Out = None,
    single: Annotated[bool, o.flag("Compute in float, not in double.", None, "--single")] = False,
    window: Annotated[
        int | None, o.flag("Steps for which a record is resent: 10 in C, 1 in an FMU.", "N")
    ] = None,
    json: o.Json = False,
    **flags: Any,
) -> None:
    """Write each player of the local law as C, or as an FMU.

    `hoplqg run --compiled` runs the same C.
    """
    from hoplqg import coordinator

    from ..experiment import Experiment
    from ..text import number

    design = Design.take(flags)
    with terminal.working(o.READING):
        asked = Experiment.asked(problem, **flags)
    with terminal.working("Designing and exporting", "players") as progress:
        result = coordinator.export(
            asked.problem,
            asked.controller,
            to=to,
            out=out or o.fresh_folder(f"export-{asked.problem.name}"),
            single=single,
            window=window,
            progress=progress,
            **design,
        )
    summary = result.summary()
    if json:
        return terminal.print_json(summary)
    terminal.prose(
        f"{asked.problem.name}: the local law with radius {summary['radius']} and memory "
        f"{summary['memory']}, which costs {number(summary['cost_per_step'])} a step"
    )
    terminal.say()
    rows = [_row(player) for player in result.players[:_PLAYERS_LISTED]]
    terminal.table(["file", "bytes of state", "bytes of tables", "numbers sent a step"], rows)
    if (more := len(result.players) - len(rows)) > 0:
        terminal.say(f"and {more:,} more")
    terminal.say(f"\nSaved in {result.folder}")
    if to == "c":
        folder = terminal.quote(str(result.folder))
        terminal.say(f"Check it with: cd {folder} && cc -std=c99 *.c -o check && ./check")
    for note in result.controller.notes:
        terminal.warn(f"Note: {note}")
    return None


def _row(player: dict[str, Any]) -> list[str]:
    sizes = player["state_bytes"], player["table_bytes"], sum(player["sends"].values())
    return [player["file"], *(f"{size:,}" for size in sizes)]
