"""Solve a ``LeastSquares`` through its dual, which has one multiplier per forbidden gain.

Let g + Φ E be the forbidden entries of ``gains(E)``. The least ‖E‖² with g + Φ E = 0 is at
E = Φᵀλ, where Φ Φᵀ λ = -g. Unlike the map from G to E, Φ consists of stable filters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .banded import BandedFactor, iteration_work, price
from .budget import Effort
from .doubling import EPS
from .least_squares import LeastSquares

_FADE = 0.7
"""The primal Hessian would be the ideal preconditioner if every gain were forbidden. As they are
not, its long memory does harm; with this factor a step it saves most iterations."""

_FEWEST_ITERATIONS = 20
_MOST_ITERATIONS = 2000
_REFINEMENTS = 4


class Candidate(NamedTuple):
    """Gains that respect the information, and multipliers. Neither need be any good."""

    G: Array
    multipliers: Array


def candidates(squares: LeastSquares, effort: Effort) -> Iterator[Candidate]:
    """Yield attempts at the optimum, ever more expensive, until the caller has a good one."""
    direct, unit = price(squares), iteration_work(squares.states, squares.shape)
    if not squares.forbidden.any() or direct * unit > effort.work:
        direct = np.inf
    # Iterating is worth a try only while it costs much less than the direct solve.
    iterations = int(min(direct / 8, _MOST_ITERATIONS))
    if iterations >= _FEWEST_ITERATIONS:
        yield from _conjugate_gradients(squares, iterations, effort)
    if direct < np.inf and effort.spend(direct * unit):
        yield from _refinements(squares, BandedFactor(squares))


def _conjugate_gradients(
    squares: LeastSquares, iterations: int, effort: Effort
) -> Iterator[Candidate]:
    """Yield a candidate at each further two digits of the residual, and one at the end."""
    # E is accumulated beside λ, because Φᵀλ cancels badly when λ is large.
    E, multipliers = np.zeros(squares.shape), np.zeros(squares.shape)
    residual = -squares.gains(E) * squares.forbidden
    direction = squares.forbidden * squares.curvature(residual, _FADE)
    size = np.vdot(residual, direction)
    milestone, floor = effort.goal / 100 * size, EPS**2 * size
    for _ in range(iterations):
        if not (size > floor and effort.spend(iteration_work(squares.states, squares.shape))):
            break
        if size < milestone:
            milestone = 1e-4 * size
            yield _candidate(squares, E, multipliers)
        step = squares.gains_transposed(direction)
        length = size / np.vdot(step, step)
        E, multipliers = E + length * step, multipliers + length * direction
        residual = residual - length * (squares.forbidden * squares.gains(step, linear=True))
        descent = squares.forbidden * squares.curvature(residual, _FADE)
        before, size = size, np.vdot(residual, descent)
        direction = descent + size / before * direction
    yield _candidate(squares, E, multipliers)


def _refinements(squares: LeastSquares, factor: BandedFactor) -> Iterator[Candidate]:
    """Yield the direct solution, and then correct it for the residual that rounding leaves."""
    E, multipliers = np.zeros(squares.shape), np.zeros(squares.shape)
    for _ in range(_REFINEMENTS):
        correction = factor.solve(-squares.gains(E))
        E, multipliers = E + squares.gains_transposed(correction), multipliers + correction
        yield _candidate(squares, E, multipliers)


def _candidate(squares: LeastSquares, E: Array, multipliers: Array) -> Candidate:
    return Candidate(np.where(squares.forbidden, 0.0, squares.gains(E)), multipliers)
