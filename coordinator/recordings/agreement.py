"""How closely two runs agree."""

from dataclasses import dataclass
from math import inf

import numpy as np

from .recording import Run

ROUNDING = 1e-9
"""How far rounding may move a signal, as a share of the largest size that it has had so far."""
# A signal that stays near zero inherits the rounding of larger ones that cancel in it.
_SMALLEST_SHARE = 1e-4


@dataclass(frozen=True)
class Agreement:
    """``largest_difference`` is in x or u, and infinite if one run has a number and one not."""

    largest_difference: float
    within_rounding: bool

    @property
    def identical(self) -> bool:
        return self.within_rounding and self.largest_difference == 0

    @classmethod
    def of(cls, run: Run, other: Run) -> "Agreement":
        largest, close, sizes = 0.0, run.steps == other.steps, np.zeros(1)
        pieces = (each.trajectory.pieces("x", "u") for each in (run, other))
        for signals, others in zip(*pieces, strict=False):
            steps = min(len(signals[0]), len(others[0]))
            ours, theirs = np.hstack(signals)[:steps], np.hstack(others)[:steps]
            same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
            with np.errstate(all="ignore"):
                gaps = np.where(same, 0, np.nan_to_num(abs(ours - theirs), nan=inf, posinf=inf))
            finite = np.where(np.isfinite(ours), abs(ours), 0)
            scale = np.maximum.accumulate(np.maximum(finite, sizes))
            floor = _SMALLEST_SHARE * scale.max(axis=1, keepdims=True)
            close &= bool((gaps <= ROUNDING * np.maximum(scale, floor)).all())
            largest, sizes = max(largest, float(gaps.max())), scale[-1]
        return cls(largest, close)
