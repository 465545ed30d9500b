"""The check on every solve: a cost from above, a bound from below, and the rounding in both.

Nothing here trusts the solver. Any masked G has a cost, any multipliers give a lower bound, and
the optimum lies between the two.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .dual import Candidate
from .least_squares import LeastSquares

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


def certify(squares: LeastSquares, twin: LeastSquares, candidate: Candidate) -> Certificate:
    """Judge a candidate on its problem and on the perturbed twin of that problem."""
    cost, other_cost = (_cost(each, candidate.G) for each in (squares, twin))
    bound, other_bound = (_bound(each, candidate.multipliers) for each in (squares, twin))
    # The fixed cost is the bound of zero multipliers; fmax also drops an overflowed bound.
    bound = float(
        np.fmax(at_least(bound, other_bound), at_least(squares.fixed_cost, twin.fixed_cost))
    )
    doubt = _MARGIN * abs(cost - other_cost)
    return Certificate(cost / squares.steps, doubt / squares.steps, bound / squares.steps)


def _cost(squares: LeastSquares, G: Array) -> float:
    if (squares.forbidden & (G != 0)).any():
        return np.inf
    return squares.fixed_cost + float(np.sum(squares.errors(G) ** 2))


def _bound(squares: LeastSquares, multipliers: Array) -> float:
    """Return the least ‖E‖² - 2 λᵀ(g + Φ E) over all E, plus the fixed cost."""
    multipliers = multipliers * squares.forbidden
    g, E = squares.gains(np.zeros(squares.shape)), squares.gains_transposed(multipliers)
    return squares.fixed_cost - float(2 * np.vdot(multipliers, g) + np.vdot(E, E))
