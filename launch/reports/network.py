"""Pictures of the network: its graph, and a map of where its cost arises."""

from collections.abc import Sequence, Set
from math import ceil, sqrt
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hoplqg.arrays import Array, Ints
from hoplqg.coordinator.results.run import Run
from hoplqg.faults import Fault, LinkFault
from hoplqg.problem import Problem
from hoplqg.problem.network import Network

from ..columns import Table
from ..text import change, number
from .style import FAULT, GREY, INK, WIDE, colour, new_figure, short_name

MOST_DRAWN_PLAYERS = 20
"""More players than this are shown on a map."""
_BEND = 0.16
_LANDMARKS = 24
_EXTREMES = 5


def network_figure(
    problem: Problem, network: Network, faults: Sequence[Fault], width: float
) -> Figure:
    figure = new_figure(width, min(width, 1 + 0.55 * network.players, 5.2))
    axes = figure.subplots()
    faulty = {
        fault.ends(problem) for fault in faults if isinstance(fault, LinkFault) and not fault.idle
    }
    if network.players > MOST_DRAWN_PLAYERS:
        _draw_map(axes, network, faulty)
    else:
        _draw_circle(axes, problem, network, faulty)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


class Map:
    """Where a large network's cost arises, and what the faults added."""

    def __init__(self, run: Run) -> None:
        self._run, self._costs = run, run.player_costs
        self._length, self._places = _row_length(run.problem.network), places(run.problem.network)
        self._layers = {"Each player's cost a step": self._costs}
        if (twin := run.run_twin()) and twin.steps == run.steps:
            self._layers["What the faults added"] = self._costs - twin.player_costs

    def figure(self, width: float) -> Figure:
        count = len(self._layers)
        figure = new_figure(width, (4.0 if count > 1 else 5.2) if width == WIDE else 3.6 * count)
        figure.set_layout_engine("compressed")
        shape = (1, count) if width == WIDE else (count, 1)
        panels = figure.subplots(*shape, squeeze=False).ravel()
        for axes, (title, values) in zip(panels, self._layers.items(), strict=True):
            self._draw(axes, values)
            axes.set_title(title)
        return figure

    def extremes(self) -> Table:
        """Return the costliest players, the one in the middle, and the cheapest."""
        order, costs = np.argsort(-self._costs, kind="stable"), self._costs
        middle = len(order) // 2
        rows = [
            [
                self._run.problem.label(int(order[rank]) + 1),
                f"{rank + 1:,}",
                number(costs[order[rank]], 4),
                change(costs[order[rank]], costs[order[middle]]),
            ]
            for rank in (*range(_EXTREMES), middle, len(order) - 1)
        ]
        return Table(
            ["player", "rank", "cost a step", "against the median"], rows, title="Extremes"
        )

    def _draw(self, axes: Axes, values: Array) -> None:
        norm, colours = Normalize(), "YlOrBr"
        if values is not self._costs:
            norm, colours = CenteredNorm(), "RdBu_r"
        elif values.max() > 100 * np.median(values) and values.min() > 0:
            norm = LogNorm()
        drawn: ScalarMappable
        if length := self._length:
            cells = np.append(values, np.full(-len(values) % length, np.nan)).reshape(-1, length)
            extent = -0.5, length - 0.5, 0.5 - len(cells), 0.5
            drawn = axes.imshow(cells, colours, norm, extent=extent, interpolation="none")
        else:
            size = min(60, 2e4 / len(values))
            look: dict[str, Any] = {
                "cmap": colours,
                "norm": norm,
                "edgecolors": "grey",
                "linewidths": 0.2,
            }
            drawn = axes.scatter(
                self._places[:, 0], self._places[:, 1], size, values, rasterized=True, **look
            )
        axes.figure.colorbar(drawn, ax=axes, shrink=0.8, format="{x:.3g}")
        axes.set_axis_off()
        self._mark_highest(axes, values)

    def _mark_highest(self, axes: Axes, values: Array) -> None:
        outline, marked = [withStroke(linewidth=2.5, foreground="white")], np.zeros((0, 2))
        room = 0.1 * np.ptp(self._places, axis=0).max()
        for index in np.argsort(-values, kind="stable")[:3]:
            place = self._places[index]
            if values[index] > 0 and (np.linalg.norm(marked - place, axis=1) > room).all():
                marked = np.vstack([marked, place])
                axes.plot(*place, "o", color=INK, fillstyle="none", ms=9, path_effects=outline)
                offset: dict[str, Any] = {"xytext": (6, 6), "textcoords": "offset points"}
                axes.annotate(str(index + 1), place, path_effects=outline, **offset)


def places(network: Network) -> Array:
    """Return (players, 2). A grid keeps its rows, and a line is broken into rows like text."""
    if length := _row_length(network):
        rows, columns = np.divmod(np.arange(network.players), length)
        return np.column_stack([columns, -rows]).astype(float)
    return _by_landmarks(network)


def arrangement(network: Network) -> str:
    """Say how :func:`places` lays the players out."""
    length = _row_length(network)
    return (
        f"in the order of their numbers, {length} to a row" if length else "placed by their links"
    )


def _ends_of(network: Network) -> Ints:
    """Return the indices of the links' sources and targets, as (2, links)."""
    return np.array([link[:2] for link in network.links], np.intp).reshape(-1, 2).T - 1


def _row_length(network: Network) -> int | None:
    """Return how many players make a row, if they are numbered along a grid or a line."""
    sources, targets = _ends_of(network)
    jumps = set(abs(sources - targets).tolist()) - {1, network.players - 1}
    along = np.minimum(sources, targets)[abs(sources - targets) == 1]
    if len(jumps) == 1 and ((along + 1) % (length := int(min(jumps)))).all():
        return length
    return None if jumps else ceil(sqrt(network.players))


def _by_landmarks(network: Network) -> Array:
    """Scale the hops from a few far-flung players down to a plane: the pivot MDS of Brandes and
    Pich, "Eigensolver Methods for Progressive Multidimensional Scaling of Large Data"."""
    count, ends = network.players, _ends_of(network)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    _, pieces = connected_components(graph, directed=False)
    firsts = np.unique(pieces, return_index=True)[1]
    ends = np.hstack([ends, [firsts[:-1], firsts[1:]]])  # Pieces are laid side by side.
    graph = coo_array(
        (np.ones(ends.shape[1]), tuple(ends.astype(np.int32))), (count, count)
    ).tocsr()
    hops = [dijkstra(graph, directed=False, indices=0, unweighted=True)]
    while len(hops) < _LANDMARKS:
        farthest = np.min(hops, axis=0).argmax()
        hops.append(dijkstra(graph, directed=False, indices=farthest, unweighted=True))
    squares = np.transpose(hops) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    found: Array = directions[:, :2] * np.sqrt(sizes[:2])
    # Players with the same hops, such as the leaves of a star, would hide each other.
    return found + np.random.default_rng(0).normal(0, 0.01 * np.ptp(found), found.shape)


def _draw_map(axes: Axes, network: Network, faulty: Set[tuple[int, int] | None]) -> None:
    spots, ends = places(network), _ends_of(network)
    hit = np.array([bool(faulty & {None, link[:2]}) for link in network.links], bool)
    thin = min(1.0, 15 / network.players**0.5)
    for links, ink, weight in (~hit, GREY, thin), (hit, FAULT, thin if None in faulty else 2):
        lines = LineCollection(list(spots[ends[:, links].T]), colors=ink, linewidths=weight)
        axes.add_collection(lines).set_rasterized(len(hit) > 500)
    axes.scatter(
        spots[:, 0], spots[:, 1], 20 * thin**2, colour(0), zorder=3, rasterized=len(spots) > 500
    )


def _draw_circle(
    axes: Axes, problem: Problem, network: Network, faulty: Set[tuple[int, int] | None]
) -> None:
    count = network.players
    top = 0 if count % 2 else 0.5  # Of an even number of players, two share the top.
    angles = np.pi / 2 - 2 * np.pi * (np.arange(count) - top) / count
    spots = np.column_stack([np.cos(angles), np.sin(angles)])
    size = min(24, 520 / count)
    labelled = len(network.links) <= 24 and len({link.delay for link in network.links}) > 1
    for source, target, delay in network.links:
        start, end = spots[source - 1], spots[target - 1]
        ink = FAULT if faulty & {None, (source, target)} else GREY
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
    axes.scatter(spots[:, 0], spots[:, 1], s=size**2, c=list(map(colour, range(count))), zorder=3)
    for index, (x, y) in enumerate(spots):
        label = axes.text(x, y, str(index + 1), ha="center", va="center_baseline", zorder=4)
        label.set(color="white", weight="bold", size=min(10, 0.55 * size))
        if problem.names:
            side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
            axes.annotate(short_name(problem, index), (1.22 * x, 1.25 * y), ha=side, va="center")
    axes.set(xlim=(-1.4, 1.4), ylim=(spots[:, 1].min() - 0.4, spots[:, 1].max() + 0.4))
