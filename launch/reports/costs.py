"""Pictures of cost: a run against the baselines, and a sweep against its faults."""

from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from hoplqg.arrays import Array
from hoplqg.coordinator.loop import real_loop
from hoplqg.coordinator.recordings.recording import Run
from hoplqg.coordinator.sweeps.sweep_results import Sweep
from hoplqg.design import synthesize
from hoplqg.errors import InputError
from hoplqg.network import PATTERNS

from ..phrases import law_name, level, number, series_name
from .style import FAULT, GREY, INK, colour, log_scale, new_figure

_MAX_SERIES = 16
_DASHES = "-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))


def cost_figure(run: Run) -> Figure:
    figure = new_figure(2.9)
    bars, mean = figure.subplots(1, 2, width_ratios=(1.15, 1))
    costs = {f"{name}, exact": (cost, GREY) for name, cost in _baselines(run).items()}
    costs[f"{run.controller.pattern}, exact"] = run.expected_cost_per_step, colour(0)
    law = law_name(run.controller.law, run.controller.optimal)
    costs[f"{law}, same seed"] = run.optimum_cost_per_step, colour(2)
    costs["this run, measured"] = run.cost_per_step, colour(1)
    _bars(
        bars, sorted((cost, name, ink) for name, (cost, ink) in costs.items() if cost is not None)
    )
    bars.set_title("Cost a step")
    running = np.cumsum(run.stage_costs) / np.arange(1, run.steps + 1)
    steps = np.unique(np.linspace(0, run.steps - 1, 1000).astype(int))
    mean.plot(steps, running[steps], color=colour(1), label="measured")
    if run.expected_cost_per_step is not None:
        mean.axhline(run.expected_cost_per_step, color=colour(0), linestyle="--", label="exact")
    mean.set(title="Mean cost so far", xlabel="step")
    if running.max() > 50 * (run.expected_cost_per_step or np.inf) > 0 and running.min() > 0:
        log_scale(mean, "y")
    mean.legend()
    return figure


def _baselines(run: Run) -> dict[str, float | None]:
    costs = {}
    for pattern in set(PATTERNS) - {run.controller.pattern}:
        with suppress(InputError):  # A baseline that cannot be solved is left out.
            controller = synthesize(run.problem, pattern=pattern)
            costs[pattern] = real_loop(run.problem, controller)["cost_per_step"]
    return costs


def _bars(axes: Axes, entries: list[tuple[float, str, str]]) -> None:
    costs, names, inks = ([entry[n] for entry in entries] for n in range(3))
    values = np.array(costs, float)
    drawn = axes.barh(range(len(values)), values, color=inks, tick_label=names, height=0.65)
    axes.bar_label(drawn, [number(value, 5) for value in values], padding=3)
    if len(values) and values.max() > 20 * values.min() > 0:
        log_scale(axes, "x")
        axes.set_xlim(left=values.min() / 3)
    axes.margins(x=0.25)
    axes.invert_yaxis()


def level_figure(sweep: Sweep) -> Figure:
    """Cost against the fault parameter with the most levels; by pattern if none varies."""
    if not sweep.parameters:
        return _pattern_figure(sweep)
    across = max(sweep.parameters, key=lambda name: len({row[name] for row in sweep.rows}))
    levels = list(dict.fromkeys(row[across] for row in sweep.rows))
    numeric = all(isinstance(value, int | float) for value in levels)
    series: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in sweep.rows:
        place = row[across] if numeric else levels.index(row[across])
        series[_name(sweep, row, without=across)].append(row | {"place": place})
    diverged = any(row["diverged_share"] for row in sweep.rows)
    figure = new_figure(5.2 if diverged else 4)
    ratios = (3, 1)[: 1 + diverged]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    costs, keys = panels[0], []
    for index, (name, rows) in enumerate(list(series.items())[:_MAX_SERIES]):
        rows.sort(key=lambda row: row["place"])
        ink, x = colour(index), _column(rows, "place")
        keys += costs.plot(x, _column(rows, "mean"), "o-", color=ink, label=name, markersize=4)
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
    figure.legend(handles=keys, loc="outside right upper")
    return figure


def _pattern_figure(sweep: Sweep) -> Figure:
    rows = sorted((row for row in sweep.rows if row["mean"] is not None), key=lambda r: r["mean"])
    figure = new_figure(1.3 + 0.4 * len(rows))
    axes = figure.subplots()
    _bars(axes, [(row["mean"], series_name(sweep, row), colour(4)) for row in rows])
    places = range(len(rows))
    axes.hlines(places, _column(rows, "mean_low"), _column(rows, "mean_high"), color=INK)
    axes.plot(_column(rows, "exact_cost_per_step"), places, "|", color=FAULT, markersize=16)
    axes.set_xlabel("cost a step")
    keys = [
        Line2D([], [], color=INK, label="95% interval"),
        Line2D([], [], color=FAULT, marker="|", linestyle="", label="exact"),
    ]
    figure.legend(handles=keys, loc="outside upper right", ncols=2)
    return figure


def spread_figure(sweep: Sweep) -> Figure:
    """The share of runs that cost more than each amount, which shows the tails."""
    figure = new_figure(3.8)
    axes = figure.subplots()
    levels = len(sweep.rows) // len({series_name(sweep, row) for row in sweep.rows})
    step = 1 + (len(sweep.rows) - 1) // _MAX_SERIES
    for index, (row, costs) in enumerate(zip(sweep.rows[::step], sweep.costs[::step], strict=True)):
        done = np.sort(costs[~np.isnan(costs)])
        beyond = 1 - np.arange(len(done)) / max(len(done), 1)
        drawn = np.isfinite(done) & (done > 0)
        if drawn.any():
            # A pattern keeps its colour of the cost figure, and its levels differ in dashes.
            ink, dashes = divmod(index * step, levels) if levels < len(sweep.rows) else (index, 0)
            [curve] = axes.step(done[drawn], beyond[drawn], marker="." * (len(done) < 10))
            curve.set(color=colour(ink), linestyle=_DASHES[dashes % 5], label=_name(sweep, row))
    axes.set(xlabel="cost a step", ylabel="share of runs that cost as much or more")
    if axes.lines:
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.set_ylim(0.5 / sweep.costs.shape[1], 1.2)
        figure.legend(loc="outside right upper")
    return figure


def _name(sweep: Sweep, row: dict[str, Any], without: str = "") -> str:
    varied = (name for name in sweep.parameters if name != without)
    return ", ".join([series_name(sweep, row), *(f"{n} {level(row[n])}" for n in varied)])


def _column(rows: list[dict[str, Any]], key: str) -> Array:
    return np.array([row[key] for row in rows], float)
