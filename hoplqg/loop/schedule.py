"""How much to simulate while tuning: how many probes, for how many steps, in which precision.

The *spacing* is the number of neighbouring players whose noises w all get different probes:

    spacing = 3.6 × (the players that one hears) × widening

where the widening doubles whenever tuning is seen to exploit the probes. A response is cut off at
the first step t at which, for every signal,

    (its energy in step t) ≤ 0.03 × (its energy so far) / t
"""

from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..sparse import Sparse
from .probes import Noises, Signals
from .responses import Recursion, Spares, Tally, step_work
from .windows import Windows

_SPACING = 3.6
_USUAL = 18
"""The spacing on a mesh, where a player hears five. Budgets count steps of that width."""
_FADED = 0.03
_LONGER = 1.5
"""By how much responses may lengthen from one round to the next, unless they are cheap."""
_FIRST_STEPS = 24
_MOST_BYTES = 1.2e9
"""For the responses of one loop. The search holds three."""
_BUDGET, _BUDGET_STEPS = 2.5e10, 2500
"""The work of all forward simulations in a synthesis; for a larger network, so many usual steps."""


class Schedule:
    """It follows the responses, but only between rounds, so that each descends one smooth cost."""

    def __init__(self, signals: Signals) -> None:
        from scipy.sparse import eye_array

        inputs = sum(signals.problem.inputs)
        self.signals, self.dither = signals, signals.noises(eye_array(inputs), signals.u)
        self.kicks, self._random = cache(self.new_kicks), np.random.default_rng(0)
        self.steps, self._widening, self.spares = _FIRST_STEPS, 1, Spares()
        self.precision: Any = np.dtype(float)

        usual_entries = signals.plant_entries + 20 * inputs  # Five records of (y, u), twice.
        usual_step = step_work(usual_entries, signals.size, self.probes(_USUAL))
        self.budget = max(_BUDGET, _BUDGET_STEPS * usual_step)
        # A synthesis runs some hundreds of simulations.
        self._cheap_steps = self.budget / 500 / usual_step

    # How many probes.

    def spacing(self, windows: Windows) -> int:
        return round(_SPACING * self._widening * _company(windows))

    def probes(self, spacing: int) -> int:
        return sum(count for _, count in self._kinds(spacing))

    def new_kicks(self, spacing: int) -> Array:
        """Return all the probes as columns, with new signs."""
        kinds = self._kinds(spacing)
        return np.hstack([noises.probes(count, self._random) for noises, count in kinds])

    def widen(self, spacing: int) -> None:
        """Double the spacing, if that adds probes and there is room for them."""
        adds_probes = self.probes(2 * spacing) > self.probes(spacing)
        if adds_probes and self._steps_that_fit(2 * spacing) > self.steps:
            self._widening *= 2

    def _kinds(self, spacing: int) -> list[tuple[Noises, int]]:
        """Return each kind of noise, and its number of probes.

        Kinds share none, since a faint noise would drown in a strong one's cross terms.
        """
        w, v, dither = self.signals.w, self.signals.v, self.dither
        # These two act only through the law, and need half. Less than half of the usual would
        # leave directions of a window unexcited, and the law free to be unstable there.
        half = max(spacing, _USUAL) / 2
        return [(w, w.needed(spacing)), (v, v.needed(half)), (dither, dither.needed(half))]

    # How many steps, and in which precision.

    def follow(self, loop: Recursion, kicks: Array, Q: Sparse, spacing: int) -> None:
        """Fit the length and the precision of the next simulations to this loop's response."""
        tally = Tally(Q)
        most = max(self._steps_that_fit(spacing), _FIRST_STEPS)
        for leg in loop.respond(kicks):
            tally.add(leg, loop.past)
            t = len(tally.costs)
            has_faded = not t * tally.left > _FADED  # Also where it overflows.
            if has_faded or t >= min(most, self._steps_allowed(tally)):
                break
        self.steps, self.spares = t, Spares()
        self.precision = np.dtype(np.float32 if _suits_single_precision(tally) else float)

    def _steps_allowed(self, tally: Tally) -> float:
        """Return how far to follow a response that has not faded.

        Some player is often slow only until it is tuned. So dear responses lengthen by degrees,
        and only while the whole cost lasts or some signal does not fade at all.
        """
        t = len(tally.costs)
        cost_lasts = t * tally.costs[-1] > _FADED * sum(tally.costs)
        signal_grows = t * tally.left > 1
        longer = _LONGER if cost_lasts or signal_grows else 1
        return max(self._cheap_steps, longer * self.steps)

    def _steps_that_fit(self, spacing: int) -> float:
        numbers = self.signals.size * self.probes(spacing)
        with_pasts = 1.4 * numbers  # Each leg begins with a copy of the steps before it.
        return float(_MOST_BYTES / self.precision.itemsize / with_pasts)


def _company(windows: Windows) -> float:
    """Return how many players one hears: the mean, or more where some hear far more, or few."""
    signals = 1 + np.count_nonzero(np.diff(windows.columns))
    memory = len(windows.columns) / signals
    record = windows.width / len(windows.inputs)  # One player's share of (y, u).
    heard = windows.lengths[windows.lengths > 0] / memory / record
    return float(max(heard.mean(), heard.max() / 3, 4)) if len(heard) else 4


def _suits_single_precision(tally: Tally) -> bool:
    """Whether products of two energies stay within its range, of about 10^±38."""
    energies = np.append(tally.sizes, sum(tally.costs))
    return bool((abs(np.log10(energies[energies != 0])) < 16).all())
