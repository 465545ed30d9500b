"""What all pictures over time share: the axis, long signals thinned, and the marks of faults."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hoplqg.arrays import Array, Ints
from hoplqg.coordinator.results.run import Run, RunData

from .style import FAULT, short

_STRETCHES = 600
"""A signal of over twice this many steps keeps only the extremes of each stretch."""
_MARKED = 100


class Timeline:
    """A run's axis of time: seconds where it has a sample time, and otherwise steps."""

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
        seconds = self._run.problem.sample_time
        axes.set_xlim(0, self.period * self._run.steps)
        axes.set_xlabel(f"time [s], in steps of {seconds:g} s" if seconds else "step")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=not seconds, steps=[1, 2, 5, 10]))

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
