"""Run a controller."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any

from hoplqg.errors import InputError, RunError, warn
from hoplqg.laws.interface import Controller, Progress
from hoplqg.plant.fmu import try_substeps
from hoplqg.problem import Design, Problem, require_problem
from hoplqg.problem.checks import truth
from hoplqg.problem.options import accepts

from .backends.bundles import readable_paths
from .backends.memory import Frameless, Memory
from .backends.processes import Processes, require_room_for_processes
from .backends.spawner import usable_backend
from .backends.steering import Steering, keeps_up, usual_pace
from .plan import Plan, user_code
from .recording.folders import require_free, temporary_folder
from .recording.trajectory import Outcome
from .results.run import Rerun, Run, amend_recording, begin_recording, end_recording
from .settings import Settings
from .stopping import RunInterrupted, awaitable, until_stopped


@accepts(Settings, Design)
def run(
    problem: Problem,
    controller: Controller | None = None,
    *,
    pattern: str | None = None,
    out: str | PathLike[str] | None = None,
    confine: bool = True,
    allow_read: Sequence[str | PathLike[str]] = (),
    timeout: float = 5.0,
    progress: Progress | None = None,
    port: int | None = None,
    **options: Any,
) -> Run:
    """Run the plant and its players, and record all that happens.

    Parameters
    ----------
    controller, pattern
        The gains, or the pattern to synthesize them for; by default the problem's network.
    out
        A new or empty folder. By default a temporary one that lasts as long as the result.
    confine, allow_read
        Whether players lock themselves in, and further paths that their policies may read.
    timeout
        The seconds of silence after which a process counts as stuck.
    progress
        Called with (steps done, steps in all).
    port
        That of the page, with ``watch``; by default any free one. The page's address is printed
        to standard error.

    Raises
    ------
    RunError
        The run failed or diverged. Its ``result`` holds the steps done.
    RunInterrupted
        A ``KeyboardInterrupt``, likewise with a ``result``.
    """
    watch = truth("watch", options.get("watch", False))
    if watch and not (options.get("backend") or options.get("rate")):
        options["backend"] = _followable_backend(require_problem(problem))
    real_time = bool(options.get("rate")) and not watch
    options["backend"] = usable_backend(options.get("backend"), real_time)
    if options["backend"] == "processes":  # Before a synthesis that may take long.
        require_room_for_processes(require_problem(problem).players)
    if out is not None:
        require_free(Path(out))
    require_seconds("timeout", timeout)
    try_substeps(require_problem(problem))
    execute = partial(_execute, confine, allow_read, timeout)
    if watch:
        pace = Settings(rate=options.get("rate")).rate or usual_pace(require_problem(problem))
        # In memory no step has a deadline, and the run only waits between them.
        options["rate"] = None if options["backend"] == "memory" else pace
        with closing(Steering(port, pace)) as steering:
            return execute(
                Plan.make(problem, controller, pattern, **options), out, progress, steering
            )
    if port is not None:
        raise InputError("A port is for the page of a watched run. Add --watch, or drop the port.")
    plan = Plan.make(problem, controller, pattern, **options)
    if plan.settings.rate and plan.settings.backend == "memory":
        raise InputError("Real time needs real processes. Drop the rate or the memory backend.")
    return execute(plan, out, progress)


def _followable_backend(problem: Problem) -> str | None:
    """A page of missed deadlines shows nothing. But users' code stays in processes of its own."""
    if keeps_up(problem) or user_code(problem):
        return None
    warn(
        f"{problem.players:,} players are too many to keep time on this machine, so this run is "
        "in memory. For a process each, add --backend processes and a lower --rate."
    )
    return "memory"


def _execute(
    confine: bool,
    allow_read: Sequence[str | PathLike[str]],
    timeout: float,
    plan: Plan,
    out: str | PathLike[str] | None,
    progress: Progress | None,
    steering: Steering | None = None,
) -> Run:
    def prepare(folder: Path, cleanup: ExitStack) -> Backend:
        if plan.settings.backend == "memory":
            return (Memory if plan.framed else Frameless)(plan, folder, steering).run
        readable = readable_paths(allow_read, [folder]) if confine else None
        return Processes(plan, folder, readable, timeout, cleanup, steering).run

    rerun = partial(_execute, confine, allow_read, timeout)
    return record(plan, out, prepare, progress, rerun, steering)


run_async = awaitable(run)
run_async.__doc__ = """``run`` as a coroutine, with the same arguments.

Cancelling it ends the run and keeps the recording in ``out``.
"""

Backend = Callable[[Event, Progress], Outcome]


def record(
    plan: Plan,
    out: str | PathLike[str] | None,
    prepare: Callable[[Path, ExitStack], Backend],
    progress: Progress | None,
    rerun: Rerun | None = None,
    steering: Steering | None = None,
) -> Run:
    """Open a recording, let a backend fill it, and close it however the run ends."""
    folder = temporary_folder(plan) if out is None else Path(out)

    def work(stop: Event) -> Run:
        with ExitStack() as cleanup:
            backend = prepare(folder, cleanup)
            begin_recording(folder, plan)
            if steering:
                steering.begin(folder, plan, amend_recording)
            outcome = backend(stop, progress or (lambda done, total: None))
        return end_recording(folder, steering.end(outcome) if steering else plan, outcome)

    result = until_stopped(work)
    result.rerun = rerun
    if progress:
        progress(result.steps, result.settings.steps)
    if result.status == "interrupted":
        raise RunInterrupted(result)
    if result.status != "done":
        error = RunError(result.cause)
        error.result = result
        raise error
    return result


def require_seconds(name: str, value: float) -> None:
    if not value >= 0.5:
        raise InputError(f"The {name} must be at least 0.5 seconds; found {value}.")
