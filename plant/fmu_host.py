"""The process that holds an FMU, through FMPy. It is a script, and imports nothing of hoplqg.

Each line in is a request as JSON: first the variables to use, then [u, time, seconds] for a step.
Each line out is [states, outputs], or the text of a failure.
"""

import json
import os
import shutil
import signal
import sys
import time
from collections import deque
from contextlib import suppress
from importlib import import_module
from math import isfinite
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any

_PATIENCE = 1
"""The seconds for which an FMU may stay busy once nobody waits for it."""


class Instance:
    """A variable is its name, its type, its value reference and its size."""

    def __init__(self) -> None:
        self.said: deque[str] = deque(maxlen=3)

    def start(self, folder: Path, wiring: dict[str, Any]) -> None:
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
        for variable, values in wiring["starts"]:
            self._set([variable], values)
        if self._fmi2:
            fmu.setupExperiment(startTime=0.0)
        fmu.enterInitializationMode()
        self._set(wiring["inputs"], wiring["u"])
        fmu.exitInitializationMode()

    def step(self, u: list[float], now: float, seconds: float) -> None:
        self._set(self._wiring["inputs"], u)
        result = self._fmu.doStep(now, seconds)
        if not self._fmi2 and result[1]:
            raise RuntimeError("it asked to end the simulation.")

    def read(self, role: str) -> list[float]:
        numbers = []
        for name, kind, reference, size, *_ in self._wiring[role]:
            values = getattr(self._fmu, f"get{kind}")([reference], *([] if self._fmi2 else [size]))
            if not all(map(isfinite, values)):
                raise RuntimeError(f"its variable {name} is {', '.join(map(str, values))}.")
            numbers += values
        return numbers

    def finish(self) -> None:
        self._fmu.terminate()
        self._fmu.freeInstance()

    def _set(self, variables: list[Any], values: list[Any]) -> None:
        for _, kind, reference, size, *_ in variables:
            if kind == "Enumeration":
                kind = "Integer" if self._fmi2 else "Int64"
            getattr(self._fmu, f"set{kind}")([reference], values[:size])
            values = values[size:]

    def _log(self, *arguments: Any) -> None:
        self.said.append((arguments[-1] or b"").decode(errors="replace").strip())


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


def _answer(instance: Instance, folder: Path, request: Any) -> Any:
    instance.said.clear()
    try:
        if isinstance(request, dict):
            instance.start(folder, request)
        else:
            instance.step(*request)
        return instance.read("states"), instance.read("outputs")
    except Exception as error:
        return f"{error} It said: {' '.join(instance.said)}" if instance.said else str(error)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
