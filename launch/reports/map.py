"""A map of where a large network's cost arises, and its extremes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hoplqg.arrays import Array
from hoplqg.coordinator.results.run import Run

from ..text import Table, change, number
from .network import places, row_length
from .style import INK, WIDE, new_figure

_EXTREMES = 5


class Map:
    def __init__(self, run: Run) -> None:
        self._run, self._costs = run, run.player_costs
        self._length, self._places = row_length(run.problem.network), places(run.problem.network)
        self._layers = {"Each player's cost a step": self._costs}
        if run.twin and run.twin.steps == run.steps:
            self._layers["What the faults added"] = self._costs - run.twin.player_costs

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
        return Table("Extremes", ["player", "rank", "cost a step", "against the median"], rows, [0])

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
