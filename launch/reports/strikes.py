"""Where a run's faults really struck, so that a picture of a few steps can show the right ones."""

from collections.abc import Iterator

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.coordinator.recordings.recording import Run
from hoplqg.plant.randomness import block_length
from hoplqg.plant.schedule import FaultSchedule

_STEPS, _MOMENTS = 40, 4
_LEAD = 3
"""So many steps are shown before a moment."""


def strikes(run: Run) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield (steps, senders, receivers) of the news that was lost, late or never sent."""
    faults, plan = run.settings.faults, run.plan
    if faults:
        schedule = FaultSchedule(faults, run.problem, plan.links, [run.settings.seed])
        senders, receivers = np.array(plan.links, np.intp).reshape(-1, 2).T - 1
        for first in range(0, run.steps, block_length(run.problem)):
            schedule.draw(first)
            found, left = schedule.effects, run.steps - first
            steps, links = np.nonzero((found.lost | found.garbled | (found.delay > 0))[:left, :, 0])
            yield first + steps, senders[links], receivers[links]
            steps, sensors = np.nonzero(np.isinf(found.sensor_offset[:left, :, 0]))
            yield first + steps, found.sensors[sensors], found.sensors[sensors]
            steps, players = np.nonzero(found.absent[:left])
            yield first + steps, players, players
    if run.settings.rate:
        steps, players = np.nonzero(run.missed)
        yield steps, players, players


def telling_steps(run: Run) -> Ints:
    """Return about 40 steps, in stretches around the moments that matter most."""
    struck = np.zeros(run.steps)
    for steps, _, _ in strikes(run):
        np.add.at(struck, steps, 1)
    moments: list[int] = []
    for moment in _moments(run, struck):
        if len(moments) < _MOMENTS and all(abs(moment - other) > _LEAD for other in moments):
            moments.append(moment)
    starts = np.array(moments or [0]) - _LEAD
    # Lengthen the stretches, which may merge, until they fill the picture.
    for length in range(_STEPS // _MOMENTS, _STEPS + 1):
        firsts = np.clip(starts, 0, max(run.steps - length, 0))
        shown = np.unique(firsts[:, None] + np.arange(min(length, run.steps)))
        if len(shown) >= _STEPS:
            break
    return shown


def telling_players(run: Run, steps: Ints) -> tuple[list[int], list[int]]:
    """Return the indices of the players whose news was struck most in these steps, and of those
    who were to get it. The worst off come first."""
    counts = np.zeros((2, run.problem.players))
    for when, *players in strikes(run):
        for count, who in zip(counts, players, strict=True):
            np.add.at(count, who[np.isin(when, steps)], 1)
    senders, receivers = (np.argsort(-c, kind="stable")[: np.count_nonzero(c)] for c in counts)
    return senders.tolist(), receivers.tolist()


def _moments(run: Run, struck: Array) -> Iterator[int]:
    """Yield the onset of trouble, timed faults' first and last strikes, and the worst spell."""
    if run.trouble:
        yield max(run.trouble.start - _LEAD, 0)
    timed = [f for f in run.settings.faults if (f.start or f.stop) and f.start < run.steps]
    spans = [f.start + np.flatnonzero(struck[f.start : f.stop]) for f in timed]
    yield from (int(span[0]) for span in spans if len(span))
    yield from (int(span[-1]) for span in spans if len(span) and span[-1] < run.steps - 1)
    yield from (f.start for f, span in zip(timed, spans, strict=True) if not len(span))
    for fault in timed:
        struck[fault.start : fault.stop] = 0
    if struck.any():
        busiest = int(
            np.convolve(struck, np.ones(_STEPS // _MOMENTS))[_STEPS // _MOMENTS - 1 :].argmax()
        )
        yield busiest + int(np.flatnonzero(struck[busiest:])[0])
