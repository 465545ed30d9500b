"""Pictures of a run over time, in the user's own names, units and values."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hoplqg.arrays import Ints, owners
from hoplqg.coordinator.results.run import Run
from hoplqg.problem import Problem
from hoplqg.problem.signals import KINDS, schedule

from .costs import companions
from .style import (
    FAULT,
    INK,
    add_legend,
    colour,
    legend_of,
    log_scale,
    new_figure,
    short,
    short_name,
)
from .timeline import Timeline

_ALONE = 6
"""Up to this many signals with a name, a set point or a limit get a panel each."""
_ROLES = 5
"""Players with more signals than this are not taken to be built alike."""
_PANELS = 10


class Panel(NamedTuple):
    kind: str
    columns: list[int]
    title: str
    unit: str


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


_LINES = 10
"""A panel of more signals shows their range, and only the most extreme ones as lines."""
_EXTREMES = 3
_BAND = "#dcebf7"
_BEHIND: dict[str, Any] = {"color": "#aab1bc", "linewidth": 0.8, "zorder": 1.5}


class Signals:
    """Draws the signals of one run, and behind them those of its twin or of the law."""

    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._time = run, run.problem, Timeline(run)
        self._values = {kind: self._time.read(run, kind) for kind in KINDS}
        others = companions(run)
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
            starts, values = schedule(problem.setpoints, held, problem.point("y"))
            edges = self._time.period * np.append(starts[starts < steps], steps)
            for column in np.unique(values[starts < steps], axis=1).T:
                axes.stairs(column, edges, baseline=None, color=INK, linestyle="--", zorder=3)
            keys["set point"] = Line2D([], [], color=INK, linestyle="--", label="set point")

    def _draw_limits(self, axes: Axes, shown: list[int], keys: dict[str, Artist]) -> None:
        ends = np.unique([end[shown] for end in self._problem.input_range])
        for end in ends[np.isfinite(ends)]:
            keys["limit"] = axes.axhline(
                end, color=FAULT, linestyle="--", zorder=1.8, label="limit"
            )

    def _missed_steps(self, panel: Panel) -> Ints:
        steps, players = self._missed
        return steps[np.isin(players, owners(self._problem.inputs)[panel.columns])]

    @cached_property
    def _missed(self) -> tuple[Ints, ...]:
        return np.nonzero(self._run.missed)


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
