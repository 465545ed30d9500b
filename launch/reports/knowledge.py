"""A picture of who knew what when, drawn from the players' logs."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hoplqg.coordinator.recordings.arrivals import ages_held
from hoplqg.coordinator.recordings.recording import Run

from .style import INK, new_figure, short_name

_STEPS, _PLAYERS = 36, 5
_SHADES = {
    "too early": "#7b3fb5",
    "on time": "#dcebf7",
    "late": "#f6c177",
    "3 or more late": "#e2725b",
}


def knowledge_figure(run: Run) -> Figure:
    """Each cell is the age of the newest measurement that one player held of another."""
    problem = run.problem
    timed = [f.start for f in run.settings.faults if 0 < f.start < run.steps]
    start = max(0, min(min(timed, default=0) - 4, run.steps - _STEPS))
    stop = min(start + _STEPS, run.steps)
    ages, steps = ages_held(run, start, stop), np.arange(start, stop)
    lag = run.plan.network.lag[:, None]
    lateness = np.minimum(ages, steps[:, None] + 1) - lag
    lateness[np.isinf(ages) & (steps[:, None] < lag)] = np.nan
    # With many players, show those whose news was latest.
    shown = sorted(np.argsort(-np.nansum(abs(lateness), axis=(1, 2)), kind="stable")[:_PLAYERS])
    few = problem.players <= 10
    figure = new_figure(0.8 + len(shown) * (0.4 + 0.19 * min(problem.players, 10)))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, player in zip(panels, shown, strict=True):
        shade = np.ma.array(
            np.digitize(lateness[player].T, [0, 1, 3]), mask=np.isnan(lateness[player].T)
        )
        edges = np.arange(start, stop + 1) - 0.5, np.arange(problem.players + 1) + 0.5
        palette = ListedColormap(list(_SHADES.values()))
        axes.pcolormesh(
            *edges, shade, cmap=palette, vmin=0, vmax=3, edgecolors="white", linewidth=few
        )
        axes.set_title(
            f"Age of the news that {short_name(problem, player)} held of", size=9.5, pad=3
        )
        axes.invert_yaxis()
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
        if few:
            names = [short_name(problem, n) for n in range(problem.players)]
            axes.set_yticks(range(1, problem.players + 1), names)
            for row, source in np.argwhere(np.isfinite(ages[player])):
                age = f"{ages[player, row, source]:.0f}"
                axes.text(
                    start + row,
                    source + 1,
                    age,
                    ha="center",
                    va="center_baseline",
                    size=7.5,
                    color=INK,
                )
    axes.set_xlabel("step")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    keys = [Patch(color=shade, label=name) for name, shade in _SHADES.items()]
    figure.legend(handles=keys, loc="outside upper right", ncols=len(keys))
    return figure
