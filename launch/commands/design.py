"""Commands that compute and run nothing: ``synth``, ``compare`` and ``examples``."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from hoplqg.errors import InputError
from hoplqg.problem import Design, Problem

from .. import flags as o
from .. import terminal
from ..flags import Trial

_FOR_RUNS = "gains", "faults", "loss", "delay", "policy", "allow_code"


@o.flags(Trial, Design, omit=_FOR_RUNS)
def synth(
    problem: o.Problem = o.DEFAULT_PROBLEM,
    out: Annotated[Path | None, o.flag("Save the gains, for `run --gains`.", "FILE")] = None,
    json: o.Json = False,
    **flags: Any,
) -> None:
    """Design a controller, and say how near it is to the optimum."""
    from hoplqg import synthesize

    from .. import text as phrases

    loaded = _load(problem, flags)
    if out:
        _require_replaceable(out)
    with terminal.working("Designing the controller"):
        controller = synthesize(loaded, pattern=flags["pattern"] or "network")
        summary = controller.summary()
        if loaded.true_plant:
            from hoplqg.coordinator.analysis import real_loop

            summary["loop"] = real_loop(loaded, controller)
        if out:
            controller.save(out)
    if json:
        return terminal.print_json(summary)
    terminal.prose(f"{_heading(loaded)}, pattern {controller.pattern}")
    quality = phrases.quality(controller)
    cost = f"{phrases.number(controller.cost_per_step, 9)} a step"
    cost += f" ({quality})" if controller.optimal else f", {quality}"
    facts = [(phrases.cost_name(controller), cost), ("Law", phrases.law_size(controller))]
    if summary.get("loop", {}).get("stable") is not None:
        facts.append(("On the true plant", phrases.loop(summary["loop"])))
    if out:
        facts.append(("Gains", str(out)))
    terminal.facts(facts)
    for note in controller.notes:
        terminal.prose(note)
    return None


@o.flags(Trial, Design, omit=(*_FOR_RUNS, "pattern"))
def compare(
    problem: o.Problem = o.DEFAULT_PROBLEM,
    links: Annotated[
        bool,
        o.flag("Also price each link: removed, slowed by a step, or added.", None, "--links"),
    ] = False,
    json: o.Json = False,
    **flags: Any,
) -> None:
    """Compare the network with three baselines, and the two laws."""
    from hoplqg.comparison import Comparison
    from hoplqg.design import caveats

    from ..text import comparing

    loaded = _load(problem, flags)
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
    terminal.prose(f"{_heading(loaded)}\n")
    comparing.show_patterns(patterns)
    for note in caveats(loaded):
        terminal.prose(f"\n{note}")
    comparing.show_laws(laws)
    if values:
        comparing.show_links(loaded, values)
    return None


def examples(
    name: Annotated[str | None, o.argument("The example to write out.", "NAME")] = None,
    out: Annotated[Path, o.flag("Where to write it; by default here.", "DIR")] = Path(),
    json: o.Json = False,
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


def _load(name: str, flags: dict[str, Any]) -> Problem:
    from ..experiment import Experiment

    with terminal.working(o.READING):
        problem = Experiment.asked(name, horizon=flags["horizon"]).problem
    return problem.with_design(**Design.take(flags))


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
    from ..text import counted

    return f"{problem.name}: {counted(problem.players, 'player')}, horizon {problem.horizon}"
