"""The check on every solve: a cost from above, a bound from below, and the rounding in both.

Nothing here trusts the solver. Any masked G has a cost, any multipliers give a lower bound, and
the optimum lies between the two.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .dual import Candidate
from .taps import Taps

TOLERANCE = 1e-6
"""The relative error within which a cost is called exact, and a gap closed."""

_MARGIN = 10
"""One perturbed copy only samples the rounding error, so its verdict is taken this many times."""


@dataclass(frozen=True)
class Certificate:
    """Costs a step. ``doubt`` is how far rounding may have moved ``cost``."""

    cost: float
    doubt: float
    bound: float

    @property
    def exact(self) -> bool:
        """Whether ``cost`` is that of the gains. No true cost lies below a bound."""
        slack = TOLERANCE * self.cost
        return self.doubt <= slack < np.inf and self.bound <= self.cost + slack

    def within(self, tolerance: float) -> bool:
        """Return whether the cost is exact, and this close to the optimum."""
        return self.exact and self.cost - self.bound <= tolerance * self.cost


def at_least(value: float, twin_value: float) -> float:
    """Return a value less all that rounding may have added to it."""
    return value - _MARGIN * abs(value - twin_value)


def certify(taps: Taps, twin: Taps, candidate: Candidate) -> Certificate:
    """Judge a candidate on its problem and on the perturbed twin of that problem."""
    cost, other_cost = (_cost(each, candidate.G) for each in (taps, twin))
    bound, other_bound = (_bound(each, candidate.multipliers) for each in (taps, twin))
    # The fixed cost is the bound of zero multipliers; fmax also drops an overflowed bound.
    bound = float(np.fmax(at_least(bound, other_bound), at_least(taps.fixed_cost, twin.fixed_cost)))
    doubt = _MARGIN * abs(cost - other_cost)
    return Certificate(cost / taps.steps, doubt / taps.steps, bound / taps.steps)


def _cost(taps: Taps, G: Array) -> float:
    if (taps.forbidden & (G != 0)).any():
        return np.inf
    return taps.fixed_cost + float(np.sum(taps.errors(G) ** 2))


def _bound(taps: Taps, multipliers: Array) -> float:
    """Return the least ‖E‖² - 2 λᵀ(g + Φ E) over all E, plus the fixed cost."""
    multipliers = multipliers * taps.forbidden
    g, E = taps.gains(np.zeros(taps.shape)), taps.gains_transposed(multipliers)
    return taps.fixed_cost - float(2 * np.vdot(multipliers, g) + np.vdot(E, E))
