"""The exact law's players together as one linear system.

The matrices come from running the players' own formulas on a basis, so they describe what really
runs, also where fixed extra delays leave gaps.
"""

import numpy as np

from ...arrays import Ints
from ..interface import StateSpace
from .common_state import Formulas
from .gaps import best_input


class Linear:
    """Its state is [σ(k-span-1), the records of steps k-span to k-1]."""

    def __init__(self, laws: list[Formulas], due: Ints) -> None:
        self._laws, self._due = laws, due
        self.span = max(laws[0].D, int(due.max()))
        self.size = laws[0].state_size + self.span * laws[0].record_size

    def at(self, step: int) -> StateSpace:
        law, span, size = self._laws[0], self.span, self.size
        records, first = law.record_size, step - span
        basis = np.eye(size + law.p)
        rows = np.zeros((span + 2, records + law.state_size, len(basis)))
        rows[0, records:] = basis[: law.state_size]
        rows[1:-1, :records] = basis[law.state_size : size].reshape(span, records, -1)
        rows[-1, : law.p] = basis[size:]
        for row in range(1, span - law.D + 2):
            before = np.vstack([rows[row - 1, records:], rows[row, :records]])
            law.advance(first + row - 1, before, rows[row, records:])
        ages = np.arange(span + 1, -1, -1)[:, None]
        inputs = []
        for own, due in zip(self._laws, self._due, strict=True):
            known = rows.copy()
            known[:, :records][(ages < due) & (ages <= step)] = np.nan
            inputs.append(best_input(own, step, known[-1 - max(law.D, due.max()) :]))
        rows[-1, law.p : records] = u = np.vstack(inputs)
        following = np.vstack([rows[1, records:], *rows[2:, :records]])
        return following[:, :size], following[:, size:], u[:, :size], u[:, size:]
