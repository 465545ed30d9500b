"""The centralized solution of a problem, beside that of a copy whose last bits differ.

Every rounding error falls differently in the copy, so the change in a result shows their size.
Where it is large, the problem is solved again in a better basis, or with a trace of noise on its
exact sensors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arrays import Array
from ..loop.doubling import EPS
from ..problem import Problem
from ..problem.model import SparseMatrices
from ..sparse import dense
from .riccati import Centralized, equations, solve_centralized
from .scaling import input_reach, is_definite, or_one, reach, spread_of

_MATRICES = SparseMatrices._fields
_SETTLED = 1e-10
"""A relative change in the cost that no other attempt need improve on."""
_TRACES = (1e-10, 1e-13, 1e-8)
"""The noise that stands in for none, as a fraction of each signal's variance."""


class _Basis(NamedTuple):
    """New states z, with x = T z."""

    T: Array
    inverse: Array

    def express(self, problem: Problem) -> Problem:
        """Return the problem in these states. They belong to no player in particular."""
        T, inverse = self

        def congruent(M: Array, by: Array) -> Array:
            product: Array = by @ M @ by.T
            return (product + product.T) / 2

        return replace(
            problem,
            A=inverse @ problem.A @ T,
            B=inverse @ problem.B,
            C=problem.C @ T,
            W=congruent(problem.W, inverse),
            P0=congruent(problem.P0, inverse),
            Qxx=congruent(problem.Qxx, T.T),
            Qxu=T.T @ problem.Qxu,
            Q0=congruent(problem.Q0, T.T),
        )


@dataclass(frozen=True, eq=False)
class RiccatiPair:
    """Two solutions, in the states of ``basis`` if there is one. G and M are the same in any."""

    solution: Centralized
    perturbed: Centralized
    basis: _Basis | None = None

    @property
    def L(self) -> Array:
        """The regulator's gain on the user's states."""
        L = self.solution.regulator.L
        return L @ self.basis.inverse if self.basis else L.copy()

    @property
    def K(self) -> Array:
        """The predictor's gain for the user's states."""
        return self.basis.T @ self.solution.K if self.basis else self.solution.K.copy()

    @property
    def change(self) -> float:
        """The relative difference of the two costs."""
        cost, other = self.solution.cost, self.perturbed.cost
        if cost == other:
            return 0.0
        return abs(cost - other) / cost if 0 < cost < np.inf and np.isfinite(other) else np.inf

    def contradicts(self, other: "RiccatiPair") -> bool:
        """Return whether another attempt's cost lies far outside the error of this one."""
        cost = self.solution.cost
        return abs(other.solution.cost - cost) > 1e3 * abs(self.perturbed.cost - cost)


def solve_pair(problem: Problem) -> RiccatiPair:
    """Return the first attempt whose two solutions agree, or else the one whose two differ least.

    Raises
    ------
    numpy.linalg.LinAlgError
        If no attempt solves the Riccati equations.
    """
    if problem.aliasing and problem.horizon == "inf":
        raise LinAlgError("only rounding reaches a mode that the sample time hides")
    best, failures = None, []
    for trace, rotate in _attempts(problem):
        try:
            pair = _attempt(problem, trace, rotate)
        except LinAlgError as failure:
            failures.append(failure)
            continue
        if best and best.contradicts(pair):
            continue
        if pair.change <= (100 * _SETTLED if trace else _SETTLED):
            return pair
        if best is None or pair.change < best.change:
            best = pair
    if best is None:
        raise failures[0]
    return best


def densified(problem: Problem) -> Problem:
    """Return the problem with dense matrices, as the Riccati equations need them."""
    matrices: dict[str, Any] = {name: dense(getattr(problem, name)) for name in _MATRICES}
    return replace(problem, **matrices)


def perturbed(problem: Problem, draw: int = 0) -> Problem:
    """Return the problem with the last bits of its numbers changed, and its zeros kept."""
    changed: dict[str, Any] = {}
    for name in _MATRICES:
        matrix = getattr(problem, name)
        row, column = np.indices(matrix.shape) + 1 + draw
        # Irregular but repeatable, and symmetric so that covariances and weights stay so.
        changed[name] = matrix * (1 + 2 * EPS * np.cos(row * column + (row + column) ** 2))
    # Rounding moves the variance of a state that drifts as 1 - gap by about EPS / (4 gap). That is
    # below 1e-7 for these gaps, while a change of several bits would make it look far larger.
    gaps, coupled = 1 - problem.A.diagonal(), problem.A != 0
    apart = np.minimum(coupled.sum(axis=0), coupled.sum(axis=1)) == 1
    drifts = np.flatnonzero(apart & (gaps > 6e-10) & (gaps < 1e-7))
    changed["A"][drifts, drifts] = problem.A[drifts, drifts]
    return replace(problem, **changed)


def _attempts(problem: Problem) -> Iterator[tuple[float, bool]]:
    """Yield each attempt's trace of noise and whether it changes the basis, the plainest first."""
    exact_sensors = not is_definite(problem.V - _least_noise(problem, _TRACES[0]))
    for rotate in (False, True):
        for trace in (0.0, *_TRACES) if exact_sensors else (0.0,):
            yield trace, rotate


def _attempt(problem: Problem, trace: float, rotate: bool) -> RiccatiPair:
    basis = _schur_basis(problem, 0) if rotate else None
    solution = solve_centralized(_with_noise(basis.express(problem) if basis else problem, trace))
    if not trace and not is_definite(solution.kalman.H - _least_noise(solution.problem, 1e-14)):
        raise LinAlgError("some measurement can be predicted to its last digits")

    def pair(draw: int) -> RiccatiPair:
        copy = perturbed(problem, draw)
        if rotate:  # In a basis of its own, or it would share the errors of the change of basis.
            copy = _schur_basis(copy, 1 + draw).express(copy)
        # With a larger trace in the copy, the change also shows what the trace adds to the cost.
        copy = _with_noise(copy, 4 * trace)
        return RiccatiPair(solution, solve_centralized(copy, None if rotate else solution), basis)

    first = pair(0)
    # One copy may agree by luck, so where rounding matters at all, the worse of two is kept.
    return first if first.change < 1e-13 else max(first, pair(1), key=lambda each: each.change)


def _schur_basis(problem: Problem, draw: int) -> _Basis:
    """Return states in which A is triangular. Each draw gives other ones.

    An ill-conditioned basis is a rotation and a change of units away from a good one. This finds
    the rotation, and the units do not matter.
    """
    from scipy.linalg import schur

    A = problem.A
    units = reach(A, spread_of(problem.W))
    units = or_one(np.where(units > 0, units, input_reach(A, problem.B, problem.Quu)))
    units = units * (2 + np.sin(draw * np.arange(1, len(A) + 1) ** 2))
    rotation = schur(A * units / units[:, None])[1]
    return _Basis(units[:, None] * rotation, rotation.T / units)


def _noise_sizes(problem: Problem) -> Array:
    """Return the size of the first noise that reaches each state; 0 if none does."""
    sizes = spread_of(problem.W)
    if problem.horizon != "inf":
        sizes = np.where(sizes > 0, sizes, spread_of(problem.P0))
    while True:
        before, sizes = sizes, np.where(sizes > 0, sizes, abs(problem.A) @ sizes)
        if np.count_nonzero(sizes) == np.count_nonzero(before):
            return sizes


def _least_noise(problem: Problem, trace: float) -> Array:
    """Return this fraction of the variance that fresh noise gives each measurement."""
    return trace * np.diag((abs(problem.C) @ _noise_sizes(problem)) ** 2)


def _with_noise(problem: Problem, trace: float) -> Problem:
    """Return the problem with a trace of noise on each state and sensor.

    A measurement that can be predicted exactly leaves its gain undetermined. The limit of
    vanishing noise picks one that keeps the filter stable.
    """
    if not trace:
        return problem
    # A state that no noise reaches is sized so that its trace costs as much as the others'.
    sizes = _noise_sizes(problem)
    worth = spread_of(equations(problem)[0].solve(problem.horizon).S[0])
    sizes = np.where(sizes > 0, sizes, np.linalg.norm(worth * sizes) / or_one(worth))
    return replace(
        problem,
        W=problem.W + trace * np.diag(sizes**2),
        V=problem.V + trace * np.diag((abs(problem.C) @ sizes) ** 2),
    )
