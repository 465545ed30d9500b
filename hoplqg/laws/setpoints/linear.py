"""The layer around a linear law, with r and d at rest and no limit reached."""

from copy import copy

import numpy as np

from ...arrays import Array, Ints
from ...loop.law import LinearLaw
from ...problem.signals import Tracking


class Layered(LinearLaw):
    """Its state is the law's, then y(k-1) of the outputs that are not held, then the paired u(k-1).

    ``sources`` gives for each output of the ordinary problem its column of (y, u, r, d). With no
    ``tracking`` it has no state of its own.
    """

    def __init__(
        self, inner: LinearLaw, tracking: Tracking | None, sources: Ints, outputs: int
    ) -> None:
        self._inner, self.outputs, self.span = inner, outputs, inner.span
        self._free = self._paired = sources[:0]
        if tracking:
            self._free = np.setdiff1d(np.arange(outputs), tracking.outputs)
            self._paired = tracking.inputs
        self.size = inner.size + len(self._free) + len(self._paired)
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
