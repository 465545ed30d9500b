"""What the report of a run or a sweep holds."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from hoplqg.coordinator.results.audit import audit
from hoplqg.coordinator.results.run import Run
from hoplqg.coordinator.sweeps.results import Sweep
from hoplqg.faults import Fault, LinkFault
from hoplqg.problem.network import Network

from .. import text as phrases
from .costs import CostChart
from .knowledge import Knowledge
from .map import Map
from .network import FEW_PLAYERS, arrangement, network_figure
from .signals import Signals
from .string import string_figure
from .style import Drawing
from .sweeps import difference_figure, level_figure, spread_figure
from .timing import timing_figure

LOG = logging.getLogger("hoplqg.reports")

_CROWDED = " Of many signals, a band shows the range, and lines the three that swing furthest."


class Contents(NamedTuple):
    drawings: dict[str, Drawing]
    text: Callable[[], dict[str, Any]]
    """Returns the words and tables of the page, which figures alone need not wait for."""


def contents(result: Run | Sweep) -> Contents:
    return _of_sweep(result) if isinstance(result, Sweep) else _of_run(result)


def _of_run(run: Run) -> Contents:
    problem, network, faults = run.problem, run.controller.network, run.settings.faults
    drawings: dict[str, Drawing] = {"network": partial(network_figure, problem, network, faults)}
    captions: dict[str, Any] = {"links": _links(network, faults)}
    if run.steps:
        signals = Signals(run)
        drawings["signals"] = signals.outputs_and_inputs
        drawings["trajectories"] = signals.states_and_cost
        drawings["cost"] = CostChart(run).figure
        captions["crowded"] = {k: _CROWDED if signals.crowded(k) else "" for k in ("yu", "x")}
        if run.plan.framed:
            knowledge = Knowledge(run)
            drawings["knowledge"] = knowledge.figure
            captions["stretches"] = ", ".join(f"{a} to {b}" for a, b in knowledge.stretches)
        if run.settings.rate:
            drawings["timing"] = partial(timing_figure, run)
        if run.string_gains:
            drawings["string"] = partial(string_figure, run)
        if problem.players > FEW_PLAYERS:
            chart = Map(run)
            drawings["map"] = chart.figure
            captions |= {"extremes": chart.extremes(), "arrangement": arrangement(problem.network)}

    def text() -> dict[str, Any]:
        verdict = audit(run, progress=_tell_of_audit) if run.plan.framed else None
        return captions | {
            "sweep": None,
            "run": run,
            "heading": phrases.run_heading(run),
            "facts": phrases.run_facts(run, run.summary(), verdict),
            "trouble": phrases.run_trouble(run),
            "notes": [*phrases.run_findings(run), *run.controller.notes],
            "audit": verdict,
        }

    return Contents(drawings, text)


def _of_sweep(sweep: Sweep) -> Contents:
    network = sweep.problem.network
    drawings: dict[str, Drawing] = {
        "network": partial(network_figure, sweep.problem, network, ()),
        "cost": partial(level_figure, sweep),
        "spread": partial(spread_figure, sweep),
    }
    if any(row["difference"] is not None for row in sweep.rows):
        drawings["differences"] = partial(difference_figure, sweep)

    def text() -> dict[str, Any]:
        return {
            "sweep": sweep,
            "run": None,
            "heading": phrases.sweep_heading(sweep),
            "tables": phrases.sweep_tables(sweep),
            "notes": phrases.sweep_notes(sweep),
            "links": _links(network, ()),
        }

    return Contents(drawings, text)


def _tell_of_audit(done: int, total: int) -> None:
    LOG.info("Auditing the logs: %d%%", 100 * done // max(total, 1))


def _links(network: Network, faults: Sequence[Fault]) -> str:
    if not network.links:
        return "There are no links, so each player is on its own."
    low, high = (pick(link.delay for link in network.links) for pick in (min, max))
    delays = phrases.counted(low, "step") if low == high else f"{low} to {high} steps"
    caption = f"The network has {phrases.counted(len(network.links), 'one-way link')}, of {delays}."
    if network.players > FEW_PLAYERS:
        caption += f" The players are {arrangement(network)}."
    if any(isinstance(fault, LinkFault) and not fault.idle for fault in faults):
        caption += " Links with faults are red."
    return caption
