"""The layer around a linear system, with the set points at rest and no limit reached."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Ints
from ...problem.signals import Tracking
from ..interface import LinearLaw, StateSpace


@dataclass
class Linear:
    """Its state is the law's, then y(k-1) of the outputs that are not held, then the paired u(k-1).

    ``sources`` gives for each output of the ordinary problem its column of (y, u, r).
    """

    inner: LinearLaw
    tracking: Tracking
    sources: Ints

    def __post_init__(self) -> None:
        self._outputs = len(self.sources) - len(self.tracking.outputs)
        self.size, self.span = self.inner.size + self._outputs, self.inner.span

    def at(self, step: int) -> StateSpace:
        A, B, C, D = self.inner.at(step)
        n, q, p = len(A), len(C), self._outputs
        free, paired = np.setdiff1d(np.arange(p), self.tracking.outputs), self.tracking.inputs
        # Each signal as a matrix on [the state; y].
        law, y_before, u_before, y = np.split(np.eye(n + 2 * p), [n, n + len(free), n + p])
        seen: Array = np.equal.outer(self.sources, np.arange(p)) @ (
            y - np.eye(p)[:, free] @ y_before
        )
        u = C @ law + D @ seen + np.eye(q)[:, paired] @ u_before
        following = np.vstack([A @ law + B @ seen, y[free], u[paired]])
        return following[:, :-p], following[:, -p:], u[:, :-p], u[:, -p:]
