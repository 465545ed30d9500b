"""A recorded run: its folder, and its results as arrays and figures."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hoplqg import __version__
from hoplqg.arrays import Array
from hoplqg.errors import HoplqgError, InputError
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Progress, load_gains
from hoplqg.problem import Problem, storage

from ..analysis import analyse, linear_part
from ..plan import Plan, user_code
from ..recording.folders import claim_folder
from ..recording.trajectory import ARCHIVE, Outcome, Trajectory
from ..settings import Settings
from .run_data import LOG, RunData, simulated
from .trouble import Trouble, find_trouble

MANIFEST = "run.json"
TWIN = "twin"

Rerun: TypeAlias = Callable[[Plan, Path, Progress], object]
"""Records another plan in another folder, with the same backend and confinement."""


class Run(RunData):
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
        super().__init__(folder, plan, outcome)
        self.release = release
        self.rerun: Rerun | None = None

    def __repr__(self) -> str:
        return f"<Run of {self.problem.name}: {self.status} after {self.steps} steps>"

    @cached_property
    def expected_cost_per_step(self) -> float | None:
        """The exact cost of the run's law on the linear plant, from noise alone.

        Faults, loads, limits, set points, x0 and users' classes are not in it. It is None if the
        true plant makes the loop unstable, or is too large to analyse.
        """
        cost: float | None = self._fault_free["cost_per_step"]
        return cost

    @property
    def needs_twin(self) -> bool:
        """Whether the run had faults or missed deadlines, and was not cut short."""
        return self.outcome.ended and bool({"faults", "deadlines"} & {*self.broken_assumptions})

    @cached_property
    def twin(self) -> RunData | None:
        """After faults or missed deadlines, the same seed and steps in lock-step with no faults.

        A twin with users' classes is run as this run was, and kept in its folder. So a recording
        that was opened later has one only if it was asked for at the time.
        """
        if not self.needs_twin:
            return None
        plan = self.plan.having(steps=self.steps, faults=(), rate=None, window=None, compiled=False)
        if not user_code(self.problem):
            return simulated(plan, "the fault-free twin")
        # A plant's class that runs in real time may be real hardware.
        hardware = self.problem.plant_class and self.settings.rate
        folder = self.folder / TWIN
        if self.rerun and not (hardware or folder.exists()):
            with suppress(HoplqgError):
                self.rerun(replace(plan, run=secrets.token_bytes(8)), folder, _tell_of_twin)
        with suppress(InputError):
            if (twin := open_run(folder)).outcome.ended:
                return twin
        return None

    @cached_property
    def with_law(self) -> RunData | None:
        """With users' policies, the same seed and faults under the run's law instead."""
        plant_class = self.problem.plant_class
        if not (self.problem.policies and self.steps) or (plant_class and not plant_class.allowed):
            return None
        if self.controller.law == NO_LAW:
            return None
        plan = self.plan.having(steps=self.steps, compiled=False)
        return simulated(replace(plan, problem=replace(self.problem, policies={})), "the law")

    @property
    def optimum_cost_per_step(self) -> float | None:
        """The measured cost of :attr:`with_law`."""
        return self.with_law.cost_per_step if self.with_law else None

    @cached_property
    def trouble(self) -> Trouble | None:
        """When and how the run went wrong, if a stretch of it cost 100 times the usual."""
        if not self.steps:
            return None
        return find_trouble(self, [each for each in (self.twin, self.with_law) if each])

    @cached_property
    def _fault_free(self) -> dict[str, Any]:
        return analyse(replace(self.plan.having(faults=()), problem=linear_part(self.problem)))

    @cached_property
    def _loop(self) -> dict[str, Any]:
        differs = self.settings.faults or user_code(self.problem)
        return analyse(self.plan) if differs else self._fault_free

    def summary(self) -> dict[str, Any]:
        """Return the object that ``run --json`` prints, apart from the audit."""
        outcome, settings, missed = self.outcome, self.settings, self.missed_inputs
        return {
            "status": outcome.status,
            "cause": outcome.cause,
            "problem": self.problem.name,
            "pattern": self.controller.pattern,
            **self.controller.choices(),
            "steps": self.steps,
            "seed": settings.seed,
            "cost_per_step": self.cost_per_step,
            "cost_interval": self.cost_interval and self.cost_interval._asdict(),
            "twin_cost_per_step": self.twin and self.twin.cost_per_step,
            "trouble": self.trouble and asdict(self.trouble),
            "broken_assumptions": self.broken_assumptions,
            "expected_cost_per_step": self.expected_cost_per_step,
            "optimum_cost_per_step": self.optimum_cost_per_step,
            "loop": self._loop,
            "at_limit": self.at_limit,
            "given_up": self.given_up,
            "string_gain": self.string_gains and self.string_gains.peak,
            "optimal": self.controller.optimal,
            "cost_error": self.controller.cost_error,
            "lower_bound_per_step": self.controller.lower_bound_per_step,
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
    manifest = storage.read_json(folder / MANIFEST, "run")
    stored, gains = (
        storage.load(folder / "problem.npz", "problem"),
        load_gains(folder / "gains.npz"),
    )
    with storage.restoring(folder):
        problem = Problem.restore(stored, allow_code=allow_code)
        plan = Plan(
            problem, gains, Settings.restore(manifest["settings"]), bytes.fromhex(manifest["run"])
        )
        run = Run(folder, plan, Outcome(**manifest["outcome"]), manifest["hoplqg"])
    if gains.fingerprint != problem.fingerprint():
        raise InputError(
            f"{folder / 'gains.npz'} belongs to another problem. Restore the run's own."
        )
    if run.outcome.ended and not run.steps:
        raise InputError(f"{folder / ARCHIVE} is missing or empty. Restore it from a copy.")
    return run


def as_run(run: Run | str | PathLike[str], *, allow_code: bool = False) -> Run:
    return run if isinstance(run, Run) else open_run(run, allow_code=allow_code)


def begin_recording(folder: Path, plan: Plan) -> None:
    """Write all that is known before step 0, so that a run cut short can still be read."""
    claim_folder(folder, "problem.npz")
    storage.save(folder / "problem.npz", "problem", plan.problem.stored())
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
    storage.write_json(
        folder / MANIFEST, "run", {"hoplqg": __version__, "run": plan.run.hex()} | details
    )


def _tell_of_twin(done: int, total: int) -> None:
    LOG.info("Running the fault-free twin: %s/%s steps", f"{done:,}", f"{total:,}")


def _percentiles(seconds: Array) -> dict[str, float] | None:
    seconds = seconds[np.isfinite(seconds)]
    if not len(seconds):
        return None
    levels = np.percentile(1000 * seconds, [50, 90, 99, 100]).tolist()
    return dict(zip(("p50", "p90", "p99", "max"), levels, strict=True))
