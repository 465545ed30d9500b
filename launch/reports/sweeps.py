"""Pictures of a sweep: its costs against its faults, case against case, and their tails."""

from collections import defaultdict
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from hoplqg.arrays import Array
from hoplqg.coordinator.results.intervals import Interval
from hoplqg.coordinator.sweeps.results import Sweep

from ..text import labelled_rows, level, series_name, varied
from .style import (
    FAULT,
    GREY,
    INK,
    WIDE,
    Bar,
    add_legend,
    colour,
    draw_bars,
    log_scale,
    new_figure,
    short,
)

_MAX_SERIES, _MAX_CASES = 16, 30
_LONGEST_NAME = 300
_DASHES = "-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))


def level_figure(sweep: Sweep, width: float) -> Figure:
    """Cost against the fault parameter with the most levels; by pattern if none varies."""
    if not (columns := varied(sweep)):
        return _pattern_figure(sweep, width)
    across = max(columns, key=lambda name: len(set(columns[name])))
    levels = list(dict.fromkeys(columns[across]))
    numeric = all(isinstance(value, int | float) for value in levels)
    series: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row, name in zip(labelled_rows(sweep), _names(sweep, without=across), strict=True):
        place = row[across] if numeric else levels.index(row[across])
        series[name].append(row | {"place": place})
    troubled = any(row["wrong_share"] or row["diverged_share"] for row in sweep.rows)
    ticks = [fill(level(value), max(8, int(10 * width) // len(levels))) for value in levels]
    lines = 1 if numeric else max(tick.count("\n") + 1 for tick in ticks)
    figure = new_figure(width, (4.45 if troubled else 3.45) + 0.15 * lines)
    ratios = [3, 1] if troubled else [3]
    line = "-" if across != "faults" else ""  # Nothing lies between faults of different kinds.
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    costs, keys, quantiles = panels[0], [], ("--", ":") if line else ("_", "1")
    for index, (name, rows) in enumerate(list(series.items())[:_MAX_SERIES]):
        rows.sort(key=lambda row: row["place"])
        ink, x = colour(index), _column(rows, "place")
        keys += costs.plot(
            x, _column(rows, "mean"), f"o{line}", color=ink, label=name, markersize=4
        )
        band = _column(rows, "mean_low"), _column(rows, "mean_high")
        if line:
            costs.fill_between(x, *band, color=ink, alpha=0.2, linewidth=0)
        else:
            costs.vlines(x, *band, color=ink, alpha=0.2, linewidth=8)
        for key, style in zip(("median", "p90"), quantiles, strict=True):
            costs.plot(x, _column(rows, key), style, color=ink)
        costs.plot(x, _column(rows, "exact_cost_per_step"), "x", color=ink, markersize=9)
        if troubled:
            panels[1].plot(x, _column(rows, "wrong_share"), f"o{line}", color=ink, markersize=4)
            panels[1].plot(x, _column(rows, "diverged_share"), "+", color=ink, markersize=9)
    means = _column(sweep.rows, "mean")
    if (means > 0).any() and np.nanmax(means) > 8 * np.nanmin(means) > 0:
        log_scale(costs, "y")
        costs.set_ylim(bottom=np.nanmin(np.fmin(means, _column(sweep.rows, "median"))) / 1.5)
    costs.set_ylabel("cost a step")
    if troubled:
        panels[1].set(ylabel="went wrong", ylim=(-0.05, 1.05))
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
    panels[-1].set_xlabel(across.replace(".", " "))
    if not numeric or (len(levels) <= 8 and all(isinstance(value, int) for value in levels)):
        panels[-1].set_xticks(levels if numeric else range(len(levels)), ticks)
    styles = {"mean, 95% band": f"o{line}", "median": quantiles[0]}
    styles |= {"90th percentile": quantiles[1], "exact": "x"} | (
        {"diverged": "+"} if troubled else {}
    )
    keys += [
        costs.plot([], style, color=INK, label=name, markersize=4)[0]
        for name, style in styles.items()
    ]
    add_legend(figure, keys)
    return figure


def _pattern_figure(sweep: Sweep, width: float) -> Figure:
    rows = sorted((row for row in sweep.rows if row["mean"] is not None), key=lambda r: r["mean"])
    figure = new_figure(width, 0.9 + 0.4 * len(rows))
    axes = figure.subplots()
    bars = [
        Bar(
            row["mean"],
            series_name(sweep, row).replace(", ", ",\n"),
            colour(4),
            _interval(row, "mean"),
        )
        for row in rows
    ]
    draw_bars(axes, {"": bars})
    exact = _column(rows, "exact_cost_per_step")
    keys = axes.plot(exact, range(len(rows)), "|", color=FAULT, markersize=16, label="exact")
    add_legend(figure, [Line2D([], [], color=INK, label="95% interval"), *keys])
    return figure


def difference_figure(sweep: Sweep, width: float) -> Figure:
    """Each case against the first, with the narrow interval that their shared noise allows."""
    cases = [n for n, row in enumerate(sweep.rows) if row["difference"] is not None]
    cases = cases[:: 1 + (len(cases) - 1) // _MAX_CASES]
    called = _cases(sweep)
    names = [fill(called[n], 44 if width == WIDE else 22) for n in cases]
    figure = new_figure(
        width, 0.9 + len(cases) * (0.15 + 0.15 * max(n.count("\n") + 1 for n in names))
    )
    axes = figure.subplots()
    rows = [sweep.rows[n] for n in cases]
    for place, row in enumerate(rows):
        ink = colour(0) if row["distinct"] else GREY
        axes.plot(row["difference"], place, "o", color=ink, markersize=5)
        if interval := _interval(row, "difference"):
            axes.plot(interval[:2], [place, place], "|-", color=ink)
    axes.axvline(0, color=INK, linewidth=0.8)
    sizes = abs(_column(rows, "difference"))
    if sizes.any() and sizes.max() > 100 * (least := sizes[sizes > 0].min()):
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(least)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.locator_params(axis="x", numticks=9 if width == WIDE else 4)
    axes.set_yticks(range(len(cases)), names)
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlabel="cost a step, less that of case 1")
    return figure


def spread_figure(sweep: Sweep, width: float) -> Figure:
    """The share of runs that cost more than each amount, which shows the tails."""
    figure = new_figure(width, 3.4)
    axes = figure.subplots()
    levels = len(sweep.rows) // len({series_name(sweep, row) for row in sweep.rows})
    step, called = 1 + (len(sweep.rows) - 1) // _MAX_SERIES, _cases(sweep)
    for index, costs in enumerate(sweep.costs[::step]):
        done = np.sort(costs[~np.isnan(costs)])
        beyond = 1 - np.arange(len(done)) / max(len(done), 1)
        drawn = np.isfinite(done) & (done > 0)
        if drawn.any():
            # A pattern keeps its colour of the cost figure, and its levels differ in dashes.
            ink, dashes = divmod(index * step, levels) if levels < len(sweep.rows) else (index, 0)
            [curve] = axes.step(done[drawn], beyond[drawn], marker="." if len(done) < 10 else "")
            curve.set(color=colour(ink), linestyle=_DASHES[dashes % 5], label=called[index * step])
    axes.set(xlabel="cost a step", ylabel="share of runs at least as costly")
    if axes.lines:
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.set_ylim(0.5 / sweep.costs.shape[1], 1.2)
        add_legend(figure, axes.lines)
    return figure


def _names(sweep: Sweep, without: str = "", series: bool = True) -> list[str]:
    """Call each case by its series, and by what sets its faults apart."""
    parts = [[series_name(sweep, row)] if series else [] for row in sweep.rows]
    for name, values in varied(sweep).items():
        for own, value in zip(parts, values if name != without else (), strict=False):
            own.append(value or "no fault" if name == "faults" else f"{name} {level(value)}")
    return [short(", ".join(own), _LONGEST_NAME) for own in parts]


def _cases(sweep: Sweep) -> list[str]:
    """Add each case's number in the tables, and leave out a series that all share."""
    several = len({series_name(sweep, row) for row in sweep.rows}) > 1
    names = _names(sweep, series=several or not varied(sweep))
    return [f"{number}: {name}" for number, name in enumerate(names, 1)]


def _interval(row: dict[str, Any], name: str) -> Interval | None:
    return None if row[f"{name}_low"] is None else Interval(row[f"{name}_low"], row[f"{name}_high"])


def _column(rows: list[dict[str, Any]], key: str) -> Array:
    return np.array([row[key] for row in rows], float)
