"""An FMU as the true plant. It runs in a process of its own, so its crash takes nothing with it."""

import json
import shutil
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError, how_it_ended
from hoplqg.problem import Problem

from .row import LeastState

_PATIENCE = 2
"""The seconds that an FMU gets to end by itself."""


class FmuDynamics:
    """It has the methods of ``UserDynamics``, but the FMU keeps its own state and ignores x.

    Attributes
    ----------
    state
        The FMU's states. Where none are named, the least state that would give its outputs.
    """

    def __init__(self, problem: Problem) -> None:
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
        self._ask("at the start", wiring | {"u": problem.point("u").tolist()})

    def next_state(self, x: Array, u: Array, k: int, start: float = 0, stop: float = 1) -> Array:
        """Return the state at the moment k + stop; the FMU is at k + start."""
        span = (k + start) * self._period, (stop - start) * self._period
        self._ask(f"at step {k}", [u.tolist(), *span])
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
        if isinstance(answer := json.loads(line), str):
            self.close()
            raise RunError(f"The plant {self._code} failed {when}: {answer}")
        x, y = map(np.array, answer)
        if self._least_state:
            x = self._least_state.of(y)
        self.state: Array = x
        self._outputs: Array = y if len(y) else self._y_rest + self._C @ (x - self._x_rest)


def _dismiss(host: "subprocess.Popen[bytes]", folder: Path) -> None:
    try:
        host.communicate(timeout=_PATIENCE)
    except (OSError, subprocess.TimeoutExpired):
        host.kill()
        host.wait()
    shutil.rmtree(folder, ignore_errors=True)
