"""Pictures of what the plant recorded, in the user's own names, units and values.

These are the signals over time, the gains along a string, and how well a run kept time.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hoplqg.arrays import Array, Ints, owners
from hoplqg.coordinator.results.run import Run
from hoplqg.coordinator.results.run_data import RunData
from hoplqg.problem import Problem
from hoplqg.problem.schedules import schedule
from hoplqg.problem.signals import KINDS

from ..text import law_name
from .style import (
    FAULT,
    GREY,
    INK,
    WIDE,
    add_legend,
    colour,
    legend_of,
    log_scale,
    new_figure,
    short,
    short_name,
)

TWIN = "fault-free twin"

_ALONE = 6
"""Up to this many signals with a name, a set point or a limit get a panel each."""
_ROLES = 5
"""Players with more signals than this are not taken to be built alike."""
_PANELS = 10
_LINES = 10
"""A panel of more signals shows their range, and only the most extreme ones as lines."""
_EXTREMES = 3
_BAND = "#dcebf7"
_BEHIND: dict[str, Any] = {"color": "#aab1bc", "linewidth": 0.8, "zorder": 1.5}
_STRETCHES = 600
"""A signal of over twice this many steps keeps only the extremes of each stretch."""
_MARKED = 100
_CURVES = 10


def same_noise(run: Run) -> dict[str, RunData]:
    """Return the runs that had the same noise as this one, by name."""
    law = law_name(run.controller.law, run.controller.optimal)
    others = {TWIN: run.run_twin(), law: run.run_with_law()}
    return {name: each for name, each in others.items() if each}


class Timeline:
    """A run's axis of time: in the plant's unit where it has a sample time, or else in steps."""

    def __init__(self, run: Run) -> None:
        self._run, self.period = run, run.problem.sample_time or 1.0
        self._stride = ceil(run.steps / _STRETCHES) if run.steps > 2 * _STRETCHES else 1

    def thinned(self, values: Array, first: int = 0) -> tuple[Array, Array]:
        """Return (times, values) for rows from the step ``first`` on. No peak is lost."""
        starts = np.arange(0, len(values), self._stride)
        times = self.period * (first + starts)
        if self._stride == 1:
            return times, values
        both = np.stack([f.reduceat(values, starts) for f in (np.fmin, np.fmax)], axis=1)
        return np.repeat(times, 2), both.reshape(-1, *values.shape[1:])

    def read(self, run: RunData, kind: str) -> tuple[Array, Array]:
        """Return a recorded signal thinned, reading no more than a piece of it at once."""
        if self._stride == 1:
            return self.thinned(run.trajectory.read(kind))
        pieces = run.trajectory.numbered_pieces(kind)
        parts = [self.thinned(piece, int(steps[0])) for steps, (piece,) in pieces]
        times, values = map(np.concatenate, zip(*parts, strict=True))
        return times, values

    def label(self, axes: Axes) -> None:
        period, unit = self._run.problem.sample_time, self._run.problem.time_unit
        axes.set_xlim(0, self.period * self._run.steps)
        axes.set_xlabel(f"time [{unit}], in steps of {period:g} {unit}" if period else "step")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=not period, steps=[1, 2, 5, 10]))

    def mark_faults(self, panels: Sequence[Axes]) -> list[Artist]:
        """Shade the steps of the faults, and return the key to that."""
        steps = self._run.steps
        faults = [f for f in self._run.settings.faults if f.start < steps and not f.idle]
        for start, stop in list({(f.start, min(f.stop or steps, steps)) for f in faults})[:_MARKED]:
            # A fault that lasts the whole run would only tint the page, so it gets a strip.
            bottom = 0.96 if stop - start == steps else 0
            for axes in panels:
                ends = self.period * start, self.period * stop
                axes.axvspan(*ends, bottom, color=FAULT, alpha=0.15, linewidth=0.6)
        kinds = ", ".join(dict.fromkeys(fault.kind for fault in faults))
        return [Patch(color=FAULT, alpha=0.2, label=f"fault: {short(kinds, 30)}")] if faults else []

    def mark_missed(self, axes: Axes, steps: Ints) -> Artist:
        times = self.period * np.unique(steps // self._stride) * self._stride
        foot, across = np.full(len(times), 0.04), axes.get_xaxis_transform()
        return axes.plot(times, foot, "|", color=FAULT, transform=across, label="input missed")[0]


class Panel(NamedTuple):
    kind: str
    columns: list[int]
    title: str
    unit: str


class Signals:
    """Draws the signals of one run, and behind them those of its twin or of the law."""

    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._time = run, run.problem, Timeline(run)
        self._values = {kind: self._time.read(run, kind) for kind in KINDS}
        others = same_noise(run)
        self._other_name = next(iter(others), "")
        self._other = others.get(self._other_name)
        self._behind = self._other and {kind: self._time.read(self._other, kind) for kind in KINDS}
        self._panels = {kind: panels_of(run.problem, kind) for kind in KINDS}

    def crowded(self, kinds: str) -> bool:
        """Whether any of these kinds of signal are too many for a line each."""
        return any(len(panel.columns) > _LINES for kind in kinds for panel in self._panels[kind])

    def outputs_and_inputs(self, width: float) -> Figure:
        panels = self._panels["y"] + self._panels["u"]
        figure, stack, keys = self._stack(width, panels)
        for axes, panel in zip(stack, panels, strict=True):
            if panel.kind == "u" and len(steps := self._missed_steps(panel)):
                keys["missed"] = self._time.mark_missed(axes, steps)
        add_legend(figure, [*_players_first(keys), *self._time.mark_faults(stack)])
        return figure

    def states_and_cost(self, width: float) -> Figure:
        run = self._run
        figure, stack, keys = self._stack(width, self._panels["x"], spare=1)
        costs = stack[-1]
        costs.plot(*self._time.thinned(run.stage_costs), color=INK, linewidth=0.7)
        if self._other:
            costs.plot(*self._time.thinned(self._other.stage_costs), **_BEHIND)
        costs.set_title("the cost of each step")
        if run.stage_costs.max() > 30 * (usual := float(np.median(run.stage_costs))) > 0:
            log_scale(costs, "y")
            usual = min(usual, run.trouble.usual_cost) if run.trouble else usual
            costs.set_ylim(bottom=max(run.stage_costs.min(), usual / 100))
        if run.trouble:
            start = self._time.period * run.trouble.start
            keys["wrong"] = costs.axvline(start, color=FAULT, linestyle=":", label="went wrong")
        add_legend(figure, [*_players_first(keys), *self._time.mark_faults(stack)])
        return figure

    def _stack(
        self, width: float, panels: list[Panel], spare: int = 0
    ) -> tuple[Figure, list[Axes], dict[str, Artist]]:
        """Draw panels one above another. Return also the keys that the figure's legend needs."""
        figure = new_figure(width, 0.5 + 1.3 * (len(panels) + spare))
        stack = list(figure.subplots(len(panels) + spare, sharex=True, squeeze=False)[:, 0])
        keys: dict[str, Artist] = {}
        for axes, panel in zip(stack, panels, strict=False):
            shown = self._draw(axes, panel, keys)
            axes.set_ylabel(panel.unit)
            if panel.kind == "y":
                self._draw_set_points(axes, shown, keys)
            elif panel.kind == "u":
                self._draw_limits(axes, shown, keys)
            if panel.kind in self._problem.safe:
                self._draw_safe_range(axes, panel, keys)
        if self._behind and (spare or any(len(panel.columns) <= _LINES for panel in panels)):
            keys["behind"] = Line2D([], [], label=self._other_name, **_BEHIND)
        self._time.label(stack[-1])
        figure.align_ylabels()
        return figure, stack, keys

    def _draw(self, axes: Axes, panel: Panel, keys: dict[str, Artist]) -> list[int]:
        """Draw a panel's signals, and return the columns that got a line."""
        if len(panel.columns) > _LINES:
            return self._draw_extremes(axes, panel)
        problem, kind, shown = self._problem, panel.kind, panel.columns
        times, values = self._values[kind]
        players = owners(getattr(problem, KINDS[kind]))[shown].tolist()
        by_player = problem.players <= _LINES and len({*players}) == len(players)
        lines = axes.plot(times, values[:, shown], linewidth=0.8)
        for n, (line, column) in enumerate(zip(lines, shown, strict=True)):
            line.set(color=colour(players[n] if by_player else n), label=self._name(kind, column))
        if self._behind:
            axes.plot(self._behind[kind][0], self._behind[kind][1][:, shown], **_BEHIND)
        if len(shown) == 1:
            name = problem.signal(kind, shown[0]).name if kind in problem.signals else panel.title
            axes.set_title(short(name, 44) + self._at_limit(kind, shown[0]))
        elif by_player and kind not in problem.signals:
            axes.set_title(panel.title)
            for n in players:
                keys[str(n)] = Line2D([], [], color=colour(n), label=short_name(problem, n))
        else:
            _legend_above(axes, lines)
        return shown

    def _draw_extremes(self, axes: Axes, panel: Panel) -> list[int]:
        kind, columns = panel.kind, panel.columns
        times, values = self._values[kind][0], self._values[kind][1][:, columns]
        ends = np.array([f.reduce(values, axis=1) for f in (np.fmin, np.fmax)])
        label = f"{panel.title}: all {len(columns):,}"
        handles: list[Artist] = [axes.fill_between(times, *ends, color=_BAND, label=label)]
        swings = np.fmax.reduce(abs(values - self._problem.point(kind)[columns]), axis=0)
        widest = np.argsort(-swings, kind="stable")[:_EXTREMES]
        for rank, n in enumerate(widest):
            look: dict[str, Any] = {"color": colour(rank), "label": self._name(kind, columns[n])}
            handles += axes.plot(times, values[:, n], linewidth=0.7, zorder=3 - rank / 10, **look)
        _legend_above(axes, handles)
        return [columns[n] for n in widest]

    def _name(self, kind: str, column: int) -> str:
        problem = self._problem
        name = problem.signal(kind, column).name
        if kind in problem.signals:
            return short(name)
        return f"{name}, {short_name(problem, owners(getattr(problem, KINDS[kind]))[column])}"

    def _at_limit(self, kind: str, column: int) -> str:
        share = kind == "u" and self._run.at_limit.get(self._problem.signal("u", column).name)
        return f", at a limit {100 * share:.3g}% of the time" if share else ""

    def _draw_set_points(self, axes: Axes, shown: list[int], keys: dict[str, Artist]) -> None:
        problem, steps = self._problem, self._run.steps
        held = np.intersect1d(shown, problem.tracking.outputs if problem.tracking else [])
        if len(held):
            targets = schedule(problem.setpoints, held, problem.point("y"))
            # The corners: the first and the last step of each straight piece.
            corners = np.unique(np.clip([targets.starts, targets.starts - 1], 0, steps))
            corners = np.append(corners, steps)
            for column in np.unique(targets.at(corners), axis=1).T:
                axes.plot(self._time.period * corners, column, color=INK, linestyle="--", zorder=3)
            keys["set point"] = Line2D([], [], color=INK, linestyle="--", label="set point")

    def _draw_limits(self, axes: Axes, shown: list[int], keys: dict[str, Artist]) -> None:
        ends = np.unique([end[shown] for end in self._problem.input_range])
        for end in ends[np.isfinite(ends)]:
            keys["limit"] = axes.axhline(
                end, color=FAULT, linestyle="--", zorder=1.8, label="limit"
            )

    def _draw_safe_range(self, axes: Axes, panel: Panel, keys: dict[str, Artist]) -> None:
        """An end that is far away would flatten the signals, so it is left out."""
        ends = np.unique(self._problem.safe[panel.kind][:, panel.columns])
        low, high = axes.get_ylim()
        near = (2 * low - high < ends) & (ends < 2 * high - low)
        for end in ends[near][:_LINES]:
            keys["safe"] = axes.axhline(end, color=FAULT, linestyle="-.", lw=1, label="safe range")
        breach = self._run.unsafe
        if breach and breach.kind == panel.kind and breach.index in panel.columns:
            place = self._time.period * breach.worst_step, breach.worst
            label = f"worst of {short(breach.signal)}"
            [keys["worst"]] = axes.plot(*place, "x", color=FAULT, zorder=4, label=label)

    def _missed_steps(self, panel: Panel) -> Ints:
        steps, players = self._missed
        return steps[np.isin(players, owners(self._problem.inputs)[panel.columns])]

    @cached_property
    def _missed(self) -> tuple[Ints, ...]:
        return np.nonzero(self._run.missed)


def string_figure(run: Run, width: float) -> Figure:
    """Draw how a disturbance grows along a string, in this run and those with the same noise."""
    runs = {"this run": run, **same_noise(run)}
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


def timing_figure(run: Run, width: float) -> Figure:
    """Draw how well a real-time run kept time."""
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


def panels_of(problem: Problem, kind: str) -> list[Panel]:
    """Group the entries of "x", "u" or "y". Signals in different units never share a panel.

    With many units, the last ones are left out.
    """
    sizes, noun = getattr(problem, KINDS[kind]), KINDS[kind][:-1]
    count, players = sum(sizes), owners(sizes).tolist()
    held = problem.tracking.outputs.tolist() if kind == "y" and problem.tracking else []
    notable = kind in problem.signals or (kind == "u" and problem.limits)
    alone = {
        *(range(count) if notable and count <= _ALONE else held if len(held) <= _ALONE else ())
    }
    alike = len(set(sizes) - {0}) == 1 and 1 < max(sizes) <= _ROLES < count + 2
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for column in [*held, *sorted(set(range(count)) - {*held})]:
        signal = problem.signal(kind, column)
        if column in alone:
            title = signal.name
            if kind not in problem.signals:
                title += f", an {noun} of {problem.label(players[column] + 1)}"
        elif alike:
            title = f"{noun} {column % max(sizes) + 1} of each player"
        else:
            title = f"{noun}s"
        groups[title, signal.unit].append(column)
    return [
        Panel(kind, sorted(columns), short(title, 44), short(unit, 16))
        for (title, unit), columns in list(groups.items())[:_PANELS]
    ]


def _players_first(keys: dict[str, Artist]) -> list[Artist]:
    return [keys[name] for name in sorted(keys, key=lambda name: (not name.isdigit(), name))]


def _legend_above(axes: Axes, handles: Sequence[Artist]) -> None:
    """Put a panel's own legend in the place of its title, and make room for it."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    arguments = legend_of(handles, figure.get_figwidth() - 0.7)
    axes.legend(
        **arguments, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0, borderaxespad=0.2
    )
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(handles) - 1) // arguments["ncols"]))
