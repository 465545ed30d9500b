"""The look that all figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from hoplqg.problem import Problem

INK, GREY, FAULT = "#1c2430", "#8a94a3", "#d1342f"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6b6b6b", "#b8a800")

STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,  # A dollar sign in a user's name is a dollar sign.
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "savefig.dpi": 140,
    "svg.hashsalt": "hoplqg",
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def new_figure(height: float, width: float = 9.0) -> Figure:
    return Figure((width, height), layout="constrained")


def short_name(problem: Problem, index: int) -> str:
    name = problem.names[index] if problem.names else f"player {index + 1}"
    return name if len(name) <= 18 else f"{name[:17]}…"


def log_scale(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with labels that need no math text."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(_Plain(labelOnlyBase=False, minor_thresholds=(1.5, 0.4)))


class _Plain(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""
