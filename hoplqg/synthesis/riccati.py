"""The regulator's Riccati equation. The Kalman filter is the same equation, transposed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Ints
from ..loop.doubling import EPS, STABLE, TINY, TURNS, Doubling, Unsolved, flushed
from ..problem import Horizon, Problem
from ..problem.sizes import MAX_SCHUR_STATES
from .scaling import input_reach, or_one, solve_definite, spread_of

_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-8
_SLOW = 1e-7
"""A pole this close to the unit circle may be on its way there."""


@dataclass(frozen=True, eq=False)
class Regulator:
    """The cost-to-go ``S``, the gain ``L`` and the weight ``H`` of u - L x, by step.

    ``S`` has one more step than the others, unless all are stationary with one step.
    """

    S: Array
    L: Array
    H: Array

    def transient(self) -> int:
        """Return the number of steps at which S differs from its value far from the boundary."""
        return int(min((end != self.S).any(axis=(1, 2)).sum() for end in self.S[[0, -1]]))

    def reversed(self) -> "Regulator":
        return Regulator(self.S[::-1], self.L[::-1], self.H[::-1])


@dataclass(frozen=True, eq=False)
class Riccati:
    """S = AᵀS⁺A + Q - LᵀHL, with H = BᵀS⁺B + R and L = -H⁻¹(BᵀS⁺A + crossᵀ)."""

    A: Array
    B: Array
    Q: Array
    cross: Array
    R: Array
    final: Array

    def step(self, later: Array) -> tuple[Array, Array, Array]:
        """Return S, L and H one step before the cost-to-go ``later``."""
        A, B = self.A, self.B
        H = B.T @ later @ B + self.R
        L = -solve_definite(H, B.T @ later @ A + self.cross.T)
        # As the cost of the gain L, S is insensitive to rounding in L and stays semidefinite.
        closed = A + B @ L
        S = closed.T @ later @ closed + self._stage_cost(L)
        return (S + S.T) / 2, L, (H + H.T) / 2

    def solve(self, horizon: Horizon, near: Regulator | None = None) -> Regulator:
        """Solve over a horizon. ``near``, the solution of a like equation, may save time."""
        return self.stationary(near) if horizon == "inf" else self.recursion(horizon)

    def recursion(self, steps: int) -> Regulator:
        """Solve backward from ``final``."""
        n, q = self.B.shape
        S, L, H = np.empty((steps + 1, n, n)), np.empty((steps, q, n)), np.empty((steps, q, q))
        S[steps] = self.final
        for k in reversed(range(steps)):
            S[k], L[k], H[k] = self.step(S[k + 1])
            if not np.isfinite(S[k]).all():
                raise Unsolved(f"a Riccati recursion overflows after {steps - k} steps")
            if _agree(S[k], S[k + 1], abs(S[k].diagonal()), 8 * EPS):
                S[:k], L[:k], H[:k] = S[k], L[k], H[k]
                break
        return Regulator(S, L, H)

    def stationary(self, near: Regulator | None = None) -> Regulator:
        """Return the solution with S⁺ = S that makes A + B L stable."""
        if near:
            with suppress(ValueError):
                return self._newton(near.L[0], near.S[0])
        for start, method in self._starts():
            with suppress(ValueError), np.errstate(all="ignore"):
                S = method(start)
                return self._newton(start.step(S)[1], S)
        raise Unsolved("no stabilizing solution of a Riccati equation was found")

    def without_cross_term(self) -> tuple[Array, Array, Array]:
        """Return A, B R⁻¹Bᵀ and Q once the square in u is completed."""
        shift, unit = np.hsplit(solve_definite(self.R, np.vstack([self.cross, self.B]).T), 2)
        return self.A - self.B @ shift, self.B @ unit, self.Q - self.cross @ shift

    def _starts(self) -> Iterator[tuple["Riccati", Callable[["Riccati"], Array]]]:
        """Yield equations and methods that may give a stabilizing gain, the quickest first."""
        methods = [Riccati._doubling]
        if len(self.A) <= MAX_SCHUR_STATES:
            methods.append(Riccati._schur)
        yield from ((self, method) for method in methods)
        # If extreme or singular weights defeat the methods, even ones give a gain to start from.
        units = input_reach(self.A, self.B, self.R)
        weights = np.where(units > 0, 1 / or_one(units), 0)
        R = np.diag(or_one(weights**2 @ self.B**2))
        even = replace(self, Q=np.diag(weights**2), cross=np.zeros_like(self.B), R=R)
        yield from ((even, method) for method in methods)

    def _doubling(self) -> Array:
        return _by_doubling(*self.without_cross_term())

    def _schur(self) -> Array:
        from scipy.linalg import solve_discrete_are

        # The explicit identity avoids a failure of scipy 1.16 on cross terms.
        identity = np.eye(len(self.A))
        return np.asarray(solve_discrete_are(self.A, self.B, self.Q, self.R, identity, self.cross))

    def _newton(self, L: Array, guess: Array) -> Regulator:
        """Alternate the cost of a gain and the best gain for that cost, until S stands still.

        This converges from any stabilizing gain. The last change estimates the error of S; the
        residual alone understates it in slow loops.
        """
        S, floor = guess, None
        for _ in range(_NEWTON_STEPS):
            closed = self.A + self.B @ L
            doubling = Doubling(closed)
            cost_to_go = doubling.cost_to_go(self._stage_cost(L))
            before, S, memory = S, (cost_to_go + cost_to_go.T) / 2, doubling.memory
            again, L, H = self.step(S)
            # An entry of S that cancels or converges to zero keeps the rounding of its terms.
            terms = np.sum(abs(self.A) * (abs(S) @ abs(self.A)), axis=0) + abs(self.Q.diagonal())
            floor = EPS * terms if floor is None else floor
            # Rounding adds up for as long as the loop remembers it.
            tolerance = max(_NEWTON_TOLERANCE, EPS * memory)
            if all(_agree(S, other, terms + floor, tolerance) for other in (before, again)):
                if memory > 1 / _SLOW:
                    self._require_margin(closed)
                return Regulator(again[None], L[None], H[None])
        raise Unsolved("Newton's method does not settle")

    def _require_margin(self, closed: Array) -> None:
        """Refuse a pole next to the unit circle, unless it is a stable drift of the plant's own."""
        poles, modes = abs(np.linalg.eigvals(closed)), abs(np.linalg.eigvals(self.A))
        drifts = (modes > 1 - 2 * _SLOW) & (modes < STABLE)
        if poles.max() >= STABLE or np.sum(poles > 1 - _SLOW) > np.sum(drifts):
            raise Unsolved("the best gain leaves a mode on the unit circle")

    def _stage_cost(self, L: Array) -> Array:
        mixed = self.cross @ L
        return self.Q + mixed + mixed.T + L.T @ self.R @ L


def _by_doubling(A: Array, G: Array, Q: Array) -> Array:
    """Return the limit of S = AᵀS (I + G S)⁻¹A + Q from S = 0.

    This is Anderson's doubling algorithm. The limit stabilizes only if Q weighs each unstable mode.
    """
    S = Q
    for _ in range(TURNS):
        # Pivots are chosen in the units in which S has a unit diagonal.
        units = np.maximum(spread_of(S), TINY)[:, None]
        solved = np.linalg.solve(units * (np.eye(len(A)) + G @ S), units * np.hstack([A, G]))
        closed, reached = np.hsplit(flushed(solved), 2)
        added = A.T @ flushed(S @ closed)
        S = flushed(S + (added + added.T) / 2)
        if not np.isfinite(S).all():
            break
        if (abs(added.diagonal()) <= 1e-8 * abs(S.diagonal())).all():
            return S
        A, G = flushed(A @ closed), flushed(G + flushed(A @ reached) @ A.T)
    raise Unsolved("doubling does not settle")


def _agree(S: Array, other: Array, diagonal: Array, tolerance: float) -> bool:
    """Compare each entry on the scale of its own two states, so that units do not matter."""
    root = np.sqrt(diagonal)
    return bool((abs(S - other) <= tolerance * root[:, None] * root).all())


@dataclass(frozen=True, eq=False)
class Centralized:
    """Both Riccati solutions of a problem. Every array's first axis is the step."""

    problem: Problem
    regulator: Regulator
    kalman: Regulator
    """The transposed regulator, forward in time: its S, L and H are P, -Kᵀ and Y."""

    @property
    def steps(self) -> int:
        """The length of the time axis: 1 if stationary."""
        return len(self.regulator.L)

    @property
    def P(self) -> Array:
        """The covariance of the prediction error."""
        return self.kalman.S[: self.steps]

    @property
    def K(self) -> Array:
        """The predictor gain A P Cᵀ Y⁻¹."""
        return -self.kalman.L.mT

    def at(self, steps: Ints) -> "Centralized":
        """Return the solutions over a horizon that keeps only these steps."""
        ends = np.append(steps, self.steps)
        regulator, kalman = (
            Regulator(each.S[ends], each.L[steps], each.H[steps])
            for each in (self.regulator, self.kalman)
        )
        return Centralized(self.problem.with_horizon(len(steps)), regulator, kalman)

    @cached_property
    def Kf(self) -> Array:
        """The filter gain P Cᵀ Y⁻¹."""
        return solve_definite(self.kalman.H, self.problem.C @ self.P).mT

    @cached_property
    def noise_cost(self) -> float:
        """Tr S(0)P₀ + Σ Tr S(k+1)W: the total cost if the state itself were known."""
        problem, S = self.problem, self.regulator.S
        start = 0 if problem.horizon == "inf" else np.sum(S[0] * problem.P0)
        return float(start + np.sum(S[-self.steps :] * problem.W))

    @cached_property
    def cost(self) -> float:
        """The total cost when every player has every measurement at once."""
        problem, L, H, Kf = self.problem, self.regulator.L, self.regulator.H, self.Kf
        # P - Kf C P would cancel when the sensors are good.
        kept = np.eye(len(problem.A)) - Kf @ problem.C
        Pf = kept @ self.P @ kept.mT + Kf @ problem.V @ Kf.mT
        return self.noise_cost + float(np.sum(H @ L * (L @ Pf)))


def equations(problem: Problem) -> tuple[Riccati, Riccati]:
    """Return the regulator's equation and the filter's."""
    A, B, C = problem.A, problem.B, problem.C
    return (
        Riccati(A, B, problem.Qxx, problem.Qxu, problem.Quu, problem.Q0),
        Riccati(A.T, C.T, problem.W, np.zeros_like(C.T), problem.V, problem.P0),
    )


def solve_centralized(problem: Problem, near: Centralized | None = None) -> Centralized:
    """Solve both equations. ``near``, the solution of a like problem, may save time."""
    control, estimation = equations(problem)
    regulator = control.solve(problem.horizon, near.regulator if near else None)
    kalman = estimation.solve(problem.horizon, near.kalman if near else None)
    return Centralized(problem, regulator, kalman.reversed())
