"""The best weights for given windows, reached by way of discounted costs.

    Tuner._stabilize   raises the discount to 1, with a round of descent at each discount
    Tuner._minimize    then takes rounds with no discount, until one gains little
    objective_for      what a round descends on: the cost, with a dither and a penalty
    descend            a round: L-BFGS on the logarithm of that, from an estimate of the Hessian

scipy's L-BFGS takes no preconditioner, and its line search gives up at an infinite cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ...arrays import Array
from ...loop.evaluator import Evaluator, Loop, Objective
from ...loop.windows import Windows

# The objective.
_DITHER = 5e-3
"""The share of the cost that the dither causes. The optimum moves by far less.

Without it, inputs are exact functions of earlier records, and the weights come to rely on that.
"""
_PENALTY = 1e-4
"""The same for the penalty on outputs, which need only make an unstable mode show in the cost."""

# The discount. Its room is log(γ* / γ), where γ* is its limit, and the way left is log(1 / γ).
_START = 0.8
"""The first discount as a share of γ*, at which the cost is finite but the worst mode counts."""
_RAISE = 0.7
"""The share of the room that each later discount takes. All of it would make the cost infinite."""
_RETREAT = 2
"""A discount beyond γ* goes back to as far below it."""
_STALLED, _LEAST_ROOM = 1e-3, 1e-7
"""Less room than this share of the way left, plus this much, is not worth a round.

Without them, a law that is too small to stabilize creeps towards its limit.
"""
_CROWDED, _HIGH_BARRIER = 0.1, 0.3
"""With less room than this share of the way left, a barrier lower than this is raised."""
_PUSH, _FAR_RETREAT = 4, 3
"""By what factor it is then raised, and what stands for ``_RETREAT`` as the objective changes."""

# When a descent ends. A tolerance is a fall in the logarithm of the cost.
_ROUGH = 3e-2
"""The tolerance under a discount, where the weights serve only to make room for the next."""
_FINER = 0.2
"""The last tolerance, as a share of what a larger law must save, so that sizes can be compared."""
_STRETCH, _STRETCHES = 4, 20
"""A round ends once so many steps gain less than its tolerance divided by this.

Single steps can be short, and a hard plant has long flat stretches before the cost falls again.
"""
_STRIDE, _ROUNDS = 14, 80
"""The most steps in a round, and rounds in a row. They end a creeping search before the budget."""

# A step.
_RIDGE = 1e-8
"""Added to correlation matrices, since exact sensors may repeat one another."""
_SUFFICIENT = 1e-4
"""The share of the slope's promise that a step must keep: the usual one in Armijo's condition."""
_SHORTER, _SHORTEST = 4, 1e-8
"""A step that fails is divided by the first, down to the second, where rounding hides its gain."""


@dataclass(frozen=True, eq=False)
class Tuned:
    """Weights, and the objective that they were last tuned for."""

    windows: Windows
    weights: Array
    objective: Objective
    cost: float
    """The problem's own cost; inf if the weights do not stabilize."""
    error: float = 0.0
    spectral_radius: float = 1.0
    """That of the loop, if they do not stabilize."""
    converged: bool = True
    """False if the search ran out of rounds or of budget while the cost was still falling fast."""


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
        # Zero weights may have a finite cost though a mode is unstable, if no noise reaches it.
        if loop.cost == np.inf or (start.cost == np.inf if start else loop.cost > 0):
            weights, objective, loop = self._stabilize(windows, weights, loop)
        if objective.discount < 1 or loop.cost == np.inf:
            rho = loop.spectral_radius()
            return Tuned(windows, weights, objective, np.inf, spectral_radius=rho)
        weights, objective, gain = self._minimize(windows, weights, objective, loop)
        cost, error = self.evaluator.judge(windows, weights)
        return Tuned(windows, weights, objective, cost, error, converged=gain < _ROUGH)

    def _stabilize(
        self, windows: Windows, weights: Array, loop: Loop
    ) -> tuple[Array, Objective, Loop]:
        """Tune under a discount γ, raise γ towards the limit γ* of the new loop, and so on to 1.

        The discount that is returned is below 1 if no stabilizing weights were found.
        """
        barrier = self.evaluator.barrier
        objective, loop = self._first_objective(windows, weights, loop)
        for _ in range(_ROUNDS):
            gamma = objective.discount
            if gamma == 1 or loop.cost == np.inf or self.spent > self._allowed:
                break
            weights, loop, gain = self._round(windows, weights, objective, loop, _ROUGH)
            room, left = np.log(self._limit(loop) / gamma), -np.log(gamma)
            if room < _CROWDED * left and barrier < _HIGH_BARRIER:
                # The loop hugs its limit, or has crossed it unseen. Step back, and push harder.
                barrier, gamma = _PUSH * barrier, gamma * np.exp(_FAR_RETREAT * min(room, 0))
                objective = objective_for(windows, loop, gamma, barrier, barrier)
            elif (following := _next_discount(gamma, room, left)) != gamma:
                objective = replace(objective, discount=following)
            elif gain < _ROUGH:  # Neither the discount nor the cost will move.
                break
            else:
                continue
            loop = self._close(windows, weights, objective)
        return weights, objective, loop

    def _first_objective(
        self, windows: Windows, weights: Array, loop: Loop
    ) -> tuple[Objective, Loop]:
        """Return the first discount and barrier, and the loop that these weights give then."""
        gamma, barrier = min(_START * self._limit(loop), 1), self.evaluator.barrier
        objective = Objective.plain(windows, gamma)
        loop = self._close(windows, weights, objective)
        # Twice, since an output may have no variance to judge it by until there is dither.
        for _ in range(2):
            if loop.cost < np.inf:
                objective = objective_for(windows, loop, gamma, barrier, barrier)
                loop = self._close(windows, weights, objective)
        return objective, loop

    def _limit(self, loop: Loop) -> float:
        """Return γ* = 1 / ρ², the discount at which the loop's cost ceases to be finite.

        The evaluator's slowest loop stands for the 1, since a cost beyond it cannot be trusted.
        """
        rho = loop.spectral_radius()
        return float(np.divide(self.evaluator.slowest, rho) ** 2) if rho else np.inf

    def _minimize(
        self, windows: Windows, weights: Array, objective: Objective, loop: Loop
    ) -> tuple[Array, Objective, float]:
        """Tune stabilizing weights with no discount, until a round gains little: the last gain."""
        tolerance, gain = _FINER * self.evaluator.little, 0.0
        for _ in range(_ROUNDS):
            if not 0 < loop.cost < np.inf or self.spent > self._allowed:
                break
            objective = objective_for(windows, loop)
            weights, loop, gain = self._round(windows, weights, objective, loop, tolerance)
            if gain < tolerance:
                break
        return weights, objective, gain

    def _round(
        self, windows: Windows, weights: Array, objective: Objective, loop: Loop, tolerance: float
    ) -> tuple[Array, Loop, float]:
        close = partial(self._close, windows, objective=objective)
        return descend(close, weights, preconditioner(windows, loop), tolerance)

    def _close(self, windows: Windows, weights: Array, objective: Objective) -> Loop:
        self.spent += self.evaluator.work(windows)
        return self.evaluator.close(windows, weights, objective)


def _next_discount(gamma: float, room: float, left: float) -> float:
    """Return γ (γ* / γ)^a: most of the way to the limit γ*, or back from beyond it.

    ``room`` is log(γ* / γ) and ``left`` is log(1 / γ). With too little room, γ stays as it is.
    """
    if room < 0:  # An estimated cost stays finite a little beyond the limit.
        return float(gamma * np.exp(_RETREAT * room))
    if room > _STALLED * left + _LEAST_ROOM:
        return float(min(gamma * np.exp(_RAISE * room), 1))
    if room > left:  # Stable already, with a slow mode that no weights will hurry.
        return 1
    return gamma


def objective_for(
    windows: Windows,
    loop: Loop,
    discount: float = 1,
    dither: float = _DITHER,
    penalty: float = _PENALTY,
) -> Objective:
    """Return the objective whose dither and penalty cause these shares of the loop's cost J.

    Each of the q inputs gets a variance dither J / (q H_jj), and each of the p outputs a weight
    penalty J / (p Σ_jj).
    """
    curvature, variance = np.zeros(sum(windows.inputs)), np.zeros(windows.width)
    blocks = zip(windows.groups, loop.curvatures(), loop.covariances(windows), strict=True)
    for group, H, Sigma in blocks:
        curvature[group.inputs] = H.diagonal(axis1=1, axis2=2)
        np.maximum.at(variance, windows.columns[group.entries], Sigma.diagonal(axis1=1, axis2=2))
    variance = variance[: sum(windows.outputs)]
    # Where no noise costs anything, any level serves.
    level = loop.cost or 1
    return Objective(
        discount,
        dither * level * _reciprocal(curvature * len(curvature)),
        penalty * level * _reciprocal(variance * len(variance)),
    )


def preconditioner(windows: Windows, loop: Loop) -> Callable[[Array], Array]:
    """Return a map from the gradient to Newton's step, or nearly. It is free of units."""
    if (hessian := loop.hessian()) is None:
        return _by_player(windows, loop)
    scale = np.sqrt(_reciprocal(hessian.diagonal()))
    correlation = scale[:, None] * hessian * scale + _RIDGE * np.eye(len(scale))
    try:
        factor = cho_factor(correlation, check_finite=False)
    except LinAlgError:  # Rounding has made it indefinite.
        return _by_player(windows, loop)
    return lambda gradient: scale * cho_solve(factor, scale * gradient, check_finite=False) / 2


def _by_player(windows: Windows, loop: Loop) -> Callable[[Array], Array]:
    """Return g ↦ H_ii⁻¹ g Σ_i⁻¹ / 2: a player's step if the others and the signals stood still."""
    blocks = zip(windows.groups, loop.curvatures(), loop.covariances(windows), strict=True)
    inverses = [(group.weights, inverse(H) / 2, inverse(Sigma)) for group, H, Sigma in blocks]

    def precondition(gradient: Array) -> Array:
        step = np.empty_like(gradient)
        for places, left, right in inverses:
            step[places] = left @ gradient[places] @ right
        return step

    return precondition


def inverse(matrices: Array) -> Array:
    """Invert covariances by way of their correlations. A signal that is always 0 gets zeros."""
    scale: Array = np.sqrt(_reciprocal(matrices.diagonal(axis1=1, axis2=2)))[:, None]
    correlation = scale.mT * matrices * scale
    inverted: Array = np.linalg.inv(correlation + _RIDGE * np.eye(matrices.shape[1]))
    return inverted * scale.mT * scale


def _reciprocal(values: Array) -> Array:
    return 1 / np.where(values > 0, values, np.inf)


def descend(
    close: Callable[[Array], Loop],
    weights: Array,
    precondition: Callable[[Array], Array],
    tolerance: float,
) -> tuple[Array, Loop, float]:
    """Return better weights, their loop, and by how much the logarithm of the cost fell.

    ``precondition`` stands for the inverse of the cost's second derivative. The descent ends
    early once a few steps together gain far less than ``tolerance``.
    """
    loop, tolerance = close(weights), tolerance / _STRETCHES
    if not 0 < loop.cost < np.inf:
        return weights, loop, 0.0
    levels, slope, scale = [np.log(loop.cost)], loop.gradient() / loop.cost, loop.cost
    pairs: list[tuple[Array, Array, float]] = []
    for _ in range(_STRIDE):
        direction = -_inverse_hessian(slope, pairs, precondition, scale)
        promise, length = -slope @ direction, 1.0
        if not promise > _SUFFICIENT * tolerance:
            break
        while length > _SHORTEST:
            trial = close(weights + length * direction)
            if 0 < trial.cost <= loop.cost * np.exp(-_SUFFICIENT * length * promise):
                break
            length /= _SHORTER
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
    pairs: list[tuple[Array, Array, float]],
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
