"""Tune a law again, for late records as well as punctual ones.

A player with the gaps g applies K₀ + (K - K₀) T_g, where K₀ is its fallback and T_g fills the gaps,
or is zero in a silence. With the statistics behind T_g frozen, that is linear in the weights K. A
condition counts as its mean law, plus the scatter around that, which acts as a noise on the inputs:

    J_c(K) = J(K₀ + D E[T]) + Σ_i tr H_ii D_i E[(T - E[T]) Σ_i (T - E[T])ᵀ] D_iᵀ      D = K - K₀

The search minimizes J(K) + caution Σ_c J_c(K), and lowers the caution until J(K) is low enough. It
starts from K₀, which is stable in every condition.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Array
from ...loop.evaluator import Evaluator, Loop, Objective
from ...loop.mixture import MixedLoop
from ...loop.windows import Windows
from ...sparse import Sparse
from .controller import Controller
from .lateness import RANDOM, Condition
from .trial import Trial, delays
from .tuning import Tuned, descend, objective_for, preconditioner

_CAUTION = 0.05
"""The first caution, as a share of the punctual cost over that of dead links."""
_CAUTIONS = 8
"""The most that are tried. Each is within a factor of ten of the last."""
_AIM = 0.9
"""The share of the allowance that each aims to use."""
_SETTLED = 0.1
"""A round ends the search at one caution if it gains less than this share of the excess on time."""
_SCATTER = 2
"""The scatter counts this many times, since a gap lasts a few steps and a white noise does not."""
_SAMPLES = 4, 48
"""The range of the number of patterns that stand for a random condition, for each player."""
_NUMBERS = 1e7
"""Within that range, as many as these numbers can hold."""
_EVALUATIONS, _BUDGETS = 40, 1.5
"""Tuning is taken on if so many evaluations fit in so many budgets, and it ends with those."""


class Retuning:
    """The search for new weights on a controller's whole windows, with that one's ``trial``."""

    def __init__(self, evaluator: Evaluator, controller: Controller, trial: Trial) -> None:
        assert controller.fallback is not None
        self._evaluator, self._windows = evaluator, controller.windows
        self._fallback, self._spent = controller.fallback, 0.0
        # The mildest random condition needs no term of its own.
        self._conditions = [
            effect
            for condition in (*delays(controller), *RANDOM[1:])
            if (effect := _Effect(condition, controller, trial)).matters
        ]

    def laws(self, punctual: float, allowed: float) -> Iterator[Tuned]:
        """Yield laws of several cautions, until one costs just under ``allowed`` on time."""
        evaluator, windows, weights = self._evaluator, self._windows, self._fallback
        if _EVALUATIONS * self._work() > _BUDGETS:
            return
        dead = evaluator.close(windows, weights, Objective.plain(windows)).cost
        caution = _CAUTION * punctual / dead
        for _ in range(_CAUTIONS):
            while True:
                weights, objective, gain = self._round(weights, caution)
                law = Tuned(windows, weights, objective, *evaluator.judge(windows, weights))
                excess = np.log(max(law.cost, allowed) / punctual)
                if not gain > _SETTLED * excess or self._spent > _BUDGETS:
                    break
            yield law
            used = (law.cost - punctual) / (allowed - punctual)
            if 2 * _AIM - 1 < used <= 1 or used == np.inf or self._spent > _BUDGETS:
                return
            caution *= np.clip(_AIM / max(used, 0.01), 0.1, 10)

    def _round(self, weights: Array, caution: float) -> tuple[Array, Objective, float]:
        evaluator, windows = self._evaluator, self._windows
        objective = objective_for(
            windows, evaluator.close(windows, weights, Objective.plain(windows))
        )
        scatters = [effect.scatter(evaluator, weights) for effect in self._conditions]
        close = partial(self._close, objective=objective, scatters=scatters, caution=caution)
        precondition = preconditioner(windows, close(weights))
        weights, _, gain = descend(close, weights, precondition, evaluator.little)
        return weights, objective, gain

    def _close(
        self, weights: Array, objective: Objective, scatters: Sequence[Sparse], caution: float
    ) -> Loop:
        self._spent += self._work()
        close = partial(self._evaluator.close, self._windows, objective=objective)
        loops, change = [close(weights)], weights - self._fallback
        for effect, scatter in zip(self._conditions, scatters, strict=True):
            loops.append(_LateLoop(close(effect.mean_law(weights)), effect.mean, scatter, change))
        return MixedLoop(loops, [1, *[caution] * len(scatters)])

    def _work(self) -> float:
        return (1 + len(self._conditions)) * self._evaluator.work(self._windows)


class _Effect:
    """What one condition does to the weights. ``mean`` takes K - K₀ to (K - K₀) E[T]."""

    def __init__(self, condition: Condition, controller: Controller, trial: Trial) -> None:
        assert controller.fallback is not None
        self._windows, self._fallback = controller.windows, controller.fallback
        fills = list(self._fills(condition, trial))
        means = [T.mean(axis=1) for T in fills]
        self._strays = [T - mean[:, None] for T, mean in zip(fills, means, strict=True)]
        self._is_random = condition.is_random
        self.mean = _product(self._windows, means)
        # Neither a silence of all nor a delay within the margin says anything new of the weights.
        change = controller.weights - self._fallback
        kept = self.mean @ change
        self.matters = kept.any() and not np.array_equal(kept, change)

    def _fills(self, condition: Condition, trial: Trial) -> Iterator[Array]:
        """Yield T as (players, samples, length, length) for each group."""
        windows, samples, among = self._windows, 1, 1
        if condition.is_random:
            samples, among = int(np.clip(_NUMBERS / (windows.lengths**2).sum(), *_SAMPLES)), 15
        late = trial.lateness.draw(condition, among, samples)
        steps, runs = (each.reshape(-1, 1) for each in np.indices((among, samples)))
        for group, stack in zip(windows.groups, trial.stacks, strict=True):
            gaps = trial.lateness.gaps(late, group.entries[:, None], steps, runs)
            # Few samples must show the mild and the severe in proportion, so they are quantiles.
            ranked = gaps.sum(axis=2).argsort(axis=1, kind="stable")[:, among // 2 :: among]
            chosen = np.take_along_axis(gaps, ranked[:, :, None], axis=1)
            players, length = np.arange(len(gaps)).repeat(samples), gaps.shape[2]
            fills = stack.fills(players, chosen.reshape(-1, length))
            yield fills.reshape(-1, samples, length, length)

    def mean_law(self, weights: Array) -> Array:
        return np.asarray(self._fallback + self.mean @ (weights - self._fallback))

    def scatter(self, evaluator: Evaluator, weights: Array) -> Sparse:
        """Return the cost of the scatter near these weights, as a quadratic form in K - K₀.

        Σ_i is that under a dither which doubles the cost, as the others' scatter may. A law is so
        kept from answering one player's guess with a larger one.
        """
        windows = self._windows
        if not self._is_random:
            return csr_array(self.mean.shape)
        close = partial(evaluator.close, windows, self.mean_law(weights))
        loop = close(objective_for(windows, close(Objective.plain(windows)), dither=1))
        spreads = [
            (T @ Sigma[:, None] @ T.mT).mean(axis=1)
            for T, Sigma in zip(self._strays, loop.covariances(windows), strict=True)
        ]
        return _SCATTER * _product(windows, spreads, loop.curvatures())


@dataclass(frozen=True, eq=False)
class _LateLoop:
    """J_c, from the loop of the condition's mean law. ``change`` is K - K₀."""

    loop: Loop
    mean: Sparse
    scatter: Sparse
    change: Array

    @cached_property
    def cost(self) -> float:
        return self.loop.cost + float(self.change @ (self.scatter @ self.change))

    def gradient(self) -> Array:
        return np.asarray(self.mean.T @ self.loop.gradient() + 2 * (self.scatter @ self.change))

    def hessian(self) -> Array | None:
        if (hessian := self.loop.hessian()) is None:
            return None
        return np.asarray(self.mean.T @ hessian @ self.mean + self.scatter)

    def curvatures(self) -> list[Array]:
        return self.loop.curvatures()

    def covariances(self, windows: Windows) -> list[Array]:
        return self.loop.covariances(windows)

    def spectral_radius(self) -> float:
        return self.loop.spectral_radius()


def _product(windows: Windows, right: list[Array], left: list[Array] | None = None) -> Sparse:
    """Return the matrix that takes each player's K_i to left_i K_i right_i, given by group."""
    size = len(windows.weight_rows)
    total = csr_array((size, size))
    for n, group in enumerate(windows.groups):
        on_left = np.eye(group.inputs.shape[1])[None] if left is None else left[n]
        values = np.einsum("pab,pfe->paebf", on_left, right[n])
        rows, columns = np.broadcast_arrays(
            group.weights[:, :, :, None, None], group.weights[:, None, None]
        )
        total += csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    return total
