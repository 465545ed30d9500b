"""Plant classes that keep their own state, as a rig does."""

import time
from pathlib import Path

import numpy as np


class Lags:
    """Two outputs, each two lags behind its input. It notes its calls in the file ``diary``."""

    A = np.kron(np.eye(2), [[0.5, 0.5], [0, 0.5]])
    B = np.kron(np.eye(2), [[0], [1]])
    C = np.kron(np.eye(2), [[1, 0]])

    def __init__(self, dropouts=(), mishaps=None):
        self.x, self.k = np.array([1.0, 0, -2, 1]), 0
        self.dropouts, self.mishaps = dropouts, mishaps or {}

    def measure(self, x):
        self.note("measure")
        return self.C @ self.x + [np.nan if self.k in self.dropouts else 0, 0]

    def step(self, x, u, k):
        self.note("step")
        self.x, self.k = self.A @ self.x + self.B @ u, k + 1

    def close(self):
        self.note("close")
        self.note("closed")

    def note(self, call):
        with Path("diary").open("a") as diary:
            print(call, time.monotonic(), file=diary)
        exec(self.mishaps.get(f"{call} {self.k}") or self.mishaps.get(call, ""))
