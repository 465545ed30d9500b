"""The exact law when records are missing: what a step costs, and whether real time holds."""

import warnings
from collections.abc import Iterator
from functools import partial
from threading import Timer
from time import process_time
from typing import Any

import numpy as np
import psutil

from hoplqg import Controller, HoplqgWarning, Problem, synthesize
from hoplqg.coordinator import Run, run
from hoplqg.faults import Crash, Loss, SensorDropout, Stall
from hoplqg.launch import load_example

from .harness import Row, interleave

_STEPS, _RATE, _PAUSE = 1000, 500, 0.1


def steps() -> Iterator[Row]:
    """Processor time for a step of all the members of ``platoon``, in memory, frames and all."""
    problem = load_example("platoon")
    controller = synthesize(problem)

    def seconds(**options: Any) -> float:
        def whole_run(steps: int) -> float:
            start = process_time()
            run(problem, controller, steps=steps, seed=1, backend="memory", **options)
            return process_time() - start

        return (whole_run(1 + _STEPS) - whole_run(1)) / _STEPS

    cases = {
        "no faults": partial(seconds),
        "no faults, and the frames of real time": partial(seconds, window=10),
        "20% loss": partial(seconds, faults=Loss(probability=0.2)),
        "a player down": partial(seconds, faults=Crash(player=3)),
        "20% sensor dropouts": partial(seconds, faults=SensorDropout(probability=0.2)),
    }
    times = interleave(dict(cases), 3)
    for name, time in times.items():
        measured = f"{1e6 * time:.0f} µs, {time / times['no faults']:.1f} times"
        yield Row(f"A step of `platoon` with {name}", measured)


def recovery() -> Iterator[Row]:
    """The share of deadlines that ``platoon`` misses at 500 Hz, and a second after a mishap."""
    warnings.simplefilter("ignore", HoplqgWarning)
    problem = load_example("platoon")
    exact, local = (synthesize(problem, law=law) for law in ("exact", "local"))
    laws = {"exact": exact, "local": local}
    missed = interleave({name: partial(_missed, problem, law) for name, law in laws.items()}, 3)
    measured = f"{missed['exact']:.1%} (local law {missed['local']:.1%})"
    yield Row(f"`platoon`, exact law, deadlines missed at {_RATE} Hz", measured)

    during = {"player": 3, "start": _RATE, "stop": round(_RATE * (1 + _PAUSE))}
    mishaps: dict[str, dict[str, Any]] = {
        "a pause of a player": {"progress": _Pause("hoplqg-p3")},
        "a pause of the plant": {"progress": _Pause("hoplqg-plant")},
        "a stall": {"faults": Stall(**during)},
        "a crash": {"faults": Crash(**during)},
    }
    for name, options in mishaps.items():
        result = _paced(problem, exact, **options)
        end = options["progress"].step + _PAUSE * _RATE if "progress" in options else during["stop"]
        before, after = result.missed[_RATE // 4 : _RATE], result.missed[int(end) + _RATE :]
        measured = f"{after.mean():.1%} (before it {before.mean():.1%})"
        yield Row(f"The same, from a second after {name} of {1e3 * _PAUSE:.0f} ms", measured)


def _paced(problem: Problem, controller: Controller, **options: Any) -> Run:
    return run(problem, controller, rate=_RATE, steps=4 * _RATE, seed=1, **options)


def _missed(problem: Problem, controller: Controller) -> float:
    return float(np.mean(_paced(problem, controller).missed))


class _Pause:
    """As a run's ``progress``, suspends its member of this name once, after a second."""

    def __init__(self, name: str) -> None:
        self._name, self.step = name, 0

    def __call__(self, step: int, _: int) -> None:
        if step >= _RATE and not self.step:
            members = psutil.Process().children(recursive=True)
            member = next(each for each in members if each.name() == self._name)
            self.step = step
            member.suspend()
            Timer(_PAUSE, member.resume).start()
