"""The cost of a local law on a large network, and its gradient, from impulse responses.

One simulation of all probes gives the cost, and one pass backwards its gradient. The work grows in
proportion to the network. Tuning can exploit the probes that it sees, so others judge the result.
"""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import Any, NamedTuple
from weakref import finalize

import numpy as np

from ...arrays import Array, Ints
from ...problem import Horizon, Problem
from ...sparse import Sparse
from .evaluator import Objective
from .responses import (
    THREADED_WORK,
    Recursion,
    Spares,
    Tally,
    each,
    lagged,
    read_windows,
    step_work,
)
from .signals import Signals
from .verdict import estimate, growth
from .windows import Windows

_SPACING = 3.6
"""How many players share no colour of w, for each one that a player hears.

The other noises act only through the law, and need less: v half of that, and the dither a quarter.
"""
_FADED, _ROUGHLY_FADED = 0.03, 0.2
"""Where to cut responses off: the last step of any signal, beside its mean step until then."""
_GONE = 1e-4
"""They end early once no signal spends more than this share of its energy in a step."""
_MOST_STEPS = 4000
_LONGER = 1.5
"""By how much responses may lengthen from one round to the next, unless they are cheap."""
_USUAL = 18
"""The spacing of a usual step."""
_MOST_BYTES = 1.2e9
"""For the responses of one loop. The search holds three."""
_BUDGET, _BUDGET_STEPS = 2.5e10, 2500
"""The work of all forward simulations in a synthesis; for a larger network, so many usual steps."""


class Probing:
    """The estimating evaluator, for networks that are too large for Lyapunov equations."""

    slowest = 1 - 1e-5
    cheap = 0.02
    first = 1, 2
    """Smaller laws tend to leave slow loops, which are dear to simulate."""
    stride = 14
    barrier = 0.05

    def __init__(self, problem: Problem) -> None:
        from scipy.sparse import eye_array

        self.signals = signals = Signals(problem)
        self.dither = signals.noises(eye_array(sum(problem.inputs)), signals.u)
        self.little = float(np.clip(2e-7 * signals.size, 1e-3, 3e-3))
        self.kicks = cache(self._kicks)
        self._players, self._random = problem.players, np.random.default_rng(0)
        entries = signals.plant_entries + 20 * sum(problem.inputs)
        self._usual = step_work(entries, signals.size, sum(self._counts(_USUAL)))
        self._budget = max(_BUDGET, _BUDGET_STEPS * self._usual)
        # These follow the responses, but change only between rounds of the search.
        self.steps = 24
        self.precision: Any = np.dtype(float)
        self.spares = Spares()

    def work(self, windows: Windows) -> float:
        probes = sum(self._counts(self.spacing(windows)))
        entries = self.signals.plant_entries + int(windows.lengths @ windows.inputs)
        return self.steps * step_work(entries, self.signals.size, probes) / self._budget

    def close(self, windows: Windows, weights: Array, objective: Objective) -> "ProbedLoop":
        # Tuning under a discount is rough, and needs only rough probes.
        spacing = self.spacing(windows) // (1 if objective.discount == 1 else 2)
        return ProbedLoop(self, windows, weights, objective, spacing)

    def judge(
        self, windows: Windows, weights: Array, horizon: Horizon = "inf"
    ) -> tuple[float, float]:
        # The error averages out over the players, so a large network needs fewer probes.
        spacing = float(np.clip(4e4 / self._players, 8, 32))
        loop = self.signals.recursion(windows, weights)
        return estimate(self.signals, loop, horizon, spacing, self._random)

    def spacing(self, windows: Windows) -> int:
        """Return how many players share no colour of w, while these windows are tuned."""
        memory = len(windows.columns) / (np.count_nonzero(np.diff(windows.columns)) + 1)
        heard = windows.lengths[windows.lengths > 0] / memory / (windows.width / self._players)
        return round(_SPACING * max(heard.mean(), heard.max() / 3, 4)) if len(heard) else _USUAL

    def _counts(self, spacing: int) -> list[int]:
        v, w = self.signals.v, self.signals.w
        return [w.needed(spacing), v.needed(spacing / 2), self.dither.needed(spacing / 4)]

    def _kicks(self, spacing: int) -> Array:
        # Each kind has probes of its own: a faint noise would drown in a strong one's cross terms.
        kinds = zip(
            (self.signals.w, self.signals.v, self.dither), self._counts(spacing), strict=True
        )
        return np.hstack([noises.probes(count, self._random) for noises, count in kinds])

    def follow(self, loop: Recursion, kicks: Array, Q: Sparse, faded: float, spacing: int) -> None:
        """Fit the length and the precision of the next simulations to this loop's response."""
        cheap = self._budget / 500 / self._usual
        step_bytes = 1.4 * self.precision.itemsize * loop.size * sum(self._counts(spacing))
        tally, most = Tally(Q), min(max(_MOST_BYTES / step_bytes, 24), _MOST_STEPS)
        for leg in loop.respond(kicks):
            tally.add(leg, loop.past)
            steps = len(tally.costs)
            if not tally.left * steps > faded or steps >= most:
                break
            # Some player is often slow only until it is tuned. So dear responses lengthen by
            # degrees, and only while the whole cost lasts or some signal does not fade at all.
            lasts = tally.costs[-1] * steps > faded * sum(tally.costs) or tally.left * steps > 1
            if steps >= max(cheap, _LONGER * self.steps if lasts else self.steps):
                break
        self.spares = Spares()
        self.steps, sizes = steps, np.append(tally.sizes, sum(tally.costs))
        is_moderate = (np.abs(np.log10(sizes[sizes != 0])) < 16).all()
        self.precision = np.dtype(np.float32 if is_moderate else float)


class _Response(NamedTuple):
    legs: list[Array]
    tally: Tally


class ProbedLoop:
    """A plant under a local law, as probes of one spacing show it."""

    def __init__(
        self,
        evaluator: Probing,
        windows: Windows,
        weights: Array,
        objective: Objective,
        spacing: int,
        past: int = 1,
    ) -> None:
        self._evaluator, self._signals, self._spacing = evaluator, evaluator.signals, spacing
        self._windows, self._weights, self._objective = windows, weights, objective
        self._past, self._precision = max(past, windows.depth - 1), evaluator.precision
        self._steps = evaluator.steps
        recursion = partial(self._signals.recursion, windows, weights, objective.discount)
        self._recursion = cache(partial(recursion, past=self._past, precision=self._precision))

    @cached_property
    def _Q(self) -> Sparse:
        from scipy.sparse import diags_array

        penalty = np.zeros(self._signals.size)
        penalty[self._signals.y] = self._objective.penalty
        return (self._signals.Q + diags_array(penalty)).astype(self._precision)

    def _kicks(self, spacing: int) -> Array:
        variance = np.ones(self._signals.size)
        variance[self._signals.u] = self._objective.dither
        variance[self._signals.x] = self._objective.discount  # w shows in x a step later.
        return np.sqrt(variance)[:, None] * self._evaluator.kicks(spacing)

    @cached_property
    def _responses(self) -> list[_Response]:
        """The responses to all probes, in two parts where two threads share the work."""
        kicks = self._kicks(self._spacing)
        parts = 2 if self._recursion().work(kicks.shape[1]) > THREADED_WORK else 1
        return each(self._respond, np.array_split(kicks, parts, axis=1), parts > 1)

    def _respond(self, kicks: Array) -> _Response:
        legs: list[Array] = []
        tally, spares = Tally(self._Q), self._evaluator.spares
        finalize(self, spares.give, legs)
        for leg in self._recursion().respond(kicks.astype(self._precision), spares):
            legs.append(leg)
            tally.add(leg, self._past)
            if len(tally.costs) >= self._steps or not tally.left > _GONE:
                break
        return _Response(legs, tally)

    @cached_property
    def cost(self) -> float:
        cost = sum(sum(tally.costs) for _, tally in self._responses)
        return float(cost) if cost >= 0 else np.inf

    def _backwards(self, legs: list[Array]) -> Iterator[tuple[Array, Array]]:
        """Yield each leg, last first, with half the derivative of the cost by its inputs."""
        transposed, past = self._recursion(adjoint=True), self._past
        adjoint = np.zeros_like(legs[-1][:past])
        for leg in reversed(legs):
            drive = (self._Q @ z for z in leg[: past - 1 : -1])
            adjoint = transposed.extend(adjoint, len(leg) - past, drive)
            yield leg, adjoint[: past - 1 : -1, self._signals.u]

    def _fading(self, windows: Windows, entries: Ints) -> Array:
        return self._objective.discount ** (windows.ages[entries][:, None] / 2)

    def gradient(self) -> Array:
        windows, groups = self._windows, self._windows.groups

        def part(response: _Response) -> Array:
            blocks = [np.zeros(group.weights.shape) for group in groups]
            for leg, by_input in self._backwards(response.legs):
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
        groups = self._windows.groups
        return [self._H[g.inputs][:, :, None] * np.eye(g.inputs.shape[1]) for g in groups]

    @cached_property
    def _H(self) -> Array:
        """The diagonal of H: the part of the derivative by each input that its own kick makes."""
        faded = _FADED if self._objective.discount == 1 else _ROUGHLY_FADED
        loop = self._recursion(precision=float)
        self._evaluator.follow(loop, self._kicks(3), self._Q, faded, self._spacing)
        u, dither, inputs = self._signals.u, self._objective.dither, self._evaluator.dither
        least = self._signals.Q.diagonal()[u]
        # Inputs that share a probe are kicked alike in terms of cost, whatever their units.
        variance = np.where(dither > 0, dither, 1 / np.where(least > 0, least, 1))
        kicks = inputs.probes(inputs.needed(12), np.random.default_rng(0))
        kicks[u] *= np.sqrt(variance)[:, None]
        *_, (_, by_input) = self._backwards(self._respond(kicks).legs)
        return np.asarray(np.fmax(np.abs(np.vecdot(by_input[0], kicks[u])) / variance, least))

    def covariances(self, windows: Windows) -> list[Array]:
        if windows is self._windows:
            return self._own_covariances
        # Others serve to fill gaps, so they should not owe anything to the probes of tuning.
        law = self._evaluator, self._windows, self._weights, self._objective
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

    def spectral_radius(self) -> float:
        return growth(self._signals.recursion(self._windows, self._weights))
