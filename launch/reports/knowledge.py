"""A picture of who knew what when, drawn from the players' logs."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hoplqg.arrays import Array, Ints
from hoplqg.coordinator.results.logs import ages_held
from hoplqg.coordinator.results.run import Run
from hoplqg.plant.faults import FaultSchedule
from hoplqg.plant.noise import Chance

from .style import INK, WIDE, add_legend, new_figure, short_name

_STEPS, _MOMENTS = 40, 4
_LEAD = 3
"""So many steps are shown before a moment."""
_LISTENERS, _SOURCES = 5, 6
_SHADES = {
    "too early": "#7b3fb5",
    "on time": "#dcebf7",
    "late": "#f6c177",
    "3 or more late": "#e2725b",
}


class Knowledge:
    """Each cell is the age of the newest measurement that one player held of another.

    Attributes
    ----------
    stretches
        The steps that are shown, as the first and last of each unbroken stretch.
    """

    def __init__(self, run: Run) -> None:
        self._run, steps = run, steps_to_show(run)
        breaks = np.flatnonzero(np.diff(steps) > 1) + 1
        self.stretches = [(int(part[0]), int(part[-1])) for part in np.split(steps, breaks)]
        self._steps = np.insert(steps, breaks, -1)  # An empty column parts two stretches.
        senders, receivers = _most_disrupted(run, steps)
        heard, everyone = run.plan.network.heard, range(run.problem.players)
        onward = [n for n in everyone if senders and senders[0] in heard[n]]
        onward.sort(key=lambda n: heard[n][senders[0]])
        listeners = list(dict.fromkeys([*receivers[:2], *onward, *everyone]))[:_LISTENERS]
        self._panels = {n: self._held_by(n, senders[:2]) for n in sorted(listeners)}

    def _held_by(self, listener: int, senders: list[int]) -> tuple[list[int], Array, Array]:
        """Return whom a listener's panel shows, and the ages and lateness as (step, source)."""
        run, steps = self._run, self._steps
        delays = run.plan.network.heard[listener]
        nearest = sorted(delays, key=lambda source: (source not in senders, delays[source]))
        sources = sorted([n for n in nearest if run.problem.outputs[n]][:_SOURCES] or [listener])
        ages = ages_held(run, steps[0], steps[-1] + 1, [listener], sources)[0]
        ages = np.where(steps[:, None] < 0, np.nan, ages[np.maximum(steps - steps[0], 0)])
        lag = np.array([delays[n] for n in sources]) + run.plan.network.sensor_delay
        lateness = np.minimum(ages, steps[:, None] + 1) - lag
        lateness[np.isinf(ages) & (steps[:, None] < lag)] = np.nan
        return sources, ages, lateness

    def figure(self, width: float) -> Figure:
        problem = self._run.problem
        heights = [len(sources) for sources, _, _ in self._panels.values()]
        figure = new_figure(width, 0.5 + 0.35 * len(heights) + 0.19 * sum(heights))
        stack = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        palette = ListedColormap(list(_SHADES.values()))
        for axes, (player, panel) in zip(stack[:, 0], self._panels.items(), strict=True):
            sources, ages, lateness = panel
            shade = np.ma.array(np.digitize(lateness.T, [0, 1, 3]), mask=np.isnan(lateness.T))
            edges = np.arange(len(ages) + 1) - 0.5, np.arange(len(sources) + 1) - 0.5
            look = {"edgecolors": "white", "linewidth": 0.5}
            axes.pcolormesh(*edges, shade, cmap=palette, vmin=0, vmax=3, **look)
            axes.set_title(f"What {short_name(problem, player)} knew of", size=9.5, pad=3)
            axes.set_yticks(range(len(sources)), [short_name(problem, n) for n in sources])
            axes.invert_yaxis()
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0)
            if width == WIDE:
                _write_ages(axes, ages)
        ticks = [n for n, step in enumerate(self._steps) if step >= 0 and step % 5 == 0]
        ticks = ticks[:: 1 if width == WIDE else 2]
        axes.set_xticks(ticks, map(str, self._steps[ticks]))
        axes.set_xlabel("step")
        add_legend(figure, [Patch(color=shade, label=name) for name, shade in _SHADES.items()])
        return figure


def steps_to_show(run: Run) -> Ints:
    """Return about 40 steps, in stretches around the moments that matter most."""
    disrupted = np.zeros(run.steps)
    for steps, _, _ in _disruptions(run):
        np.add.at(disrupted, steps, 1)
    moments: list[int] = []
    for moment in _moments(run, disrupted):
        if len(moments) < _MOMENTS and all(abs(moment - other) > _LEAD for other in moments):
            moments.append(moment)
    starts = np.array(moments or [0]) - _LEAD
    # Lengthen the stretches, which may merge, until they fill the picture.
    for length in range(_STEPS // _MOMENTS, _STEPS + 1):
        firsts = np.clip(starts, 0, max(run.steps - length, 0))
        shown = np.unique(firsts[:, None] + np.arange(min(length, run.steps)))
        if len(shown) >= _STEPS:
            break
    return shown


def _most_disrupted(run: Run, steps: Ints) -> tuple[list[int], list[int]]:
    """Return whose news was disrupted in these steps, and who was to get it; the worst first."""
    counts = np.zeros((2, run.problem.players))
    for when, *players in _disruptions(run):
        for count, who in zip(counts, players, strict=True):
            np.add.at(count, who[np.isin(when, steps)], 1)
    senders, receivers = (np.argsort(-c, kind="stable")[: np.count_nonzero(c)] for c in counts)
    return senders.tolist(), receivers.tolist()


def _disruptions(run: Run) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield (steps, senders, receivers) of the news that was lost, late or never sent."""
    faults, plan = run.settings.faults, run.plan
    if faults:
        chance = Chance(run.problem, [run.settings.seed])
        schedule = FaultSchedule(faults, run.problem, plan.links, chance)
        senders, receivers = np.array(plan.links, np.intp).reshape(-1, 2).T - 1
        for first in range(0, run.steps, chance.steps):
            schedule.draw(first)
            found, left = schedule.effects, run.steps - first
            steps, links = np.nonzero((found.lost | found.garbled | (found.delay > 0))[:left, :, 0])
            yield first + steps, senders[links], receivers[links]
            steps, sensors = np.nonzero(np.isinf(found.sensor_offset[:left, :, 0]))
            yield first + steps, found.sensors[sensors], found.sensors[sensors]
            steps, players = np.nonzero(found.absent[:left])
            yield first + steps, players, players
    if run.settings.rate:
        steps, players = np.nonzero(run.missed)
        yield steps, players, players


def _moments(run: Run, disrupted: Array) -> Iterator[int]:
    """Yield the onset of trouble, timed faults' first and last steps, and the busiest stretch."""
    if run.trouble:
        yield max(run.trouble.start - _LEAD, 0)
    timed = [f for f in run.settings.faults if (f.start or f.stop) and f.start < run.steps]
    spans = [f.start + np.flatnonzero(disrupted[f.start : f.stop]) for f in timed]
    yield from (int(span[0]) for span in spans if len(span))
    yield from (int(span[-1]) for span in spans if len(span) and span[-1] < run.steps - 1)
    yield from (f.start for f, span in zip(timed, spans, strict=True) if not len(span))
    for fault in timed:
        disrupted[fault.start : fault.stop] = 0
    if disrupted.any():
        busiest = int(
            np.convolve(disrupted, np.ones(_STEPS // _MOMENTS))[_STEPS // _MOMENTS - 1 :].argmax()
        )
        yield busiest + int(np.flatnonzero(disrupted[busiest:])[0])


def _write_ages(axes: Axes, ages: Array) -> None:
    for column, row in np.argwhere(np.isfinite(ages)):
        age = f"{ages[column, row]:.0f}"
        size = min(7.5, 17 / len(age))
        axes.text(
            column, row, age, ha="center", va="center_baseline", size=size, color=INK
        ).set_in_layout(False)
