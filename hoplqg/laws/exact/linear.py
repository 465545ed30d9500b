"""The exact law's players together as one linear system.

A step runs the players' own formulas, so it is what really runs, also where fixed extra delays
leave gaps.
"""

import numpy as np

from ...arrays import Array, Ints
from ...loop.law import LinearLaw
from .common_state import Formulas
from .smoother import Smoother


class Players(LinearLaw):
    """Its state is [σ(k-depth-1), the records of steps k-depth to k-1].

    ``due[i]`` is the age at which player i has each entry of a record.
    """

    def __init__(self, laws: list[Formulas], due: Ints) -> None:
        law = laws[0]
        self._laws, self._due, self._depth = laws, due, max(law.D, int(due.max()))
        self._smoothers = [Smoother(each, self._depth) for each in laws]
        self._punctual = list(map(_has_all_it_reads, laws, due))
        self.size, self.outputs = law.state_size + self._depth * law.record_size, law.p
        self.span = self._depth + len(law.gains.L) - 1

    def step(self, k: int, state: Array, y: Array) -> tuple[Array, Array]:
        law, depth, runs = self._laws[0], self._depth, y.shape[1]
        record, sigma = slice(law.record_size), slice(law.record_size, None)
        # A row of [y, u, σ] for each step from k-depth-1 to k.
        rows = np.zeros((depth + 2, law.record_size + law.state_size, runs))
        rows[0, sigma] = state[: law.state_size]
        rows[1:-1, record] = state[law.state_size :].reshape(depth, law.record_size, runs)
        rows[-1, : law.p] = y
        for row in range(1, depth - law.D + 2):  # Up to σ(k-D).
            before = np.vstack([rows[row - 1, sigma], rows[row, record]])
            law.advance(k - depth + row - 1, before, rows[row, sigma])
        u = np.vstack([self._input(i, k, rows) for i in range(len(self._laws))])
        rows[-1, law.p : law.record_size] = u
        return np.vstack([rows[1, sigma], *rows[2:, record]]), u

    def _input(self, player: int, k: int, rows: Array) -> Array:
        law, due = self._laws[player], self._due[player]
        if self._punctual[player]:
            return law.decide(k, rows[-1 - law.ages, law.columns])[1:]
        known = rows[-1 - max(law.D, due.max()) :].copy()
        ages = np.arange(len(known))[::-1, None]
        # Records from before the first step are known to be zero.
        known[:, : law.record_size][(ages < due) & (ages <= k)] = np.nan
        return self._smoothers[player].input(k, np.vstack([*known])[law.record_size :])


def _has_all_it_reads(law: Formulas, due: Ints) -> bool:
    """Whether a player has σ(k-D), and each record that it weighs, in time."""
    read = law.columns < law.record_size
    return bool(due.max() <= law.D and (due[law.columns[read]] <= law.ages[read]).all())
