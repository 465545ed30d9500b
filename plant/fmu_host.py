"""The process that holds an FMU, through FMPy. It is a script, and imports nothing of hoplqg.

Each line in is a request as JSON: the variables to use, which starts the FMU afresh, or
[u, time, seconds, count] for so many steps. Each line out has the ``warnings`` that the FMU gave
meanwhile, and its ``states`` and ``outputs``; or else a ``failure`` or the time at which it
``stopped``, with the last things that it ``said``.
"""

import json
import os
import shutil
import signal
import sys
import time
from collections import deque
from contextlib import suppress
from ctypes import byref, c_bool, c_double
from importlib import import_module
from math import isfinite
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any

_PATIENCE = 1
"""The seconds for which an FMU may stay busy once nobody waits for it."""
_LAG = 0.01
"""By this share of the time asked for, the time that an FMU reaches may be off."""
_MOST_WARNINGS = 10
_TROUBLES = {f"logStatus{status}" for status in ("Warning", "Discard", "Error", "Fatal")}
# Two of FMI's statuses, and two things that FMI 2 can be asked after a step was discarded.
_WARNING, _DISCARD = 1, 2
_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3


class _StopError(Exception):
    """The FMU asks to end the simulation. The argument is its time."""


class Instance:
    """A variable is its name, its type, its value reference and its size."""

    def __init__(self) -> None:
        self.said: deque[str] = deque(maxlen=3)
        self.warnings: list[str] = []
        self._warned: set[str] = set()
        self._fmu: Any = None

    def start(self, folder: Path, wiring: dict[str, Any]) -> None:
        self.finish()
        fmpy = import_module("fmpy")
        self._wiring, unpacked = wiring, fmpy.extract(folder / "plant.fmu", folder / "unpacked")
        description = fmpy.read_model_description(unpacked, validate=False)
        self._fmi2 = description.fmiVersion.startswith("2")
        if fmpy.platform not in (platforms := fmpy.supported_platforms(str(folder / "plant.fmu"))):
            remedy = ", or build its sources with `fmpy compile`" if "c-code" in platforms else ""
            raise RuntimeError(
                f"it has no binary for {fmpy.platform}. Export it for this machine{remedy}."
            )
        fmu = fmpy.instantiate_fmu(str(unpacked), description, "CoSimulation", logger=self._log)
        self._fmu = fmu
        # Many FMUs keep their warnings to themselves until they are asked for them by name.
        if troubles := [kind.name for kind in description.logCategories if kind.name in _TROUBLES]:
            fmu.setDebugLogging(True, troubles)
        if structure := wiring.get("structure"):
            fmu.enterConfigurationMode()
            for variable, values in structure:
                self._set([variable], values)
            fmu.exitConfigurationMode()
        for variable, values in wiring["starts"]:
            self._set([variable], values)
        if self._fmi2:
            fmu.setupExperiment(startTime=0.0)
        fmu.enterInitializationMode()
        self._set(wiring["inputs"], wiring["u"])
        fmu.exitInitializationMode()

    def step(self, u: list[float], now: float, seconds: float, count: int) -> None:
        self._set(self._wiring["inputs"], u)
        substep = self._step_fmi2 if self._fmi2 else self._step_fmi3
        for n in range(count):
            reached = substep(now + n * seconds, seconds)
        if abs(reached - (due := now + count * seconds)) > _LAG * count * seconds:
            raise RuntimeError(
                f"it reached the time {reached:g} where {due:g} was due. It may have an internal "
                "step, of which the sample time and any dead time must then be multiples."
            )

    def read(self, role: str) -> list[float]:
        numbers = []
        for name, kind, reference, size, *_ in self._wiring[role]:
            values = getattr(self._fmu, f"get{kind}")([reference], *([] if self._fmi2 else [size]))
            if not all(map(isfinite, values)):
                raise RuntimeError(f"its variable {name} is {', '.join(map(str, values))}.")
            numbers += values
        return numbers

    def finish(self) -> None:
        if self._fmu:
            self._fmu.terminate()
            self._fmu.freeInstance()

    def _step_fmi2(self, now: float, seconds: float) -> float:
        """Return the time reached."""
        fmu = self._fmu
        if self._discards(fmu.fmi2DoStep, now, seconds, True):
            reached = fmu.getRealStatus(_LAST_SUCCESSFUL_TIME)
            raise _StopError(reached) if fmu.getBooleanStatus(_TERMINATED) else _gave_up(reached)
        return now + seconds

    def _step_fmi3(self, now: float, seconds: float) -> float:
        """Likewise. An FMU that returns early, as at an event, is sent on from where it is."""
        end = now + seconds
        while True:
            event, stop, early, reached = c_bool(), c_bool(), c_bool(), c_double(end)
            answers = byref(event), byref(stop), byref(early), byref(reached)
            discarded = self._discards(self._fmu.fmi3DoStep, now, seconds, True, *answers)
            if stop:
                raise _StopError(reached.value)
            if discarded:
                raise _gave_up(reached.value)
            if not (early and now < reached.value < end):
                return reached.value
            now, seconds = reached.value, end - reached.value

    def _discards(self, do_step: Any, *arguments: Any) -> bool:
        try:
            if do_step(self._fmu.component, *arguments) == _WARNING and not self._warned:
                self._warn("a step returned a warning, with no text.")
        except Exception as error:
            if getattr(error, "status", None) != _DISCARD:
                raise
            return True
        return False

    def _set(self, variables: list[Any], values: list[Any]) -> None:
        for _, kind, reference, size, *_ in variables:
            if kind == "Enumeration":
                kind = "Integer" if self._fmi2 else "Int64"
            getattr(self._fmu, f"set{kind}")([reference], values[:size])
            values = values[size:]

    def _log(self, *arguments: Any) -> None:
        *_, status, _, message = arguments
        self.said.append((message or b"").decode(errors="replace").strip())
        if status >= _WARNING:
            self._warn(self.said[-1])

    def _warn(self, text: str) -> None:
        """Pass each warning on once, and only the first few."""
        if text not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(text)
            last = len(self._warned) == _MOST_WARNINGS
            self.warnings.append(text + " Any further warnings are left out." * last)


def _gave_up(reached: float) -> RuntimeError:
    return RuntimeError(
        f"it gave up a step at the time {reached:g}. Shorter ones may help, so raise "
        "true_plant.substeps."
    )


def serve(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the launcher.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What the FMU prints must not reach the pipe.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    lines: SimpleQueue[bytes] = SimpleQueue()

    def leave() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def listen() -> None:
        for line in requests:
            lines.put(line)
        lines.put(b"")
        time.sleep(_PATIENCE)
        leave()

    Thread(target=listen, daemon=True).start()
    instance = Instance()
    with suppress(Exception):  # The launcher is gone, or the FMU has failed and cannot finish.
        for request in map(json.loads, iter(lines.get, b"")):
            answers.write(json.dumps(_answer(instance, folder, request)).encode() + b"\n")
            answers.flush()
        instance.finish()
    leave()


def _answer(instance: Instance, folder: Path, request: Any) -> dict[str, Any]:
    instance.said.clear()
    instance.warnings = []
    answer: dict[str, Any]
    try:
        if isinstance(request, dict):
            instance.start(folder, request)
        else:
            instance.step(*request)
        answer = {role: instance.read(role) for role in ("states", "outputs")}
    except _StopError as stop:
        answer = {"stopped": stop.args[0], "said": list(instance.said)}
    except Exception as error:
        answer = {"failure": str(error), "said": list(instance.said)}
    told = answer.get("said", [])
    return answer | {"warnings": [text for text in instance.warnings if text not in told]}


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
