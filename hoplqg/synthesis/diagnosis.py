"""What it is about a plant that stands in the way of a controller, in the user's terms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, owners
from ..problem import Problem
from .centralized import equations
from .doubling import STABLE
from .scaling import input_reach, or_one, reach, spread_of

NEAR = 1e-4
"""Rounding scatters a repeated eigenvalue, such as that of a triple integrator, about so far."""

_RANK_TOLERANCE = 1e-10
_PLAYERS_NAMED = 5


class Mode(NamedTuple):
    """An eigenvalue, and how much each state takes part in it."""

    value: complex
    weights: Array

    def describe(self, problem: Problem) -> str:
        number = f"{self.value.real:.4g}"
        if abs(self.value.imag) > NEAR:
            number += f" ± {abs(self.value.imag):.4g}j (modulus {abs(self.value):.4g})"
        moving = self.weights > 0.1 * self.weights.max()
        players = np.unique(owners(problem.states)[moving]) + 1
        where = ", ".join(map(problem.label, players[:_PLAYERS_NAMED].tolist()))
        if len(players) > _PLAYERS_NAMED:
            where += f" and {len(players) - _PLAYERS_NAMED} more"
        if "x" in problem.signals and (
            name := problem.signal("x", int(self.weights.argmax())).name
        ):
            where += f", most of all {name!r}"
        return f"the mode with eigenvalue {number}, in the states of {where}"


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


def _hidden_mode(
    A: Array, B: Array, units: Array, harmful: Callable[[complex], bool]
) -> Mode | None:
    """Return the largest harmful mode of A that B cannot move. ``units`` is the reach of B."""
    # No path leads to some states at all. Among the others, paths may cancel.
    cut_off, scale = units == 0, units[units > 0, None]
    inner, pushes = A[~cut_off][:, ~cut_off] * scale.T / scale, B[~cut_off] / scale
    reached = _reached(inner, pushes / or_one(abs(pushes).max(axis=0, initial=0)))
    rest = np.linalg.qr(reached, mode="complete").Q[:, reached.shape[1] :]
    states = np.eye(len(A))
    blocks = [(rest.T @ inner @ rest, states[:, ~cut_off] @ rest)]
    if cut_off.any():
        from scipy.linalg import matrix_balance

        balanced = matrix_balance(A[cut_off][:, cut_off], permute=False)[0]
        blocks.append((balanced, states[:, cut_off]))
    modes: list[Mode] = []
    for block, basis in blocks:
        values, vectors = np.linalg.eig(block.T)
        modes += map(Mode, map(complex, values), abs(basis @ vectors).T)
    return max((m for m in modes if harmful(m.value)), key=lambda m: abs(m.value), default=None)


def uncontrolled_mode(problem: Problem) -> str | None:
    """Say so if the plant is not stabilizable or not detectable."""

    def unstable(value: complex) -> bool:
        # Over a finite horizon, a mode that neither grows nor decays does no harm.
        return abs(value) >= (STABLE if problem.horizon == "inf" else 1 + NEAR)

    if problem.aliasing and problem.horizon == "inf":
        return problem.aliasing
    causes = (
        "The plant is not stabilizable: no input moves {}. Check B, or add an actuator.",
        "The plant is not detectable: no sensor sees {}. Check C, or add a sensor.",
    )
    for equation, cause in zip(equations(problem), causes, strict=True):
        A, B = equation.A, equation.B
        if mode := _hidden_mode(A, B, input_reach(A, B, equation.R), unstable):
            return problem.aliasing or cause.format(mode.describe(problem))
    return None


def singular_weight(problem: Problem) -> str | None:
    """Say so if a singular Quu or V may have left a gain undetermined."""
    units = or_one(spread_of(problem.Quu))
    if np.linalg.matrix_rank(problem.Quu / units / units[:, None]) < len(units):
        return (
            "Quu is singular: some input costs nothing, and its best value is not determined. "
            "Add a small multiple of the identity to Quu."
        )
    if len(dead := np.flatnonzero(~problem.C.any(axis=1) & ~problem.V.any(axis=1))):
        return (
            f"V is singular, and output {dead[0] + 1} measures neither a state nor any noise, so "
            "the best gain on it is not determined. Remove it, or give it some noise in V."
        )
    return None


def neglected_mode(problem: Problem) -> str | None:
    """Say so if the stationary optimum would leave a mode on the unit circle."""
    if problem.horizon != "inf":
        return None
    causes = (("The cost does not weigh", "Qxx"), ("No process noise drives", "W"))
    for equation, (cause, matrix) in zip(equations(problem), causes, strict=True):
        A, Q = equation.A, equation.Q
        if equation.cross.any():
            A, _, Q = equation.without_cross_term()
        if mode := _hidden_mode(A.T, Q, reach(A.T, spread_of(Q)), lambda z: abs(abs(z) - 1) < NEAR):
            return (
                f"{cause} {mode.describe(problem)}. It lies on the unit circle, so no stable loop "
                f"is optimal. Give it a small share of {matrix}, or use a finite horizon."
            )
    return None
