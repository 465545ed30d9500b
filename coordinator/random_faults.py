"""A check under random faults: which faults count, the runs it takes, and the critical loss."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from hoplqg.errors import InputError
from hoplqg.faults import Crash, Fault, Loss, Outage, Saturation, Stall, Trace
from hoplqg.problem.sizes import MAX_CHECKED_LOOP

from .analysis import loop_of, time_invariant
from .plan import Plan
from .splitting import MeanSquare, mean_square, state_size, steps_to_settle

_LOG = logging.getLogger("hoplqg.check")

# Work is counted in the numbers of all the runs' states, summed over the steps.
_WORK, _SEARCH_WORK, _DRAWN_WORK = 3e9, 1e9, 3e8
"""For the faults that were given, some ten seconds; for each loss of a search; and of a picture."""
_MOST_WORK = 1.2e10
"""What a large loop may take in their place: about a minute."""
_PLAYER_WORK = 800
"""What a player's step takes in one run, besides its numbers."""
_FEWEST_RUNS, _MOST_RUNS = 250, 4000
_FEWEST_STEPS, _AMPLE_STEPS, _MOST_STEPS = 100, 240, 3000

_LOSSES = 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 1.0
"""Tried in turn, since a loop that is stable with dead links may not be with poor ones."""
_HALVINGS, _NARROW = 7, 0.1
_DRAWN = 0.0, 0.02, 0.05, 0.1, 0.2, 0.4
"""The losses of a report, where no search has left enough."""
TOO_LARGE = "left out, as the loop is too large"


class CriticalLoss(NamedTuple):
    """The loop is stable in mean square at ``low``, and not at ``high``."""

    low: float
    high: float | None
    """None if no loss was beyond doubt."""


class UnderLoss(NamedTuple):
    loss: float
    figures: MeanSquare


class RandomFaults:
    """Judges a plan in the long run. ``radius`` is that of its loop with no faults, if known.

    Each answer comes with the reason for whatever it lacks.
    """

    def __init__(self, plan: Plan, radius: float | None) -> None:
        # With nothing but the noise to move it, the loop is linear and rests at zero.
        problem = replace(
            plan.problem, limits=None, operating_point={}, x0=None, u0=None, loads=(), setpoints=()
        )
        given = plan.settings.faults
        counted = [fault for fault in given if _counts(fault)]
        self._faults = [replace(fault, start=0, stop=None) for fault in counted if not fault.idle]
        self._plan = replace(plan, problem=problem).having(faults=())
        self._growth = radius**2 if radius and radius < 1 else 0.0
        self._is_analysed = radius is not None
        self._tried: dict[float, MeanSquare] = {}
        self.remarks = []
        if any(fault.start or fault.stop for fault in counted):
            self.remarks.append("Faults with a start or a stop are taken to last for ever.")
        if ignored := [str(fault) for fault in given if not _counts(fault)]:
            self.remarks.append(
                f"Left out, as faults that pass, offsets or limits: {'; '.join(ignored[:5])}."
            )

    @property
    def tried(self) -> tuple[UnderLoss, ...]:
        return tuple(UnderLoss(*each) for each in sorted(self._tried.items(), key=lambda e: e[0]))

    def judge(self) -> tuple[MeanSquare | None, str | None]:
        """Return the figures under the plan's own faults."""
        _LOG.info("Splitting runs under the faults")
        if not (found := self._under(self._faults, _WORK)):
            return None, TOO_LARGE
        if not time_invariant(self._faults):
            _, steps = self._effort(self._faults, _WORK)
            if steps < _period(self._faults):
                self.remarks.append(f"Only the first {2 * steps:,} steps of a trace were tried.")
            # The faults may make the mean settle more slowly than those steps allowed for.
            self._growth = max(self._growth, found.growth if found.stable else 0)
            if self._effort(self._faults, _WORK)[1] > 1.5 * steps:
                found = self._under(self._faults, _WORK) or found
        is_unsettled = found.stable and found.cost_per_step is None
        return found, "its mean settles too slowly for a cost" if is_unsettled else None

    def critical_loss(self) -> tuple[CriticalLoss | None, str | None]:
        """Return the first loss on all links at which stability ends, beside the other faults."""
        if not self._plan.links:
            return None, "there are no links"
        if not (self._fits(self._with_loss(0.5), _MOST_WORK / 2) and self._at(0.0)):
            return None, TOO_LARGE
        if self._tried[0.0].stable is False:
            return CriticalLoss(0.0, 0.0), None
        high = next((loss for loss in _LOSSES if self._stable_at(loss) is False), None)
        if high is None and all(each.stable for each in self._tried.values()):
            return None, "stable in mean square at each loss that was tried, from 0 to 100%"
        if high is None:
            doubtful = min(loss for loss, each in self._tried.items() if not each.stable)
            why = f"too close to tell at a loss of {doubtful:.0%}, and nowhere clearly unstable"
            return CriticalLoss(self._range(doubtful).low, None), why
        for _ in range(_HALVINGS):
            found = self._range(high := min(self._unstable()))
            # Between them may lie losses that are too close to tell, so each end is narrowed.
            ends = [*pairwise(sorted(loss for loss in self._tried if found.low <= loss <= high))]
            left, right = max(ends[0], ends[-1], key=lambda pair: pair[1] - pair[0])
            if right - left < _NARROW * high:
                break
            self._at(round((left + right) / 2, 6))
        return self._range(min(self._unstable())), None

    def cost_against_loss(self, known: Sequence[UnderLoss]) -> tuple[UnderLoss, ...]:
        """Return these figures, and more until there are enough costs to draw."""
        self._tried = dict(known)
        has_enough = sum(each.cost_per_step is not None for each in self._tried.values()) > 3
        if self._plan.links and not has_enough and self._fits(self._with_loss(0.5), _WORK):
            for loss in _DRAWN:
                if loss < min(self._unstable(), default=1):
                    self._at(loss, _DRAWN_WORK)
        return self.tried

    def _unstable(self) -> list[float]:
        return [loss for loss, each in self._tried.items() if each.stable is False]

    def _range(self, high: float) -> CriticalLoss:
        stable = [loss for loss, each in self._tried.items() if each.stable and loss < high]
        return CriticalLoss(max(stable, default=0.0), high)

    def _stable_at(self, loss: float) -> bool | None:
        found = self._at(loss)
        return found.stable if found else None

    def _at(self, loss: float, work: float = _SEARCH_WORK) -> MeanSquare | None:
        if loss not in self._tried:
            _LOG.info("Splitting runs at a loss of %.3g%%", 100 * loss)
            if found := self._under(self._with_loss(loss), work):
                self._tried[loss] = found
        return self._tried.get(loss)

    def _with_loss(self, loss: float) -> list[Fault]:
        others = [f for f in self._faults if not (isinstance(f, Loss) and f.link is None)]
        return [*others, Loss(probability=loss)] if loss else others

    def _under(self, faults: Sequence[Fault], work: float) -> MeanSquare | None:
        plan = self._plan.having(faults=faults)
        if self._is_analysed and time_invariant(faults):
            with suppress(InputError):
                loop = loop_of(plan)
                found = replace(loop, law=loop.law.lasting()).stationary(MAX_CHECKED_LOOP)
                error = None if found.cost_per_step is None else found.cost_error
                growth = found.spectral_radius**2
                return MeanSquare(found.stable, growth, 0.0, found.cost_per_step, error)
        if not self._fits(faults, _MOST_WORK):
            return None
        return mean_square(plan, *self._effort(faults, work), self._growth)

    def _effort(self, faults: Sequence[Fault], work: float) -> tuple[int, int]:
        """Return the runs and the steps that this work buys, but no fewer than will do."""
        run_steps = work / self._step_work(faults)
        needed = max(steps_to_settle(self._growth), 2 * _period(faults))
        ample = min(_AMPLE_STEPS, run_steps / _MOST_RUNS)
        affordable = min(_MOST_STEPS, run_steps / _FEWEST_RUNS)
        steps = int(max(min(max(needed, ample), affordable), _FEWEST_STEPS))
        return int(min(max(run_steps / steps, _FEWEST_RUNS), _MOST_RUNS)), steps

    def _fits(self, faults: Sequence[Fault], work: float) -> bool:
        """Whether the fewest runs and steps take no more than this work."""
        most = work / (_FEWEST_RUNS * _FEWEST_STEPS)
        if _PLAYER_WORK * self._plan.problem.players > most:  # Even a trial batch would be slow.
            return False
        return self._step_work(faults) <= most

    def _step_work(self, faults: Sequence[Fault]) -> int:
        """Return the work of one run's step with noise, and one without."""
        numbers = state_size(self._plan.having(faults=faults))
        return 2 * (numbers + _PLAYER_WORK * self._plan.problem.players)


def _counts(fault: Fault) -> bool:
    """Whether a fault bears on the stability of a linear loop in the long run."""
    passes = isinstance(fault, Outage | Stall | Crash) and fault.stop is not None
    return not (passes or fault.push or isinstance(fault, Saturation))


def _period(faults: Sequence[Fault]) -> int:
    return max((len(fault.delays) for fault in faults if isinstance(fault, Trace)), default=0)
