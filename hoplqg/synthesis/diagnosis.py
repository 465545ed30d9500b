"""What it is about a plant that stands in the way of a controller, in the user's terms.

That may be a mode that no input moves, no sensor sees or no weight counts. On a network it may also
be a *fixed mode*, which no linear law with constant gains can move. Wang and Davison, "On the
Stabilization of Decentralized Control Systems", show that a dynamic law moves no more modes than a
static one, and that random gains move all that can be moved. A delay only multiplies a gain by a
power of the eigenvalue, so delays play no part.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from ..loop.doubling import STABLE
from ..problem import Problem
from ..problem.sizes import MAX_DENSE
from .riccati import equations
from .rounding import densified
from .scaling import input_reach, or_one, reach, spread_of

_NEAR = 1e-4
"""Rounding scatters a repeated eigenvalue, such as that of a triple integrator, about so far."""

_RANK_TOLERANCE = 1e-10
_TYPED_TOLERANCE = 1e-5
"""Numbers that were typed or printed to six digits hide a mode only so nearly."""
_PLAYERS_NAMED = 5
_SINGULAR = 1e-11
_LINKS_NAMED = 4
_MODES_TESTED = 8


class _Mode(NamedTuple):
    """An eigenvalue, and how much each state takes part in it."""

    value: complex
    weights: Array

    @property
    def hint(self) -> str:
        if abs(self.value - 1) > _NEAR or (self.weights > 0.1 * self.weights.max()).sum() < 2:
            return ""
        return (
            " If it is a shift that all share, such as that of a grid's angles or a convoy's "
            "positions, state relative angles or positions instead."
        )

    def describe(self, problem: Problem) -> str:
        number = f"{self.value.real:.4g}"
        if abs(self.value.imag) > _NEAR:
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


def _reached(A: Array, B: Array, tolerance: float) -> Array:
    """Return an orthonormal basis of the span of B, A B, A² B, and so on."""
    basis, new = np.empty((len(A), 0)), B
    size = np.linalg.norm(B)
    while new.size and basis.shape[1] < len(A):
        # Twice, because one pass leaves rounding along the basis.
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, lengths, _ = np.linalg.svd(new, full_matrices=False)
        found = directions[:, lengths > tolerance * size]
        basis, new = np.hstack([basis, found]), A @ found
        size = np.linalg.norm(abs(A) @ abs(found))
    return basis


def _hidden_mode(
    A: Array,
    B: Array,
    units: Array,
    harmful: Callable[[complex], bool],
    tolerance: float = _RANK_TOLERANCE,
) -> _Mode | None:
    """Return the largest harmful mode of A that B cannot move. ``units`` is the reach of B."""
    # No path leads to some states at all. Among the others, paths may cancel.
    cut_off, scale = units == 0, units[units > 0, None]
    inner, pushes = A[~cut_off][:, ~cut_off] * scale.T / scale, B[~cut_off] / scale
    reached = _reached(inner, pushes / or_one(abs(pushes).max(axis=0, initial=0)), tolerance)
    rest = np.linalg.qr(reached, mode="complete").Q[:, reached.shape[1] :]
    states = np.eye(len(A))
    blocks = [(rest.T @ inner @ rest, states[:, ~cut_off] @ rest)]
    if cut_off.any():
        from scipy.linalg import matrix_balance

        balanced = matrix_balance(A[cut_off][:, cut_off], permute=False)[0]
        blocks.append((balanced, states[:, cut_off]))
    modes: list[_Mode] = []
    for block, basis in blocks:
        values, vectors = np.linalg.eig(block.T)
        modes += map(_Mode, map(complex, values), abs(basis @ vectors).T)
    return max((m for m in modes if harmful(m.value)), key=lambda m: abs(m.value), default=None)


def uncontrolled_mode(problem: Problem) -> str | None:
    """Say so if the plant is not stabilizable or not detectable."""

    def unstable(value: complex) -> bool:
        # Over a finite horizon, a mode that neither grows nor decays does no harm.
        return abs(value) >= (STABLE if problem.horizon == "inf" else 1 + _NEAR)

    if problem.aliasing and problem.horizon == "inf":
        return problem.aliasing
    causes = (
        "The plant is not stabilizable: no input moves {}. Check B, or add an actuator.",
        "The plant is not detectable: no sensor sees {}. Check C, or add a sensor.",
    )
    for equation, cause in zip(equations(problem), causes, strict=True):
        A, B = equation.A, equation.B
        if mode := _hidden_mode(A, B, input_reach(A, B, equation.R), unstable):
            return problem.aliasing or cause.format(mode.describe(problem)) + mode.hint
    return None


def nearly_hidden_mode(problem: Problem) -> str | None:
    """Say so if only the last digits of the model keep a lasting mode from being hidden.

    This may be true of a plant that can be controlled, so ask only after a design has failed.
    """
    if sum(problem.states) > MAX_DENSE:
        return None
    problem = densified(problem)
    causes = "the inputs barely move", "the sensors barely see"
    for equation, cause in zip(equations(problem), causes, strict=True):
        A, B = equation.A, equation.B
        units = input_reach(A, B, equation.R)
        if mode := _hidden_mode(A, B, units, lambda z: abs(z) > 1 - _NEAR, _TYPED_TOLERANCE):
            return (
                f"No controller was found: {cause} {mode.describe(problem)}, and it does not "
                f"decay. Check B and C.{mode.hint}"
            )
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
        if mode := _hidden_mode(
            A.T, Q, reach(A.T, spread_of(Q)), lambda z: abs(abs(z) - 1) < _NEAR
        ):
            return (
                f"{cause} {mode.describe(problem)}. It lies on the unit circle, so no stable loop "
                f"is optimal. Give it a small share of {matrix}, or use a finite horizon."
            )
    return None


def fixed_mode(problem: Problem, heard: Sequence[Collection[int]]) -> str | None:
    """Name an unstable mode that no linear law can move, and the links that would free it.

    ``heard[i]`` holds the indices of the players whose measurements and inputs reach the player
    of index i. The answer is None if there is no such mode, or the plant is too large to tell.
    """
    if sum(problem.states) > MAX_DENSE:
        return None
    problem = densified(problem.with_horizon("inf"))
    if cause := uncontrolled_mode(problem):
        return cause
    hears = np.eye(problem.players, dtype=bool)
    for player, others in enumerate(heard):
        hears[player, list(others)] = True

    plant = _Plant(problem)
    if not (found := plant.fixed(hears)):
        return None
    mode, (listener, speaker) = found
    if hears[listener, speaker]:  # Then no link is missing.
        return nearly_hidden_mode(problem)
    cures: list[tuple[int, int]] = []
    while found and found[1] not in cures and len(cures) < _LINKS_NAMED:
        cures.append(found[1])
        hears[found[1]] = True
        found = plant.fixed(hears)
    return (
        f"No linear law with constant gains can move {mode.describe(problem)}. It shows in the "
        f"measurements of {problem.label(speaker + 1)} and yields to the inputs of "
        f"{problem.label(listener + 1)}, who does not hear them. "
        + _remedy(problem, cures, complete=not found)
    )


def _remedy(problem: Problem, cures: list[tuple[int, int]], *, complete: bool) -> str:
    links = ", ".join(f"[{speaker + 1}, {listener + 1}]" for listener, speaker in cures)
    remedy = f"Add the link{'s' if len(cures) > 1 else ''} {links}"
    if all(np.isfinite(problem.network.distance[cure]) for cure in cures):
        remedy += ", or widen the radius"
    return f"{remedy}." if complete else f"{remedy}; other modes need further links."


class _Plant:
    """A, B and C in units in which random gains of one size suit every player."""

    def __init__(self, problem: Problem) -> None:
        # A state that no input reaches has no such unit, and no part in any feedback.
        units = input_reach(problem.A, problem.B, problem.Quu)
        self._kept = kept = units > 0
        units = units[kept]
        B, C = problem.B[kept] / units[:, None], problem.C[:, kept] * units
        self.A = problem.A[np.ix_(kept, kept)] * units / units[:, None]
        self.B = B / or_one(np.linalg.norm(B, axis=0))
        self.C = C / or_one(np.linalg.norm(C, axis=1))[:, None]
        self._actors, self._sensors = owners(problem.inputs), owners(problem.outputs)
        self._modes = np.linalg.eigvals(self.A)

    def fixed(self, hears: Mask) -> tuple[_Mode, tuple[int, int]] | None:
        """Return the largest unstable fixed mode, and who should hear whom to free it."""
        random = np.random.default_rng(0)
        loops = [self._closed(hears, random) for _ in range(2)]
        values = self._modes[(abs(self._modes) >= STABLE) & (self._modes.imag >= 0)]
        poles = np.linalg.eigvals(loops[0])
        # The loop's own eigenvalue is the more accurate one where the plant's is repeated.
        kept = poles[abs(poles[:, None] - values).min(axis=1, initial=np.inf) < _NEAR]
        kept = kept[abs(kept) >= STABLE]
        for value in sorted(kept, key=abs, reverse=True)[:_MODES_TESTED]:
            spaces = [_null_spaces(matrix, value) for matrix in (self.A, *loops)]
            left, right = spaces[-1]
            if all(each.size for each, _ in spaces):
                # A gain from output j to input i moves the mode in proportion to this product.
                yields = np.linalg.norm(left.conj().T @ self.B, axis=0)
                shows = np.linalg.norm(self.C @ right, axis=1)
                listener, speaker = self._actors[yields.argmax()], self._sensors[shows.argmax()]
                shape = np.linalg.norm(right, axis=1)
                shares = np.linalg.norm(left, axis=1) * shape
                weights = np.zeros(len(self._kept))
                # The two eigenvectors of a double integrator have no state in common.
                weights[self._kept] = shares if shares.max() > _NEAR**2 else shape
                return _Mode(complex(value), weights), (int(listener), int(speaker))
        return None

    def _closed(self, hears: Mask, random: np.random.Generator) -> Array:
        """Return A + B K C for a random law u = Ky y + Ku u."""

        def gains(columns: Ints) -> Array:
            allowed = hears[np.ix_(self._actors, columns)]
            drawn = np.where(allowed, random.uniform(-1, 1, allowed.shape), 0)
            return drawn / or_one(abs(drawn).sum(axis=1, keepdims=True))

        Ky, Ku = gains(self._sensors), 0.9 * gains(self._actors)
        return self.A + self.B @ np.linalg.solve(np.eye(len(Ku)) - Ku, Ky) @ self.C


def _null_spaces(M: Array, value: complex) -> tuple[Array, Array]:
    """Return bases of the left and right eigenvectors of M at this value; empty if it is none."""
    left, lengths, right = np.linalg.svd(M - value * np.eye(len(M)))
    null = lengths <= _SINGULAR * max(lengths[0], abs(value))
    return left[:, null], right[null].conj().T
