"""The trial of a law against late records: what each condition costs, beside dead links.

For a given pattern of gaps a player's law is linear. So a fixed delay has an exact cost, and a
random condition is a simulation in which each player looks up the weights for the gaps that it has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Ints
from ...errors import InputError
from ...loop.feedback import Feedback
from ...loop.law import WeightedLaw
from ...loop.probes import independent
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
_RUNS = 16, 256
"""A first look, and a second at what that leaves in doubt."""
_CLEAR = 1.2, 3
"""A first look settles a ratio outside this range."""
_STEPS = 200, 1000
"""The range of a run's length. Within it, a run lasts ten time constants of the slowest loop."""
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

    @property
    def passed(self) -> bool:
        return self.ratio <= PROMISE


def delays(controller: Controller) -> list[Condition]:
    """Return the fixed delays to try. One as long as the patience is like a dead link."""
    longest = max(_DELAYS, controller.patience - 1)
    return [Condition(delay=steps) for steps in range(1, longest + 1)]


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
        fixed, (steps, longest) = delays(self._controller), _STEPS
        ratios: dict[Condition, float] = {}
        if self._exact:
            loops = [self.loop(condition).stationary() for condition in (DEAD, *fixed)]
            if (dead := loops[0].cost_per_step) is None:
                return Verdict(DEAD, np.inf)
            for condition, loop in zip(fixed, loops[1:], strict=True):
                cost = np.inf if loop.cost_per_step is None else loop.cost_per_step
                ratios[condition] = cost / dead if dead else 0
            if not (worst := _worst(ratios)).passed:
                return worst
            steps = int(
                np.clip(10 / (1 - max(each.spectral_radius for each in loops)), steps, longest)
            )
        elif self._controller.fallback is None and not self._settles(DEAD):
            return Verdict(DEAD, np.inf)
        doubtful = [each for each in (*fixed, *RANDOM) if each not in ratios]
        affordable = _WORK / max(1, (self._windows.lengths**2).sum())
        drawn = int(np.clip(affordable, _FEWEST_DRAWN, steps))
        for runs in sorted({int(np.clip(affordable / steps, 1, most)) for most in _RUNS}):
            ratios |= self._simulated(doubtful, runs, steps, drawn)
            doubtful = [each for each in doubtful if ratios[each] > _CLEAR[0]]
            if not doubtful or _worst(ratios).ratio > _CLEAR[1]:
                break
        return _worst(ratios)

    def loop(self, condition: Condition) -> Feedback:
        """Return the loop under a fixed delay."""
        weights = np.zeros(len(self._windows.weight_rows))
        tables = self._tables(self.lateness.draw(condition, 1, 1))
        for group, (table, met) in zip(self._windows.groups, tables, strict=True):
            weights[group.weights] = table[met[0, :, 0]]
        return Feedback(self._problem, WeightedLaw(self._windows, weights[None]))

    def _settles(self, condition: Condition) -> bool:
        try:
            return self.loop(condition).stationary().stable
        except InputError:  # It is too near instability to tell.
            return False

    def _simulated(
        self, conditions: Sequence[Condition], runs: int, steps: int, drawn: int
    ) -> dict[Condition, float]:
        """Return a cautious estimate of each condition's ratio."""
        dead, *others = self.costs([DEAD, *conditions], runs, steps, drawn)
        ratios = {}
        for condition, costs in zip(conditions, others, strict=True):
            ratio = costs.mean() / dead.mean() if dead.any() else 0
            if ratio and runs > 1:
                ratio += _SURE * (costs - ratio * dead).std(ddof=1) / np.sqrt(runs) / dead.mean()
            ratios[condition] = float(np.nan_to_num(ratio, nan=np.inf, posinf=np.inf))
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
