"""An FMU as the true plant. It runs in a process of its own, so its crash takes nothing with it."""

import json
import shutil
import subprocess
import sys
import tempfile
import weakref
from contextlib import closing, suppress
from math import ceil, isclose
from pathlib import Path
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError, how_it_ended, warn
from hoplqg.problem import Problem

from .row import LeastState

_PATIENCE = 2
"""The seconds that an FMU gets to end by itself."""
_NUDGE = 0.01
"""The trial of the substeps moves each input by this share of its range or size."""
_MUCH = 0.02
"""A first step that changes by this share, when the substeps are halved, is not to be trusted."""
_ROUNDING = 1e-6


class FmuDynamics:
    """It has the methods of ``UserDynamics``, but the FMU keeps its own state and ignores x.

    Attributes
    ----------
    state
        The FMU's states. Where none are named, the least state that would give its outputs.
    """

    def __init__(self, problem: Problem, quiet: bool = False) -> None:
        assert problem.plant_class
        assert problem.sample_seconds
        self._code, self._period = problem.plant_class, problem.sample_seconds
        self._code.require_allowed()
        wiring = dict(self._code.parameters)
        self._C, self._x_rest, self._y_rest = problem.plant.C, *map(problem.point, "xy")
        self._least_state = None if wiring["states"] else LeastState(problem)

        folder = Path(tempfile.mkdtemp(prefix="hoplqg-fmu-"))
        (folder / "plant.fmu").write_bytes(wiring.pop("archive"))
        self._host = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("fmu_host.py")), str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.close = weakref.finalize(self, _dismiss, self._host, folder)
        self._wiring, self._quiet = wiring | {"u": problem.input_before.tolist()}, quiet
        self.restart(wiring.get("substeps", 1))  # A recording by 0.2.0 took no substeps.

    def restart(self, substeps: int) -> None:
        self._substeps = substeps
        self._ask("at the start", self._wiring)

    def next_state(self, x: Array, u: Array, k: int, start: float = 0, stop: float = 1) -> Array:
        """Return the state at the moment k + stop; the FMU is at k + start."""
        substeps = (stop - start) * self._substeps
        # Some FMUs take steps of one length only, so rounding must not make them differ.
        if isclose(substeps, count := round(substeps), rel_tol=1e-6):
            seconds = self._period / self._substeps
        else:
            count = ceil(substeps)
            seconds = (stop - start) * self._period / count
        self._ask(f"at step {k}", [u.tolist(), (k + start) * self._period, seconds, count])
        return self.state

    def measure(self, x: Array, k: int) -> Array:
        return self._outputs

    def _ask(self, when: str, request: Any) -> None:
        """Have the FMU do something, and read where that leaves it."""
        assert self._host.stdin
        assert self._host.stdout
        with suppress(OSError):  # A dead host shows in the empty answer.
            self._host.stdin.write(json.dumps(request).encode() + b"\n")
            self._host.stdin.flush()
        line = self._host.stdout.readline()
        if not line.endswith(b"\n"):
            self.close()
            cause = how_it_ended(self._host.wait())
            raise RunError(f"The plant {self._code} crashed {when}: {cause}.")
        answer = json.loads(line)
        for text in [] if self._quiet else answer["warnings"]:
            warn(f"The plant {self._code} warns {when}: {text}")
        if "states" not in answer:
            self.close()
            raise RunError(f"The plant {self._code} {_why_it_ended(answer, when)}")
        x, y = np.array(answer["states"]), np.array(answer["outputs"])
        if self._least_state:
            x = self._least_state.of(y)
        self.state: Array = x
        self._outputs: Array = y if len(y) else self._y_rest + self._C @ (x - self._x_rest)


def try_substeps(problem: Problem) -> None:
    """If the plant is an FMU, warn where halving its substeps changes a first step much.

    Many FMUs take one Euler step a call, however long. A failure is left for the run to report.
    """
    code = problem.plant_class
    if not (code and code.is_fmu and code.parameters.get("try_substeps")):
        return
    substeps = code.parameters["substeps"]
    with suppress(RunError), closing(FmuDynamics(problem, quiet=True)) as fmu:
        first = np.append(fmu.state, fmu.measure(fmu.state, 0))
        coarse = _first_step(fmu, problem)
        fmu.restart(2 * substeps)
        fine = _first_step(fmu, problem)
        change, move = abs(coarse - fine), abs(fine - first).max()
        change = change[change > _ROUNDING * abs(fine)].max(initial=0)
        if change > _MUCH * move:
            warn(
                f"The first step of the plant {code} changes by {change / (move or change):.0%} "
                f"if it takes {2 * substeps} substeps in place of {substeps}, so the run may be "
                "wrong. Raise true_plant.substeps, or export the FMU with a better solver."
            )


def _first_step(fmu: FmuDynamics, problem: Problem) -> Array:
    """Return the states and outputs after a step with nudged inputs, which move a plant at rest."""
    u, (low, high) = problem.input_before, problem.input_range
    nudge = _NUDGE * np.where(np.isfinite(high - low), high - low, np.where(u, abs(u), 1))
    nudge *= np.linspace(1, 0.5, len(u))  # Equal ones might cancel.
    x = fmu.next_state(fmu.state, np.where(u + nudge <= high, u + nudge, u - nudge), 0)
    return np.append(x, fmu.measure(x, 1))


def _why_it_ended(answer: dict[str, Any], when: str) -> str:
    said = f" It said: {' '.join(answer['said'])}" if answer["said"] else ""
    if "stopped" in answer:
        return f"asked to stop the simulation {when}, at the time {answer['stopped']:g}.{said}"
    return f"failed {when}: {answer['failure']}{said}"


def _dismiss(host: "subprocess.Popen[bytes]", folder: Path) -> None:
    try:
        host.communicate(timeout=_PATIENCE)
    except (OSError, subprocess.TimeoutExpired):
        host.kill()
        host.wait()
    shutil.rmtree(folder, ignore_errors=True)
