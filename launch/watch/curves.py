"""The plots against time: outputs beside their set points, inputs beside their limits, the cost."""

from functools import partial
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, Range1d
from bokeh.plotting import figure

from hoplqg.arrays import Array, owners
from hoplqg.problem.signals import KINDS

from ..reports.signals import Panel
from ..reports.style import FAULT, GREY, INK, colour, short
from ..text import number
from .live import KEPT, LINES, LiveRun, curve_names

_HEIGHT = 170
_FAINT = "#e6eaef"
_DASHED = {"line_dash": [6, 4], "line_width": 1.5}
# The axis fills up first, and then moves. Were that a message too, each frame would be drawn twice.
_FOLLOW = """
    const end = Math.max(cb_obj.data.time.at(-1), span / 2)
    axis.setv({start: Math.max(end - span, 0), end}, {sync: false})
"""


class Curves:
    """One page's plots. All draw on one source, so that a frame is one message.

    Attributes
    ----------
    plots, titles
        One for each of the run's panels, and then one for the cost.
    """

    def __init__(self, live: LiveRun) -> None:
        self._live, self._problem, self._points = live, live.plan.problem, live.points
        tracking = self._problem.tracking
        self._held = set(tracking.outputs.tolist() if tracking else ())
        self._source = ColumnDataSource({name: list(live.curves[name]) for name in self._names()})
        self._actions = ColumnDataSource({"time": []})
        self._exact = ColumnDataSource({"cost": []})
        span = KEPT * live.stride * live.period
        end = max(live.steps * live.period, span / 2)
        self._time = Range1d(start=max(end - span, 0), end=end)
        follow = CustomJS(code=_FOLLOW, args={"axis": self._time, "span": span})
        self._source.js_on_change("streaming", follow)
        self.plots = [*map(self._signals, live.panels), self._cost()]
        self.titles = [*((panel.title, panel.unit) for panel in live.panels), ("cost a step", "")]
        self.stream()

    def stream(self) -> None:
        """Send the points that this page lacks."""
        live = self._live
        if new := min(live.points - self._points, KEPT):
            points: Any = {name: list(live.curves[name])[-new:] for name in self._source.data}
            self._source.stream(points, rollover=KEPT)
            self._points = live.points
        update(self._actions, time=[live.period * step for step, _ in live.log])
        update(self._exact, cost=[live.exact_cost] if live.exact_cost else [])

    def keys(self) -> list[list[tuple[str, str, str]]]:
        """Return each plot's legend, as (colour, name, value now)."""
        live = self._live
        costs = [(GREY, "each step", ""), (INK, "so far", "")]
        return [
            *map(self._key, live.panels),
            costs + [(colour(2), "exact", "")] * bool(live.exact_cost),
        ]

    def _names(self) -> list[str]:
        panels = self._live.panels
        signals = [name for panel in panels for name in curve_names(panel)]
        setpoints = [f"r{c}" for panel in panels for c in panel.columns if self._is_held(panel, c)]
        return ["time", "cost", "so far", "faulty", *signals, *setpoints]

    def _is_held(self, panel: Panel, column: int) -> bool:
        """Say whether a signal has a line, and a set point beside it."""
        return panel.kind == "y" and len(panel.columns) <= LINES and column in self._held

    def _signals(self, panel: Panel) -> Any:
        plot, names = self._plot(), curve_names(panel)
        line = partial(plot.line, "time", source=self._source)
        if len(panel.columns) > LINES:
            least, mean, most = names
            plot.varea("time", least, most, source=self._source, color=colour(0), alpha=0.2)
            line(mean, color=colour(0))
        else:
            for name, column, ink in zip(names, panel.columns, self._inks(panel), strict=True):
                line(name, color=ink)
                if self._is_held(panel, column):
                    line(f"r{column}", color=ink if len(names) > 1 else INK, **_DASHED)
        if limits := self._limits(panel):
            plot.hspan(limits, color=FAULT, **_DASHED)
        return self._marked(plot)

    def _cost(self) -> Any:
        plot = self._plot()
        plot.line("time", "cost", source=self._source, color=GREY)
        plot.line("time", "so far", source=self._source, color=INK, line_width=2)
        plot.hspan("cost", source=self._exact, color=colour(2), **_DASHED)
        plot.y_range.start = 0
        return self._marked(plot)

    def _plot(self) -> Any:
        plot: Any = figure(
            x_range=self._time,
            height=_HEIGHT,
            sizing_mode="stretch_width",
            tools="",
            toolbar_location=None,
            min_border_left=44,
            outline_line_color=None,
        )
        plot.y_range.range_padding = 0.15
        plot.grid.grid_line_color = _FAINT
        for axis in plot.axis:
            axis.ticker.desired_num_ticks = 4
            axis.update(axis_line_color=None, major_tick_line_color=None, major_tick_out=0)
            axis.update(minor_tick_line_color=None, major_label_text_color="#5b6675")
            axis.update(major_label_text_font="system-ui")
        plot.xaxis.formatter.use_scientific = False
        return plot

    def _marked(self, plot: Any) -> Any:
        """Shade the steps of the faults behind the curves, and mark those of the actions."""
        plot.y_range.renderers = list(plot.renderers)
        plot.extra_y_ranges["shade"] = Range1d(start=0, end=1)
        shade = {"color": FAULT, "alpha": 0.07, "y_range_name": "shade", "level": "underlay"}
        plot.varea("time", 0, "faulty", source=self._source, **shade)
        plot.vspan("time", source=self._actions, color=GREY, alpha=0.5, level="underlay")
        return plot

    def _inks(self, panel: Panel) -> list[str]:
        """A signal has its player's colour, unless that player has several in the panel."""
        players = owners(getattr(self._problem, KINDS[panel.kind]))[panel.columns].tolist()
        by_player = self._problem.players <= LINES and len({*players}) == len(players)
        return list(map(colour, players if by_player else range(len(players))))

    def _limits(self, panel: Panel) -> list[float]:
        if panel.kind != "u":
            return []
        ends = np.unique(np.array(self._problem.input_range)[:, panel.columns])
        ends = ends[np.isfinite(ends)]
        return list(ends[[0, -1]] if len(ends) > LINES else ends)

    def _key(self, panel: Panel) -> list[tuple[str, str, str]]:
        def name(column: int) -> str:
            """The title need not be repeated."""
            full = self._problem.signal(panel.kind, column).name
            return "now" if full == panel.title else short(full.removeprefix(f"{panel.title} "))

        if not (latest := self._live.latest):
            return []
        values = latest[panel.kind][panel.columns]
        shown = _readings(values)
        if len(panel.columns) > LINES:
            order = np.nan_to_num(values).argsort()
            key = [(colour(0), f"range and mean of {len(values):,}", "")]
            for word, n in ("least", order[0]), ("most", order[-1]):
                key.append(("", f"{word}, {name(panel.columns[n])}", shown[n]))
        else:
            key = list(zip(self._inks(panel), map(name, panel.columns), shown, strict=True))
            if held := [column for column in panel.columns if self._is_held(panel, column)]:
                alone = _readings(latest["r"][held])[0] if len(held) == 1 else ""
                key.append((INK, "set point", alone))
        return key + [(FAULT, "limit", "")] * bool(self._limits(panel))


def update(source: ColumnDataSource, **columns: list[Any]) -> None:
    """Give a source these columns, but send nothing if it has them."""
    if source.data != columns:
        source.data = dict(columns)


def _readings(values: Array) -> list[str]:
    """Write values with two decimals if that suits the largest, so that the legend keeps still."""
    usual = 0.02 <= np.fmax.reduce(abs(values)) < 1e4
    return ["none" if x != x else f"{x:z.2f}" if usual else number(x, 3) for x in values.tolist()]
