"""Controllers in words: one design, and the tables that compare several.

Only a certificate earns a law the word "optimal".
"""

from collections.abc import Iterator, Mapping, Sequence
from decimal import ROUND_UP, Context
from itertools import pairwise
from math import inf
from typing import Any

from hoplqg.comparison import LinkValue
from hoplqg.coordinator.results.assumptions import ASSUMPTIONS
from hoplqg.laws.interface import Controller
from hoplqg.problem import Problem
from hoplqg.problem.network import Link

from ..columns import Table
from .words import Fact, counted, listed, number, signed, span


def problem_heading(problem: Problem) -> str:
    return f"{problem.name}: {counted(problem.players, 'player')}, horizon {problem.horizon}"


def design_facts(controller: Controller, true_loop: Mapping[str, Any] | None) -> list[Fact]:
    """``true_loop`` is the analysis on the true plant, where the problem has one."""
    cost = f"{number(controller.cost_per_step, 9)} a step"
    cost += f" ({quality(controller)})" if controller.optimal else f", {quality(controller)}"
    facts = [(cost_name(controller), cost), ("Law", law_size(controller))]
    if true_loop and true_loop["stable"] is not None:
        facts.append(("On the true plant", stability(true_loop)))
    return facts


def law_name(law: str, optimal: bool | None) -> str:
    if law == "policy":
        return law
    return "optimal law" if optimal else f"{law} law"


def quality(controller: Controller) -> str:
    """Say how far a controller's cost may be from the best possible."""
    if controller.optimal:
        return "optimal"
    cost, bound = controller.cost_per_step, controller.lower_bound_per_step
    if not bound:
        return "no lower bound is known"
    excess = cost * (1 + controller.cost_error) / bound - 1
    return f"at most {_percent_above(excess)} above the best possible"


def law_size(controller: Controller) -> str:
    """Name a controller's law with its choices, such as "local, radius 2, memory 3"."""
    choices = controller.choices()
    sizes = (
        key if value is True else f"{key} {value}"
        for key, value in choices.items()
        if key != "law" and (value or key != "margin")
    )
    return ", ".join([controller.law, *sizes])


def cost_name(controller: Controller) -> str:
    if controller.cost_error:
        return f"Cost, within {_percent_above(controller.cost_error)}"
    return "Exact cost"


def stability(figures: Mapping[str, Any]) -> str:
    """Describe the exact analysis of a loop."""
    radius = f"spectral radius {number(figures['spectral_radius'], 4)}"
    if not figures["stable"]:
        return f"unstable ({radius})"
    cost = figures["cost_per_step"]
    return f"stable ({radius})" + ("" if cost is None else f", exact cost {number(cost)} a step")


def variant_table(variants: Sequence[Mapping[str, Any]]) -> Table:
    loops = {True: "stable", False: "unstable", None: "not known"}
    rows = [
        (v["name"], loops[v["stable"]], number(v["spectral_radius"], 4), number(v["cost_per_step"]))
        for v in variants
    ]
    return Table(("variant", "loop", "spectral radius", "cost a step"), rows, text=(0, 1))


def why_beaten(law: str, optimal: bool | None, broken: Sequence[str]) -> str:
    """Say how a policy can cost less than this law, where these assumptions were broken."""
    reasons = []
    if broken:
        assumed = listed(f"that {ASSUMPTIONS[name].statement}" for name in broken)
        reasons.append(f"The {law_name(law, optimal)} assumes {assumed}. Here that is not so.")
    if not optimal:
        reasons.append(f"The {law} law is not certified to be the best possible.")
    return " ".join(reasons) or (
        "None of that law's assumptions was broken. It is the best on average over its whole "
        "horizon, and a policy can still win by luck, or over a shorter run."
    )


def pattern_table(patterns: Mapping[str, Controller]) -> Table:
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
    return Table(("pattern", "cost a step", "lower bound", "optimal", "law"), rows, text=(0, 4))


def law_tables(laws: Mapping[str, Controller]) -> Iterator[Table]:
    """Yield the laws side by side, and then what each further hop saves a law that has a radius."""
    rows = [(law_size(each), number(each.cost_per_step), quality(each)) for each in laws.values()]
    yield Table(("law on the network", "cost a step", "remark"), rows, text=(0, 2))
    for controller in laws.values():
        if len(ladder := controller.summary().get("ladder", ())) > 1:
            yield _radius_table(ladder)


def link_table(problem: Problem, values: Sequence[LinkValue]) -> Table:
    rows = [(_link_name(problem, v.link), v.change, *_link_figures(v)) for v in _ranked(values)]
    headings = "link", "if", "cost a step", "change", "share", "best possible"
    return Table(headings, rows, text=(0, 1))


def link_notes(problem: Problem, values: Sequence[LinkValue]) -> list[str]:
    """Explain the rows of :func:`link_table` that have a range, or no figures."""
    notes = []
    if law := next((v.law for v in values if v.law and not v.optimal), None):
        notes.append(
            f"The rows with a range price the {law} law against itself on the present network. It "
            "is not certified to be the best. The best possible cost changes by an amount in that "
            "range."
        )
        if law == "local":
            notes.append("Its costs here are those of --punctual.")
        if any(v.optimal for v in values):
            notes.append("The other rows give the change in the optimum itself.")
    for value in _ranked(values):
        if value.difference is None:
            link, cause = _link_name(problem, value.link), problem.first_sentences(value.notes[0])
            notes.append(f"With {link} {value.change} there is no controller. {cause}")
    return notes


def _percent_above(share: float) -> str:
    """Round up to two digits, so that "at most" stays true."""
    return f"{Context(prec=2, rounding=ROUND_UP).create_decimal(100 * share):,f}%"


def _radius_table(designs: Sequence[Mapping[str, Any]]) -> Table:
    costs = [design["cost_per_step"] for design in designs]
    savings = ["", *(_saving(before, after) for before, after in pairwise(costs))]
    rows = [
        (
            str(each["radius"]),
            str(each["memory"]),
            "unstable" if cost is None else number(cost),
            saving,
        )
        for each, cost, saving in zip(designs, costs, savings, strict=True)
    ]
    return Table(("radius", "memory", "stationary cost", "this hop saves"), rows, text=())


def _saving(before: float | None, after: float | None) -> str:
    return f"{1 - after / before:z.2%}" if before and after is not None else ""


def _ranked(values: Sequence[LinkValue]) -> list[LinkValue]:
    """Order the present links by what losing them costs, and then new ones by what they save."""
    losses = {
        v.link: inf if v.difference is None else v.difference
        for v in values
        if v.change == "removed"
    }

    def rank(value: LinkValue) -> tuple[bool, float, Link]:
        if value.change == "added":
            return True, value.difference or 0, value.link
        return False, -losses[value.link], value.link

    return sorted(values, key=rank)


def _link_name(problem: Problem, link: Link) -> str:
    return " → ".join(problem.names[n - 1] if problem.names else str(n) for n in link[:2])


def _link_figures(value: LinkValue) -> tuple[str, str, str, str]:
    if value.cost_per_step is None or value.difference is None:
        return "none", "-", "-", ""
    before = value.cost_per_step - value.difference
    return (
        number(value.cost_per_step),
        signed(value.difference),
        f"{value.difference / before:+z.1%}" if before else "-",
        "" if value.optimal else span(value.least, value.most, sign=True),
    )
