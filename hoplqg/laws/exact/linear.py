"""The exact law's players together as one linear system.

A step runs the players' own formulas, so it is what really runs, also where fixed extra delays
leave gaps.
"""

from functools import cached_property

import numpy as np

from ...arrays import Array, Ints, shares
from ...loop.law import LinearLaw
from ...problem.network import NEVER
from ...problem.sizes import RESENDS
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

    def lasting(self) -> LinearLaw:
        return Registers(self._laws, self._due)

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


class Registers(LinearLaw):
    """The same under constant gains and once the start is past, in far fewer states.

    A player who waits d steps for σ applies u(k) = Σ_τ K_τ r(k-τ) + K_σ σ(k-d-1), for τ up to d.
    The state is σ(k-1), and for each τ the part of u(k+τ) that is known already.

    Where the links are dead, each player gives up on the others' records after its window. It then
    has a σ of its own.
    """

    def __init__(self, laws: list[Formulas], due: Ints) -> None:
        law, self._laws, self._due, self._is_dead = laws[0], laws, due, due >= NEVER
        waits = np.where(self._is_dead, law.D + RESENDS - 1, np.maximum(due, law.D)).max(axis=1)
        self._owned = [each.gains.G.shape[2] for each in laws]
        copies = len(laws) if self._is_dead.any() else 1
        parts = shares([law.state_size] * copies + (self._owned * waits).tolist())
        self._waits, self._sigmas, self._registers = waits.tolist(), parts[:copies], parts[copies:]
        self.size, self.outputs, self.span = parts[-1].stop, law.p, 0

    def step(self, k: int, state: Array, y: Array) -> tuple[Array, Array]:
        to_input, to_state = self._matrices
        u = to_input @ np.vstack([state, y])
        return to_state @ np.vstack([state, y, u]), u

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """From [the state; y] to u, and from [the state; y; u] to the next state."""
        law, r = self._laws[0], slice(self.size, None)
        n, record = law.state_size, law.record_size
        to_input = np.zeros((law.q, self.size + law.p))
        to_state = np.zeros((self.size, self.size + record))
        smoothers = list(map(Smoother, self._laws, self._waits))
        for sigma, smoother, is_dead in zip(self._sigmas, smoothers, self._is_dead, strict=False):
            basis, advanced = np.eye(n + record), np.empty((n, n + record))
            basis[n:][is_dead] = np.nan
            law.advance(0, smoother.filled(0, basis), advanced)
            to_state[sigma, sigma], to_state[sigma, r] = np.hsplit(advanced, [n])
        for i in np.flatnonzero(self._owned):
            u, own, d = shares(self._owned)[i], self._owned[i], self._waits[i]
            sigma, registers = self._sigmas[i % len(self._sigmas)], self._registers[i]
            known = np.zeros((d + 1, record + n), bool)
            known[:, :record] = np.arange(d, -1, -1)[:, None] >= self._due[i]
            weights = smoothers[i].input_weights(np.append(np.ones(n, bool), known))
            by_age = weights[:, n:].reshape(own, d + 1, -1)[:, ::-1, :record].swapaxes(0, 1)
            to_input[u, registers], to_input[u, r] = np.eye(own, own * d), by_age[0, :, : law.p]
            to_state[registers, registers] = np.eye(own * d, k=own)
            to_state[registers, r] = by_age[1:].reshape(own * d, record)
            to_state[registers.stop - own : registers.stop, sigma] = weights[:, :n]
        return to_input, to_state


def _has_all_it_reads(law: Formulas, due: Ints) -> bool:
    """Whether a player has σ(k-D), and each record that it weighs, in time."""
    read = law.columns < law.record_size
    return bool(due.max() <= law.D and (due[law.columns[read]] <= law.ages[read]).all())
