"""A picture of how well a real-time run kept time."""

import numpy as np
from matplotlib.figure import Figure

from hoplqg.coordinator.results.run import Run

from .style import GREY, WIDE, colour, log_scale, new_figure


def timing_figure(run: Run, width: float) -> Figure:
    assert run.settings.rate
    figure = new_figure(width, 2.8 if width == WIDE else 4.4)
    names = "Jitter: how late each tick left", "Latency: from the tick to the last input"
    panels = figure.subplots(1, 2) if width == WIDE else figure.subplots(2)
    for axes, name, seconds in zip(panels, names, run.timing.T, strict=True):
        values = np.maximum(1000 * seconds[np.isfinite(seconds)], 1e-3)
        period = 1000 / run.settings.rate
        edges = np.geomspace(values.min(initial=period / 10), 1.1 * values.max(initial=period), 50)
        axes.hist(values, edges.tolist(), color=colour(0))
        axes.axvline(period, color=GREY, linestyle="--", label="one period")
        axes.set(title=name, xlabel="ms", ylabel="steps")
        log_scale(axes, "x")
    axes.legend()
    return figure
