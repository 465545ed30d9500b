"""How much to simulate while tuning: how many probes, for how many steps, in which precision."""

from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..sparse import Sparse
from .probes import Signals
from .responses import Recursion, Spares, Tally, step_work
from .windows import Windows

_SPACING = 3.6
"""How many players share no colour of w, for each one that a player hears.

The other noises act only through the law, and need half of that.
"""
_USUAL = 18
"""The spacing of a usual step."""
_FADED, _ROUGHLY_FADED = 0.03, 0.2
"""Where to cut responses off: the last step of any signal, beside its mean step until then."""
_LONGER = 1.5
"""By how much responses may lengthen from one round to the next, unless they are cheap."""
_FIRST_STEPS, _MOST_STEPS = 24, 4000
_MOST_BYTES = 1.2e9
"""For the responses of one loop. The search holds three."""
_BUDGET, _BUDGET_STEPS = 2.5e10, 2500
"""The work of all forward simulations in a synthesis; for a larger network, so many usual steps."""


class Schedule:
    """It follows the responses, but only between rounds, so that each descends one smooth cost."""

    def __init__(self, signals: Signals) -> None:
        from scipy.sparse import eye_array

        self.signals, inputs = signals, sum(signals.problem.inputs)
        self.dither = signals.noises(eye_array(inputs), signals.u)
        self.kicks, self._random = cache(self.new_kicks), np.random.default_rng(0)
        self._usual = step_work(
            signals.plant_entries + 20 * inputs, signals.size, self.probes(_USUAL)
        )
        self.budget = max(_BUDGET, _BUDGET_STEPS * self._usual)
        self.steps, self._widening, self.spares = _FIRST_STEPS, 1, Spares()
        self.precision: Any = np.dtype(float)

    def spacing(self, windows: Windows) -> int:
        """Return how many players share no colour of w, while these windows are tuned."""
        memory = len(windows.columns) / (np.count_nonzero(np.diff(windows.columns)) + 1)
        record = windows.width / self.signals.problem.players
        heard = windows.lengths[windows.lengths > 0] / memory / record
        company = max(heard.mean(), heard.max() / 3, 4) if len(heard) else 4
        return round(_SPACING * self._widening * company)

    def probes(self, spacing: int) -> int:
        return sum(self._counts(spacing))

    def _counts(self, spacing: int) -> list[int]:
        # Fewer would leave directions of a window unexcited, and the law free to be unstable there.
        others = max(spacing, _USUAL) / 2
        return [
            self.signals.w.needed(spacing),
            self.signals.v.needed(others),
            self.dither.needed(others),
        ]

    def new_kicks(self, spacing: int) -> Array:
        # Each kind has probes of its own: a faint noise would drown in a strong one's cross terms.
        kinds = self.signals.w, self.signals.v, self.dither
        counts = zip(kinds, self._counts(spacing), strict=True)
        return np.hstack([noises.probes(count, self._random) for noises, count in counts])

    def widen(self, spacing: int) -> None:
        """Double the spacing, if that adds probes and there is room for them."""
        if self.probes(2 * spacing) > self.probes(spacing) and self._room(2 * spacing) > self.steps:
            self._widening *= 2

    def follow(self, loop: Recursion, kicks: Array, Q: Sparse, spacing: int, rough: bool) -> None:
        """Fit the length and the precision of the next simulations to this loop's response."""
        tally, faded = Tally(Q), _ROUGHLY_FADED if rough else _FADED
        cheap, most = self.budget / 500 / self._usual, min(self._room(spacing), _MOST_STEPS)
        for leg in loop.respond(kicks):
            tally.add(leg, loop.past)
            steps = len(tally.costs)
            if not tally.left * steps > faded or steps >= max(most, _FIRST_STEPS):
                break
            # Some player is often slow only until it is tuned. So dear responses lengthen by
            # degrees, and only while the whole cost lasts or some signal does not fade at all.
            lasts = tally.costs[-1] * steps > faded * sum(tally.costs) or tally.left * steps > 1
            if steps >= max(cheap, _LONGER * self.steps if lasts else self.steps):
                break
        self.steps, self.spares = steps, Spares()
        sizes = np.append(tally.sizes, sum(tally.costs))
        is_moderate = (np.abs(np.log10(sizes[sizes != 0])) < 16).all()
        self.precision = np.dtype(np.float32 if is_moderate else float)

    def _room(self, spacing: int) -> float:
        """Return the steps that fit in memory, with each leg's copy of its past."""
        numbers = 1.4 * self.signals.size * self.probes(spacing)
        return float(_MOST_BYTES / self.precision.itemsize / numbers)
