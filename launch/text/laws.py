"""A law in words. Only a certificate earns it the word "optimal"."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_UP, Context
from typing import Any

from hoplqg.coordinator.results.assumptions import ASSUMPTIONS
from hoplqg.laws.interface import Controller

from .words import listed, number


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


def _percent_above(share: float) -> str:
    """Round up to two digits, so that "at most" stays true."""
    return f"{Context(prec=2, rounding=ROUND_UP).create_decimal(100 * share):,f}%"


def law_size(controller: Controller) -> str:
    """Name a controller's law with its choices, such as "local, radius 2, memory 3"."""
    choices = controller.choices()
    sizes = (
        f"{key} {value}"
        for key, value in choices.items()
        if key != "law" and (value or key != "margin")
    )
    return ", ".join([controller.law, *sizes])


def cost_name(controller: Controller) -> str:
    if controller.cost_error:
        return f"Cost, within {_percent_above(controller.cost_error)}"
    return "Exact cost"


def loop(figures: Mapping[str, Any]) -> str:
    """Describe the exact analysis of a loop."""
    radius = f"spectral radius {number(figures['spectral_radius'], 4)}"
    if not figures["stable"]:
        return f"unstable ({radius})"
    cost = figures["cost_per_step"]
    return f"stable ({radius})" + ("" if cost is None else f", exact cost {number(cost)} a step")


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
