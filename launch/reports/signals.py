"""Pictures of a run over time: its trajectories, and its timing."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hoplqg.arrays import Array, owners
from hoplqg.coordinator.recordings.recording import Run

from .style import FAULT, GREY, INK, colour, log_scale, new_figure, short_name

_POINTS = 1000


def trajectory_figure(run: Run) -> Figure:
    problem = run.problem
    players, each = owners(problem.states), problem.states[0]
    # Players built alike get a panel for each of their states, whose scales may differ widely.
    if set(problem.states) == {each} and 1 < each <= 4:
        panels = [(f"state {n + 1}", run.x[:, n::each], players[n::each]) for n in range(each)]
    else:
        panels = [("state x", run.x, players)]
    panels.append(("input u", run.u, owners(problem.inputs)))
    figure = new_figure(0.8 + 1.35 * (len(panels) + 1))
    *upper, costs = figure.subplots(len(panels) + 1, sharex=True)
    for axes, (name, signal, whose) in zip(upper, panels, strict=True):
        for values, player in zip(signal.T, whose, strict=True):
            axes.plot(*_thinned(values), color=colour(player), linewidth=0.8)
        axes.set_ylabel(name)
    costs.plot(*_thinned(run.stage_costs), color=INK, linewidth=0.7)
    costs.set(ylabel="stage cost", xlim=(0, run.steps))
    costs.set_xlabel("step" + (f" ({problem.sample_time:g} s each)" if problem.sample_time else ""))
    costs.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if run.stage_costs.max() > 30 * (usual := float(np.median(run.stage_costs))) > 0:
        log_scale(costs, "y")
        usual = min(usual, run.controller.cost_per_step or usual)
        costs.set_ylim(bottom=max(run.stage_costs.min(), usual / 1000))
    shown = range(problem.players if problem.players <= 8 else 0)
    keys = [Line2D([], [], color=colour(n), label=short_name(problem, n)) for n in shown]
    marks = _mark_faults(run, [*upper, costs])
    if handles := [*keys, *marks]:
        labels = [str(handle.get_label()) for handle in handles]
        figure.legend(handles, labels, loc="outside upper left", ncols=7, columnspacing=1.2)
    figure.align_ylabels()
    return figure


def _mark_faults(run: Run, panels: list[Axes]) -> list[Patch | Line2D]:
    marks: list[Patch | Line2D] = []
    faults = [fault for fault in run.settings.faults if fault.start < run.steps]
    for fault in faults[:100]:
        stop = min(fault.stop or run.steps, run.steps)
        # A fault that lasts the whole run would only tint the page, so it gets a strip.
        bottom = 0.96 if stop - fault.start == run.steps else 0
        for axes in panels:
            axes.axvspan(fault.start, stop, bottom, color=FAULT, alpha=0.15, linewidth=0.6)
    if faults:
        kinds = ", ".join(dict.fromkeys(fault.kind for fault in faults))
        marks.append(Patch(color=FAULT, alpha=0.2, label=f"fault: {kinds:.40}"))
    if len(missed := np.flatnonzero(run.missed.any(axis=1))):
        missed, inputs = missed[:: 1 + len(missed) // _POINTS], panels[-2]
        [ticks] = inputs.plot(missed, np.full(len(missed), 0.04), "|", color=FAULT, scaley=False)
        ticks.set(transform=inputs.get_xaxis_transform(), label="input missed")
        marks.append(ticks)
    return marks


def timing_figure(run: Run) -> Figure:
    assert run.settings.rate
    figure = new_figure(2.8)
    names = "Jitter: how late each tick left", "Latency: from the tick to the last input"
    for axes, name, seconds in zip(figure.subplots(1, 2), names, run.timing.T, strict=True):
        values = np.maximum(1000 * seconds[np.isfinite(seconds)], 1e-3)
        period = 1000 / run.settings.rate
        edges = np.geomspace(values.min(initial=period / 10), 1.1 * values.max(initial=period), 50)
        axes.hist(values, edges.tolist(), color=colour(0))
        axes.axvline(period, color=GREY, linestyle="--", label="one period")
        axes.set(title=name, xlabel="ms", ylabel="steps")
        log_scale(axes, "x")
    axes.legend()
    return figure


def _thinned(values: Array) -> tuple[Array, Array]:
    """Return (steps, values). A long signal keeps the extremes of each stretch, so no peak goes."""
    if len(values) <= 2 * _POINTS:
        return np.arange(len(values), dtype=float), values
    starts = np.linspace(0, len(values), _POINTS, endpoint=False).astype(int)
    extremes = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    return np.repeat(starts, 2).astype(float), np.column_stack(extremes).ravel()
