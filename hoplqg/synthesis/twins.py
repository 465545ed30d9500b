"""The centralized solution of a problem, beside that of a twin whose last bits differ.

Every rounding error falls differently in the twin, so the change in a result shows their size.
Where it is large, the problem is solved again in a better basis, or with a trace of noise on its
exact sensors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from ..arrays import Array
from ..problem import Problem
from ..sparse import dense
from .centralized import Centralized, equations, solve_centralized
from .doubling import EPS
from .scaling import input_reach, is_definite, or_one, reach, spread_of

_MATRICES = ("A", "B", "C", "W", "V", "P0", "Qxx", "Qxu", "Quu", "Q0")

_SETTLED = 1e-10
"""A relative change in the cost that no other attempt need improve on."""
_TRACES = (1e-10, 1e-13)
"""The noise that stands in for none, as a fraction of each signal's variance."""


class Basis(NamedTuple):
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
class Twins:
    """Two solutions, in the states of ``basis`` if there is one. G and M are the same in any."""

    solution: Centralized
    twin: Centralized
    basis: Basis | None = None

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
        cost, other = self.solution.cost, self.twin.cost
        if cost == other:
            return 0.0
        return abs(cost - other) / cost if 0 < cost < np.inf and np.isfinite(other) else np.inf


def solve_twins(problem: Problem) -> Twins:
    """Return the first attempt whose twins agree, or else the one in which they differ least.

    Raises
    ------
    numpy.linalg.LinAlgError
        If no attempt solves the Riccati equations.
    """
    best, failures = None, []
    for trace, basis in _attempts(problem):
        try:
            twins = _attempt(problem, trace, basis)
        except LinAlgError as failure:
            failures.append(failure)
            continue
        if twins.change <= _SETTLED + 100 * trace:
            return twins
        if best is None or twins.change < best.change:
            best = twins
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
    gaps = 1 - problem.A.diagonal()
    drifts = np.flatnonzero((gaps > 6e-10) & (gaps < 1e-7))
    changed["A"][drifts, drifts] = problem.A[drifts, drifts]
    return replace(problem, **changed)


def _attempts(problem: Problem) -> Iterator[tuple[float, Basis | None]]:
    """Yield the trace of noise and the basis of each attempt, the plainest first."""
    exact_sensors = not is_definite(problem.V - _least_noise(problem, _TRACES[0]))
    traces = (0.0, *_TRACES) if exact_sensors else (0.0,)
    yield from ((trace, None) for trace in traces)
    basis = _schur_basis(problem)
    yield from ((trace, basis) for trace in traces)


def _attempt(problem: Problem, trace: float, basis: Basis | None) -> Twins:
    def solve(given: Problem, trace: float, near: Centralized | None = None) -> Centralized:
        expressed = basis.express(given) if basis else given
        return solve_centralized(_with_noise(expressed, trace) if trace else expressed, near)

    solution = solve(problem, trace)
    if not trace and not is_definite(solution.kalman.H - _least_noise(solution.problem, 1e-14)):
        raise LinAlgError("some measurement can be predicted to its last digits")
    # With a larger trace in the twin, the change also shows what the trace adds to the cost.
    twins = Twins(solution, solve(perturbed(problem), 4 * trace, solution), basis)
    if twins.change < 1e-13:
        return twins
    # One twin may agree by luck, so where rounding matters at all, the worse of two is kept.
    other = Twins(solution, solve(perturbed(problem, 1), 4 * trace, solution), basis)
    return max(twins, other, key=lambda each: each.change)


def _schur_basis(problem: Problem) -> Basis:
    """Return states in which A is triangular.

    An ill-conditioned basis is a rotation and a change of units away from a good one. This finds
    the rotation, and the units do not matter.
    """
    from scipy.linalg import schur

    A = problem.A
    units = reach(A, spread_of(problem.W))
    units = or_one(np.where(units > 0, units, input_reach(A, problem.B, problem.Quu)))
    rotation = schur(A * units / units[:, None])[1]
    return Basis(units[:, None] * rotation, rotation.T / units)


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
    # A state that no noise reaches is sized so that its trace costs as much as the others'.
    sizes = _noise_sizes(problem)
    worth = spread_of(equations(problem)[0].solve(problem.horizon).S[0])
    sizes = np.where(sizes > 0, sizes, np.linalg.norm(worth * sizes) / or_one(worth))
    return replace(
        problem,
        W=problem.W + trace * np.diag(sizes**2),
        V=problem.V + trace * np.diag((abs(problem.C) @ sizes) ** 2),
    )
