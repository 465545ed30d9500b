"""The best weights for given windows, reached by way of discounted costs.

The descent is L-BFGS on the logarithm of a cost that is infinite where the loop is unstable.
scipy's version takes no preconditioner, and its line search gives up at an infinite cost.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...loop.evaluator import Evaluator, Loop, Objective
from ...loop.windows import Windows

_DITHER = 5e-3
"""The share of the cost that the dither causes. The optimum moves by far less.

Without it, inputs are exact functions of earlier records, and the weights come to rely on that.
"""
_PENALTY = 1e-4
"""The same for the penalty on outputs."""
_RIDGE = 1e-8
"""Added to correlation matrices, since exact sensors may repeat one another."""
_STEPS = 480
"""The most steps of descent with no discount."""
_ROUGH = 3e-2
"""The tolerance of tuning under a discount."""
_FINER = 0.2
"""The tolerance of the last tuning, as a share of what a larger law must save."""
_START = 0.8
"""The first discount, as a share of the largest that the loop allows."""
_RAISE = 0.7
"""How much of the way to that limit each later discount goes."""
_RAISES = 80
_STALLED = 1e-4
"""The room to raise the discount, as a share of the way left, below which the search gives up."""
_LEAST_ROOM = 1e-7
_CROWDED, _HIGH_BARRIER = 0.1, 0.3
"""With less room than the first, a barrier lower than the second is raised."""


@dataclass(frozen=True, eq=False)
class Tuned:
    """Weights, and the objective that they were last tuned for."""

    windows: Windows
    weights: Array
    objective: Objective
    cost: float
    """The problem's own cost; inf if the weights do not stabilize."""
    error: float = 0.0
    growth: float = 1.0
    """If they do not stabilize, the spectral radius of the loop."""


class Tuner:
    """Tunes laws for one plant, and counts the share of the budget that it has ``spent``."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.spent, self._allowed = evaluator, 0.0, 0.0

    def tune(self, windows: Windows, start: Tuned | None = None, most: float = np.inf) -> Tuned:
        """Return the best weights to be found from those of a smaller law, or from zero.

        No new round begins once ``most`` budgets have gone into them.
        """
        weights: Array = np.zeros(len(windows.weight_rows))
        objective = Objective.plain(windows)
        if start:
            weights, objective = windows.adopt(start.windows, start.weights), start.objective
        loop, self._allowed = self._close(windows, weights, objective), self.spent + most
        if loop.cost == np.inf or (start.cost == np.inf if start else loop.cost > 0):
            weights, objective, loop = self._stabilize(windows, weights, loop)
        if objective.discount < 1 or loop.cost == np.inf:
            return Tuned(windows, weights, objective, np.inf, growth=loop.spectral_radius())
        tolerance = _FINER * self.evaluator.little
        for _ in range(_STEPS // self.evaluator.stride):
            if not 0 < loop.cost < np.inf or self.spent > self._allowed:
                break
            objective = _objective(windows, loop, 1, _DITHER, _PENALTY)
            weights, loop, gain = self._round(windows, weights, objective, loop, tolerance)
            if gain < tolerance:
                break
        return Tuned(windows, weights, objective, *self.evaluator.judge(windows, weights))

    def _stabilize(
        self, windows: Windows, weights: Array, loop: Loop
    ) -> tuple[Array, Objective, Loop]:
        """Tune, raise the discount most of the way to what the loop allows, and tune again."""
        objective = Objective.plain(windows, min(_START * self._limit(loop), 1))
        loop = self._close(windows, weights, objective)
        barrier = self.evaluator.barrier
        # Twice, since an output may have no variance to judge it by until there is dither.
        for _ in range(2):
            if loop.cost < np.inf:
                objective = _objective(windows, loop, objective.discount, barrier, barrier)
                loop = self._close(windows, weights, objective)
        for _ in range(_RAISES):
            if objective.discount == 1 or loop.cost == np.inf or self.spent > self._allowed:
                break
            weights, loop, gain = self._round(windows, weights, objective, loop, _ROUGH)
            room, left = np.log(self._limit(loop) / objective.discount), -np.log(objective.discount)
            if room < _CROWDED * left and barrier < _HIGH_BARRIER:
                # The loop hugs its limit, or has crossed it unseen. Step back, and push harder.
                barrier, discount = 4 * barrier, objective.discount * np.exp(min(3 * room, 0))
                objective = _objective(windows, loop, discount, barrier, barrier)
            elif room < 0:
                discount = objective.discount * np.exp(2 * room)
            elif room > _STALLED * left + _LEAST_ROOM:
                discount = min(objective.discount * np.exp(_RAISE * room), 1)
            elif room > left:  # Stable already, with a slow mode that no weights will hurry.
                discount = 1
            elif gain < _ROUGH:
                break
            else:
                continue
            objective = replace(objective, discount=discount)
            loop = self._close(windows, weights, objective)
        return weights, objective, loop

    def _limit(self, loop: Loop) -> float:
        """Return the discount at which the loop's cost ceases to be finite."""
        return (self.evaluator.slowest / max(loop.spectral_radius(), 1e-3)) ** 2

    def _round(
        self, windows: Windows, weights: Array, objective: Objective, loop: Loop, tolerance: float
    ) -> tuple[Array, Loop, float]:
        """Descend for a while, with a preconditioner made from the loop that the weights give."""
        close = partial(self._close, windows, objective=objective)
        precondition = _preconditioner(windows, loop)
        return descend(close, weights, precondition, self.evaluator.stride, tolerance / 20)

    def _close(self, windows: Windows, weights: Array, objective: Objective) -> Loop:
        self.spent += self.evaluator.work(windows)
        return self.evaluator.close(windows, weights, objective)


def _objective(
    windows: Windows, loop: Loop, discount: float, dither: float, penalty: float
) -> Objective:
    """Return the objective whose dither and penalty cause these shares of the loop's cost."""
    curvature, variance = np.zeros(sum(windows.inputs)), np.zeros(windows.width)
    blocks = zip(windows.groups, loop.curvatures(), loop.covariances(windows), strict=True)
    for group, H, Sigma in blocks:
        curvature[group.inputs] = H.diagonal(axis1=1, axis2=2)
        np.maximum.at(variance, windows.columns[group.entries], Sigma.diagonal(axis1=1, axis2=2))
    variance = variance[: sum(windows.outputs)]
    # Where no noise costs anything, any level serves.
    level = loop.cost if loop.cost > 1e-100 else 1
    return Objective(
        discount,
        dither * level * _reciprocal(curvature * len(curvature)),
        penalty * level * _reciprocal(variance * len(variance)),
    )


def _preconditioner(windows: Windows, loop: Loop) -> Callable[[Array], Array]:
    """Return the map from each player's gradient g to H_ii⁻¹ g Σ_i⁻¹ / 2.

    That is Newton's step if the others and the signals stood still, and it is free of units.
    """
    blocks = zip(windows.groups, loop.curvatures(), loop.covariances(windows), strict=True)
    inverses = [(group.weights, _inverse(H) / 2, _inverse(Sigma)) for group, H, Sigma in blocks]

    def precondition(gradient: Array) -> Array:
        step = np.empty_like(gradient)
        for places, left, right in inverses:
            step[places] = left @ gradient[places] @ right
        return step

    return precondition


def _inverse(matrices: Array) -> Array:
    """Invert covariances by way of their correlations. A signal that is always 0 gets zeros."""
    scale: Array = np.sqrt(_reciprocal(matrices.diagonal(axis1=1, axis2=2)))[:, None]
    correlation = scale.mT * matrices * scale
    inverse: Array = np.linalg.inv(correlation + _RIDGE * np.eye(matrices.shape[1]))
    return inverse * scale.mT * scale


def _reciprocal(values: Array) -> Array:
    return 1 / np.where(values > 0, values, np.inf)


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
