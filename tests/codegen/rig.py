"""The exported C of all the players, in a loop with the linear plant."""

from ctypes import CDLL, byref, c_double, c_int64, create_string_buffer
from functools import cache
from tempfile import TemporaryDirectory

import numpy as np

from hoplqg.arrays import shares
from hoplqg.coordinator import export

from .problems import cc


@cache
def built(problem, gains):
    folder = TemporaryDirectory()
    result = export(problem, gains, out=folder.name)
    sources = [result.folder / player["file"] for player in result.players]
    cc("-shared", "-fPIC", *sources, "-o", result.folder / "players.so")
    return CDLL(str(result.folder / "players.so")), result.players, folder


def numbers(values):
    return None if values is None else (c_double * max(len(values), 1))(*values)


class Rig:
    """The plant starts steady under the inputs ``u``, and under a ``load`` on its states."""

    def __init__(self, problem, gains, u=None, x=None, load=0.0, step=0):
        self._library, self._players, _ = built(problem, gains)
        self.problem, self.step, plant = problem, step, problem.delayed_plant
        self.u = problem.point("u") if u is None else np.array(u, float)
        self.load = np.zeros(len(plant.A))
        self.load[: len(problem.A)] = load
        push = plant.B @ (self.u - problem.point("u")) + self.load
        self.x = np.linalg.lstsq(np.eye(len(plant.A)) - plant.A, push)[0]
        self.x[: len(problem.A)] += 0 if x is None else x
        self.r = self.y[problem.tracking.outputs]
        self._states = [create_string_buffer(each["state_bytes"]) for each in self._players]
        for number in self._numbers:
            self.call(number, "init")

    @property
    def _numbers(self):
        return range(1, self.problem.players + 1)

    @property
    def y(self):
        return self.problem.point("y") + self.problem.delayed_plant.C @ self.x

    def call(self, number, name, *arguments):
        prefix = self._players[number - 1]["file"].removesuffix(".c").replace("-", "")
        return self._library[f"{prefix}_{name}"](self._states[number - 1], *arguments)

    def run(self, steps, readback=lambda u: u, actuator=lambda u: u):
        """Return y and the commands, a row a step."""
        problem, plant, rows = self.problem, self.problem.delayed_plant, []
        ys, us, rs = map(shares, (problem.outputs, problem.inputs, problem.announced))
        for _ in range(steps):
            y, applied, commands = self.y, readback(self.u), []
            for n in self._numbers:
                self.call(n, "begin", c_int64(self.step), numbers(applied[us[n - 1]]))
                self.call(n, "measure", numbers(y[ys[n - 1]]))
            self._exchange()
            for n in self._numbers:
                u = numbers(np.zeros(problem.inputs[n - 1]))
                self.call(n, "step", numbers(self.r[rs[n - 1]]), u)
                commands += u[: problem.inputs[n - 1]]
            self.u, self.step = actuator(np.array(commands)), self.step + 1
            self.x = plant.A @ self.x + plant.B @ (self.u - problem.point("u")) + self.load
            rows.append((y, commands))
        return map(np.array, zip(*rows, strict=True))

    def _exchange(self):
        mail = []
        for source, player in enumerate(self._players, 1):
            for target, length in player["sends"].items():
                stamp, values = c_int64(), numbers(np.zeros(length))
                if self.call(source, "send", int(target), 0, byref(stamp), values):
                    mail.append((int(target), "receive", source, stamp, values, length))
        for message in mail:
            self.call(*message)
