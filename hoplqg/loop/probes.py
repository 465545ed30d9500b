"""Probes: many noises kicked at once, far enough apart that their responses hardly meet.

A cost is the sum, over independent noises, of the energy of each one's impulse response. A probe
kicks all the noises of one colour, with random signs. Where two responses do meet, their product
enters the energy with a random sign, so the estimate has no bias whatever the colours are.
"""

from functools import reduce
from math import ceil
from operator import add
from typing import Any

import numpy as np

from ..arrays import Array, Ints, owners, shares
from ..problem import Problem
from ..sparse import Sparse, coupling, root, sparse
from .responses import Recursion
from .windows import Windows

_HUB = 64
"""A player with more neighbours than this would make everyone near everyone."""
_NEAR = 80
"""About how many players around each one count as near it."""
_WALK = 24
"""The most steps taken to find them."""


def nearness(problem: Problem) -> Sparse:
    """Return the chance that a short random walk leads from one player to another.

    It goes wherever a matrix or a link joins two players, and so spreads as a response does.
    """
    from scipy.sparse import csr_array, diags_array, eye_array

    M, x, u, y = problem.sparse, problem.states, problem.inputs, problem.outputs
    blocks = [(M.A, x, x), (M.B, x, u), (M.C, y, x), (M.W, x, x), (M.V, y, y)]
    blocks += [(M.Qxx, x, x), (M.Qxu, x, u), (M.Quu, u, u)]
    ends = np.array([link[:2] for link in problem.network.links], np.intp).reshape(-1, 2).T - 1
    linked = csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(x), len(x)))
    joined = reduce(add, (coupling(*block) for block in blocks), linked)
    joined = (joined + joined.T).sign()
    ordinary = diags_array((joined.sum(axis=1) <= _HUB).astype(float))
    joined = sparse(ordinary @ joined @ ordinary + eye_array(len(x))).sign()
    near = step = diags_array(1 / joined.sum(axis=1)) @ joined
    for _ in range(_WALK):
        if near.nnz >= _NEAR * len(x) or near.nnz * step.nnz > 10 * _NEAR * len(x) ** 2:
            break
        near = near @ step
    return near.tocsr()


def independent(covariance: Sparse) -> Sparse:
    """Return the independent noises that make up a covariance, as columns."""
    from scipy.sparse import diags_array

    try:
        return root(covariance)
    except np.linalg.LinAlgError:  # It was accepted as semidefinite up to rounding.
        rounding = 1e-8 * (abs(covariance.diagonal()) + 1e-4 * abs(covariance).max())
        return root(covariance + diags_array(2 * rounding))


class Noises:
    """Independent noises, as the columns of a matrix, and the player who owns each."""

    def __init__(self, columns: Sparse, owner: Ints, near: Sparse) -> None:
        self._columns, self._owner, self._near = columns, owner, near
        self.count = len(owner)
        self._colours: dict[int, Ints] = {}

    def needed(self, spacing: float) -> int:
        """Return the number of probes in which so many players share no colour."""
        return min(self.count, ceil(spacing * self.count / self._near.shape[0]))

    def probes(self, count: int, random: np.random.Generator) -> Array:
        """Return so many probes as columns, each the signed sum of the noises of one colour."""
        from scipy.sparse import csr_array

        if count not in self._colours:
            self._colours[count] = self._colour(count)
        signs = random.choice([-1.0, 1.0], self.count)
        mix = csr_array((signs, (np.arange(self.count), self._colours[count])), (self.count, count))
        return np.asarray((self._columns @ mix).toarray())

    def _colour(self, colours: int) -> Ints:
        """Give each player's noises, in turn, the colours that are rarest near that player."""
        if self.count <= colours:
            return np.arange(self.count)
        near, players = self._near, self._near.shape[0]
        counts = np.bincount(self._owner, minlength=players)
        noises = np.split(np.argsort(self._owner, kind="stable"), np.cumsum(counts))
        chosen, taken = np.empty_like(self._owner), np.zeros((players, colours))
        used = np.zeros(colours)
        for player in _sweep(near):
            row = slice(near.indptr[player], near.indptr[player + 1])
            rarest = np.lexsort((used, near.data[row] @ taken[near.indices[row]]))
            chosen[noises[player]] = mine = rarest[np.arange(counts[player]) % colours]
            taken[player, mine] = 1
            used[mine] += 1
        return chosen


def _sweep(near: Sparse) -> Ints:
    """Return the players in the order of a front that crosses the network, which packs tightly."""
    from scipy.sparse import diags_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    closest = diags_array(1 / near.diagonal()) @ near > 0.5
    return np.asarray(reverse_cuthill_mckee(closest.tocsr()))


class Signals:
    """What every simulation of one plant shares. A record is the first part of z."""

    def __init__(self, problem: Problem) -> None:
        self.problem, M = problem, problem.sparse
        sizes = problem.outputs, problem.inputs, problem.states
        self.y, self.u, self.x = y, u, x = shares([sum(each) for each in sizes])
        self.size = x.stop
        self._owner = np.concatenate([owners(each) for each in sizes])
        self._near = nearness(problem)
        self.Q = self.placed(M.Qxx, x, x) + self.placed(M.Quu, u, u)
        self.Q += self.placed(M.Qxu, x, u) + self.placed(M.Qxu.T, u, x)
        self._plant = [self.placed(M.C, y, x), self.placed(M.A, x, x) + self.placed(M.B, x, u)]
        self.plant_entries = sum(F.nnz for F in self._plant)
        self.v, self.w = self.noises(M.V, y), self.noises(M.W, x)

    def placed(self, M: Sparse, rows: slice, columns: slice | None = None) -> Sparse:
        """Return a matrix with its rows, and perhaps its columns, at their places in z."""
        from scipy.sparse import eye_array

        M = eye_array(self.size, M.shape[0], k=-rows.start, format="csr") @ M
        return self.placed(M.T, columns).T.tocsr() if columns else M

    def noises(self, covariance: Sparse, part: slice) -> Noises:
        """Return the independent noises that make up a covariance of a part of z."""
        columns = self.placed(independent(covariance), part)
        rows = abs(columns).argmax(axis=0) if columns.shape[1] else []
        return Noises(columns, self._owner[rows], self._near)

    def recursion(
        self,
        windows: Windows,
        weights: Array,
        discount: float = 1,
        *,
        past: int = 1,
        adjoint: bool = False,
        precision: Any = float,
    ) -> Recursion:
        """Return the loop under a law, with signals that fade by √discount a step."""
        entries = windows.weight_entries
        rows = self.u.start + windows.weight_rows
        terms: list[tuple[Any, ...]] = [
            (weights, rows, windows.columns[entries], windows.ages[entries])
        ]
        for age, F in enumerate(self._plant):
            terms.append((F.data, *F.tocoo().coords, np.full(F.nnz, age)))
        values, rows, columns, ages = map(np.concatenate, zip(*terms, strict=True))
        past = max(past, windows.depth - 1)
        values = (values * (discount ** (np.arange(past + 1) / 2))[ages]).astype(precision)
        if adjoint:
            return Recursion.of(values, columns, rows, ages, past, [self.u, self.y, self.x])
        return Recursion.of(values, rows, columns, ages, past, [self.x, self.y, self.u])
