"""The tables that ``compare`` prints."""

from collections.abc import Mapping
from itertools import pairwise

from hoplqg.comparison import LinkValue
from hoplqg.laws.interface import Controller
from hoplqg.problem import Problem

from . import terminal
from .phrases import law_size, number, quality


def show_patterns(patterns: Mapping[str, Controller]) -> None:
    rows = [
        (
            name,
            number(each.cost_per_step, 9),
            number(each.lower_bound_per_step, 9),
            "yes" if each.optimal else "no",
            each.law,
        )
        for name, each in sorted(patterns.items(), key=lambda item: item[1].cost_per_step)
    ]
    terminal.table(("pattern", "cost a step", "lower bound", "optimal", "law"), rows, text=(0, 4))
    for name, controller in patterns.items():
        for note in controller.notes:
            terminal.prose(f"\n{name}: {note}")


def show_laws(laws: Mapping[str, Controller]) -> None:
    rows = [(law_size(each), number(each.cost_per_step), quality(each)) for each in laws.values()]
    terminal.say()
    terminal.table(("law on the network", "cost a step", "remark"), rows, text=(0, 2))
    for controller in laws.values():
        if len(ladder := controller.summary().get("ladder", ())) > 1:
            costs = [rung["cost_per_step"] for rung in ladder]
            savings = ["", *(_saving(*pair) for pair in pairwise(costs))]
            shown = ["unstable" if cost is None else number(cost) for cost in costs]
            sizes = ([str(rung[key]) for rung in ladder] for key in ("radius", "memory"))
            headings = "radius", "memory", "stationary cost", "this hop saves"
            terminal.say()
            terminal.table(headings, zip(*sizes, shown, savings, strict=True), text=())


def _saving(before: float | None, after: float | None) -> str:
    return f"{1 - after / before:z.2%}" if before and after is not None else ""


def show_links(problem: Problem, values: list[LinkValue]) -> None:
    def name(player: int) -> str:
        return problem.names[player - 1] if problem.names else str(player)

    rows = []
    for value in sorted(values, key=lambda value: (value.change == "added", value.link)):
        link = f"{name(value.link.source)} → {name(value.link.target)}"
        if value.difference is None:
            remark = "no controller: " + value.notes[0].split(". ")[0].rstrip(".")
            rows.append((link, value.change, "-", "-", remark))
        else:
            bounds = f"{value.law} law; the best changes by {value.least:+.4g} to {value.most:+.4g}"
            figures = number(value.cost_per_step), f"{value.difference:+.4g}"
            rows.append((link, value.change, *figures, "" if value.optimal else bounds))
    terminal.say()
    terminal.table(("link", "if", "cost a step", "change", "remark"), rows, text=(0, 1, 4))
