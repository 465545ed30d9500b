"""Limited-memory BFGS on the logarithm of a cost that is infinite where the loop is unstable.

scipy's version takes no preconditioner, and its line search gives up at an infinite cost.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...loop.evaluator import Loop

_PAIRS = 20
"""How many past steps shape the next."""
_STRETCH = 4
"""Progress is judged over this many steps, since single ones can be short."""
_SUFFICIENT = 1e-4
"""The share of the slope's promise that a step must keep (Armijo's condition)."""
_SHORTEST = 1e-8


def descend(
    close: Callable[[Array], Loop],
    weights: Array,
    precondition: Callable[[Array], Array],
    steps: int,
    tolerance: float,
) -> tuple[Array, Loop, float]:
    """Return better weights, their loop, and by how much the logarithm of the cost fell.

    ``precondition`` stands for the inverse of the cost's second derivative. The descent ends
    after ``steps``, or once a few steps together gain less than ``tolerance``.
    """
    loop = close(weights)
    if not 0 < loop.cost < np.inf:
        return weights, loop, 0.0
    levels, slope, scale = [np.log(loop.cost)], loop.gradient() / loop.cost, loop.cost
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_PAIRS)
    for _ in range(steps):
        direction = -_inverse_hessian(slope, pairs, precondition, scale)
        promise, length = -slope @ direction, 1.0
        if not promise > _SUFFICIENT * tolerance:
            break
        while length > _SHORTEST:
            trial = close(weights + length * direction)
            if 0 < trial.cost <= loop.cost * np.exp(-_SUFFICIENT * length * promise):
                break
            length /= 4
        else:
            break
        step, loop = length * direction, trial
        weights = weights + step
        levels.append(np.log(loop.cost))
        if len(levels) > _STRETCH and levels[-1 - _STRETCH] - levels[-1] < tolerance:
            break
        change = loop.gradient() / loop.cost - slope
        slope = slope + change
        if (bend := float(step @ change)) > 0:
            pairs.append((step, change, bend))
            scale = bend / float(change @ precondition(change))
    return weights, loop, levels[0] - levels[-1]


def _inverse_hessian(
    vector: Array,
    pairs: deque[tuple[Array, Array, float]],
    precondition: Callable[[Array], Array],
    scale: float,
) -> Array:
    """The two-loop recursion: Nocedal and Wright, "Numerical Optimization", algorithm 7.4."""
    parts = []
    for step, change, bend in reversed(pairs):
        parts.append(step @ vector / bend)
        vector = vector - parts[-1] * change
    vector = scale * precondition(vector)
    for step, change, bend in pairs:
        vector += (parts.pop() - change @ vector / bend) * step
    return vector
