"""The tables that ``compare`` prints."""

from collections.abc import Mapping
from itertools import pairwise
from math import inf

from hoplqg.comparison import LinkValue
from hoplqg.laws.interface import Controller
from hoplqg.problem import Problem
from hoplqg.problem.network import Link

from .. import terminal
from . import law_size, number, quality, signed, span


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
    """List the present links by what losing them costs, and then new ones by what they save."""
    losses = {
        v.link: inf if v.difference is None else v.difference
        for v in values
        if v.change == "removed"
    }

    def rank(value: LinkValue) -> tuple[bool, float, Link]:
        if value.change == "added":
            return True, value.difference or 0, value.link
        return False, -losses[value.link], value.link

    rows, notes = [], []
    for value in sorted(values, key=rank):
        link = " → ".join(problem.names[n - 1] if problem.names else str(n) for n in value.link[:2])
        rows.append((link, value.change, *_figures(value)))
        if value.difference is None:
            cause = value.notes[0].split(". ")[0].rstrip(".")
            notes.append(f"With {link} {value.change} there is no controller. {cause}.")
    if laws := sorted({f"the {v.law} law" for v in values if v.law and not v.optimal}):
        notes.insert(
            0,
            f"In the rows with a range, {' or '.join(laws)} is not certified to be the best. "
            "The best possible cost changes by an amount in that range.",
        )
    terminal.say()
    terminal.table(("link", "if", "cost a step", "change", "share", "best possible"), rows, (0, 1))
    if notes:
        terminal.prose("\n".join(["", *notes]))


def _figures(value: LinkValue) -> tuple[str, str, str, str]:
    if value.cost_per_step is None or value.difference is None:
        return "none", "-", "-", ""
    before = value.cost_per_step - value.difference
    return (
        number(value.cost_per_step),
        signed(value.difference),
        f"{value.difference / before:+z.1%}" if before else "-",
        "" if value.optimal else span(value.least, value.most, sign=True),
    )
