"""A run as its page knows it: the recent signals, the figures so far, and what was done to it.

All open pages share one of these. It reads the recording as that grows, and keeps a fixed number
of points however long the run lasts.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from math import ceil, exp, nan
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from hoplqg.arrays import Array, Ints, Mask
from hoplqg.coordinator.recording.costs import Costs
from hoplqg.coordinator.recording.trajectory import Trajectory
from hoplqg.coordinator.results.run import open_run
from hoplqg.errors import InputError
from hoplqg.faults import Crash, Fault, Stall
from hoplqg.plant.steering import REFUSED, Action
from hoplqg.problem import Problem

from ..reports.signals import Panel, panels_of
from ..reports.style import short

KEPT = 400
"""Points of each curve."""
LINES = 10
"""A panel of more signals than this shows only their range and their mean."""
_POINTS_A_SECOND = 20
_RECENT = 3.0
"""Figures "of late" forget at this time constant, in seconds."""
_AT_ONCE = 1 << 20
"""About so many states are read in one go."""
_LOGGED = 200
_APART = 3
"""Up to this many signals of one family keep the panel each that a report gives them."""

Request: TypeAlias = Callable[[], tuple[Action, str]]
"""Returns an action on the run as it then stands, and what it does in words; or refuses."""
Reply: TypeAlias = Callable[[str, bool], None]
"""Takes a sentence on what became of a request, and whether it was done."""


class Done(NamedTuple):
    step: int
    words: str


class LiveRun:
    """Call :meth:`read` often, and :meth:`taken` with the step of each action that was sent.

    Attributes
    ----------
    plan
        That of the run, with the actions so far.
    steps, points
        How many steps have been read, and how many points they gave. A point stands for ``stride``
        steps.
    curves
        The last points, by the names that :meth:`_points` gives them.
    latest
        The last step's "y" and "u", and under "r" its set points.
    player_costs, player_misses
        Of late, each player's part of a step's cost, and the share of deadlines that it missed.
    """

    def __init__(self, folder: Path, pace: float, send: Callable[[Action], None]) -> None:
        self._run, self._send = open_run(folder), send
        self.folder, self.pace, self.plan = folder, pace, self._run.plan
        problem = self.plan.problem
        self.panels = _panels(problem, "y") + _panels(problem, "u")
        self.stride, self.period = ceil(pace / _POINTS_A_SECOND), problem.sample_time or 1
        self.own_loads = len(problem.loads)
        self.steps = self.points = self.missed = 0
        self.curves: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=KEPT))
        self.latest: dict[str, Array] = {}
        self.player_costs, self.player_misses = np.zeros((2, problem.players))
        self.exact_cost: float | None = None
        self.log: deque[Done] = deque(maxlen=_LOGGED)
        self.ending: tuple[str, str | None] | None = None
        self._costs, self._total = Costs(problem), 0.0
        self._requests: deque[tuple[Request, Reply]] = deque()
        self._sent: tuple[Action, str, Reply] | None = None
        self._stopping = False

    @property
    def cost_so_far(self) -> float | None:
        return self._total / self.steps if self.steps else None

    @property
    def now(self) -> int:
        """The newest step that is known. An action's step is known a little before it is read."""
        return max(self.steps, self.log[-1].step if self.log else 0)

    def acting(self) -> dict[int, Fault]:
        """Return the faults that are at work, by their places in the run's list."""
        return {
            n: fault
            for n, fault in enumerate(self.plan.settings.faults)
            if fault.start <= self.now < (fault.stop or np.inf) and not fault.idle
        }

    def find_exact_cost(self) -> None:
        """This may take long, so call it in a thread."""
        self.exact_cost = self._run.expected_cost_per_step

    def ask(self, request: Request, reply: Reply) -> None:
        """Actions go to the plant one at a time, since each builds on those before."""
        self._requests.append((request, reply))
        self._send_next()

    def taken(self, step: int) -> None:
        assert self._sent
        (action, words, reply), self._sent = self._sent, None
        before, self.plan = self.plan, self.plan.after(action, step)
        if step == REFUSED:
            reply("This plant has no state that a load could be added to.", False)
        elif self.plan is before:
            reply("The run ends before that could take effect.", False)
        else:
            self._stopping |= action.ends_run
            self.log.append(Done(step, words))
            reply(f"Step {step:,}: {words}.", True)
        if self.plan.problem is not before.problem:
            self._costs = Costs(self.plan.problem)
        self._send_next()

    def end(self, status: str, cause: str | None) -> None:
        self._sent = None
        self.read()
        self.ending = status, cause

    def read(self) -> None:
        """Take in the steps that the plant has recorded since the last call."""
        if self._sent and (
            self._sent[0].setpoint or self._sent[0].load or self._sent[0].ended_loads
        ):
            return  # Those steps may already count their cost from another steady state.
        trajectory = Trajectory(self.folder, self.plan.problem)
        most = self.stride * ceil(_AT_ONCE / self.stride / sum(self.plan.problem.states))
        while count := min((trajectory.steps - self.steps) // self.stride * self.stride, most):
            start, stop = self.steps, self.steps + count
            rows = {name: trajectory.read(name, start, stop) for name in ("x", "u", "y", "missed")}
            with np.errstate(all="ignore"):  # A run that diverges overflows.
                self._take(np.arange(start, stop), rows)

    def _take(self, steps: Ints, rows: dict[str, Array]) -> None:
        x, u = rows["x"].T, rows["u"].T
        first = self.latest["u"] if self.latest else self.plan.problem.input_before
        moves = self._costs.moves(u, np.column_stack([first, u[:, :-1]]))
        costs = self._costs.stage(steps, x, u) + moves.sum(axis=0)
        totals = self._total + costs.cumsum()
        rows["r"] = self.plan.problem.setpoints_at(steps)
        faulty, absent = self._faults_at(steps)
        last = slice(self.stride - 1, None, self.stride)
        points = {
            "time": self.period * steps[last],
            "cost": costs.reshape(-1, self.stride).mean(axis=1),
            "so far": (totals / (steps + 1))[last],
            "faulty": 1.0 * faulty.reshape(-1, self.stride).any(axis=1),
        }
        for panel in self.panels:
            points |= _points(panel, rows[panel.kind][last], rows["r"][last])
        for name, values in points.items():
            self.curves[name].extend(np.where(np.isfinite(values), values, nan)[-KEPT:].tolist())

        new = max(1 - exp(-len(steps) / (_RECENT * self.pace)), len(steps) / (steps[-1] + 1))
        by_player = self._costs.by_player(steps, x, u) + self._costs.moves_by_player(moves)
        self.player_costs += new * (by_player / len(steps) - self.player_costs)
        late = rows["missed"] * ~absent
        self.player_misses += new * (late.mean(axis=0) - self.player_misses)
        self.latest = {name: rows[name][-1] for name in "yur"}
        self.missed += int(rows["missed"].sum())
        self._total, self.steps = float(totals[-1]), int(steps[-1]) + 1
        self.points += len(points["time"])

    def _faults_at(self, steps: Ints) -> tuple[Mask, Mask]:
        """Return whether a passing fault acted at each step, and which players were down then."""
        faulty = np.zeros(len(steps), bool)
        absent = np.zeros((len(steps), self.plan.problem.players), bool)
        for fault in self.plan.settings.faults:
            if steps[0] < (stop := fault.stop or np.inf) and not fault.idle:
                during = (fault.start <= steps) & (steps < stop)
                faulty |= during & bool(fault.start or fault.stop)
                if isinstance(fault, Stall | Crash):
                    absent |= np.outer(during, fault.targets(self.plan.problem, []))
        return faulty, absent

    def _send_next(self) -> None:
        while self._requests and not self._sent:
            request, reply = self._requests.popleft()
            try:
                if self._stopping or self.ending:
                    raise InputError("The run is over.")
                action, words = request()
            except InputError as error:
                reply(f"{str(error)[0].upper()}{str(error)[1:]} Nothing was changed.", False)
            else:
                self._sent = action, words, reply
                self._send(action)


def _panels(problem: Problem, kind: str) -> list[Panel]:
    """Return a report's panels, but joined and titled by family, so that more fit on a screen.

    A family has one unit, and names that differ only in the last word, as "gap 1" and "gap 2".
    """
    families: dict[tuple[str, str], list[Panel]] = defaultdict(list)
    for panel in panels_of(problem, kind):
        names = (problem.signal(kind, column).name for column in panel.columns)
        stem, *others = {name.rpartition(" ")[0] for name in names}
        families["" if others else short(stem, 44), panel.unit].append(panel)
    found = []
    for (stem, unit), panels in families.items():
        columns = sorted(column for panel in panels for column in panel.columns)
        found += [Panel(kind, columns, stem, unit)] if stem and len(columns) > _APART else panels
    return found


def curve_names(panel: Panel) -> list[str]:
    """Return the names of a panel's curves: one a signal, or else the least, mean and most."""
    if len(panel.columns) <= LINES:
        return [f"{panel.kind}{column}" for column in panel.columns]
    return [f"{panel.kind}{panel.columns[0]} {part}" for part in ("least", "mean", "most")]


def _points(panel: Panel, signals: Array, setpoints: Array) -> dict[str, Array]:
    """Return the curves of a panel, and under "r" and its column those of any set points."""
    values = signals[:, panel.columns]
    if len(panel.columns) > LINES:
        mean = np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1)
        band = np.fmin.reduce(values, axis=1), mean, np.fmax.reduce(values, axis=1)
        return dict(zip(curve_names(panel), band, strict=True))
    held = [c for c in panel.columns if panel.kind == "y" and np.isfinite(setpoints[0, c])]
    curves = dict(zip(curve_names(panel), values.T, strict=True))
    return curves | {f"r{column}": setpoints[:, column] for column in held}
