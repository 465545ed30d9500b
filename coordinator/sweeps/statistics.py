"""What the costs of many runs say."""

from math import ceil
from typing import Any

import numpy as np

from hoplqg.arrays import Array

from ..analysis.intervals import half_width

# Bursts rule the mean when the worst twentieth of the runs carry this many times their share.
_WORST, _RULING = 0.05, 3.0
_ROUNDING = 1e-12
_UNSTABLE = "The loop is unstable, so these figures grow without bound with the number of steps."


def describe(costs: Array, unstable: bool = False) -> dict[str, Any]:
    """Return the figures of one case. A diverged run costs inf; a figure it spoils is None.

    The mean and its 95% interval (Student's t) are over the runs that did not diverge.
    """
    finite = np.sort(costs[np.isfinite(costs)])
    count, lost = len(finite), len(costs) - len(finite)
    mean = float(finite.mean()) if count else None
    low = high = None
    if mean is not None and count > 1:
        half = half_width(finite)
        low, high = max(mean - half, 0.0), mean + half
    levels = {"median": 0.5, "p90": 0.9, "p99": 0.99, "worst": 1.0}
    ranks = {name: ceil(level * len(costs)) - 1 for name, level in levels.items()}
    return {
        "runs": len(costs),
        "mean": mean,
        "mean_low": low,
        "mean_high": high,
        **{name: float(finite[n]) if 0 <= n < count else None for name, n in ranks.items()},
        "diverged_share": lost / len(costs) if len(costs) else None,
        "warning": _UNSTABLE if unstable and count else _warning(finite, lost),
    }


def paired(costs: Array, others: Array) -> dict[str, Any]:
    """Return how much more one case costs than another, run by run with the same noise.

    The noise cancels, so this interval is far narrower than either case's own. It is over the
    seeds at which both runs are done and neither diverged.
    """
    both = np.isfinite(costs) & np.isfinite(others)
    differences = costs[both] - others[both]
    mean = float(differences.mean()) if both.any() else None
    low = high = distinct = None
    if mean is not None and len(differences) > 1:
        half = half_width(differences)
        low, high = mean - half, mean + half
        distinct = bool(abs(mean) > max(half, _ROUNDING * others[both].mean()))
    return {
        "difference": mean,
        "difference_low": low,
        "difference_high": high,
        "distinct": distinct,
    }


def _warning(finite: Array, lost: int) -> str | None:
    if lost and len(finite):
        return f"{lost} of {lost + len(finite)} runs diverged, and the mean leaves them out."
    worst = ceil(_WORST * len(finite))
    if len(finite) and finite[-worst:].mean() > _RULING * finite.mean():
        share = finite[-worst:].sum() / finite.sum()
        return (
            f"Rare bursts rule the mean: the worst {worst} of {len(finite)} runs carry "
            f"{share:.0%} of the cost. Its interval is not to be trusted; go by the median."
        )
    return None
