"""The paper's own solution for three players on a one-way ring.

This is Theorem 1 with Lemmas 1 to 7 of Feyzmahdavian, Gattami and Johansson, "Distributed
Output-Feedback LQG Control with Delayed Information Sharing", corrected as docs/background/paper.md
lists. ``synthesize`` reaches the same controller by another route.
"""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array, Ints, Mask, owners
from ...errors import SynthesisError
from ...problem import Problem
from ...synthesis.certificate import TOLERANCE
from ...synthesis.effort import require_memory
from ...synthesis.riccati import Centralized, solve_centralized
from .controller import Controller
from .design import Designer


@dataclass(frozen=True, eq=False)
class ThreePlayerGains:
    """u(k) = F(k) (y(k) - C x̂¹(k)) + F¹(k) ỹ(k-1) + L(k) x̂(k | k-2).

    Here ỹ(k) = y(k) - C x̂(k | k-1) and x̂¹(k+1) = A x̂(k | k-1) + B u(k) + K¹(k) ỹ(k), with
    x̂¹(0) = 0. Each gain's first axis is the step k = 0..N-1.

    Attributes
    ----------
    L, K
        The regulator, with the sign of u = L x, and the Kalman predictor gain.
    K1
        The predictor gain of players who each lack one of the last measurements.
    F, F1
        The gains on a player's own measurement, and on those a step old. ``F1[0]`` is zero.
    cost
        The exact expected cost over the whole horizon.
    """

    cost: float
    L: Array = field(repr=False)
    K: Array = field(repr=False)
    K1: Array = field(repr=False)
    F: Array = field(repr=False)
    F1: Array = field(repr=False)
    _controller: Controller = field(repr=False)

    @property
    def cost_per_step(self) -> float:
        """That cost, divided by the horizon."""
        return self.cost / len(self.L)

    def controller(self) -> Controller:
        """Return these gains in the general law: G(k,0) = F, G(k,1) = F¹ - F C K¹(k-1)."""
        return self._controller


def three_player_gains(problem: Problem) -> ThreePlayerGains:
    """Return the gains of the paper's Theorem 1, by the paper's recursion.

    Raises
    ------
    SynthesisError
        If the problem lacks the paper's structure: a finite horizon, three players on a one-way
        ring of one-step links, A along that ring, and block-diagonal B and C.
    """
    if fault := _structural_fault(problem):
        raise SynthesisError(
            f"The paper's recursion does not apply: {fault}. `synthesize` solves the general case."
        )
    kronecker = (len(problem.Quu) * len(problem.V)) ** 2
    require_memory(problem, depth=2, extra=10 * int(problem.horizon) * kronecker)
    designer = Designer(problem)
    with designer.refusing():
        centralized = solve_centralized(problem)
        lemmas = _Lemmas(centralized)
        F, F1 = lemmas.unstack(_solve_lemma_7(*lemmas.quadratic()))
        cost = centralized.noise_cost + lemmas.cost(F, F1)
        G = np.stack([F, F1 - F @ problem.C @ _previous(lemmas.K1)], axis=1)
    controller = designer.design("network", G=G)
    error = abs(cost / len(F) - controller.cost_per_step)
    if not (controller.optimal and error <= TOLERANCE * controller.cost_per_step):
        raise SynthesisError(
            f"The paper's recursion loses more than {TOLERANCE:g} of the cost to rounding on this "
            "problem. `synthesize` is better conditioned."
        )
    return ThreePlayerGains(cost, controller.L, controller.K, lemmas.K1, F, F1, controller)


def _structural_fault(problem: Problem) -> str | None:
    network = problem.network
    if problem.players != 3:
        return f"it needs 3 players, and there are {problem.players}"
    if problem.horizon == "inf":
        return "it needs a finite horizon"
    if problem.dead_time or problem.tracking:
        return "it allows no dead time and no tracking"
    if network.sensor_delay:
        return "it allows no sensor delay"
    if len(network.links) != 3 or not (np.sort(network.distance) == [0, 1, 2]).all():
        return "it needs a one-way ring of three links, each with a delay of 1"
    states, inputs, outputs = problem.states, problem.inputs, problem.outputs
    for name, matrix, rows, columns, hops in (
        ("A", problem.A, states, states, 1),
        ("B", problem.B, states, inputs, 0),
        ("C", problem.C, outputs, states, 0),
    ):
        for row, column in np.argwhere((matrix != 0) & ~_within(network.hop, hops, rows, columns)):
            return (
                f"it needs block ({owners(rows)[row] + 1}, {owners(columns)[column] + 1}) "
                f"of {name} to be zero"
            )
    return None


def _within(hop: Ints, hops: int, rows: tuple[int, ...], columns: tuple[int, ...]) -> Mask:
    """Return the entries of the blocks (i, j) for which j is at most ``hops`` from i."""
    return hop[np.ix_(owners(rows), owners(columns))] <= hops


def _previous(series: Array) -> Array:
    """Return ``series[k-1]`` for each k, with zero before the start."""
    return np.concatenate([np.zeros_like(series[:1]), series[:-1]])


def _kron(left: Array, right: Array) -> Array:
    product: Array = left[..., :, None, :, None] * right[..., None, :, None, :]
    steps, a, b, c, d = product.shape
    return product.reshape(steps, a * b, c * d)


def _vec(matrices: Array) -> Array:
    steps, rows, columns = matrices.shape
    return matrices.mT.reshape(steps, rows * columns, 1)


class _Lemmas:
    """The quantities of Lemmas 1 to 6. ``Y``, ``Y1`` and ``Pt`` are the paper's Ỹ, Ỹ¹ and P̃."""

    def __init__(self, centralized: Centralized) -> None:
        self.problem = problem = centralized.problem
        self.L, self.H = centralized.regulator.L, centralized.regulator.H
        A, C, P, hop = problem.A, problem.C, centralized.P, problem.network.hop
        self.Y = Y = centralized.kalman.H

        # Each player predicts its own state from the innovations that it has.
        self.K1 = np.zeros(centralized.K.shape)
        for player in range(3):
            own = np.flatnonzero(owners(problem.states) == player)[:, None]
            seen = np.flatnonzero(hop[player, owners(problem.outputs)] <= 1)
            cross = A[own[:, 0]] @ P @ C[seen].T
            self.K1[:, own, seen] = np.linalg.solve(Y[:, seen[:, None], seen], cross.mT).mT

        # Lemma 1.
        missed = _previous(centralized.K - self.K1)
        self.Pt = missed @ _previous(Y)
        self.P1 = P + self.Pt @ missed.mT
        self.Y1 = C @ self.P1 @ C.T + problem.V

        # Lemma 5: vec F(k-1) = E1 ζ(k) and vec F¹(k) = E2 ζ(k).
        free = [_within(hop, hops, problem.inputs, problem.outputs).T.ravel() for hops in (0, 1)]
        self.E1, self.E2 = np.vsplit(np.eye(2 * len(free[0]))[:, np.concatenate(free)], 2)

    def quadratic(self) -> tuple[Array, Array, Array]:
        """Return Z₁, Z₂ and b of Lemma 6. Index j holds those of k = j + 1."""
        B, C, E1, E2 = self.problem.B, self.problem.C, self.E1, self.E2
        L, H, Y, K1, Pt = self.L, self.H, self.Y, self.K1, self.Pt
        LK1 = L @ _previous(K1)
        # vec(F¹(k) - L(k) B F(k-1)) = T(k) ζ(k), for k = 1..N-1.
        T = E2 - _kron(np.eye(len(C)), L[1:] @ B) @ E1

        Z1 = E1.T @ _kron(self.Y1, H) @ E1
        Z1[:-1] += T.mT @ _kron(Y[:-1], H[1:]) @ T
        # ζ(N) has no F¹. This holds it at zero, and keeps every ζ the same size.
        Z1[-1] += E2.T @ E2
        Z2 = T.mT @ _kron((C @ Pt[1:]).mT, H[1:]) @ E1

        # The terms in P̃ follow from the paper's equation (a4), but its Lemma 6 omits them.
        b = E1.T @ _vec(H @ (L @ self.P1 + LK1 @ Pt.mT) @ C.T)
        b[:-1] += T.mT @ _vec(H[1:] @ (LK1[1:] @ Y[:-1] + L[1:] @ Pt[1:]))
        return Z1, Z2, b

    def unstack(self, zeta: Array) -> tuple[Array, Array]:
        """Return F and F¹."""
        shape = (len(zeta), len(self.problem.V), len(self.problem.Quu))
        return (self.E1 @ zeta).reshape(shape).mT, _previous((self.E2 @ zeta).reshape(shape).mT)

    def cost(self, F: Array, F1: Array) -> float:
        """Return J̃, the cost that the gains add to that of the noise."""
        problem, L = self.problem, self.L
        new = F @ problem.C - L
        old = F1 - L @ _previous(problem.B @ F + self.K1)
        covariance = (
            F @ problem.V @ F.mT
            + new @ self.P1 @ new.mT
            + old @ _previous(self.Y) @ old.mT
            + 2 * new @ self.Pt @ old.mT
        )
        return float(np.sum(self.H * covariance))


def _solve_lemma_7(Z1: Array, Z2: Array, b: Array) -> Array:
    """Minimize Σ ½ ζ(k)ᵀZ₁ζ(k) + ζ(k)ᵀZ₂ζ(k+1) - ζ(k)ᵀb, backward and then forward."""
    R, c = Z1.copy(), b.copy()
    for k in reversed(range(len(Z2))):
        carried = np.linalg.solve(R[k + 1], Z2[k].T).T
        R[k] -= carried @ Z2[k].T
        c[k] -= carried @ c[k + 1]
    zeta, feedback = np.linalg.solve(R, c), np.linalg.solve(R[1:], Z2.mT)
    for k in range(len(Z2)):
        zeta[k + 1] -= feedback[k] @ zeta[k]
    return zeta
