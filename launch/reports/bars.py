"""Costs as bars, for a run and for a sweep."""

from typing import NamedTuple

from matplotlib.axes import Axes

from hoplqg.coordinator.analysis.intervals import Interval

from ..phrases import number
from .style import INK, log_scale


class Bar(NamedTuple):
    cost: float
    name: str
    ink: str
    interval: Interval | None = None


def draw_bars(axes: Axes, groups: dict[str, list[Bar]]) -> None:
    """Draw each group under its heading, with any intervals as whiskers."""
    bars: dict[int, Bar] = {}
    place = 0
    for heading, group in groups.items():
        if heading and group:
            across = axes.get_yaxis_transform()
            axes.text(0.01, place, heading, transform=across, va="center", weight="bold", size=9)
            place += 1
        bars |= dict(enumerate(group, place))
        place += len(group)
    if not bars:
        axes.text(0.5, 0.5, "No finite cost to show", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    costs, names, inks, _ = zip(*bars.values(), strict=True)
    axes.barh(list(bars), costs, color=inks, tick_label=names, height=0.65)
    for row, bar in bars.items():
        if bar.interval:
            axes.plot(bar.interval[:2], [row, row], "|-", color=INK, markersize=5)
        end = bar.interval.high if bar.interval else bar.cost
        axes.annotate(
            number(bar.cost, 4), (end, row), (4, 0), textcoords="offset points", va="center"
        )
    axes.margins(x=0.25)
    if max(costs) > 20 * min(costs) > 0:
        log_scale(axes, "x")
        axes.autoscale_view()
        axes.set_xlim(left=min(costs) / 3)
    axes.set(ylim=(place - 0.4, -0.6), xlabel="cost a step")
