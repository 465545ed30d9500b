"""Vary faults and patterns over many seeds, with the same noise for every case."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from hoplqg.errors import InputError
from hoplqg.faults import Fault
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Progress
from hoplqg.plant.fmu import try_substeps
from hoplqg.plant.noise import block_length
from hoplqg.problem import Design, Problem, require_problem, storage
from hoplqg.problem.checks import whole
from hoplqg.problem.options import accepts
from hoplqg.problem.sizes import MAX_RUNS

from ..analysis import analyse
from ..backends.batch import require_affordable
from ..plan import Plan, user_code
from ..recording.folders import filling, locked, require_free, temporary_folder
from ..results.assumptions import broken_assumptions, outside_exact_cost
from ..settings import Settings, as_faults
from ..stopping import RunInterrupted
from . import workers as pool
from .results import COSTS, MANIFEST, PROBLEM, Sweep, batch_line, open_sweep
from .resuming import digest, require_resumable

_BATCH_NUMBERS = 8_000_000


@accepts(Settings, Design, omit=("backend", "transport", "rate", "compiled", "watch"))
def sweep(
    problem: Problem,
    faults: Iterable[Fault | Sequence[Fault]] = ((),),
    *,
    patterns: Sequence[str] = ("network",),
    runs: int = 200,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    together: Fault | Iterable[Fault] = (),
    **options: Any,
) -> Sweep:
    """Measure the cost of every pattern under every set of faults, in memory.

    A problem with policies is swept twice, with them and with the law that it would have.

    Parameters
    ----------
    faults
        The levels to try, one case each: ``[a, b]`` tries a, and then b. A level may itself be a
        list of faults.
    together
        Faults that act at once, in every case: ``together=[a, b]`` is what ``run`` does with
        ``faults=[a, b]``.
    patterns
        The information patterns to try at each level; "all" is every one that the network allows.
    runs, seed
        Run r of every case has the seed ``seed + r``, and equals ``run`` with that seed.
    out
        A new folder, or that of the same sweep, which then resumes.
    workers, scheduler
        How many processes to use, by default one a core; or the address of a Dask scheduler.
    progress
        Called with (runs done, runs in all).

    Raises
    ------
    RunInterrupted
        A ``KeyboardInterrupt`` whose ``result`` holds the runs done so far.
    """
    common, listed = as_faults(together), [faults] if isinstance(faults, Fault) else faults
    levels = [common + as_faults(level) for level in listed]
    patterns = [patterns] if isinstance(patterns, str) else list(dict.fromkeys(patterns))
    if "all" in patterns:
        patterns = require_problem(problem).network.patterns()
    if not (levels and patterns):
        raise InputError("A sweep needs a pattern and a level of faults; [] is a level with none.")
    runs = whole("runs", runs, 1, MAX_RUNS // (len(levels) * len(patterns)))
    workers = None if workers is None else whole("workers", workers, 1, 1024)
    if out is not None and not Path(out, MANIFEST).exists():
        require_free(Path(out))
    options |= {"backend": "memory", "seed": seed}
    bases = [Plan.make(problem, None, pattern, **options) for pattern in patterns]
    plans, cases = zip(*_cases(bases, levels), strict=True)
    for plan in plans:
        require_affordable(plan)
    problem = bases[0].problem
    try_substeps(problem)
    folder = temporary_folder(problem) if out is None else Path(out)
    _begin(folder, plans, cases, runs)
    try:
        with _costs_log(folder) as log:
            _fill(open_sweep(folder), plans, log, workers, scheduler, progress)
    except KeyboardInterrupt:
        raise RunInterrupted(_end(folder, problem)) from None
    return _end(folder, problem)


def _cases(
    bases: list[Plan], levels: list[tuple[Fault, ...]]
) -> Iterator[tuple[Plan, dict[str, Any]]]:
    parameters = _varied(levels)
    for base in bases:
        controller = base.controller
        rivals = {}
        if controller.law != NO_LAW:
            law = {"law": controller.law, "optimal": controller.optimal}
            rivals["optimal"] = replace(base, problem=replace(base.problem, policies={})), law
        if base.problem.policies:
            rivals["policy"] = base, {"law": "policy", "optimal": False}
        for name, (rival, law) in rivals.items():
            for level, varied in zip(levels, parameters, strict=True):
                case = {"pattern": controller.pattern, "controller": name, **law}
                plan = rival.having(faults=level)
                # Idle faults alone make the fault-free run, which is quicker. Beside others they
                # stay, since the others' draws and the window go by the whole list.
                if all(fault.idle for fault in level):
                    plan = rival.having(faults=())
                yield plan, case | {"parameters": varied, "faults": list(map(str, level))}


def _varied(levels: list[tuple[Fault, ...]]) -> list[dict[str, Any]]:
    """Return, for each level, the parameters that are not the same in all."""
    tables = []
    for level in levels:
        seen: Counter[str] = Counter()
        table = {}
        for fault in level:
            seen[fault.kind] += 1
            name = fault.kind if seen[fault.kind] == 1 else f"{fault.kind}{seen[fault.kind]}"
            for key, value in fault.stored().items():
                plain = f"{value!s:.40}" if isinstance(value, tuple) else value
                if key != "kind" and value is not None and (key, value) != ("start", 0):
                    table[f"{name}.{key}"] = plain
        tables.append(table)
    keys = dict.fromkeys(key for table in tables for key in table)
    varied = [key for key in keys if len({table.get(key) for table in tables}) > 1]
    return [
        {key: t.get(key, 0 if key.endswith(".start") else None) for key in varied} for t in tables
    ]


def _begin(folder: Path, plans: Sequence[Plan], cases: Sequence[dict[str, Any]], runs: int) -> None:
    """Open a new folder, or check that this one holds the same sweep."""
    problem, settings = plans[-1].problem, plans[0].settings
    if (folder / MANIFEST).exists():
        require_resumable(folder, plans, cases, runs)
        return
    described = [
        case | {"exact": _exact(plan), "broken_assumptions": broken_assumptions(plan)}
        for plan, case in zip(plans, cases, strict=True)
    ]
    shape: dict[str, Any] = {"steps": settings.steps, "seed": settings.seed, "runs": int(runs)}
    with filling(folder, last=MANIFEST) as draft:
        (draft / COSTS).touch()
        storage.save(draft / PROBLEM, "problem", problem.stored())
        shape |= {"digest": digest(draft, plans, cases, runs), "cases": described}
        storage.write_json(draft / MANIFEST, "sweep", shape)


def _exact(plan: Plan) -> dict[str, Any]:
    """The exact cost is that of noise alone, so it says nothing where more than that acts."""
    if outside_exact_cost(broken_assumptions(plan)) - {"faults"}:  # The analysis judges those.
        return analyse(plan) | {"cost_per_step": None}
    return analyse(plan)


@contextmanager
def _costs_log(folder: Path) -> Iterator[IO[bytes]]:
    try:
        with locked(folder), (folder / COSTS).open("a+b") as log:
            log.truncate((folder / COSTS).read_bytes().rfind(b"\n") + 1)
            yield log
    except BlockingIOError:
        raise InputError(f"Another sweep is at work in {folder}. Wait for it to end.") from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Make room, and repeat this to resume."
        ) from None


def _fill(
    so_far: Sweep,
    plans: Sequence[Plan],
    log: IO[bytes],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> None:
    costs, runs = so_far.costs, so_far.costs.shape[1]
    batches = [
        (case, first, min(size, runs - first))
        for case, size in enumerate(map(_batch_size, plans))
        for first in range(0, runs, size)
        if np.isnan(costs[case, first : first + size]).any()
    ]
    jobs = [(plans[case], so_far.seed + first, count) for case, first, count in batches]
    workers = min(workers or pool.cores(), len(jobs))
    try:
        for code in user_code(plans[-1].problem):
            code.require_portable()
    except InputError:
        if scheduler:
            raise
        workers = 1  # A class from a notebook exists in this process alone.
    if scheduler:
        answers = pool.on_cluster(jobs, scheduler)
    else:
        answers = pool.on_cores(jobs, workers) if workers > 1 else pool.here(jobs)
    done, report = costs.size - sum(job[2] for job in jobs), progress or (lambda *_: None)
    report(done, costs.size)
    with closing(answers):
        for index, batch in answers:
            log.write(batch_line(*batches[index][:2], batch))
            log.flush()
            done += len(batch["cost"])
            report(done, costs.size)


def _batch_size(plan: Plan) -> int:
    """It depends on the plan alone, so that any workers add the same numbers in the same order."""
    if user_code(plan.problem):
        return 4
    problem, most = plan.problem, 100 if plan.settings.faults else 1000
    signals = len(problem.origins) + sum(problem.states) + len(plan.links)
    in_plant = signals * block_length(problem)
    if share := plan.joint_share:
        in_players = 2 * len(problem.origins) * (share.span + 2)
    else:
        share = plan.layers.share(1, plan.window, bool(plan.settings.faults))
        heard = len(plan.hearing.columns(plan.network.heard[0]))
        steps = 2 * problem.players * (share.span + 2 * plan.window) + 128
        in_players = (heard + share.scratch) * steps
    return max(1, min(most, _BATCH_NUMBERS // max(in_plant, in_players)))


def _end(folder: Path, problem: Problem) -> Sweep:
    result = replace(open_sweep(folder), problem=problem)
    result.write_tables()
    return result
