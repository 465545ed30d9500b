"""A picture of a run's cost, beside the costs that it can fairly be compared with."""

from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hoplqg.coordinator.analysis import real_loop
from hoplqg.coordinator.results.run import Run
from hoplqg.coordinator.results.run_data import RunData
from hoplqg.design import Designers
from hoplqg.errors import InputError
from hoplqg.laws import NO_LAW
from hoplqg.problem.network import PATTERNS

from .signals import TWIN, Timeline, same_noise
from .style import GREY, WIDE, Bar, colour, draw_bars, log_scale, new_figure

_PALE = "#b9d3e8"
_MAX_WORK = 3e7
"""The other patterns are solved only if that takes about a second; see :func:`_baselines`."""


class CostChart:
    """Costs measured under this run's noise stand apart from averages over all noise."""

    def __init__(self, run: Run) -> None:
        self._run, controller = run, run.controller
        runs: dict[str, RunData] = {"this run": run, **same_noise(run)}
        inks = {"this run": colour(1), TWIN: GREY}
        self._measured = {name: (each, inks.get(name, colour(2))) for name, each in runs.items()}
        exact = {name: (cost, _PALE) for name, cost in _baselines(run).items()}
        own = (
            controller.pattern
            if controller.optimal
            else f"{controller.pattern}, {controller.law} law"
        )
        exact[own] = run.expected_cost_per_step, colour(0)
        if not (controller.optimal or run.problem.true_plant or run.problem.tracking):
            exact["lower bound"] = controller.lower_bound_per_step, _PALE
        measured = [
            Bar(each.cost_per_step, name, ink, each.cost_interval)
            for name, (each, ink) in self._measured.items()
            if each.cost_per_step is not None
        ]
        remark = "this run diverged" if run.status == "diverged" else "with this run's noise"
        self._groups = {
            f"Measured, {remark}": measured,
            "Averaged over all noise": sorted(
                Bar(cost, name, ink) for name, (cost, ink) in exact.items() if cost is not None
            ),
        }

    def figure(self, width: float) -> Figure:
        height = max(2.6, 0.7 + 0.3 * sum(len(bars) + 1 for bars in self._groups.values()))
        figure = new_figure(width, height if width == WIDE else height + 2.6)
        if width == WIDE:
            grid = figure.add_gridspec(1, 2)
        else:
            grid = figure.add_gridspec(2, 1, height_ratios=(height, 2.6))
        bars, means = (figure.add_subfigure(grid[n]).subplots() for n in range(2))
        draw_bars(bars, self._groups)
        self._draw_means(means)
        return figure

    def _draw_means(self, axes: Axes) -> None:
        time, exact = Timeline(self._run), self._run.expected_cost_per_step
        for order, (name, (each, ink)) in enumerate(self._measured.items()):
            means = np.cumsum(each.stage_costs) / np.arange(1, each.steps + 1)
            axes.plot(*time.thinned(means), color=ink, label=name, zorder=3 - order / 10)
        if exact is not None:
            axes.axhline(exact, color=colour(0), linestyle="--", label="average over all noise")
        low, high = axes.dataLim.intervaly
        typical = exact or min(each.stage_costs.mean() for each, _ in self._measured.values())
        if low > 0 and high > 50 * typical:
            log_scale(axes, "y")
        axes.set_title("The mean cost so far")
        time.label(axes)
        time.mark_faults([axes])
        axes.legend()


def _baselines(run: Run) -> dict[str, float | None]:
    """Return the exact law's costs under the other patterns, where they come quickly."""
    problem, costs = run.problem, {}
    if run.controller.law == NO_LAW or problem.players > 12:
        return {}
    size = problem.delayed_plant.A.shape[0] + sum(problem.inputs) + sum(problem.announced)
    if size**3 * problem.players * (1 if problem.horizon == "inf" else problem.horizon) > _MAX_WORK:
        return {}
    designers = Designers(problem.with_design(law="exact"))
    for pattern in PATTERNS:
        if pattern != run.controller.pattern:
            with suppress(InputError):  # A baseline that cannot be solved is left out.
                costs[pattern] = real_loop(problem, designers.design(pattern))["cost_per_step"]
    return costs
