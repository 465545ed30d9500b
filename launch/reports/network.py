"""A picture of the communication graph."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from hoplqg.faults import Fault, LinkFault
from hoplqg.network import Network
from hoplqg.problem import Problem

from . import layout
from .style import FAULT, GREY, INK, colour, new_figure, short_name

FEW_PLAYERS = 20
"""More players than this are shown on a map."""

_BEND = 0.16


def network_figure(
    problem: Problem, network: Network, faults: Sequence[Fault], width: float
) -> Figure:
    figure = new_figure(width, min(width, 1 + 0.55 * network.players, 5.2))
    axes = figure.subplots()
    struck = {fault.link for fault in faults if isinstance(fault, LinkFault) and not fault.idle}
    if network.players > FEW_PLAYERS:
        _draw_map(axes, network, struck)
    else:
        _draw_circle(axes, problem, network, struck)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def _draw_map(axes: Axes, network: Network, struck: Set[tuple[int, int] | None]) -> None:
    spots, ends = layout.places(network), layout.ends_of(network)
    hit = np.array([bool(struck & {None, link[:2]}) for link in network.links], bool)
    thin = min(1.0, 15 / network.players**0.5)
    for links, ink, weight in (~hit, GREY, thin), (hit, FAULT, thin if None in struck else 2):
        lines = LineCollection(list(spots[ends[:, links].T]), colors=ink, linewidths=weight)
        axes.add_collection(lines).set_rasterized(len(hit) > 500)
    axes.scatter(
        spots[:, 0], spots[:, 1], 20 * thin**2, colour(0), zorder=3, rasterized=len(spots) > 500
    )


def _draw_circle(
    axes: Axes, problem: Problem, network: Network, struck: Set[tuple[int, int] | None]
) -> None:
    count = network.players
    top = 0 if count % 2 else 0.5  # Of an even number of players, two share the top.
    angles = np.pi / 2 - 2 * np.pi * (np.arange(count) - top) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    size = min(24, 520 / count)
    labelled = len(network.links) <= 24 and len({link.delay for link in network.links}) > 1
    for source, target, delay in network.links:
        start, end = places[source - 1], places[target - 1]
        ink = FAULT if struck & {None, (source, target)} else GREY
        gap = size / 2 + 2
        arrow: dict[str, Any] = {
            "arrowstyle": "-|>",
            "mutation_scale": size / 2,
            "shrinkA": gap,
            "shrinkB": gap,
        }
        neighbours = (source - target) % count in (1, count - 1)
        bow = _BEND if neighbours else _BEND / 3  # A longer arc would run over other players.
        bend = f"arc3,rad={-bow}"
        axes.add_patch(FancyArrowPatch(start, end, connectionstyle=bend, color=ink, **arrow))
        if labelled:
            middle = (start + end) / 2 + bow / 2 * (end - start)[::-1] * [-1, 1]
            plate = {"boxstyle": "round,pad=0.15", "color": "white"}
            axes.annotate(str(delay), middle, ha="center", va="center", color=INK, bbox=plate)
    axes.scatter(places[:, 0], places[:, 1], s=size**2, c=list(map(colour, range(count))), zorder=3)
    for index, (x, y) in enumerate(places):
        number = axes.text(x, y, str(index + 1), ha="center", va="center_baseline", zorder=4)
        number.set(color="white", weight="bold", size=min(10, 0.55 * size))
        if problem.names:
            side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
            axes.annotate(short_name(problem, index), (1.22 * x, 1.25 * y), ha=side, va="center")
    axes.set(xlim=(-1.4, 1.4), ylim=(places[:, 1].min() - 0.4, places[:, 1].max() + 0.4))
