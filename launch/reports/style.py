"""The look that all figures share: sizes, colours, legends, axes and bars."""

from collections.abc import Callable, Sequence
from math import ceil
from textwrap import fill
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from hoplqg.coordinator.results.intervals import Interval
from hoplqg.problem import Problem

from ..text import number

WIDE, NARROW = 9.0, 4.2
"""A page has each figure in both widths, in inches, and shows the one that suits the screen."""

Drawing: TypeAlias = Callable[[float], Figure]
"""Draws a figure at a width. Its data are found once, when it is made."""

INK, GREY, FAULT = "#1c2430", "#8a94a3", "#d1342f"
# The first six are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#5d3a9b", "#b8a800", "#000000", "#8c564b"),
)
_CHARACTERS_AN_INCH = 13

STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,  # A dollar sign in a user's name is a dollar sign.
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.1,
    "path.simplify_threshold": 0.4,
    "savefig.dpi": 140,
    "svg.fonttype": "none",  # Text stays text, which the browser can show in any script.
    "svg.hashsalt": "hoplqg",
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def short(text: str, most: int = 24) -> str:
    """Shorten a name in its middle, since names tend to differ at their ends."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most + 1) // 2 :]}"


def short_name(problem: Problem, index: int) -> str:
    return short(problem.names[index], 18) if problem.names else f"player {index + 1}"


def legend_of(handles: Sequence[Artist], width: float) -> dict[str, Any]:
    """Return the arguments of a legend with as many columns as fit in these inches."""
    room = int(_CHARACTERS_AN_INCH * width) - 6
    labels = [fill(str(handle.get_label()), room) for handle in handles]
    lengths = [max(map(len, label.split("\n"))) + 6 for label in labels]
    for rows in range(1, len(labels) + 1):
        columns = np.array_split(lengths, ceil(len(labels) / rows))
        if sum(map(max, columns)) <= _CHARACTERS_AN_INCH * width:
            break
    return {"handles": handles, "labels": labels, "ncols": len(columns)}


def add_legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """Put a legend above the figure, which grows to make room for it."""
    if handles:
        arguments = legend_of(handles, figure.get_figwidth() - 0.2)
        figure.legend(**arguments, loc="outside upper left")
        rows = ceil(len(handles) / arguments["ncols"]) + "".join(arguments["labels"]).count("\n")
        figure.set_figheight(figure.get_figheight() + 0.1 + 0.2 * rows)


def log_scale(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with labels that need no math text."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(_Plain(labelOnlyBase=False, minor_thresholds=(1, 0.25)))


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


class _Plain(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""
