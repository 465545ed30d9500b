"""All the players together as one linear system, and the ages at which records reach them."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..arrays import Array, Ints
from ..problem import Problem
from ..problem.network import NEVER, Network
from ..sparse import Sparse
from .windows import Realization, Windows

StateSpace: TypeAlias = tuple[Array, Array, Array, Array]


class Ages:
    """Who is late: ``ages[i, columns]`` is the age of the newest of those records that i has.

    Each link is ``late`` steps slower than the network states: one number for all, or one a link.
    ``NEVER`` is a dead link. Players count from 0.
    """

    def __init__(self, problem: Problem, network: Network, late: Ints | int = 0) -> None:
        self._origins, self._is_sensed = problem.origins, problem.is_sensed
        steps = np.broadcast_to(late, len(network.links)).tolist()
        slowed = list(zip(network.links, steps, strict=True))
        self._network, self._held_up = network, {}
        if not all(link.delay for link in network.links):
            # Links with no delay relay nothing, so there is no detour.
            self._held_up = {(link.target - 1, link.source - 1): extra for link, extra in slowed}
        elif any(steps):
            links = tuple(link._replace(delay=link.delay + extra) for link, extra in slowed)
            self._network = replace(network, links=links)

    def __getitem__(self, place: tuple[int, Ints]) -> Ints:
        player, columns = place
        heard, origins = self._network.heard[player], self._origins[columns].tolist()
        delay = np.array([heard.get(j, NEVER) for j in origins], np.intp)
        held_up = np.array([self._held_up.get((player, j), 0) for j in origins], np.intp)
        # An input is known a step later at the earliest, from the plant's record.
        is_sensed = self._is_sensed[columns]
        ages = np.where(is_sensed, delay + self._network.sensor_delay, np.maximum(delay, 1))
        return np.minimum(ages + held_up, NEVER)


class LinearLaw(ABC):
    """The players as a system from y to u. They record the inputs that they ask for.

    Attributes
    ----------
    size, outputs
        The lengths of its state, which starts at zero, and of y.
    span
        From this step on, every step is the same.
    """

    size: int
    outputs: int
    span: int

    @abstractmethod
    def step(self, k: int, state: Array, y: Array) -> tuple[Array, Array]:
        """Return the next state and u(k). Each column is a run of its own."""

    def lasting(self) -> "LinearLaw":
        """Return a law that does from step 0 what this does in the end, perhaps in fewer states."""
        return self

    def at(self, k: int) -> StateSpace:
        """Return the matrices of step k, by taking that step on a basis."""
        n, basis = self.size, np.eye(self.size + self.outputs)
        following, u = self.step(k, basis[:n], basis[n:])
        return following[:, :n], following[:, n:], u[:, :n], u[:, n:]

    def realization(self, k: int) -> Realization:
        """Return those as a law on records. Its own inputs are in its state already."""
        A, B, C, D = self.at(k)
        return Realization(A, np.pad(B, ((0, 0), (0, len(C)))), C, D)


class WeightedLaw(LinearLaw):
    """u(k) = K(k) φ(k), on windows of records. Only this kind of law has a sparse loop.

    ``by_step`` has a row of weights for each of the first steps, and its last row stays.
    """

    def __init__(self, windows: Windows, by_step: Array) -> None:
        self.windows = windows.trimmed(np.asarray(by_step.any(axis=0)))
        self._by_step = np.array([self.windows.adopt(windows, row) for row in by_step])
        self.weights: Array = self._by_step[-1]
        self.size, self.outputs = len(self.windows.registers), sum(windows.outputs)
        self.span = len(by_step) - 1

    def step(self, k: int, state: Array, y: Array) -> tuple[Array, Array]:
        direct, gather = self._tables(k) if k < self.span else self._last_tables
        q = direct.shape[0]
        handed = np.zeros((q + self.size, y.shape[1]))
        handed[self.windows.receivers] = state
        u = handed[:q] + direct @ y
        return handed[q:] + gather @ np.vstack([y, u]), u

    def sparse_matrices(self) -> tuple[Sparse, Sparse, Sparse, Sparse]:
        """Return ``at(span)`` as sparse matrices."""
        from scipy.sparse import eye_array

        (direct, gather), p = self._last_tables, self.outputs
        q = direct.shape[0]
        handing = eye_array(q + self.size, format="csr")[:, self.windows.receivers]
        of_y, of_u = gather[:, :p], gather[:, p:]
        return handing[q:] + of_u @ handing[:q], of_y + of_u @ direct, handing[:q], direct

    @cached_property
    def _last_tables(self) -> tuple[Sparse, Sparse]:
        return self._tables(self.span)

    def _tables(self, k: int) -> tuple[Sparse, Sparse]:
        """Return ``direct`` and ``gather`` of step k, as sparse matrices."""
        from scipy.sparse import csr_array

        windows, q = self.windows, sum(self.windows.inputs)
        # A record is weighed as it enters a register, for the step at which it will be used.
        used = np.minimum(k + windows.ages[windows.weight_entries], self.span)
        weights = self._by_step[used, np.arange(len(used))]
        table = csr_array((weights, windows.places), (q + self.size, windows.width))
        return table[:q, : self.outputs], table[q:]
