"""The exact law's gains for all the players."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array, Ints, shares
from ...loop.law import Ages
from ...problem import Design, Horizon, Problem
from ...problem.network import NEVER, Network
from .. import interface
from .linear import Players, Registers
from .player import Share


@dataclass(frozen=True, eq=False)
class Controller(interface.Controller):
    """u(k) = L(k) x̂(k | k-D) + Σ_{τ<D} G(k,τ) z(k-τ).

    Each gain's first axis is the step; for an infinite horizon it has length 1.

    Attributes
    ----------
    L : (N, q, n)
        The regulator, with the sign of u = L x.
    K : (N, n, p)
        The Kalman predictor gain: x̂(k+1|k) = A x̂(k|k-1) + B u(k) + K(k) e(k).
    Y : (N, p, p)
        The covariance of the innovation e(k).
    G : (N, D, q, p)
        ``G[k, τ]``; its block (i, j) is zero where τ < ``usable[i, j]``.
    M : (N, D, q, p)
        ``M[s, τ]``, the response of u(s+τ) to e(s) under G.
    usable : (players, players)
        The age of the newest measurement of j that i acts on. D = max(1, max usable).
    """

    law = "exact"
    pattern: str
    horizon: Horizon
    cost_per_step: float
    lower_bound_per_step: float
    optimal: bool
    notes: tuple[str, ...]
    L: Array = field(repr=False)
    K: Array = field(repr=False)
    Y: Array = field(repr=False)
    G: Array = field(repr=False)
    M: Array = field(repr=False)
    usable: Ints = field(repr=False)
    network: Network = field(repr=False)
    fingerprint: str = field(repr=False)
    design: Design = field(default=Design(), repr=False)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # Files from 0.2.0 have no design, but wherever the margin mattered a note names it.
        noted = re.search(r"wait for links that are slower by (\d+)", " ".join(self.notes))
        if noted and not self.design.margin:
            object.__setattr__(self, "design", replace(self.design, margin=int(noted[1])))

    def share(self, problem: Problem, player: int, window: int = 1, faults: bool = False) -> Share:
        own = shares(problem.inputs)[player - 1]
        arrays = problem.A, problem.B, problem.C, self.L, self.K, self.Y, self.M, self.G[:, :, own]
        A, B, C, L, K, Y, M, G = map(np.ascontiguousarray, arrays)
        # Where nothing is lost only rounding parts the copies, so checkpoints can be rare. Each
        # player passes one on just as the leader's reaches it.
        period = 4 * self._D if window == 1 else 1 if faults else 4
        phase = self.network.heard[player - 1][0] % period
        return Share(
            A, B, C, L, K, Y, M, G, own.start, player, problem.players, window, period, phase
        )

    def linear(self, problem: Problem, ages: Ages) -> Players | Registers:
        players, columns = range(problem.players), np.arange(sum(problem.outputs + problem.inputs))
        laws = [self.share(problem, i + 1).formulas for i in players]
        due = np.array([ages[i, columns] for i in players])
        return Players(laws, due) if due.max() < NEVER else Registers(laws, due)

    @property
    def memo_size(self) -> int:
        _, q, n = self.L.shape
        return 2 + int(n + self._D * q)

    def leak_in(self, memo: Array, step: int) -> str | None:
        if memo[1] > step - self._D:
            return f"a checkpoint of step {memo[1]:g}, before that was common knowledge"
        return None

    @property
    def _D(self) -> int:
        return int(self.G.shape[1])
