"""What it is about a plant that stands in the way of a controller, in the user's terms."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, owners
from ..problem import Problem
from .centralized import equations
from .riccati import STABLE

_RANK_TOLERANCE = 1e-10
_NEAR_CIRCLE = 1e-4
"""Rounding scatters a repeated eigenvalue, such as that of a triple integrator, about so far."""
_PLAYERS_NAMED = 5


def _reached(A: Array, B: Array) -> Array:
    """Return an orthonormal basis of the span of B, A B, A² B, and so on."""
    basis, new = np.empty((len(A), 0)), B
    size = np.linalg.norm(B)
    while new.size and basis.shape[1] < len(A):
        # Twice, because one pass leaves rounding along the basis.
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, lengths, _ = np.linalg.svd(new, full_matrices=False)
        found = directions[:, lengths > _RANK_TOLERANCE * size]
        basis, new = np.hstack([basis, found]), A @ found
        size = np.linalg.norm(abs(A) @ abs(found))
    return basis


def _units(A: Array, B: Array) -> Array:
    """Return how strongly B reaches each state. In these units, rank tests are fair to all."""
    spread = abs(A) / max(1.0, abs(np.linalg.eigvals(abs(A))).max())
    units = abs(B).sum(axis=1)
    for _ in A:
        units = np.maximum(units, (spread * units).max(axis=1))
    return np.where(units > 0, units, 1.0)


def _hidden_mode(
    problem: Problem, A: Array, B: Array, harmful: Callable[[float], bool]
) -> str | None:
    """Describe the largest mode of A that B cannot move and whose modulus is harmful."""
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        return None
    units = _units(A, B)[:, None]
    A, B = A * units.T / units, B / units
    reached = _reached(A, B[:, B.any(axis=0)] / abs(B[:, B.any(axis=0)]).max(axis=0))
    rest = np.linalg.qr(reached, mode="complete").Q[:, reached.shape[1] :]
    values, vectors = np.linalg.eig(rest.T @ A.T @ rest)
    for index in np.argsort(-abs(values), kind="stable"):
        if harmful(abs(values[index])):
            weights = abs(rest @ vectors[:, index])
            players = np.unique(owners(problem.states)[weights > 0.1 * weights.max()]) + 1
            return _describe(problem, complex(values[index]), players.tolist())
    return None


def _describe(problem: Problem, value: complex, players: list[int]) -> str:
    number = f"{value.real:.4g}"
    if abs(value.imag) > _NEAR_CIRCLE:
        number += f" ± {abs(value.imag):.4g}j (modulus {abs(value):.4g})"
    where = ", ".join(map(problem.label, players[:_PLAYERS_NAMED]))
    more = f" and {len(players) - _PLAYERS_NAMED} more" if len(players) > _PLAYERS_NAMED else ""
    return f"the mode with eigenvalue {number}, in the states of {where}{more}"


def uncontrolled_mode(problem: Problem) -> str | None:
    """Say so if the plant is not stabilizable or not detectable."""

    def unstable(modulus: float) -> bool:
        # Over a finite horizon, a mode that neither grows nor decays does no harm.
        return modulus >= (STABLE if problem.horizon == "inf" else 1 + _NEAR_CIRCLE)

    if mode := _hidden_mode(problem, problem.A, problem.B, unstable):
        return f"The plant is not stabilizable: no input moves {mode}. Check B, or add an actuator."
    if mode := _hidden_mode(problem, problem.A.T, problem.C.T, unstable):
        return f"The plant is not detectable: no sensor sees {mode}. Check C, or add a sensor."
    return None


def singular_weight(problem: Problem) -> str | None:
    """Say so if Quu or V is singular. That is sound only while H and Y are regular."""
    for name, matrix, meaning in (
        ("Quu", problem.Quu, "some input costs nothing, and its best value"),
        ("V", problem.V, "some measurement has no noise, and the best gain on it"),
    ):
        root = np.sqrt(matrix.diagonal())
        if not root.all() or np.linalg.matrix_rank(matrix / root / root[:, None]) < len(matrix):
            return (
                f"{name} is singular: {meaning} is not determined. "
                f"Add a small multiple of the identity to {name}."
            )
    return None


def neglected_mode(problem: Problem) -> str | None:
    """Say so if the stationary optimum would leave a mode on the unit circle."""
    if problem.horizon != "inf":
        return None
    causes = (("The cost does not weigh", "Qxx"), ("No process noise drives", "W"))
    for equation, (cause, matrix) in zip(equations(problem), causes, strict=True):
        # Completing the square in u removes the cross term.
        shift = np.linalg.solve(equation.R, equation.cross.T)
        A, Q = equation.A - equation.B @ shift, equation.Q - equation.cross @ shift
        if mode := _hidden_mode(problem, A.T, Q, lambda modulus: abs(modulus - 1) < _NEAR_CIRCLE):
            return (
                f"{cause} {mode}. It lies on the unit circle, so no stable loop is optimal. "
                f"Give it a small share of {matrix}, or use a finite horizon."
            )
    return None
