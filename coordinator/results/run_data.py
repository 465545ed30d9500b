"""The signals of a recording as arrays, and the figures that follow from them alone."""

from collections.abc import Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from hoplqg.arrays import Array, Ints, Mask, owners
from hoplqg.laws.interface import Controller
from hoplqg.problem import Problem

from ..plan import Plan
from ..recording.costs import Costs
from ..recording.trajectory import Outcome, Trajectory, write_csv
from ..settings import Settings
from .assumptions import broken_assumptions
from .intervals import Interval, over_steps, ruled_by_transients
from .responses import Response, responses_of
from .safety import Breach, first_breach
from .string_gains import StringGains, measure_gains
from .trouble import transient_starts

_ROUNDING = 1e-9
"""A value that is steered to its limit or its set point gets there only so nearly."""


class RunData:
    """The signals and costs of a run. Its twin and its run with the law have these too."""

    def __init__(self, folder: Path, plan: Plan, outcome: Outcome) -> None:
        self.folder, self.plan, self.outcome = folder, plan, outcome
        self.trajectory = Trajectory(folder, plan.problem)
        self.steps = self.trajectory.steps

    @property
    def problem(self) -> Problem:
        """The problem that was run."""
        return self.plan.problem

    @property
    def controller(self) -> Controller:
        """The gains of the run's law."""
        return self.plan.controller

    @property
    def settings(self) -> Settings:
        """The seed, the faults and the other arguments of ``run``."""
        return self.plan.settings

    @property
    def status(self) -> str:
        """``done``, ``diverged``, ``failed``, ``interrupted`` or ``unfinished``."""
        return self.outcome.status

    @property
    def cause(self) -> str | None:
        """Why the run failed or diverged."""
        return self.outcome.cause

    @cached_property
    def x(self) -> Array:
        """The states, (steps + 1, n)."""
        return self.trajectory.read("x")

    @cached_property
    def u(self) -> Array:
        """The inputs as applied, (steps, q)."""
        return self.trajectory.read("u")

    @cached_property
    def y(self) -> Array:
        """The measurements, (steps, p); NaN where a sensor dropped out."""
        return self.trajectory.read("y")

    @cached_property
    def setpoints(self) -> Array:
        """The set points, (steps, p); NaN for an output that is not held."""
        return self.problem.setpoints_at(np.arange(self.steps))

    @cached_property
    def announced(self) -> Array:
        """Likewise the announced ones, which give way while an input is at its limit."""
        announced = np.full_like(self.setpoints, np.nan)
        if self.problem.tracking:
            announced[:, self.problem.tracking.outputs] = self.trajectory.read("r")
        return announced

    @cached_property
    def disturbances(self) -> Array:
        """The value of each of the problem's disturbances, a row a step."""
        return self.problem.disturbance_schedule.at(np.arange(self.steps))

    @cached_property
    def at_limit(self) -> dict[str, float]:
        """The share of the steps at which each actuator that has a limit was at it, by name."""
        return _at_limit(self.problem, self.trajectory)

    @cached_property
    def given_up(self) -> dict[str, float]:
        """Likewise the share at which each set point gave way to a limit."""
        return _given_up(self.problem, self.trajectory)

    @cached_property
    def unsafe(self) -> Breach | None:
        """The first signal that left its safe range; None if none did."""
        return first_breach(self.problem, self.trajectory)

    @cached_property
    def responses(self) -> list[Response]:
        """Overshoot, settling time, error and travel after each change of set point or load."""
        if self.status == "diverged":
            return []
        return responses_of(self.problem, self.trajectory, self.settings.noise)

    @cached_property
    def string_gains(self) -> StringGains | None:
        """The gains along ``signals.string``; None without one, or if the run cannot show them."""
        if not self.problem.string or self.status == "diverged":
            return None
        return measure_gains(self.problem, self.x)

    @cached_property
    def missed(self) -> Mask:
        """Where the plant applied the fallback in place of an input, (steps, players)."""
        return self.trajectory.read("missed") > 0

    @cached_property
    def timing(self) -> Array:
        """In real time, (steps, 2) seconds: how late each tick left, and when all had answered.

        The second is NaN at a step at which an input missed its deadline.
        """
        return self.trajectory.read("timing")

    @cached_property
    def stage_costs(self) -> Array:
        """The cost of each step."""
        costs = Costs(self.problem)
        with np.errstate(over="ignore", invalid="ignore"):  # The last step of a run that diverged.
            found = np.concatenate([[], *(costs.stage(*piece) for piece in self._costed())])
            return found if self.problem.Qdu is None else found + self._move_costs().sum(axis=0)

    @cached_property
    def player_costs(self) -> Array:
        """Each player's part of the mean of those."""
        costs = Costs(self.problem)
        total = np.zeros(self.problem.players)
        if self.problem.Qdu is not None:
            total += costs.moves_by_player(self._move_costs())
        return sum((costs.by_player(*piece) for piece in self._costed()), total) / (self.steps or 1)

    @cached_property
    def cost_per_step(self) -> float | None:
        """The measured cost over the steps done; None if there are none, or the run diverged."""
        if self.steps == 0 or self.status == "diverged":
            return None
        last = self.trajectory.read("x", self.steps).T
        total = self.stage_costs.sum() + Costs(self.problem).terminal(self.steps, last).sum()
        return float(total / self.steps) if np.isfinite(total) else None

    @cached_property
    def cost_interval(self) -> Interval | None:
        """Where the mean of that cost over all noise lies, with 95% confidence.

        It is None with no noise or no cost, for fewer than 8 steps, and where most of the cost is
        the passing response to x0, a load or a set point.
        """
        if self.cost_per_step is None or not self.settings.noise or self.mostly_transients:
            return None
        return over_steps(self.stage_costs, self.cost_per_step, self.transient_starts, cost=True)

    def difference_from(self, other: "RunData") -> Interval | None:
        """Return the like interval for this run's cost less that of one with the same noise."""
        if not (self.cost_interval and other.cost_interval):
            return None
        assert self.cost_per_step is not None and other.cost_per_step is not None
        mean = self.cost_per_step - other.cost_per_step
        return over_steps(
            self.stage_costs - other.stage_costs, mean, self.transient_starts, cost=False
        )

    @property
    def mostly_transients(self) -> bool:
        """Whether most of the cost is the passing response to x0, a load or a set point."""
        if not (self.cost_per_step and self.transient_starts):
            return False
        return ruled_by_transients(self.stage_costs, self.transient_starts)

    @property
    def transient_starts(self) -> list[int]:
        """The steps at which x0, a load or a set point moved the plant."""
        return transient_starts(self.problem, self.steps)

    @cached_property
    def missed_inputs(self) -> int:
        """How many inputs the plant had to replace."""
        return int(sum(piece.sum() for (piece,) in self.trajectory.pieces("missed")))

    @cached_property
    def broken_assumptions(self) -> list[str]:
        """Which of the things that the law's design takes for granted were not so in this run."""
        late = self.settings.rate and self.missed_inputs
        return broken_assumptions(self.plan, deadlines=late, limits=any(self.at_limit.values()))

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write x, u, y and the set points, a row a step, under their names and units."""
        write_csv(Path(path), self.problem, self.trajectory)

    def _move_costs(self) -> Array:
        u = np.vstack([self.problem.input_before, self.u]).T
        return Costs(self.problem).moves(u[:, 1:], u[:, :-1])

    def _costed(self) -> Iterator[tuple[Ints, Array, Array]]:
        for steps, (x, u) in self.trajectory.numbered_pieces("x", "u"):
            yield steps, x.T, u.T


def _at_limit(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """Return how often each actuator that has a limit was at it."""
    if not (problem.limits and trajectory.steps):
        return {}
    low, high = ends = np.array(problem.input_range)
    slack = _ROUNDING * np.where(np.isfinite(ends), abs(ends) + abs(problem.point("u")), 0).max(0)
    du_max = np.full(len(low), np.inf) if problem.du_max is None else problem.du_max
    counts, before = np.zeros(len(low)), problem.input_before
    for (u,) in trajectory.pieces("u"):
        at_full_speed = abs(np.diff(u, axis=0, prepend=[before])) >= du_max * (1 - _ROUNDING)
        counts += ((u <= low + slack) | (u >= high - slack) | at_full_speed).sum(axis=0)
        before = u[-1]
    limited = np.flatnonzero(np.isfinite([*ends, du_max]).any(axis=0)).tolist()
    return {problem.signal("u", j).name: float(counts[j] / trajectory.steps) for j in limited}


def _given_up(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """Return how often each held output's announced set point fell short of the true one."""
    if not (problem.limits and problem.tracking and trajectory.steps):
        return {}
    held, done = problem.tracking.outputs, trajectory.steps
    who = owners(problem.outputs)[held]  # Where one of them is silent, its old r is repeated.
    counts, size = np.zeros(len(held)), abs(problem.point("y")[held])
    for steps, (r, missed) in trajectory.numbered_pieces("r", "missed"):
        true = problem.setpoints_at(steps)[:, held]
        size = np.maximum(size, abs(r).max(axis=0))
        counts += ((abs(r - true) > _ROUNDING * size) & (missed[:, who] == 0)).sum(axis=0)
    return {problem.signal("y", i).name: float(n / done) for i, n in zip(held, counts, strict=True)}
