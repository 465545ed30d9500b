"""Pictures of a check: the margins over frequency, and the cost against lateness and loss."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hoplqg.arrays import Array
from hoplqg.coordinator.checking import Check
from hoplqg.coordinator.random_faults import UnderLoss
from hoplqg.robustness import LEAST_DISK_MARGIN

from ..text import number
from .style import FAULT, GREY, INK, WIDE, add_legend, colour, log_scale, new_figure, short

_INPUTS_DRAWN = 6


def margin_figure(check: Check, width: float) -> Figure:
    """The disk margins at each frequency, of the weakest inputs alone and of all together."""
    assert check.disks
    problem, disks = check.problem, check.disks
    figure = new_figure(width, 3.4)
    axes = figure.subplots()
    # A logarithmic axis has no 0, so the steady state stands at its left end.
    frequencies = np.maximum(disks.frequencies, disks.frequencies[1] / 2)
    frequencies = frequencies / (problem.sample_time or 1)
    keys = []
    if disks.alone.shape[1] > 1:
        for ink, index in enumerate(sorted(disks.alone.min(axis=0).argsort()[:_INPUTS_DRAWN])):
            name = short(problem.signal("u", index).name)
            keys += axes.plot(frequencies, disks.alone[:, index], color=colour(ink), label=name)
    name = "all together" if keys else short(problem.signal("u", 0).name)
    keys += axes.plot(frequencies, disks.together, color=INK, linewidth=2, label=name)
    keys.append(axes.axhline(LEAST_DISK_MARGIN, color=FAULT, linestyle=":", label="fragile below"))
    least = frequencies[disks.together.argmin()], disks.together.min()
    axes.plot(*least, "o", color=INK, markersize=5)
    axes.annotate(number(least[1], 3), least, (0, -13), textcoords="offset points", ha="center")
    log_scale(axes, "x")
    log_scale(axes, "y")
    if least[1] > 0.02:
        axes.set_yticks([0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10])
        axes.tick_params("y", which="minor", labelleft=False)
    unit = problem.time_unit if problem.sample_time else "step"
    axes.set(xlabel=f"frequency [rad/{unit}]", ylabel="disk margin")
    axes.set_ylim(min(least[1], LEAST_DISK_MARGIN) / 1.8, min(1.3 * disks.alone.max(), 10))
    add_legend(figure, keys)
    return figure


def lateness_figure(check: Check, width: float) -> Figure:
    loops = [check.on_time, *check.late.values(), check.dead_links]
    figure = new_figure(width, 2.8)
    axes = figure.subplots()
    costs = np.array([each.cost_per_step for each in loops], float)
    places = np.append(np.arange(len(loops) - 1), len(loops) - 0.5)
    axes.plot(places[:-1], costs[:-1], "o-", places[-1:], costs[-1:], "s", color=colour(0))
    for place, loop in zip(places, loops, strict=True):
        if (cost := loop.cost_per_step) is not None:
            words = number(cost, 4 if width == WIDE else 3)
            axes.annotate(words, (place, cost), (0, 6), textcoords="offset points", ha="center")
        else:
            words, ink = ("unstable", FAULT) if loop.stable is False else ("left out", GREY)
            across = axes.get_xaxis_transform()
            axes.text(
                place, 0.97, words, color=ink, transform=across, rotation=90, ha="center", va="top"
            )
    axes.set_xticks(places, ["on time", *map(str, check.late), "dead"])
    axes.set(xlim=(-0.5, len(loops)), xlabel="steps by which all links are late")
    _scale_costs(axes, costs)
    return figure


def loss_figure(check: Check, losses: Sequence[UnderLoss], width: float) -> Figure:
    """The true mean cost and the growth a step, with their errors."""
    figure = new_figure(width, 4.4)
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    shares = [each.loss for each in losses]
    costs, cost_errors, growths, growth_errors = (
        np.array([getattr(each.figures, name) for each in losses], float)
        for name in ("cost_per_step", "cost_error", "growth", "growth_error")
    )
    look = {"fmt": "o-", "color": colour(0), "markersize": 4, "capsize": 3}
    above.errorbar(shares, costs, costs * cost_errors, **look)
    _scale_costs(above, costs)
    below.errorbar(shares, growths, growth_errors, **look)
    keys: list[Artist] = [below.axhline(1, color=FAULT, linestyle=":", label="unstable above")]
    if (critical := check.critical_loss) and critical.high:
        for axes in above, below:
            band = axes.axvspan(*critical, color=FAULT, alpha=0.15, lw=0, label="critical loss")
        keys.append(band)
    below.set(xlabel="loss on each link", ylabel="growth a step")
    below.xaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, keys)
    return figure


def _scale_costs(axes: Axes, costs: Array) -> None:
    known = costs[costs > 0]
    axes.set_ylabel("cost a step")
    if not len(known):
        axes.set_yticks([])
    elif known.max() > 8 * known.min():
        log_scale(axes, "y")
        axes.set_ylim(known.min() / 1.5, known.max() * 2.5)
    else:
        axes.set_ylim(0, known.max() * 1.3)
