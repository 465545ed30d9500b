"""Decentralized fixed modes: those that no linear law with constant gains can move.

Wang and Davison, "On the Stabilization of Decentralized Control Systems", show that a dynamic law
moves no more modes than a static one, and that random gains move all that can be moved. A delay
only multiplies a gain by a power of the eigenvalue, so delays play no part.
"""

from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from ..problem import Problem
from .budget import MAX_DENSE
from .diagnosis import NEAR, Mode, uncontrolled_mode
from .doubling import STABLE
from .scaling import input_reach, or_one
from .twins import densified

_SINGULAR = 1e-11
_LINKS_NAMED = 4
_MODES_TESTED = 8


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

    def fixed(self, hears: Mask) -> tuple[Mode, tuple[int, int]] | None:
        """Return the largest unstable fixed mode, and who should hear whom to free it."""
        random = np.random.default_rng(0)
        loops = [self._closed(hears, random) for _ in range(2)]
        values = self._modes[(abs(self._modes) >= STABLE) & (self._modes.imag >= 0)]
        poles = np.linalg.eigvals(loops[0])
        # The loop's own eigenvalue is the more accurate one where the plant's is repeated.
        kept = poles[abs(poles[:, None] - values).min(axis=1, initial=np.inf) < NEAR]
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
                weights[self._kept] = shares if shares.max() > NEAR**2 else shape
                return Mode(complex(value), weights), (int(listener), int(speaker))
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
