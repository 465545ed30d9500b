"""Tune a law again, for late records as well as punctual ones.

A player with the gaps g applies K₀ + (K - K₀) T_g, where K₀ is its fallback and T_g fills the gaps,
or is zero in a silence. With the statistics behind T_g frozen, that is linear in the weights K. A
condition counts as its mean law, plus the scatter around that, which acts as a noise on the inputs:

    J_c(K) = J(K₀ + D E[T]) + Σ_i tr H_ii D_i E[(T - E[T]) Σ_i (T - E[T])ᵀ] D_iᵀ      D = K - K₀

The search minimizes J(K) + caution Σ_c J_c(K), and moves the caution until J(K) is as allowed. It
starts from K₀, which is stable in every condition.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Array
from ...loop.evaluator import Evaluator, Loop, Objective
from ...loop.feedback import evaluators
from ...loop.mixture import MixedLoop
from ...loop.windows import Windows
from ...problem import Problem
from ...sparse import Sparse
from .controller import Controller
from .lateness import RANDOM, Condition
from .trial import Trial, Verdict, delays, moving
from .tuning import descend, objective_for, preconditioner

_CAUTION = 0.05
"""The first caution, as a share of the punctual cost over that of dead links."""
_CAUTIONS, _ROUNDS = 10, 6
"""The most that are tried, each within a factor of ten of the last, and the most rounds at each."""
_AIM = 0.8
"""The share of the allowance that each aims to use."""
_STRESS = 4
"""By what factor a condition counts for more, each time that it fails."""
_SETTLED = 0.1
"""A round ends the search at one caution if it gains less than this share of the excess on time."""
_SCATTER = 2
"""The scatter counts this many times, since a gap lasts a few steps and a white noise does not."""
_SAMPLES = 6, 40
"""The range of the number of patterns that stand for a random condition, for each player."""
_NUMBERS = 1e7
"""Within that range, as many as these numbers can hold."""
_EVALUATIONS = 500
"""About how many loops of the punctual law's size a search closes, at the least."""


def affordable(evaluator: Evaluator, windows: Windows, budgets: float) -> bool:
    return _EVALUATIONS * evaluator.work(windows) < budgets


class Retuning:
    """The search for new weights on a controller's whole windows."""

    def __init__(self, problem: Problem, evaluator: Evaluator, controller: Controller) -> None:
        assert controller.fallback is not None
        self._problem, self._evaluator, self._start = problem, evaluator, controller
        self._windows, self._fallback, self.spent = controller.windows, controller.fallback, 0.0
        trial = Trial(problem, controller, evaluator.exact)
        self._term = partial(_Term, controller=controller, trial=trial)
        # The mildest random condition and the set points get terms only if they are found to fail.
        terms = {each: self._term(each, evaluator) for each in (*delays(controller), *RANDOM[1:])}
        self._terms = {(each, False): term for each, term in terms.items() if term.matters}

    def stress(self, failed: Verdict) -> None:
        """Let what failed count for more in the laws to come."""
        if (key := (failed.condition, failed.moving)) not in self._terms:
            evaluator = self._of_set_points if failed.moving else self._evaluator
            self._terms[key] = self._term(failed.condition, evaluator)
        self._terms[key].stress *= _STRESS

    @cached_property
    def _of_set_points(self) -> Evaluator:
        """Under changes that are so large that with dead links they cost as much as the noise."""

        def under(scale: float) -> Evaluator:
            forms = evaluators(moving(self._problem, scale))
            return next(form for form in forms if form.exact == self._evaluator.exact)

        return under(self._dead_cost(self._evaluator) / self._dead_cost(under(1)))

    def _dead_cost(self, evaluator: Evaluator) -> float:
        return evaluator.close(self._windows, self._fallback, Objective.plain(self._windows)).cost

    def laws(self, punctual: float, allowed: float, budgets: float) -> Iterator[Controller]:
        """Yield laws of several cautions, which aim at a cost just under ``allowed`` on time."""
        evaluator, windows, weights = self._evaluator, self._windows, self._fallback
        caution = _CAUTION * punctual / self._dead_cost(evaluator)
        for _ in range(_CAUTIONS):
            if self._close(weights, Objective.plain(windows), caution).cost == np.inf:
                return  # A term that has just been added is unstable.
            for _ in range(_ROUNDS):
                weights, gain = self._round(weights, caution)
                cost, error = evaluator.judge(windows, weights)
                if gain < _SETTLED * np.log(max(cost, allowed) / punctual) or self.spent > budgets:
                    break
            if cost == np.inf:
                return
            yield replace(self._start, weights=weights, cost_per_step=cost, cost_error=error)
            used = (cost - punctual) / (allowed - punctual)
            if self.spent > budgets:
                return
            caution *= np.clip(_AIM / max(used, 0.01), 0.1, 10)

    def _round(self, weights: Array, caution: float) -> tuple[Array, float]:
        evaluator, windows = self._evaluator, self._windows
        on_time = evaluator.close(windows, weights, Objective.plain(windows))
        objective = objective_for(windows, on_time)
        for term in self._terms.values():
            term.review(weights)
        close = partial(self._close, objective=objective, caution=caution)
        precondition = preconditioner(windows, close(weights))
        weights, _, gain = descend(close, weights, precondition, evaluator.little)
        return weights, gain

    def _close(self, weights: Array, objective: Objective, caution: float) -> Loop:
        self.spent += (1 + len(self._terms)) * self._evaluator.work(self._windows)
        on_time = self._evaluator.close(self._windows, weights, objective)
        terms = self._terms.values()
        loops = [on_time, *(term.close(weights, objective) for term in terms)]
        return MixedLoop(loops, [1, *(caution * term.stress for term in terms)])


class _Term:
    """One condition's J_c. ``mean`` takes D to D E[T], and ``scatter`` is a quadratic form in D."""

    def __init__(
        self, condition: Condition, evaluator: Evaluator, controller: Controller, trial: Trial
    ) -> None:
        assert controller.fallback is not None
        self._windows, self._fallback = controller.windows, controller.fallback
        self._evaluator = evaluator
        samples = int(np.clip(_NUMBERS / (self._windows.lengths**2).sum(), *_SAMPLES))
        # Each sample stands for a stretch of the patterns, by rank. The severe ones are rare and
        # matter most, so their stretches are the shortest.
        edges = 1 - np.linspace(1, 0, 1 + (samples if condition.is_random else 1)) ** 2
        self._shares = np.diff(edges)
        fills = list(self._fills(condition, trial, edges[1:] - self._shares / 2))
        means = [self._mean(T) for T in fills]
        self._strays = [T - mean[:, None] for T, mean in zip(fills, means, strict=True)]
        self._is_random = condition.is_random
        self.mean = _product(self._windows, means)
        self.scatter, self.stress = csr_array(self.mean.shape), 1.0
        # Neither a silence of all nor a delay within the margin says anything new of the weights.
        change = controller.weights - self._fallback
        kept = self.mean @ change
        self.matters = kept.any() and not np.array_equal(kept, change)

    def _fills(self, condition: Condition, trial: Trial, quantiles: Array) -> Iterator[Array]:
        """Yield T as (players, samples, length, length) for each group, from mild to severe."""
        samples = len(quantiles)
        ranks = (quantiles * samples**2).astype(int)
        late = trial.lateness.draw(condition, samples, samples)
        steps, runs = (each.reshape(-1, 1) for each in np.indices((samples, samples)))
        for group, stack in zip(self._windows.groups, trial.stacks, strict=True):
            gaps = trial.lateness.gaps(late, group.entries[:, None], steps, runs)
            players, length = np.arange(len(gaps)), gaps.shape[2]
            severity = gaps.sum(axis=2) + length * stack.silent(players, gaps.mT)
            ranked = severity.argsort(axis=1, kind="stable")[:, ranks]
            chosen = np.take_along_axis(gaps, ranked[:, :, None], axis=1)
            fills = stack.fills(players.repeat(samples), chosen.reshape(-1, length))
            yield fills.reshape(-1, samples, length, length)

    def _mean(self, by_sample: Array) -> Array:
        return np.asarray(np.einsum("s,psef->pef", self._shares, by_sample))

    def close(self, weights: Array, objective: Objective) -> "_LateLoop":
        change = weights - self._fallback
        loop = self._evaluator.close(self._windows, self._fallback + self.mean @ change, objective)
        return _LateLoop(loop, self.mean, self.scatter, change)

    def review(self, weights: Array) -> None:
        """Bring the cost of the scatter up to date, from the loop of these weights.

        Σ_i is that under a dither which doubles the cost, as the others' scatter may. A law is so
        kept from answering one player's guess with a larger one.
        """
        windows = self._windows
        if not self._is_random:
            return
        close = partial(self.close, weights)
        loop = close(objective_for(windows, close(Objective.plain(windows)).loop, dither=1))
        spreads = [
            self._mean(T @ Sigma[:, None] @ T.mT)
            for T, Sigma in zip(self._strays, loop.covariances(windows), strict=True)
        ]
        scatter = _SCATTER * _product(windows, spreads, loop.curvatures())
        # The search exploits what the statistics of one round miss, so earlier ones still count.
        self.scatter = (self.scatter + scatter) / 2 if self.scatter.nnz else scatter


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
