"""What information is worth: the patterns and the laws side by side, and each link on its own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any, Literal, TypeAlias

from .design import Designers
from .errors import SynthesisError, warn
from .laws import BEST
from .laws.interface import Controller, Progress
from .problem import Design, Horizon, Problem, require_problem
from .problem.network import Link, Network
from .problem.options import accepts
from .problem.sizes import MANY_PRICED_PLAYERS, MAX_PRICED_PLAYERS

Change: TypeAlias = Literal["removed", "slowed", "added"]


@dataclass(frozen=True)
class LinkValue:
    """The effect of one change to one link. If it leaves no controller, the figures are None.

    Attributes
    ----------
    link
        The link as it is now, or as it would be added.
    change
        "removed", "slowed" by one step, or "added" with a delay of 1.
    cost_per_step
        The exact cost of the cheapest controller found for the changed network.
    difference
        That cost minus the same law's on the present network. It is 0 if a poorer network costs
        less, since that controller could run on the present one too.
    least, most
        The change in the best possible cost lies between these.
    optimal
        Whether both controllers are optimal, so that ``difference`` is that change.
    notes
        Why the changed network has no controller, or no optimal one.
    law
        The law of both controllers. It is the same in all values that are not ``optimal``.
    """

    link: Link
    change: Change
    cost_per_step: float | None = None
    difference: float | None = None
    least: float | None = None
    most: float | None = None
    optimal: bool = False
    notes: tuple[str, ...] = ()
    law: str | None = None

    def summary(self) -> dict[str, Any]:
        """Return this as data for JSON."""
        link = {"link": [self.link.source, self.link.target], "delay": self.link.delay}
        return asdict(self) | link | {"notes": list(self.notes)}


@accepts(Design)
def compare(
    problem: Problem, *, horizon: Horizon | None = None, **design: Any
) -> dict[str, Controller]:
    """Return the best controller for each information pattern, by the pattern's name.

    Where news never reaches everyone, there is no pattern "centralized-delayed". A ``horizon``
    replaces the problem's own.
    """
    return Comparison(
        require_problem(problem).with_horizon(horizon).with_design(**design)
    ).patterns()


@accepts(Design)
def link_values(
    problem: Problem,
    *,
    horizon: Horizon | None = None,
    progress: Progress | None = None,
    **design: Any,
) -> list[LinkValue]:
    """Return the change in cost if each link were removed or slowed, or each absent one added.

    Each ``LinkValue`` takes one synthesis, in which the local law is tuned for punctual records
    alone. A ``horizon`` replaces the problem's own.
    """
    problem = require_problem(problem).with_horizon(horizon).with_design(**design)
    return Comparison(problem).links(progress)


class Comparison:
    """The comparisons of one problem, which share their syntheses."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._designers = problem, Designers(problem)
        # Making a law bear late records moves its cost by more than many a link is worth.
        punctual = problem.with_design(law=problem.design.law or BEST, punctual=True)
        self._pricing = (
            self._designers if punctual.design == problem.design else Designers(punctual)
        )

    def patterns(self) -> dict[str, Controller]:
        patterns = self._problem.network.patterns()
        self._problem.network.for_pattern("centralized")  # A refusal comes before any long work.
        return {pattern: self._designers.design(pattern) for pattern in patterns}

    def laws(self) -> dict[str, Controller]:
        """Return the network's controller by each law that can do the job and was not ruled out."""
        return _by_each_law(self._designers)

    def links(self, progress: Progress | None = None) -> list[LinkValue]:
        players = self._problem.players
        work = f"Pricing the links of {players:,} players takes over {players * (players - 1):,}"
        remedy = "Price them on a part of the network, or change a link and synthesize again."
        if players > MAX_PRICED_PLAYERS:
            raise SynthesisError(f"{work} syntheses, and stops at {MAX_PRICED_PLAYERS}. {remedy}")
        if players > MANY_PRICED_PLAYERS:
            warn(f"{work} syntheses, which may be days. {remedy}")
        total = players * (players - 1) + len(self._problem.network.links)
        best = self._pricing.design()
        values: list[LinkValue] = []
        for link, change, graph in _changes(self._problem.network):
            try:
                present, changed = self._before_and_after(best, graph)
            except SynthesisError as refusal:
                note = f"The {self._priced.law} law cannot do this job. {refusal}"
                values.append(LinkValue(link, change, notes=(note,)))
            else:
                # The players can ignore a new link or a slow one, and do as they would without it.
                without = present.cost_per_step if change == "added" else None
                if change == "slowed" and values[-1].law == changed.law:
                    without = values[-1].cost_per_step
                values.append(_value(link, change, present, changed, without))
            if progress:
                progress(len(values), total)
        return values

    @cached_property
    def _priced(self) -> Controller:
        """The present controller of the law that prices links: the last, which suits any graph."""
        return list(_by_each_law(self._pricing).values())[-1]

    def _before_and_after(self, best: Controller, graph: Network) -> tuple[Controller, Controller]:
        """Return two controllers of one law: both optimal if that can be, or else ``_priced``'s."""
        designers, problem = self._pricing, self._problem
        is_certified = best.optimal and best.law != designers.laws[-1]
        if problem.design.radius is None and graph.heard == problem.network.heard:
            return (best, best) if is_certified else (self._priced, self._priced)
        if is_certified:
            with suppress(SynthesisError):
                changed = designers.by(best.law, graph=graph)
                if changed.optimal and not changed.warnings:
                    return best, changed
        return self._priced, designers.by(self._priced.law, graph=graph)


def _by_each_law(designers: Designers) -> dict[str, Controller]:
    found = {}
    for law in designers.laws:
        with suppress(SynthesisError):
            found[law] = designers.by(law)
    return found


def _changes(network: Network) -> Iterator[tuple[Link, Change, Network]]:
    for link in network.links:
        others = tuple(other for other in network.links if other != link)
        yield link, "removed", replace(network, links=others)
        yield link, "slowed", replace(network, links=(*others, link._replace(delay=link.delay + 1)))
    joined = {link[:2] for link in network.links}
    for pair in permutations(range(1, network.players + 1), 2):
        if pair not in joined:
            yield Link(*pair), "added", replace(network, links=(*network.links, Link(*pair)))


def _value(
    link: Link, change: Change, present: Controller, changed: Controller, without: float | None
) -> LinkValue:
    cost = changed.cost_per_step if without is None else min(changed.cost_per_step, without)
    least = (changed.lower_bound_per_step or 0) - present.cost_per_step
    most = cost - (present.lower_bound_per_step or 0)
    difference = cost - present.cost_per_step
    # More information never raises the best possible cost, and less never lowers it.
    if changed is present:
        least = most = 0.0
    elif change == "added":
        least, most = min(least, 0.0), min(most, 0.0)
    else:
        least, most, difference = max(least, 0.0), max(most, 0.0), max(difference, 0.0)
    return LinkValue(
        link,
        change,
        cost_per_step=cost,
        difference=difference,
        least=least,
        most=most,
        optimal=present.optimal and changed.optimal,
        notes=changed.notes,
        law=changed.law,
    )
