"""The cost of a local law on a large network, and its gradient, from impulse responses.

One simulation of all probes gives the cost, and one pass backwards its gradient. The work grows in
proportion to the network. Tuning can exploit the probes that it sees, so others judge the result.
"""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple
from weakref import finalize

import numpy as np

from ..arrays import Array, Ints
from ..problem import Horizon, Problem
from ..sparse import Sparse
from .cost_estimate import estimate, growth
from .evaluator import Objective
from .probes import Signals
from .responses import THREADED_WORK, Tally, each, lagged, read_windows, step_work
from .schedule import Schedule
from .windows import Windows

_GONE = 1e-4
"""A response ends early once no signal spends more than this share of its energy in a step."""
_LONG, _TAIL = 18, 8
"""Where a long one is cut off, its last two steps count more, or tuning would hide growth there.

In a short one that would bias the gradient.
"""
_EXPLOITED = 0.01
"""Where new signs change the cost by more than this share, the probes are too close together."""
_INPUT_SPACING = 12
"""Of the probes for H, which only scales the search's steps and so may be rough."""


class TooDear(Exception):
    """The responses have proved so long and wide that another evaluator is quicker."""


class Probing:
    """The estimating evaluator. It gives up if one simulation takes more work than ``dearest``."""

    exact = False
    slowest = 1 - 1e-5
    cheap = 0.02
    first = 1, 2
    """Smaller laws tend to leave slow loops, which are dear to simulate."""
    barrier = 0.1

    def __init__(self, problem: Problem, dearest: float = np.inf) -> None:
        self.signals, self._dearest = Signals(problem), dearest
        self.schedule, self._random = Schedule(self.signals), np.random.default_rng(1)
        self.little = float(np.clip(2e-7 * self.signals.size, 1e-3, 3e-3))

    def work(self, windows: Windows) -> float:
        schedule = self.schedule
        entries = self.signals.plant_entries + int(windows.lengths @ windows.inputs)
        probes = schedule.probes(schedule.spacing(windows))
        return schedule.steps * step_work(entries, self.signals.size, probes) / schedule.budget

    def close(self, windows: Windows, weights: Array, objective: Objective) -> "ProbedLoop":
        if self.work(windows) * self.schedule.budget > self._dearest:
            raise TooDear
        # Tuning under a discount is rough, and needs only rough probes.
        spacing = self.schedule.spacing(windows) // (1 if objective.discount == 1 else 2)
        return ProbedLoop(self.schedule, windows, weights, objective, spacing)

    def judge(
        self, windows: Windows, weights: Array, horizon: Horizon = "inf"
    ) -> tuple[float, float]:
        # The error averages out over the players, so a large network needs fewer probes.
        spacing = float(np.clip(4e4 / self.signals.problem.players, 8, 32))
        loop = self.signals.recursion(windows, weights)
        return estimate(self.signals, loop, horizon, spacing, self._random)


class _Response(NamedTuple):
    legs: list[Array]
    tally: Tally
    counts: Array
    """How many times each step counts."""


class ProbedLoop:
    """A plant under a local law, as probes of one spacing show it."""

    def __init__(
        self,
        schedule: Schedule,
        windows: Windows,
        weights: Array,
        objective: Objective,
        spacing: int,
        past: int = 1,
    ) -> None:
        self._schedule, self._signals, self._spacing = schedule, schedule.signals, spacing
        self._windows, self._weights, self._objective = windows, weights, objective
        self._past, self._precision = max(past, windows.depth - 1), schedule.precision
        self._steps, self._has_reviewed = schedule.steps, False
        recursion = partial(self._signals.recursion, windows, weights, objective.discount)
        self._recursion = cache(partial(recursion, past=self._past, precision=self._precision))

    @cached_property
    def _Q(self) -> Sparse:
        from scipy.sparse import diags_array

        penalty = np.zeros(self._signals.size)
        penalty[self._signals.y] = self._objective.penalty
        return (self._signals.Q + diags_array(penalty)).astype(self._precision)

    def _scaled(self, kicks: Array) -> Array:
        variance = np.ones(self._signals.size)
        variance[self._signals.u] = self._objective.dither
        variance[self._signals.x] = self._objective.discount  # w shows in x a step later.
        return np.sqrt(variance)[:, None] * kicks

    @cached_property
    def _responses(self) -> list[_Response]:
        return self._respond_to_all(self._scaled(self._schedule.kicks(self._spacing)))

    def _respond_to_all(self, kicks: Array) -> list[_Response]:
        """Return the responses, in two parts where two threads share the work."""
        parts = 2 if self._recursion().work(kicks.shape[1]) > THREADED_WORK else 1
        return each(self._respond, np.array_split(kicks, parts, axis=1), parts > 1)

    def _respond(self, kicks: Array) -> _Response:
        legs: list[Array] = []
        tally, spares = Tally(self._Q), self._schedule.spares
        finalize(self, spares.give, legs)
        for leg in self._recursion().respond(kicks.astype(self._precision), spares):
            legs.append(leg)
            tally.add(leg, self._past)
            if len(tally.costs) >= self._steps or not tally.left > _GONE:
                break
        counts = np.ones(len(tally.costs))
        if len(counts) >= max(self._steps, _LONG):
            counts[-2:] = _TAIL
        return _Response(legs, tally, counts)

    @cached_property
    def cost(self) -> float:
        cost = sum(counts @ tally.costs for _, tally, counts in self._responses)
        return float(cost) if cost >= 0 else np.inf

    def _backwards(self, response: _Response) -> Iterator[tuple[Array, Array]]:
        """Yield each leg, last first, with half the derivative of the cost by its inputs."""
        transposed, past = self._recursion(adjoint=True), self._past
        adjoint = np.zeros_like(response.legs[-1][:past])
        Q = {count: count * self._Q for count in (1, _TAIL)}
        counts = iter(response.counts[::-1])
        for leg in reversed(response.legs):
            drive = (Q[next(counts)] @ z for z in leg[: past - 1 : -1])
            adjoint = transposed.extend(adjoint, len(leg) - past, drive)
            yield leg, adjoint[: past - 1 : -1, self._signals.u]

    def _fading(self, windows: Windows, entries: Ints) -> Array:
        return self._objective.discount ** (windows.ages[entries][:, None] / 2)

    def gradient(self) -> Array:
        windows, groups = self._windows, self._windows.groups

        def part(response: _Response) -> Array:
            blocks = [np.zeros(group.weights.shape) for group in groups]
            for leg, by_input in self._backwards(response):
                pulls = lagged(by_input, 0)[:, 0]
                for number, some, read in read_windows(windows, leg, self._past):
                    blocks[number][some] += pulls[groups[number].inputs[some]] @ read.mT
            gradient = np.empty(len(self._weights))
            for group, block in zip(groups, blocks, strict=True):
                gradient[group.weights] = 2 * block * self._fading(windows, group.entries)
            return gradient

        self._recursion(adjoint=True)  # Made once, before the threads ask for it.
        return np.asarray(sum(each(part, self._responses, len(self._responses) > 1)))

    def curvatures(self) -> list[Array]:
        if not self._has_reviewed:  # The search asks for these once a round, of its first loop.
            self._review_schedule()
        groups = self._windows.groups
        return [self._H[g.inputs][:, :, None] * np.eye(g.inputs.shape[1]) for g in groups]

    @cached_property
    def _H(self) -> Array:
        """The diagonal of H, where adding d to the inputs at step 0 costs dᵀH d.

        One pass backwards gives H d, as half the derivative of that cost. Each d_i is ±σ_i in one
        probe and 0 in the others, and the signs are random. So on average

            Σ_probes d_i (H d)_i = σ_i² H_ii
        """
        u, inputs, dither = self._signals.u, self._schedule.dither, self._objective.dither
        Quu = self._signals.Q.diagonal()[u]
        # Inputs that share a probe are kicked alike in terms of cost, whatever their units.
        variance = np.where(dither > 0, dither, 1 / np.where(Quu > 0, Quu, 1))
        kicks = inputs.probes(inputs.needed(_INPUT_SPACING), np.random.default_rng(0))
        kicks[u] *= np.sqrt(variance)[:, None]

        *_, (_, by_input) = self._backwards(self._respond(kicks))  # The first leg comes last.
        d, Hd = kicks[u], by_input[0]
        H = abs(np.vecdot(Hd, d)) / variance
        return np.asarray(np.fmax(H, Quu))  # The impulse costs that much by itself.

    def _review_schedule(self) -> None:
        """Fit the spacing, the length and the precision of later simulations to this loop."""
        schedule, self._has_reviewed = self._schedule, True
        if self._weights.any() and self._is_exploited():
            schedule.widen(self._spacing)
        loop, few = self._recursion(precision=float), self._scaled(schedule.kicks(3))
        schedule.follow(loop, few, self._Q, schedule.spacing(self._windows))

    def _is_exploited(self) -> bool:
        """Whether probes with new signs change the cost by more than a little."""
        again = self._respond_to_all(self._scaled(self._schedule.new_kicks(self._spacing)))
        own, new = self._cost_by_signal(self._responses), self._cost_by_signal(again)
        # A few players whose responses grow must not speak for all.
        most = np.minimum(own, new)
        return bool(abs(np.clip(new - own, -most, most).sum()) > _EXPLOITED * own.sum())

    def _cost_by_signal(self, responses: list[_Response]) -> Array:
        return np.asarray(self._Q.diagonal() * sum(part.tally.sizes for part in responses))

    def covariances(self, windows: Windows) -> list[Array]:
        if windows is self._windows:
            return self._own_covariances
        # Others serve to fill gaps, so they should not owe anything to the probes of tuning.
        law = self._schedule, self._windows, self._weights, self._objective
        return ProbedLoop(*law, 2 * self._spacing, windows.depth - 1)._covariances(windows)

    @cached_property
    def _own_covariances(self) -> list[Array]:
        return self._covariances(self._windows)

    def _covariances(self, windows: Windows) -> list[Array]:
        def part(response: _Response) -> list[Array]:
            blocks = [np.zeros(g.entries.shape + g.entries.shape[1:]) for g in windows.groups]
            for leg in response.legs:
                for number, some, read in read_windows(windows, leg, self._past):
                    blocks[number][some] += read @ read.mT
            return blocks

        parts, covariances = each(part, self._responses, len(self._responses) > 1), []
        for group, *blocks in zip(windows.groups, *parts, strict=True):
            fading = self._fading(windows, group.entries)
            # Rounding must not make it indefinite.
            padding = 1 + 100 * np.finfo(self._precision).eps * np.eye(fading.shape[2])
            covariances.append(sum(blocks) * fading * fading.mT * padding)
        return covariances

    def hessian(self) -> None:
        return None

    def spectral_radius(self) -> float:
        return growth(self._signals.recursion(self._windows, self._weights))
