"""A picture of who knew what when, drawn from the players' logs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hoplqg.arrays import Array
from hoplqg.coordinator.recordings.arrivals import ages_held
from hoplqg.coordinator.recordings.recording import Run

from .strikes import telling_players, telling_steps
from .style import INK, WIDE, add_legend, new_figure, short_name

_LISTENERS, _SOURCES = 5, 6
_SHADES = {
    "too early": "#7b3fb5",
    "on time": "#dcebf7",
    "late": "#f6c177",
    "3 or more late": "#e2725b",
}


class Knowledge:
    """Each cell is the age of the newest measurement that one player held of another.

    Attributes
    ----------
    stretches
        The steps that are shown, as the first and last of each unbroken stretch.
    """

    def __init__(self, run: Run) -> None:
        self._run, steps = run, telling_steps(run)
        breaks = np.flatnonzero(np.diff(steps) > 1) + 1
        self.stretches = [(int(part[0]), int(part[-1])) for part in np.split(steps, breaks)]
        self._steps = np.insert(steps, breaks, -1)  # An empty column parts two stretches.
        senders, receivers = telling_players(run, steps)
        heard, everyone = run.plan.network.heard, range(run.problem.players)
        onward = [n for n in everyone if senders and senders[0] in heard[n]]
        onward.sort(key=lambda n: heard[n][senders[0]])
        listeners = list(dict.fromkeys([*receivers[:2], *onward, *everyone]))[:_LISTENERS]
        self._panels = {n: self._held_by(n, senders[:2]) for n in sorted(listeners)}

    def _held_by(self, listener: int, struck: list[int]) -> tuple[list[int], Array, Array]:
        """Return whom a listener's panel shows, and the ages and lateness as (step, source)."""
        run, steps = self._run, self._steps
        delays = run.plan.network.heard[listener]
        nearest = sorted(delays, key=lambda source: (source not in struck, delays[source]))
        sources = sorted([n for n in nearest if run.problem.outputs[n]][:_SOURCES] or [listener])
        ages = ages_held(run, steps[0], steps[-1] + 1, [listener], sources)[0]
        ages = np.where(steps[:, None] < 0, np.nan, ages[np.maximum(steps - steps[0], 0)])
        lag = np.array([delays[n] for n in sources]) + run.plan.network.sensor_delay
        lateness = np.minimum(ages, steps[:, None] + 1) - lag
        lateness[np.isinf(ages) & (steps[:, None] < lag)] = np.nan
        return sources, ages, lateness

    def figure(self, width: float) -> Figure:
        problem = self._run.problem
        heights = [len(sources) for sources, _, _ in self._panels.values()]
        figure = new_figure(width, 0.5 + 0.35 * len(heights) + 0.19 * sum(heights))
        stack = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        palette = ListedColormap(list(_SHADES.values()))
        for axes, (player, panel) in zip(stack[:, 0], self._panels.items(), strict=True):
            sources, ages, lateness = panel
            shade = np.ma.array(np.digitize(lateness.T, [0, 1, 3]), mask=np.isnan(lateness.T))
            edges = np.arange(len(ages) + 1) - 0.5, np.arange(len(sources) + 1) - 0.5
            look = {"edgecolors": "white", "linewidth": 0.5}
            axes.pcolormesh(*edges, shade, cmap=palette, vmin=0, vmax=3, **look)
            axes.set_title(f"What {short_name(problem, player)} knew of", size=9.5, pad=3)
            axes.set_yticks(range(len(sources)), [short_name(problem, n) for n in sources])
            axes.invert_yaxis()
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0)
            if width == WIDE:
                _write_ages(axes, ages)
        ticks = [n for n, step in enumerate(self._steps) if step >= 0 and step % 5 == 0]
        ticks = ticks[:: 1 if width == WIDE else 2]
        axes.set_xticks(ticks, map(str, self._steps[ticks]))
        axes.set_xlabel("step")
        add_legend(figure, [Patch(color=shade, label=name) for name, shade in _SHADES.items()])
        return figure


def _write_ages(axes: Axes, ages: Array) -> None:
    for column, row in np.argwhere(np.isfinite(ages)):
        age = f"{ages[column, row]:.0f}"
        size = min(7.5, 17 / len(age))
        axes.text(
            column, row, age, ha="center", va="center_baseline", size=size, color=INK
        ).set_in_layout(False)
