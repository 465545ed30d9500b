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

from ..text import level, series_name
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
_DASHES = "-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))


def level_figure(sweep: Sweep, width: float) -> Figure:
    """Cost against the fault parameter with the most levels; by pattern if none varies."""
    if not sweep.parameters:
        return _pattern_figure(sweep, width)
    across = max(sweep.parameters, key=lambda name: len({row[name] for row in sweep.rows}))
    levels = list(dict.fromkeys(row[across] for row in sweep.rows))
    numeric = all(isinstance(value, int | float) for value in levels)
    series: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in sweep.rows:
        place = row[across] if numeric else levels.index(row[across])
        series[_name(sweep, row, without=across)].append(row | {"place": place})
    diverged = any(row["diverged_share"] for row in sweep.rows)
    figure = new_figure(width, 4.6 if diverged else 3.6)
    ratios = [3, 1] if diverged else [3]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    costs, keys = panels[0], []
    for index, (name, rows) in enumerate(list(series.items())[:_MAX_SERIES]):
        rows.sort(key=lambda row: row["place"])
        ink, x = colour(index), _column(rows, "place")
        keys += costs.plot(
            x, _column(rows, "mean"), "o-", color=ink, label=short(name, 46), markersize=4
        )
        band = _column(rows, "mean_low"), _column(rows, "mean_high")
        costs.fill_between(x, *band, color=ink, alpha=0.2, linewidth=0)
        costs.plot(x, _column(rows, "median"), "--", x, _column(rows, "p90"), ":", color=ink)
        costs.plot(x, _column(rows, "exact_cost_per_step"), "x", color=ink, markersize=9)
        if diverged:
            panels[1].plot(x, _column(rows, "diverged_share"), "o-", color=ink, markersize=4)
    means = _column(sweep.rows, "mean")
    if (means > 0).any() and np.nanmax(means) > 8 * np.nanmin(means) > 0:
        log_scale(costs, "y")
        costs.set_ylim(bottom=np.nanmin(np.fmin(means, _column(sweep.rows, "median"))) / 1.5)
    costs.set_ylabel("cost a step")
    if diverged:
        panels[1].set(ylabel="diverged", ylim=(-0.05, 1.05))
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
    panels[-1].set_xlabel(across.replace(".", " "))
    if not numeric or (len(levels) <= 8 and all(isinstance(value, int) for value in levels)):
        panels[-1].set_xticks(levels if numeric else range(len(levels)), map(level, levels))
    styles = {"mean, 95% band": "o-", "median": "--", "90th percentile": ":", "exact": "x"}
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
    names = [fill(_case(sweep, n), 44 if width == WIDE else 22) for n in cases]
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
    step = 1 + (len(sweep.rows) - 1) // _MAX_SERIES
    for index, costs in enumerate(sweep.costs[::step]):
        done = np.sort(costs[~np.isnan(costs)])
        beyond = 1 - np.arange(len(done)) / max(len(done), 1)
        drawn = np.isfinite(done) & (done > 0)
        if drawn.any():
            # A pattern keeps its colour of the cost figure, and its levels differ in dashes.
            ink, dashes = divmod(index * step, levels) if levels < len(sweep.rows) else (index, 0)
            [curve] = axes.step(done[drawn], beyond[drawn], marker="." if len(done) < 10 else "")
            curve.set(
                color=colour(ink), linestyle=_DASHES[dashes % 5], label=_case(sweep, index * step)
            )
    axes.set(xlabel="cost a step", ylabel="share of runs at least as costly")
    if axes.lines:
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.set_ylim(0.5 / sweep.costs.shape[1], 1.2)
        add_legend(figure, axes.lines)
    return figure


def _name(sweep: Sweep, row: dict[str, Any], without: str = "") -> str:
    varied = (name for name in sweep.parameters if name != without)
    return ", ".join([series_name(sweep, row), *(f"{n} {level(row[n])}" for n in varied)])


def _case(sweep: Sweep, index: int) -> str:
    """Call a case by its number in the tables, and by what sets it apart."""
    row, alike = sweep.rows[index], len({series_name(sweep, row) for row in sweep.rows}) == 1
    name = _name(sweep, row).removeprefix(f"{series_name(sweep, row)}, " if alike else "")
    return f"{index + 1}: {short(name, 46)}"


def _interval(row: dict[str, Any], name: str) -> Interval | None:
    return None if row[f"{name}_low"] is None else Interval(row[f"{name}_low"], row[f"{name}_high"])


def _column(rows: list[dict[str, Any]], key: str) -> Array:
    return np.array([row[key] for row in rows], float)
