"""An engineer's figures for each change of set point or load, from the measured outputs.

With e = y - r, each is taken from the change up to the next one, or to the end of the run:

    overshoot         the furthest that y went past a new set point, as a share of the change
    settling time     until |e| stays within the band
    integrated error  Σ |e| h, with h the sample time
    travel            Σ |u(k) - u(k-1)|
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.problem import Problem
from hoplqg.problem.signals import SetPoint
from hoplqg.problem.sizes import MAX_RESPONDING, MAX_RESPONSES

from .. import sentences
from ..recording.trajectory import Trajectory

_BAND = 0.02
"""Of an output's own change of set point, or else of its largest error."""
_NOISE_BAND = 4
"""The band is at least this many standard deviations of the sensor's noise."""
_STAYS = 0.1
"""An output has settled only if it stays in the band for this last share of the steps."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class OutputResponse:
    """How one output answered a change. Times are in the plant's unit, or else in steps.

    Attributes
    ----------
    overshoot
        A share of the change, such as 0.1; None if this output's set point did not change.
    peak_error
        The largest distance from its set point.
    settling_time, band
        How long it took to stay within ``band`` of its set point; None if it did not.
    integrated_error
        The integral of that distance over time.
    """

    name: str
    unit: str
    overshoot: float | None
    peak_error: float
    settling_time: float | None
    band: float
    integrated_error: float


@dataclass(frozen=True)
class Response:
    """What followed a change of set points or loads.

    Attributes
    ----------
    start, stop
        The step of the change, and that of the next one or of the run's end.
    changes
        In words.
    outputs
        An ``OutputResponse`` for each held output. If none is held, each output has one, and
        its set point is its operating point.
    travel
        How far each input moved in all, by name.
    """

    start: int
    stop: int
    changes: list[str]
    outputs: list[OutputResponse]
    travel: dict[str, float]


def responses_of(problem: Problem, trajectory: Trajectory, noise: bool) -> list[Response]:
    setpoints, words = defaultdict(list), defaultdict(list)
    for change in problem.setpoints:
        setpoints[change.start].append(change)
    for load in problem.loads:
        words[load.start].append(sentences.load_begins(problem, load))
        if load.stop:
            words[load.stop].append(sentences.load_ends(problem, load))
    steps = sorted(step for step in {*setpoints, *words} if step < trajectory.steps)
    # Changes at one step after another are a profile that was written out, and count as one.
    starts = [step for before, step in pairwise([-2, *steps]) if step > before + 1]
    found = []
    for start, stop in [*pairwise([*starts, trajectory.steps])][:MAX_RESPONSES]:
        is_single = start + 1 == stop or not (start + 1 in setpoints or start + 1 in words)
        said = [sentences.setpoint(problem, change) for change in setpoints.get(start, [])]
        said += words.get(start, []) + ([] if is_single else [sentences.MORE_CHANGES])
        aims = setpoints.get(start, []) if is_single else []
        outputs = _outputs(problem, trajectory, start, stop, aims, noise)
        travel = _travel(problem, trajectory, start, stop)
        found.append(Response(start, stop, [*dict.fromkeys(said)], outputs, travel))
    return found


def _outputs(
    problem: Problem,
    trajectory: Trajectory,
    start: int,
    stop: int,
    changes: list[SetPoint],
    noise: bool,
) -> list[OutputResponse]:
    rest, h = problem.point("y"), problem.sample_time or 1.0
    before = _setpoints(problem, np.array([start - 1]))[0] if start else _first_aim(problem)
    # Where a set point steps or ramps to a new value: that value, and how far off it is.
    aim = before.copy()
    for change in changes:
        if not change.profile:
            aim[change.output] = change.value
    size = aim - before

    def errors() -> Iterator[tuple[Ints, Array, Array]]:
        for first, y in trajectory.stretch("y", start, stop):
            steps = first + np.arange(len(y))
            yield steps, y, abs(y - _setpoints(problem, steps))

    peak, beyond, total, seen = np.zeros((4, len(rest)))
    for _, y, error in errors():
        peak = np.fmax(peak, np.fmax.reduce(error))
        beyond = np.fmax(beyond, np.fmax.reduce(np.sign(size) * (y - aim)))
        total, seen = total + np.nansum(error, axis=0), seen + np.isfinite(error).sum(axis=0)
    band = np.maximum(_BAND * np.where(size != 0, abs(size), peak), _ROUNDING * abs(aim))
    if noise:
        band = np.maximum(band, _NOISE_BAND * np.sqrt(problem.plant.V.diagonal()))
    settled = np.full(len(rest), start)
    for steps, _, error in errors():
        settled = np.maximum(settled, np.where(error > band, steps[:, None] + 1, 0).max(axis=0))
    # A ramp that is under way has not settled, however well it is followed.
    for change in changes:
        if change.slope and not change.profile:
            arrival = np.ceil((abs(size) - band)[change.output] / change.slope) - 1
            settled[change.output] = max(settled[change.output], start + min(arrival, stop))
    stayed = settled < stop - _STAYS * (stop - start)

    held = problem.tracking.outputs if problem.tracking else np.arange(len(rest))
    held = held[seen[held] > 0]
    return [
        OutputResponse(
            *problem.signal("y", i),
            overshoot=float(beyond[i] / abs(size[i])) if size[i] else None,
            peak_error=float(peak[i]),
            settling_time=float((settled[i] - start) * h) if stayed[i] else None,
            band=float(band[i]),
            # A reading that dropped out counts as the mean of the others.
            integrated_error=float(total[i] / seen[i] * (stop - start) * h),
        )
        for i in held[_largest(np.where(size != 0, np.inf, peak)[held])].tolist()
    ]


def _travel(problem: Problem, trajectory: Trajectory, start: int, stop: int) -> dict[str, float]:
    last = trajectory.read("u", start - 1, start)[0] if start else problem.input_before
    travel = np.zeros(len(last))
    for _, u in trajectory.stretch("u", start, stop):
        travel, last = travel + abs(np.diff(u, axis=0, prepend=[last])).sum(axis=0), u[-1]
    return {problem.signal("u", j).name: float(travel[j]) for j in _largest(travel).tolist()}


def _setpoints(problem: Problem, steps: Ints) -> Array:
    """An output that is not held should stay at its operating point."""
    rows = problem.setpoints_at(steps)
    return np.where(np.isnan(rows), problem.point("y"), rows)


def _first_aim(problem: Problem) -> Array:
    """Return the outputs from which a set point at step 0 is a change."""
    if problem.x0 is None:
        return problem.point("y")
    start = problem.point("y") + problem.plant.C @ (problem.x0 - problem.point("x"))
    first = _setpoints(problem, np.zeros(1, np.intp))[0]
    is_there = abs(first - start) <= 1e-3 * abs(first - problem.point("y"))
    return np.where(is_there, first, start)


def _largest(sizes: Array) -> Ints:
    """Return the places of the largest few, in their own order."""
    return np.sort(np.argsort(-sizes, kind="stable")[:MAX_RESPONDING])
