"""A picture of the communication graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from hoplqg.faults import Fault, LinkFault
from hoplqg.network import Network
from hoplqg.problem import Problem

from .style import FAULT, GREY, INK, colour, new_figure, short_name

_BEND = 0.16


def network_figure(problem: Problem, network: Network, faults: Sequence[Fault] = ()) -> Figure:
    count = network.players
    figure = new_figure(3.4 if count <= 8 else 6)
    axes = figure.subplots()
    angles = np.pi / 2 - 2 * np.pi * (np.arange(count) - 0.5 * (count % 2 == 0)) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    size = min(24, 520 / count)
    struck = {fault.link for fault in faults if isinstance(fault, LinkFault)}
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
        bend = f"arc3,rad={-_BEND}"
        axes.add_patch(FancyArrowPatch(start, end, connectionstyle=bend, color=ink, **arrow))
        if len(network.links) <= 24:
            middle = (start + end) / 2 + _BEND / 2 * (end - start)[::-1] * [-1, 1]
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
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure
