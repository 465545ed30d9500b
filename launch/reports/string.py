"""A picture of how a disturbance grows along a string, such as a convoy's cars."""

import numpy as np
from matplotlib.figure import Figure

from hoplqg.coordinator.results.run import Run

from .costs import companions
from .style import FAULT, WIDE, add_legend, colour, log_scale, new_figure, short

_CURVES = 10


def string_figure(run: Run, width: float) -> Figure:
    """This run's gains, and beside them those of the runs with the same noise."""
    runs = {"this run": run, **companions(run)}
    strings = {title: each.string_gains for title, each in runs.items() if each.string_gains}
    figure = new_figure(width, 2.9 if width == WIDE else 2.4 * len(strings))
    shape = (1, len(strings)) if width == WIDE else (len(strings), 1)
    panels = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False).ravel()
    steepest = sorted((-np.fmax.reduce(strings["this run"].gains)).argsort()[:_CURVES])
    for axes, (title, string) in zip(panels, strings.items(), strict=True):
        for n, pair in enumerate(steepest):
            gains, errors = string.gains[:, pair], 2 * string.errors[:, pair]
            label = f"{short(string.names[pair], 18)} → {short(string.names[pair + 1], 18)}"
            axes.plot(string.frequencies, gains, ".-", color=colour(n + 1), label=label)
            band = (gains - errors).clip(0), gains + errors
            axes.fill_between(string.frequencies, *band, color=colour(n + 1), alpha=0.12, lw=0)
        axes.axhline(1, color=FAULT, linestyle="--", label="no growth")
        axes.set(title=title, ylabel="gain")
        axes.set_xlabel("frequency [Hz]" if run.problem.sample_time else "cycles a step")
        log_scale(axes, "x")
        axes.label_outer()
    add_legend(figure, panels[0].lines)
    return figure
