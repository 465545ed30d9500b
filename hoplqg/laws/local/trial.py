"""The trial of a law against late records: what each condition costs, beside dead links.

For a given pattern of gaps a player's law is linear. So a fixed delay has an exact cost, and a
random condition is a simulation in which each player looks up the weights for the gaps that it has.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Ints
from ...loop.cost_estimate import growth
from ...loop.feedback import Feedback, Stationary
from ...loop.law import WeightedLaw
from ...loop.probes import Signals, independent
from ...problem import Problem
from ...problem.records import History
from ...sparse import Sparse, blocks, economical
from .controller import Controller
from .lateness import DEAD, RANDOM, Condition, Lateness
from .player import Stack

PROMISE = 1.5
"""No condition may cost more than this many times what dead links cost."""
_DELAYS = 4
"""The longest fixed delay that is always tried."""
_SURE = 3
"""The standard errors that are added to an estimate, since rare bursts make it err low."""
_GLANCE, _RUNS = 100, 1000
"""Runs times players for a first glance, and runs for what that leaves in doubt."""
_CLEAR = 1.2, 3
"""A glance settles a ratio outside this range."""
_HEAVY_LOSS = 0.5
"""A glance would miss the long bursts of loss, so it passes only what bears this much."""
_STEPS = 100, 1000
"""The range of a run's length. Within it, a run lasts ten time constants of the slowest loop."""
_READS = 1e7
"""Or less, if it would read more entries of windows than this."""
_WORK = 1e9
"""For one condition: runs × steps × the sum of the squares of the windows' lengths."""
_FEWEST_DRAWN = 8
"""Where even one run is too much work, fewer steps' faults are drawn, and they repeat."""


class Verdict(NamedTuple):
    """The worst condition, and its cost as a multiple of that of dead links; inf if unstable.

    It is ``DEAD`` itself if dead links leave the loop unstable.
    """

    condition: Condition
    ratio: float
    moving: bool = False
    """Whether this is the cost of moving the set points, and not that of the noise."""

    @property
    def passed(self) -> bool:
        return self.ratio <= PROMISE


def delays(controller: Controller) -> list[Condition]:
    """Return the fixed delays to try. One as long as the patience is like a dead link."""
    longest = max(_DELAYS, controller.patience - 1)
    return [Condition(delay=steps) for steps in range(1, longest + 1)]


def verdict_on(problem: Problem, controller: Controller, exact: bool) -> Verdict:
    """Try a law under the noise, and then under changes of its set points, if it has any."""
    verdict = Trial(problem, controller, exact).verdict()
    if not verdict.passed or problem.rare_noise is None:
        return verdict
    return Trial(moving(problem), controller, exact).verdict()._replace(moving=True)


def moving(problem: Problem, scale: float = 1) -> Problem:
    """Return a problem whose only noise is the changes of its set points."""
    assert problem.rare_noise is not None
    return replace(problem, W=scale * problem.rare_noise, V=0 * problem.V, rare_noise=None)


class Trial:
    """One controller on the problem that it was designed for. ``exact`` asks for dense loops."""

    def __init__(self, problem: Problem, controller: Controller, exact: bool) -> None:
        self._problem, self._controller, self._exact = problem, controller, exact
        self._windows = windows = controller.windows
        self.lateness = Lateness(problem, controller.network, windows)
        self.stacks = [
            Stack([controller.share(problem, i + 1) for i in group.players.tolist()])
            for group in windows.groups
        ]

    def verdict(self) -> Verdict:
        """Return the worst condition, or the first that is found to break the promise."""
        fixed = delays(self._controller)
        figures = self._figures([self.law(condition) for condition in (DEAD, *fixed)])
        for condition, found in zip((DEAD, *fixed), figures, strict=True):
            if not found.stable or (self._exact and found.cost_per_step is None):
                return Verdict(condition, np.inf)
        settling = 10 / max(1 - max(found.spectral_radius for found in figures), 1e-9)
        steps = int(np.clip(min(settling, _READS / max(1, len(self._windows.ages))), *_STEPS))
        if not self._exact:
            return self._by_simulation([*fixed, *RANDOM], steps)
        costs = np.array([found.cost_per_step for found in figures])
        worst = _worst(dict(zip(fixed, (costs[1:] / (costs[0] or np.inf)).tolist(), strict=True)))
        if not worst.passed:
            return worst
        return max(worst, self._by_simulation(RANDOM, steps), key=lambda verdict: verdict.ratio)

    def _figures(self, laws: Sequence[WeightedLaw]) -> list[Stationary]:
        """Of a large loop this is only the stability, which is far quicker to estimate."""
        if self._exact:
            return [Feedback(self._problem, law).stationary() for law in laws]
        signals = Signals(self._problem)
        radii = [growth(signals.recursion(law.windows, law.weights)) for law in laws]
        return [Stationary(None, radius < 1, radius) for radius in radii]

    def _by_simulation(self, conditions: Sequence[Condition], steps: int) -> Verdict:
        affordable = _WORK / max(1, (self._windows.lengths**2).sum())
        drawn = int(np.clip(affordable, _FEWEST_DRAWN, steps))
        few = -(-_GLANCE // self._problem.players)
        ratios: dict[Condition, float] = {}
        runs = int(np.clip(affordable / steps, 1, _RUNS))
        if runs > few:
            harsher = [
                each._replace(loss=_HEAVY_LOSS) if each.loss else each for each in conditions
            ]
            ratios = dict(zip(conditions, self._ratios(harsher, few, steps, drawn), strict=True))
            worst = _worst({each: ratio for each, ratio in ratios.items() if not each.loss})
            if worst.ratio > _CLEAR[1]:
                return worst
            conditions = [each for each in conditions if ratios[each] > _CLEAR[0]]
        if conditions:
            ratios |= zip(conditions, self._ratios(conditions, runs, steps, drawn), strict=True)
        return _worst(ratios)

    def law(self, condition: Condition) -> WeightedLaw:
        """Return what the players do under a fixed delay."""
        weights = np.zeros(len(self._windows.weight_rows))
        tables = self._tables(self.lateness.draw(condition, 1, 1))
        for group, (table, met) in zip(self._windows.groups, tables, strict=True):
            weights[group.weights] = table[met[0, :, 0]]
        return WeightedLaw(self._windows, weights[None])

    def _ratios(
        self, conditions: Sequence[Condition], runs: int, steps: int, drawn: int
    ) -> list[float]:
        """Return a cautious estimate of each condition's ratio."""
        dead, *others = self.costs([DEAD, *conditions], runs, steps, drawn)
        ratios = []
        for costs in others:
            ratio = costs.mean() / dead.mean() if dead.any() else 0
            if ratio and runs > 1:
                ratio += _SURE * (costs - ratio * dead).std(ddof=1) / np.sqrt(runs) / dead.mean()
            ratios.append(float(ratio) if ratio < np.inf else np.inf)  # Overflow gives NaN too.
        return ratios

    def costs(self, conditions: Sequence[Condition], runs: int, steps: int, drawn: int) -> Array:
        """Return the cost a step as (conditions, runs), from rest. All meet the same noise."""
        problem, windows, count = self._problem, self._windows, len(conditions)
        late = [self.lateness.draw(each, drawn, runs, seed=runs) for each in conditions]
        tables = self._tables(np.concatenate(late, axis=2))
        weight = blocks([[problem.Qxx, problem.Qxu], [problem.Qxu.T, problem.Quu]])
        A, B, C, Q = map(economical, (problem.A, problem.B, problem.C, weight))
        w, v = (economical(independent(M)) for M in (problem.sparse.W, problem.sparse.V))
        random = np.random.default_rng(0)

        def noise(factor: Sparse) -> Array:
            return np.tile(factor @ random.standard_normal((factor.shape[1], runs)), count)

        records = History(windows.depth, windows.width, count * runs)
        places = [records.index(windows.ages, windows.columns)[g.entries] for g in windows.groups]
        x, total = np.zeros((A.shape[0], count * runs)), np.zeros(count * runs)
        for k in range(steps):
            records.move_to(k)
            y, u = np.split(records.rows[-1], [C.shape[0]])
            y[:] = C @ x + noise(v)
            for group, entries, (table, met) in zip(windows.groups, places, tables, strict=True):
                K, phi = table[met[k % drawn]], records.flat[entries]
                u[group.inputs] = np.einsum("prie,per->pir", K, phi)
            both = np.vstack([x, u])
            total += (both * (Q @ both)).sum(axis=0)
            x = A @ x + B @ u + noise(w)
        return total.reshape(count, runs) / steps

    def _tables(self, late: Ints) -> list[tuple[Array, Ints]]:
        """Return for each group the weights for each pattern of gaps, and which one is met."""
        tables = []
        for group, stack in zip(self._windows.groups, self.stacks, strict=True):
            players, gaps, met = self.lateness.patterns(late, group)
            tables.append((stack.weights_despite(players, gaps), met))
        return tables


def _worst(ratios: dict[Condition, float]) -> Verdict:
    return Verdict(*max(ratios.items(), key=lambda item: item[1]))
