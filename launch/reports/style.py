"""The look that all figures share."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from hoplqg.problem import Problem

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
    labels = [str(handle.get_label()) for handle in handles]
    lengths = [len(label) + 6 for label in labels]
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
        rows = ceil(len(handles) / arguments["ncols"])
        figure.set_figheight(figure.get_figheight() + 0.1 + 0.2 * rows)


def log_scale(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with labels that need no math text."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(_Plain(labelOnlyBase=False, minor_thresholds=(1, 0.25)))


class _Plain(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""
