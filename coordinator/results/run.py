"""A recorded run: its folder, its summary, and the runs that it is compared with."""

import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property, partial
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
from ..backends.batch import Batch
from ..plan import Plan, user_code
from ..recording.folders import filling, temporary_folder
from ..recording.trajectory import ARCHIVE, PLANT_LOG, Outcome, Trajectory
from ..settings import Settings
from .run_data import RunData
from .trouble import Trouble, causes, find_trouble

_LOG = logging.getLogger("hoplqg.runs")

_MANIFEST = "run.json"
_TWIN_FOLDER = "twin"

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
        self._other_runs: dict[str, RunData | None] = {}

    def __repr__(self) -> str:
        return f"<Run of {self.problem.name}: {self.status} after {self.steps} steps>"

    @cached_property
    def expected_cost_per_step(self) -> float | None:
        """The exact cost of the run's law on the linear plant, from noise alone.

        Faults, loads, limits, set points, x0 and users' classes are not in it. It is None if the
        true plant makes the loop unstable, or is too large to analyse.
        """
        cost: float | None = self._linear_loop["cost_per_step"]
        return cost

    @property
    def needs_twin(self) -> bool:
        """Whether the run had faults or missed deadlines, and was not cut short."""
        return self.outcome.ended and bool({"faults", "deadlines"} & {*self.broken_assumptions})

    def run_twin(self) -> RunData | None:
        """Return the fault-free twin. The first call runs it, which may start processes."""
        if "twin" not in self._other_runs:
            self._other_runs["twin"] = _fault_free_twin(self)
        return self._other_runs["twin"]

    def run_with_law(self) -> RunData | None:
        """Return the run with the law in place of users' policies. The first call simulates it."""
        if "law" not in self._other_runs:
            self._other_runs["law"] = _with_law(self)
        return self._other_runs["law"]

    # These four are released as attributes, though reading one first may take as long as a run.

    @property
    def twin(self) -> RunData | None:
        """After faults or missed deadlines, the same seed and steps in lock-step with no faults.

        It is run when it is first asked for. A twin with users' classes is run as this run was,
        and kept in its folder. So a recording that was opened later has one only if it was asked
        for at the time.
        """
        return self.run_twin()

    @property
    def with_law(self) -> RunData | None:
        """With users' policies, the same seed and faults under the run's law instead."""
        return self.run_with_law()

    @property
    def optimum_cost_per_step(self) -> float | None:
        """The measured cost of :attr:`with_law`."""
        with_law = self.run_with_law()
        return with_law.cost_per_step if with_law else None

    @cached_property
    def trouble(self) -> Trouble | None:
        """When and how the run went wrong, if a stretch of it cost 100 times the usual."""
        if not self.steps:
            return None
        return find_trouble(
            self.stage_costs,
            law_cost=self.plan.law_cost,
            transients=self.transient_starts,
            references=[run.stage_costs for run in (self.run_twin(), self.run_with_law()) if run],
            causes_between=partial(causes, self.plan, self.trajectory),
        )

    @property
    def steps_per_second(self) -> float | None:
        return self.steps / self.outcome.seconds if self.outcome.seconds else None

    @property
    def jitter_ms(self) -> dict[str, float] | None:
        """In real time, percentiles of how late the ticks left."""
        return _percentiles(self.timing[:, 0]) if self.settings.rate else None

    @property
    def latency_ms(self) -> dict[str, float] | None:
        """Likewise of the time until all had answered."""
        return _percentiles(self.timing[:, 1]) if self.settings.rate else None

    @cached_property
    def loop_figures(self) -> dict[str, Any]:
        """The exact analysis of the loop as it was run, with any fixed delays."""
        differs = self.settings.faults or user_code(self.problem)
        return analyse(self.plan) if differs else self._linear_loop

    @cached_property
    def _linear_loop(self) -> dict[str, Any]:
        return analyse(replace(self.plan.having(faults=()), problem=linear_part(self.problem)))

    def summary(self) -> dict[str, Any]:
        """Return the object that ``run --json`` prints, apart from the audit."""
        outcome, settings, missed = self.outcome, self.settings, self.missed_inputs
        twin = self.run_twin()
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
            "twin_cost_per_step": twin and twin.cost_per_step,
            "trouble": self.trouble and asdict(self.trouble),
            "broken_assumptions": self.broken_assumptions,
            "expected_cost_per_step": self.expected_cost_per_step,
            "optimum_cost_per_step": self.optimum_cost_per_step,
            "loop": self.loop_figures,
            "at_limit": self.at_limit,
            "given_up": self.given_up,
            "unsafe": self.unsafe and asdict(self.unsafe),
            "responses": [asdict(response) for response in self.responses],
            "time_unit": self.problem.time_unit if self.problem.sample_time else "steps",
            "string_gain": self.string_gains and self.string_gains.peak,
            "optimal": self.controller.optimal,
            "cost_error": self.controller.cost_error,
            "lower_bound_per_step": self.controller.lower_bound_per_step,
            "steps_per_second": self.steps_per_second,
            "started": outcome.started,
            "missed_deadlines": missed if settings.rate else 0,
            "missed_inputs": missed,
            "jitter_ms": self.jitter_ms,
            "latency_ms": self.latency_ms,
            "dropped_by_plant": outcome.dropped,
            "not_enforced": list(outcome.not_enforced),
            "folder": str(self.folder),
        }


def open_run(folder: str | PathLike[str], *, allow_code: bool = False) -> Run:
    """Open a recorded run, even one whose launcher was killed. This runs no code from it."""
    folder = Path(folder)
    if not (folder / _MANIFEST).is_file():
        raise InputError(
            f"{folder} holds no recorded run: there is no {_MANIFEST}. "
            "Give the folder that `hoplqg run --out` wrote."
        )
    manifest = storage.read_json(folder / _MANIFEST, "run")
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
    with filling(folder, last=_MANIFEST) as draft:
        plan.controller.save(draft / "gains.npz")
        amend_recording(draft, plan)


def amend_recording(folder: Path, plan: Plan) -> None:
    """Write the parts of a plan that can change while it runs."""
    storage.save(folder / "problem.npz", "problem", plan.problem.stored())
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
        folder / _MANIFEST, "run", {"hoplqg": __version__, "run": plan.run.hex()} | details
    )


def simulated(plan: Plan, name: str) -> RunData:
    """Run a plan in this process, with no frames. Its folder lasts as long as the result."""
    folder, batch = temporary_folder(plan), Batch(plan, plan.settings.seed, None)
    with (folder / PLANT_LOG).open("wb") as log, np.errstate(all="ignore"):
        for step, row in enumerate(batch.rows()):
            log.write(row.tobytes())
            if step % 50 == 0:
                _LOG.info("Running %s: %s/%s steps", name, f"{step:,}", f"{plan.settings.steps:,}")
        log.write(batch.plant.row.tobytes())
    return RunData(folder, plan, Outcome("diverged" if batch.plant.any_diverged else "done"))


def _fault_free_twin(run: Run) -> RunData | None:
    if not run.needs_twin:
        return None
    plan = run.plan.having(
        steps=run.steps, faults=(), rate=None, window=None, compiled=False, watch=False
    )
    if not user_code(run.problem):
        return simulated(plan, "the fault-free twin")
    folder = run.folder / _TWIN_FOLDER
    if run.rerun and not (_may_be_hardware(run) or folder.exists()):
        with suppress(HoplqgError):
            run.rerun(replace(plan, run=secrets.token_bytes(8)), folder, _log_twin_progress)
    with suppress(InputError):
        if (twin := open_run(folder)).outcome.ended:
            return twin
    return None


def _may_be_hardware(run: Run) -> bool:
    """A plant's class that runs in real time may drive a rig, which nothing may move unasked."""
    return bool(run.problem.plant_class and run.settings.rate)


def _log_twin_progress(done: int, total: int) -> None:
    _LOG.info("Running the fault-free twin: %s/%s steps", f"{done:,}", f"{total:,}")


def _with_law(run: Run) -> RunData | None:
    problem = run.problem
    if not (problem.policies and run.steps) or run.controller.law == NO_LAW:
        return None
    if _may_be_hardware(run) or (problem.plant_class and not problem.plant_class.allowed):
        return None
    plan = run.plan.having(steps=run.steps, compiled=False)
    return simulated(replace(plan, problem=replace(problem, policies={})), "the law")


def _percentiles(seconds: Array) -> dict[str, float] | None:
    seconds = seconds[np.isfinite(seconds)]
    if not len(seconds):
        return None
    levels = np.percentile(1000 * seconds, [50, 90, 99, 100]).tolist()
    return dict(zip(("p50", "p90", "p99", "max"), levels, strict=True))
