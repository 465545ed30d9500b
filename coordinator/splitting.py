"""Stability in mean square, and the true mean cost, under random faults: by splitting runs.

A mean may be infinite through bursts that no sweep is long enough to meet. So each run here has a
weight w, and after each step the next runs are drawn from the present ones in proportion to

    s = w (size + its weighted mean)

where the size is the square of x. A copy gets the weight w / (runs × s / Σs), so weighted
means stay true while half of the runs follow the bursts.

The runs first have noise, which gives the cost. Then the noise stops, and the weighted size goes
on to grow or to fade by a factor a step, which is the growth. Nothing here knows a law's formulas:
the runs are the players' own code, and any run can be copied onto another.
"""

from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass, replace
from itertools import count
from math import ceil, exp, inf
from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.plant.noise import Chance, Stream
from hoplqg.plant.plant import Plant

from .backends.batch import players_of
from .plan import Plan
from .recording.costs import Costs
from .results.intervals import half_width

_PARTS = 8
"""A stretch of steps is cut into so many parts, whose spread gives the errors."""
_WIDENED = 1.5
"""Times a 95% interval, since bursts make that too narrow."""
_FIRST = 10
"""The steps in which the noise reaches every state."""
_TRIAL = 47
"""The runs of a batch that is made only to see the shapes of its arrays."""
_BURST = 1e12
"""Once the mean size is so many times its first, the noise no longer matters."""
_RISE = 4
"""With noise, a size that would grow by exp of this over all the steps has not settled."""
_RANGE = 1e200
"""A square that grows or fades further would soon leave the range of floating point."""


@dataclass(frozen=True)
class MeanSquare:
    """What random faults do to a loop in the long run.

    Attributes
    ----------
    stable
        Whether the mean of the squared state stays finite; None if that is too close to tell.
    growth, growth_error
        The factor a step by which that mean grows, or fades, without noise; ± that error.
    cost_per_step, cost_error
        The true mean cost, and its error as a share of it. None unless the loop is stable, and the
        runs were long enough to settle.
    """

    stable: bool | None
    growth: float
    growth_error: float
    cost_per_step: float | None = None
    cost_error: float | None = None


def mean_square(plan: Plan, runs: int, steps: int, fading: float = 0) -> MeanSquare:
    """Take about so many runs through so many steps with noise, and as many without.

    The plan's problem must be linear and at rest at zero, so that only the noise moves it.
    ``fading`` is the growth of its loop with no faults, if that is known.
    """
    population = _Population(plan, runs)
    with np.errstate(all="ignore"):
        noisy, costs = population.follow(steps, _BURST)
        population.silence()
        quiet, _ = population.follow(steps, _RANGE)
        growth, error = _growth(quiet)
        # Without noise, a slow mode can hide the bursts of a quicker one.
        is_rising = len(noisy) < steps or _slope(_log_sizes(noisy[steps // 2 :])) * steps > _RISE
    # Modes that are too slow for these steps may still swell, as a power of the time.
    if growth - error > 1 + _RISE / steps * fading**steps:
        return MeanSquare(False, growth, error)
    if growth + error >= 1 or is_rising:
        return MeanSquare(None, growth, max(error, abs(1 - growth)))
    means = np.array([part.mean() for part in np.array_split(costs[steps // 2 :], _PARTS)])
    cost, unsettled = float(means.mean()), growth ** (steps / 2)
    share = _WIDENED * half_width(means) / (cost or 1) + unsettled
    return MeanSquare(True, growth, error, *((cost, share) if share < 0.5 else ()))


def steps_to_settle(growth: float) -> int:
    """Return the steps in whose first half a mean that fades so settles to within 2%."""
    return ceil(8 / max(1 - growth, 1e-9))


def state_size(plan: Plan) -> int:
    """Return about how many numbers one run holds."""
    return sum(array.size for array in _trial_arrays(plan) if _TRIAL in array.shape) // _TRIAL


def _trial_arrays(plan: Plan) -> Iterator[Any]:
    trial = Runs(plan, _TRIAL)
    trial.decide()
    return arrays_of(trial)


def _growth(moments: Array) -> tuple[float, float]:
    """Return the factor a step of the mean size, and its error."""
    if len(moments) < 4 * _PARTS:  # It left the range at once, one way or the other.
        return exp(_slope(_log_sizes(moments))) if len(moments) > 1 else 0.0, 0.0
    longer, later = (_fitted(_log_sizes(moments[len(moments) // n :])) for n in (4, 2))
    # If fewer steps tell far more, the others were spoilt by a quicker mode on its way out.
    return later if 3 * later[1] < longer[1] else longer


def _fitted(sizes: Array) -> tuple[float, float]:
    slopes = np.array([_slope(part) for part in np.array_split(sizes, _PARTS)])
    # The mean of a logarithm falls short of the logarithm of the mean, by half its variance.
    shortfall = float(slopes.var(ddof=1)) * len(sizes) / _PARTS / 2
    growth = exp(_slope(sizes) + shortfall)
    return growth, growth * (_WIDENED * half_width(slopes) + 2 * shortfall)


def _slope(series: Array) -> float:
    return float(np.polyfit(np.arange(len(series)), series, 1)[0])


def _log_sizes(moments: Array) -> Array:
    """Return log Σ_i E[x_i²] at each step, with each state in units of its first spread."""
    units = moments[:_FIRST].mean(axis=0)
    return np.asarray(np.log(np.maximum(moments @ _inverse(units), 1 / _RANGE)))


def _inverse(variances: Array) -> Array:
    return np.where(variances > 1 / _RANGE, 1 / variances, 0)


class _Population:
    """Weighted runs of a plan."""

    def __init__(self, plan: Plan, runs: int) -> None:
        # The axis of runs is known by its length, so no other axis may have the same.
        taken = {length for array in _trial_arrays(plan) for length in array.shape}
        runs = next(n for n in count(runs) if n not in taken and all(n % d for d in range(2, n)))
        self._runs, self._costs = Runs(plan, runs), Costs(plan.problem)
        self._random = np.random.default_rng([plan.settings.seed, runs])
        self._weights, self._calm = np.full(runs, 1 / runs), 1.0

    def silence(self) -> None:
        """Stop the noise. Then a run at rest stays so, and few are kept for being calm."""
        self._runs.chance.is_noisy, self._calm = False, 0.01

    def follow(self, steps: int, most: float) -> tuple[Array, Array]:
        """Return E[x_i²] as (step, state), and each step's mean cost.

        It ends early once the former's sum is ``most`` times its first, or leaves the range.
        """
        plant, fields = self._runs.plant, self._runs.plant.fields
        moments, costs = [], []
        for _ in range(steps):
            # Split before the next faults are drawn, by the state that the inputs will lead to.
            squares = self._runs.decide() ** 2
            moments.append(squares @ self._weights)
            self._split(_inverse(moments[-1]) @ squares)
            row = plant.advance()
            x, u = row[fields["x"]], row[fields["u"]]
            cost = self._costs.stage(0, x, u) + self._costs.moves(u, self._runs.before).sum(axis=0)
            costs.append(cost @ self._weights / self._weights.sum())
            self._runs.before = u
            size, first = moments[-1].sum(), moments[: _FIRST + 1][-1].sum()
            is_gone = size < 1 / _RANGE and not self._runs.chance.is_noisy
            if is_gone or size > most * first > 0 or not squares.max() < _RANGE:
                break
        return np.array(moments), np.array(costs)

    def _split(self, sizes: Array) -> None:
        """Draw the runs anew, systematically. One that is drawn also stays where it is."""
        w, runs = self._weights, len(sizes)
        scores = w * (sizes + self._calm * (w @ sizes) / w.sum())
        if not 0 < scores.sum() < inf:
            return
        reached = scores.cumsum()
        marks = np.floor(runs * (reached / reached[-1]) + self._random.uniform(0, 1 - 1e-9))
        copies = np.diff(marks, prepend=0).astype(np.intp)
        places = np.flatnonzero(copies == 0)
        originals = np.repeat(np.arange(runs), np.maximum(copies - 1, 0))
        w /= runs * scores / reached[-1]
        w[places] = w[originals]
        self._runs.copy(originals, places)


class Runs:
    """A batch in which one run can be made the copy of another, and then goes its own way."""

    def __init__(self, plan: Plan, runs: int) -> None:
        self.chance, self._model = _StepByStep(plan.settings.seed, runs), plan.problem.delayed_plant
        spec = replace(plan.plant_spec(wired=plan.joint_share is None), limit=inf)
        self.before: Array | None = None
        """The last inputs, which belong to a run's state if its moves are weighed."""
        self.plant, self._players = Plant(spec, runs, self.chance), players_of(plan, runs)

    def decide(self) -> Array:
        """Give the plant its inputs. Return the state that would follow without noise."""
        row, fields = self.plant.row, self.plant.fields
        self._players.act(self.plant)
        u, x = row[fields["u"]], row[fields["x"].start : fields["queued"].stop]
        return np.asarray(self._model.A @ x + self._model.B @ np.where(np.isnan(u), 0, u))

    def copy(self, originals: Ints, places: Ints) -> None:
        """Copy these runs into those places, of which none is an original.

        A run's state is its part of every array that has an axis of runs: the plant's, the
        players', the packets on their way, and what the faults remember.
        """
        numbers = np.arange(self.chance.runs)
        for array in arrays_of(self):
            if len(numbers) in array.shape and not np.array_equal(array, numbers):
                by_run = array.swapaxes(array.shape.index(len(numbers)), -1)
                by_run[..., places] = by_run[..., originals]


def arrays_of(root: object) -> Iterator[Any]:
    """Yield each array that an object holds, however deep, and may change."""
    waiting, seen = [root], set()
    while waiting:
        item = waiting.pop()
        if type(item) in (int, float, str, slice) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            if item.flags.writeable:
                yield item
        elif isinstance(item, list | tuple):
            waiting += item
        elif isinstance(item, dict):
            waiting += item.values()
        elif type(item).__module__.startswith("hoplqg.") and not _is_frozen(item):
            waiting += vars(item).values()


def _is_frozen(item: Any) -> bool:
    return is_dataclass(item) and item.__dataclass_params__.frozen  # type: ignore[union-attr]


class _StepByStep(Chance):
    """Nothing is drawn ahead, so a copy shares its original's past and none of its future."""

    def __init__(self, seed: int, runs: int) -> None:
        self.seeds, self.runs, self.steps, self.is_noisy = [seed], runs, 1, True

    def stream(self, purpose: str) -> Stream:
        return _OneForAll(self, purpose)


class _OneForAll(Stream):
    def __init__(self, chance: _StepByStep, purpose: str) -> None:
        super().__init__(chance.seeds, purpose, chance.steps)
        self._chance = chance

    def normal(self, width: int) -> Array:
        shape = 1, width, self._chance.runs
        return self._generators[0].normal(size=shape) if self._chance.is_noisy else np.zeros(shape)

    def uniform(self, width: int) -> Array:
        return self._generators[0].random((1, width, self._chance.runs))
