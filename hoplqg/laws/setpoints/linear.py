"""The layer around a linear law, with the set points at rest and no limit reached."""

from copy import copy

import numpy as np

from ...arrays import Array, Ints
from ...loop.law import LinearLaw
from ...problem.signals import Tracking


class Layered(LinearLaw):
    """Its state is the law's, then y(k-1) of the outputs that are not held, then the paired u(k-1).

    ``sources`` gives for each output of the ordinary problem its column of (y, u, r).
    """

    def __init__(self, inner: LinearLaw, tracking: Tracking, sources: Ints) -> None:
        self.outputs = len(sources) - len(tracking.outputs)
        self.size, self.span = inner.size + self.outputs, inner.span
        self._inner, self._paired = inner, tracking.inputs
        self._free = np.setdiff1d(np.arange(self.outputs), tracking.outputs)
        self._seen = np.equal.outer(sources, np.arange(self.outputs)).astype(float)

    def lasting(self) -> "Layered":
        layered, inner = copy(self), self._inner.lasting()
        layered.size += inner.size - self._inner.size
        layered._inner, layered.span = inner, inner.span
        return layered

    def step(self, k: int, state: Array, y: Array) -> tuple[Array, Array]:
        inner, free, paired = self._inner, self._free, self._paired
        law, y_before, u_before = np.split(state, [inner.size, inner.size + len(free)])
        changes = y.copy()
        changes[free] -= y_before
        law, u = inner.step(k, law, self._seen @ changes)
        u[paired] += u_before
        return np.vstack([law, y[free], u[paired]]), u
