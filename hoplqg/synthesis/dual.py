"""Solve the problem of ``Taps`` through its dual, which has one multiplier per forbidden gain.

Let g + Φ E be the forbidden entries of ``gains(E)``. The least ‖E‖² with g + Φ E = 0 is at
E = Φᵀλ, where Φ Φᵀ λ = -g. Unlike the map from G to E, Φ consists of stable filters.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .banded import BandedFactor, affordable
from .riccati import EPS
from .taps import Taps

_ITERATIONS = 300
_DIRECT_ITERATIONS = 10
_ROUNDS = 3
_PATIENCE = 10
"""How many times longer to iterate when no direct solve is affordable."""


class Candidate(NamedTuple):
    """Gains that respect the information, and multipliers. Neither need be any good."""

    G: Array
    multipliers: Array


def candidates(taps: Taps) -> Iterator[Candidate]:
    """Yield attempts at the optimum, ever more expensive, until the caller has a good one."""
    weights = taps.units() ** -2

    def rescale(residual: Array) -> Array:
        return weights * residual

    yield from _conjugate_gradients(taps, rescale, _ITERATIONS, rounds=1)
    if not taps.forbidden.any():
        return
    if affordable(taps):
        # The factor would solve the system at once, but for rounding, which iterating removes.
        yield from _conjugate_gradients(taps, BandedFactor(taps).solve, _DIRECT_ITERATIONS, _ROUNDS)
    else:
        yield from _conjugate_gradients(taps, rescale, _PATIENCE * _ITERATIONS, _ROUNDS)


def _conjugate_gradients(
    taps: Taps, precondition: Callable[[Array], Array], iterations: int, rounds: int
) -> Iterator[Candidate]:
    """Yield one candidate a round. Each round starts afresh from the true residual."""
    # E is accumulated beside λ, because Φᵀλ cancels badly when λ is large.
    E, multipliers = np.zeros(taps.shape), np.zeros(taps.shape)
    G = taps.gains(E)
    for _ in range(rounds):
        residual = -G * taps.forbidden
        direction = precondition(residual)
        size = np.vdot(residual, direction)
        target = EPS**2 * size
        for _ in range(iterations):
            if not size > target:
                break
            step = taps.gains_transposed(direction)
            length = size / np.vdot(step, step)
            E, multipliers = E + length * step, multipliers + length * direction
            residual = residual - length * (taps.forbidden * taps.gains(step, linear=True))
            descent = precondition(residual)
            before, size = size, np.vdot(residual, descent)
            direction = descent + size / before * direction
        G = taps.gains(E)
        yield Candidate(np.where(taps.forbidden, 0.0, G), multipliers)
