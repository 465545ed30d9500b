"""A recorded run: its folder, and its results as arrays and figures."""

from dataclasses import asdict, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hoplqg import __version__, store
from hoplqg.arrays import Array, Mask
from hoplqg.errors import InputError
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Controller, load_gains
from hoplqg.problem import Problem

from ..batch import simulate
from ..costs import Costs
from ..loop import analyse, linear_part
from ..plan import Plan, user_code
from ..settings import Settings
from . import saturation
from .folders import claim_folder
from .outcome import Outcome
from .table import write_csv
from .trajectory import ARCHIVE, Trajectory

MANIFEST = "run.json"


class Run:
    """A run's results, read from its folder when asked for. ``run`` and ``open_run`` return one.

    Attributes
    ----------
    folder
        The recording.
    steps
        How many steps were done.
    release
        The version of hoplqg that made the run.
    """

    def __init__(
        self, folder: Path, plan: Plan, outcome: Outcome, release: str = __version__
    ) -> None:
        self.folder, self.plan, self.outcome, self.release = folder, plan, outcome, release
        self.trajectory = Trajectory(folder, plan.problem)
        self.steps = self.trajectory.steps

    def __repr__(self) -> str:
        return f"<Run of {self.problem.name}: {self.status} after {self.steps} steps>"

    @property
    def problem(self) -> Problem:
        return self.plan.problem

    @property
    def controller(self) -> Controller:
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
    def at_limit(self) -> dict[str, float]:
        """The share of the steps at which each actuator that has a limit was at it, by name."""
        return saturation.at_limit(self.problem, self.trajectory)

    @cached_property
    def given_up(self) -> dict[str, float]:
        """Likewise the share at which each set point gave way to a limit."""
        return saturation.given_up(self.problem, self.trajectory)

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
        return Costs(self.problem).stage(np.arange(self.steps), self.x[: self.steps].T, self.u.T)

    @cached_property
    def cost_per_step(self) -> float | None:
        """The measured cost over the steps done; None if there are none, or the run diverged."""
        if self.steps == 0 or self.status == "diverged":
            return None
        costs, total, done = Costs(self.problem), 0.0, 0
        for x, u in self.trajectory.pieces("x", "u"):
            total += costs.stage(done + np.arange(len(u)), x.T, u.T).sum()
            done += len(u)
        total += costs.terminal(done, self.trajectory.read("x", done).T).sum()
        return float(total / self.steps) if np.isfinite(total) else None

    @cached_property
    def expected_cost_per_step(self) -> float | None:
        """The exact cost of the run's law on the linear plant, from noise alone.

        Faults, loads, limits, set points, x0 and users' classes are not in it.
        It is None if the true plant makes
        the loop unstable, or is too large to analyse.
        """
        cost: float | None = self._fault_free["cost_per_step"]
        return cost

    @cached_property
    def optimum_cost_per_step(self) -> float | None:
        """With users' policies, the measured cost of the run's law under the same noise."""
        plant_class = self.problem.plant_class
        if not (self.problem.policies and self.steps) or (plant_class and not plant_class.allowed):
            return None
        if self.controller.law == NO_LAW:
            return None
        plan = replace(
            self.plan.having(steps=self.steps), problem=replace(self.problem, policies={})
        )
        cost = float(simulate(plan, self.settings.seed, 1)[0])
        return cost if np.isfinite(cost) else None

    @cached_property
    def _fault_free(self) -> dict[str, Any]:
        return analyse(replace(self.plan.having(faults=()), problem=linear_part(self.problem)))

    @cached_property
    def _loop(self) -> dict[str, Any]:
        differs = self.settings.faults or user_code(self.problem)
        return analyse(self.plan) if differs else self._fault_free

    def save_csv(self, path: str | PathLike[str]) -> None:
        """Write x, u, y and the set points, a row a step, under their names and units."""
        write_csv(Path(path), self.problem, self.trajectory)

    def summary(self) -> dict[str, Any]:
        """Return the object that ``run --json`` prints, apart from the audit."""
        outcome, settings = self.outcome, self.settings
        missed = int(sum(piece.sum() for (piece,) in self.trajectory.pieces("missed")))
        return {
            "status": outcome.status,
            "cause": outcome.cause,
            "problem": self.problem.name,
            "pattern": self.controller.pattern,
            **self.controller.choices(),
            "steps": self.steps,
            "seed": settings.seed,
            "cost_per_step": self.cost_per_step,
            "expected_cost_per_step": self.expected_cost_per_step,
            "optimum_cost_per_step": self.optimum_cost_per_step,
            "loop": self._loop,
            "at_limit": self.at_limit,
            "given_up": self.given_up,
            "optimal": self.controller.optimal,
            "steps_per_second": self.steps / outcome.seconds if outcome.seconds else None,
            "started": outcome.started,
            "missed_deadlines": missed if settings.rate else 0,
            "missed_inputs": missed,
            "jitter_ms": _percentiles(self.timing[:, 0]) if settings.rate else None,
            "latency_ms": _percentiles(self.timing[:, 1]) if settings.rate else None,
            "dropped_by_plant": outcome.dropped,
            "not_enforced": list(outcome.not_enforced),
            "folder": str(self.folder),
        }


def open_run(folder: str | PathLike[str], *, allow_code: bool = False) -> Run:
    """Open a recorded run, even one whose launcher was killed. This runs no code from it."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} holds no recorded run: there is no {MANIFEST}. "
            "Give the folder that `hoplqg run --out` wrote."
        )
    manifest = store.read_json(folder / MANIFEST, "run")
    stored, gains = store.load(folder / "problem.npz", "problem"), load_gains(folder / "gains.npz")
    with store.restoring(folder):
        problem = Problem.restore(stored, allow_code=allow_code)
        plan = Plan(
            problem, gains, Settings.restore(manifest["settings"]), bytes.fromhex(manifest["run"])
        )
        run = Run(folder, plan, Outcome(**manifest["outcome"]), manifest["hoplqg"])
    if gains.fingerprint != problem.fingerprint():
        raise InputError(
            f"{folder / 'gains.npz'} belongs to another problem. Restore the run's own."
        )
    if run.status in ("done", "diverged") and not run.steps:
        raise InputError(f"{folder / ARCHIVE} is missing or empty. Restore it from a copy.")
    return run


def as_run(run: Run | str | PathLike[str], *, allow_code: bool = False) -> Run:
    return run if isinstance(run, Run) else open_run(run, allow_code=allow_code)


def begin_recording(folder: Path, plan: Plan) -> None:
    """Write all that is known before step 0, so that a run cut short can still be read."""
    claim_folder(folder, "problem.npz")
    store.save(folder / "problem.npz", "problem", plan.problem.stored())
    plan.controller.save(folder / "gains.npz")
    _write_manifest(folder, plan, Outcome("unfinished"))


def end_recording(folder: Path, plan: Plan, outcome: Outcome) -> Run:
    """Close the recording. On a full disk the logs stay as they are, and remain readable."""
    try:
        _write_manifest(folder, plan, outcome)
        Trajectory(folder, plan.problem).pack()
    except InputError as error:
        if outcome.status != "failed":
            outcome = Outcome("failed", str(error))
    return Run(folder, plan, outcome)


def _write_manifest(folder: Path, plan: Plan, outcome: Outcome) -> None:
    # The window that was in force is stored, so the logs' layout never rests on a default.
    settings = plan.settings.stored() | {"window": plan.window}
    details = {"settings": settings, "outcome": asdict(outcome)}
    store.write_json(
        folder / MANIFEST, "run", {"hoplqg": __version__, "run": plan.run.hex()} | details
    )


def _percentiles(seconds: Array) -> dict[str, float] | None:
    seconds = seconds[np.isfinite(seconds)]
    if not len(seconds):
        return None
    levels = np.percentile(1000 * seconds, [50, 90, 99, 100]).tolist()
    return dict(zip(("p50", "p90", "p99", "max"), levels, strict=True))
