"""Commands that compute and run nothing: ``synth``, ``compare`` and ``examples``."""

from contextlib import suppress
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated, Any

from hoplqg.errors import InputError
from hoplqg.problem import Design, Problem

from .. import terminal
from ..trial import Trial
from . import options as o

if TYPE_CHECKING:
    from hoplqg.comparison import LinkValue

_FOR_RUNS = "gains", "faults", "loss", "delay", "policy", "allow_code"


@o.flags(Trial, Design, omit=_FOR_RUNS)
def synth(
    problem: o.Problem = o.DEFAULT_PROBLEM,
    out: Annotated[Path | None, o.option("Save the gains, for `run --gains`.", "FILE")] = None,
    json: o.Json = False,
    **flags: Any,
) -> None:
    """Compute the optimal controller and its exact cost."""
    from hoplqg import synthesize

    from .. import phrases

    loaded = _load(problem, flags)
    if out:
        _require_replaceable(out)
    controller = synthesize(loaded, pattern=flags["pattern"] or "network")
    summary = controller.summary()
    if loaded.true_plant:
        from hoplqg.coordinator.loop import real_loop

        summary["loop"] = real_loop(loaded, controller)
    if out:
        controller.save(out)
    if json:
        return terminal.print_json(summary)
    terminal.say(f"{_heading(loaded)}, pattern {controller.pattern}")
    cost = f"{phrases.number(controller.cost_per_step, 9)} a step ({phrases.quality(controller)})"
    facts = [("Exact cost", cost)]
    if summary.get("loop", {}).get("stable") is not None:
        facts.append(("On the true plant", phrases.loop(summary["loop"])))
    terminal.facts(facts + [("Gains", str(out))] * bool(out))
    for note in controller.notes:
        terminal.say(note)
    return None


@o.flags(Trial, Design, omit=(*_FOR_RUNS, "pattern"))
def compare(
    problem: o.Problem = o.DEFAULT_PROBLEM,
    links: Annotated[
        bool,
        o.option("Also price each link: removed, slowed by a step, or added.", None, "--links"),
    ] = False,
    json: o.Json = False,
    **flags: Any,
) -> None:
    """Compare the network's exact cost with the three baselines."""
    import hoplqg

    from ..phrases import number

    loaded = _load(problem, flags)
    controllers = hoplqg.compare(loaded)
    with terminal.working("changes") as progress:
        values = hoplqg.link_values(loaded, progress=progress) if links else []
    if json:
        patterns = {name: controller.summary() for name, controller in controllers.items()}
        priced = {"links": [value.summary() for value in values]} if links else {}
        return terminal.print_json({"patterns": patterns} | priced)
    terminal.say(f"{_heading(loaded)}\n")
    rows = [
        (name, number(c.cost_per_step, 9), number(c.lower_bound_per_step, 9), _yes(c.optimal))
        for name, c in sorted(controllers.items(), key=lambda item: item[1].cost_per_step)
    ]
    terminal.table(("pattern", "cost a step", "lower bound", "optimal"), rows)
    for name, controller in controllers.items():
        for note in controller.notes:
            terminal.say(f"\n{name}: {note}")
    if values:
        _show_links(loaded, values)
    return None


def examples(
    name: Annotated[str | None, o.argument("The example to write out.", "NAME")] = None,
    out: Annotated[Path, o.option("Where to write it; by default here.", "DIR")] = Path(),
    json: o.Json = False,
) -> None:
    """List the bundled examples, or write one out to edit."""
    from ..examples import EXAMPLES, write_example

    paths = write_example(name, out) if name else []
    if json:
        terminal.print_json({"files": list(map(str, paths))} if name else {"examples": EXAMPLES})
    elif name:
        code = " --allow-code" * any(path.suffix == ".py" for path in paths)
        terminal.say(f"Wrote {', '.join(map(str, paths))}.")
        terminal.say(f"Run it with: hoplqg run {quote(str(paths[0]))}{code}")
    else:
        terminal.facts(EXAMPLES.items())
        terminal.say("\nRun one with `hoplqg run NAME`, or copy it with `hoplqg examples NAME`.")


def _load(name: str, flags: dict[str, Any]) -> Problem:
    from ..experiment import Experiment

    return Experiment.asked(name, horizon=flags["horizon"]).problem.with_design(
        **Design.take(flags)
    )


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


def _heading(problem: Problem) -> str:
    from ..phrases import counted

    return f"{problem.name}: {counted(problem.players, 'player')}, horizon {problem.horizon}"


def _show_links(problem: Problem, values: "list[LinkValue]") -> None:
    from ..phrases import number

    def name(player: int) -> str:
        return problem.names[player - 1] if problem.names else str(player)

    rows = []
    for value in sorted(values, key=lambda value: (value.change == "added", value.link)):
        link = f"{name(value.link.source)} → {name(value.link.target)}"
        if value.difference is None:
            remark = "no controller: " + value.notes[0].split(". ")[0].rstrip(".")
            rows.append((link, value.change, "-", "-", remark))
        else:
            bounds = f"not optimal; the best changes by {value.least:+.4g} to {value.most:+.4g}"
            figures = number(value.cost_per_step), f"{value.difference:+.4g}"
            rows.append((link, value.change, *figures, "" if value.optimal else bounds))
    terminal.say()
    terminal.table(("link", "if", "cost a step", "change", "remark"), rows, text=(0, 1, 4))


def _yes(truth: bool) -> str:
    return "yes" if truth else "no"
