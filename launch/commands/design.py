"""Commands that run no controller: ``synth``, ``check``, ``compare``, ``export``, ``examples``."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from hoplqg.errors import InputError
from hoplqg.problem import Design, Problem, storage

from .. import flags, terminal
from ..columns import Table

_FOR_RUNS = "gains", "faults", "loss", "delay", "policy", "allow_code"
_PLAYERS_LISTED = 12


@flags.add(flags.Conditions, Design, omit=_FOR_RUNS)
def synth(
    problem: flags.Problem = flags.DEFAULT_PROBLEM,
    out: Annotated[Path | None, flags.flag("Save the gains, for `run --gains`.", "FILE")] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Design a controller, and say how near it is to the optimum."""
    from hoplqg import on_variants, synthesize

    from .. import text

    loaded = _load(problem, options)
    if out:
        _require_replaceable(out)
        storage.require_writable(out)
    with terminal.working("Designing the controller"):
        controller = synthesize(loaded, pattern=options["pattern"] or "network")
        summary = controller.summary()
        if loaded.true_plant:
            from hoplqg.coordinator.analysis import real_loop

            summary["loop"] = real_loop(loaded, controller)
        summary["variants"] = [each.summary() for each in on_variants(loaded, controller)]
        if out:
            controller.save(out)
    if json:
        return terminal.print_json(summary)
    terminal.prose(f"{text.problem_heading(loaded)}, pattern {controller.pattern}")
    facts = text.design_facts(controller, summary.get("loop"))
    if out:
        facts.append(("Gains", str(out)))
    terminal.facts(facts)
    if summary["variants"]:
        terminal.say()
        terminal.table(text.variant_table(summary["variants"]))
    for note in controller.notes:
        terminal.prose(note)
    for warning in controller.warnings:
        terminal.warn(f"Warning: {warning}")
    return None


@flags.add(flags.Conditions, Design, omit=("policy", "allow_code"))
def check(
    problem: flags.Problem = flags.DEFAULT_PROBLEM,
    critical_loss: Annotated[
        bool,
        flags.flag("Find the loss at which the mean cost turns infinite.", None, "--critical-loss"),
    ] = False,
    seed: Annotated[int | None, flags.flag("Of the runs under faults; by default 0.", "S")] = None,
    window: Annotated[
        int | None, flags.flag("Steps for which a record is resent in those runs.", "N")
    ] = None,
    out: Annotated[
        Path | None, flags.flag("Save it in this new folder, for `report`.", "DIR")
    ] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Say how much a design can stand: margins, late links, other plants and random faults."""
    from hoplqg import coordinator

    from .. import text
    from ..experiment import Experiment
    from ..text import checks

    with terminal.working(flags.READING):
        asked = Experiment.asked(problem, seed=seed, window=window, **options)
    arguments = {k: v for k, v in asked.for_one_run().items() if k not in ("steps", "noise")}
    with terminal.working("Designing the controller"):
        result = coordinator.check(asked.problem, **arguments, critical_loss=critical_loss, out=out)
    if json:
        return terminal.print_json(result.summary())
    terminal.prose(checks.check_heading(result))
    terminal.facts(checks.check_facts(result))
    if result.variants:
        terminal.say()
        terminal.table(text.variant_table([each.summary() for each in result.variants]))
    terminal.prose(f"\n{checks.check_verdict(result)}")
    if result.warnings:
        terminal.facts(("-", warning) for warning in checks.check_warnings(result))
    if result.remarks:
        terminal.prose("\n".join(["", *result.remarks]))
    if out:
        terminal.say(f"See it with: hoplqg report {terminal.quote(str(out))}")
    return None


@flags.add(flags.Conditions, Design, omit=(*_FOR_RUNS, "pattern"))
def compare(
    problem: flags.Problem = flags.DEFAULT_PROBLEM,
    links: Annotated[
        bool,
        flags.flag("Also price each link: removed, slowed by a step, or added.", None, "--links"),
    ] = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Compare the network with three baselines, and the two laws."""
    from hoplqg.comparison import Comparison
    from hoplqg.design import caveats

    from .. import text

    loaded = _load(problem, options)
    comparison = Comparison(loaded)
    with terminal.working("Designing the controllers", "changes") as progress:
        values = comparison.links(progress) if links else []
        patterns, laws = comparison.patterns(), comparison.laws()
    if json:
        summaries = {
            key: {name: controller.summary() for name, controller in controllers.items()}
            for key, controllers in [("patterns", patterns), ("laws", laws)]
        }
        priced = {"links": [value.summary() for value in values]} if links else {}
        return terminal.print_json(summaries | priced)
    terminal.prose(f"{text.problem_heading(loaded)}\n")
    terminal.table(text.pattern_table(patterns))
    notes = [f"{name}: {note}" for name, each in patterns.items() for note in each.notes]
    for note in [*notes, *caveats(loaded)]:
        terminal.prose(f"\n{note}")
    for table in text.law_tables(laws):
        terminal.say()
        terminal.table(table)
    if values:
        terminal.say()
        terminal.table(text.link_table(loaded, values))
    if notes := text.link_notes(loaded, values):
        terminal.prose("\n".join(["", *notes]))
    return None


@flags.add(
    flags.Conditions, Design, omit=("pattern", "faults", "loss", "delay", "policy", "allow_code")
)
def export(
    problem: flags.Problem = flags.DEFAULT_PROBLEM,
    to: Annotated[str, flags.flag("C99 (the default), or an FMU for each player.", "c|fmu")] = "c",
    out: flags.Out = None,
    single: Annotated[
        bool, flags.flag("Compute in float, not in double.", None, "--single")
    ] = False,
    window: Annotated[
        int | None, flags.flag("Steps for which a record is resent: 10 in C, 1 in an FMU.", "N")
    ] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Write each player of the local law as C, or as an FMU.

    `hoplqg run --compiled` runs the same C.
    """
    from hoplqg import coordinator

    from ..experiment import Experiment
    from ..text import number

    design = Design.take(options)
    with terminal.working(flags.READING):
        asked = Experiment.asked(problem, **options)
    with terminal.working("Designing and exporting", "players") as progress:
        result = coordinator.export(
            asked.problem,
            asked.controller,
            to=to,
            out=out or flags.fresh_folder(f"export-{asked.problem.name}"),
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
    rows = [_export_row(player) for player in result.players[:_PLAYERS_LISTED]]
    headings = "file", "bytes of state", "bytes of tables", "numbers sent a step"
    terminal.table(Table(headings, rows))
    if (more := len(result.players) - len(rows)) > 0:
        terminal.say(f"and {more:,} more")
    terminal.say(f"\nSaved in {result.folder}")
    if to == "c":
        folder = terminal.quote(str(result.folder))
        terminal.say(f"Check it with: cd {folder} && cc -std=c99 *.c -o check && ./check")
    for note in result.controller.notes:
        terminal.warn(f"Note: {note}")
    return None


def examples(
    name: Annotated[str | None, flags.argument("The example to write out.", "NAME")] = None,
    out: Annotated[Path, flags.flag("Where to write it; by default here.", "DIR")] = Path(),
    json: flags.Json = False,
) -> None:
    """List the bundled examples, or write one out to edit."""
    from ..examples import EXAMPLES, write_example

    paths = write_example(name, out) if name else []
    if json:
        terminal.print_json({"files": list(map(str, paths))} if name else {"examples": EXAMPLES})
    elif name:
        code = " --allow-code" if any(path.suffix == ".py" for path in paths) else ""
        terminal.say(f"Wrote {', '.join(map(str, paths))}.")
        terminal.say(f"Run it with: hoplqg run {terminal.quote(str(paths[0]))}{code}")
    else:
        terminal.facts(EXAMPLES.items())
        terminal.say("\nRun one with `hoplqg run NAME`, or copy it with `hoplqg examples NAME`.")


def _load(name: str, options: dict[str, Any]) -> Problem:
    from ..experiment import Experiment

    with terminal.working(flags.READING):
        problem = Experiment.asked(name, horizon=options["horizon"]).problem
    return problem.with_design(**Design.take(options))


def _require_replaceable(path: Path) -> None:
    """Gains may replace older gains, but not a recording's, and nothing else."""
    from hoplqg import load_gains

    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    with suppress(InputError):
        load_gains(path)
        if path.name != "gains.npz" or not path.with_name("run.json").exists():
            return
    raise InputError(f"{path} exists, and is not gains from `synth`. Choose another file's name.")


def _export_row(player: dict[str, Any]) -> list[str]:
    sizes = player["state_bytes"], player["table_bytes"], sum(player["sends"].values())
    return [player["file"], *(f"{size:,}" for size in sizes)]
