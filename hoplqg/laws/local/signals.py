"""A sparse plant in terms of z = [y; u; x]: its recursion, its cost and its noises."""

from typing import Any

import numpy as np

from ...arrays import Array, owners, shares
from ...problem import Problem
from ...sparse import Sparse, root
from .probes import Noises, nearness
from .responses import Recursion
from .windows import Windows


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
        from scipy.sparse import diags_array

        try:
            factor = root(covariance)
        except np.linalg.LinAlgError:  # It was accepted as semidefinite up to rounding.
            rounding = 1e-8 * (abs(covariance.diagonal()) + 1e-4 * abs(covariance).max())
            factor = root(covariance + diags_array(2 * rounding))
        columns = self.placed(factor, part)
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
