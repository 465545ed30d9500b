"""The local law's weights for all the players."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Ints
from ...loop.windows import Windows
from ...problem import Horizon, Problem
from ...problem.network import Network
from ...problem.records import KnownBy
from .. import interface
from .joint import JointShare
from .player import Share, precision_of

_PATIENCE = 4
"""For how many steps another's signal must be missing to count as silent."""


class Rung(NamedTuple):
    """A law that was tuned along the way. Its stationary cost is None if it does not stabilize."""

    radius: int
    memory: int
    cost_per_step: float | None


@dataclass(frozen=True, eq=False)
class Controller(interface.Controller):
    """u_i(k) = Σ_j Σ_{τ<memory} Ky[i,j,τ] y_j(k - a_ij - τ) + Ku[i,j,τ] u_j(k - b_ij - τ).

    j runs over the players within ``radius`` links of i. a_ij and b_ij are the ages at which their
    measurements and inputs reach i, if each link is ``margin`` steps slower than stated.

    Attributes
    ----------
    radius, memory, margin
        The size of the law, as given or as the search chose it.
    ladder
        The radius, memory and stationary cost of each law that was tuned along the way.
    weights
        All players' Ky and Ku in one vector, laid out by ``windows``.
    fallback
        The same for the law of radius 0; None if there is no other, or it does not stabilize.
    reach
        How many records of each signal a window holds: the ``memory``, and some to fill gaps from.
    scales, precisions
        The standard deviations and inverse correlations of the windows' entries.
    """

    law = "local"
    pattern: str
    horizon: Horizon
    cost_per_step: float
    lower_bound_per_step: float | None
    optimal: bool
    notes: tuple[str, ...]
    radius: int
    memory: int
    margin: int
    ladder: tuple[Rung, ...] = field(repr=False)
    weights: Array = field(repr=False)
    fallback: Array | None = field(repr=False)
    reach: int = field(repr=False)
    scales: Array = field(repr=False)
    precisions: Array = field(repr=False)
    inputs: tuple[int, ...] = field(repr=False)
    outputs: tuple[int, ...] = field(repr=False)
    network: Network = field(repr=False)
    fingerprint: str = field(repr=False)
    cost_error: float = 0.0

    @cached_property
    def windows(self) -> Windows:
        network = self.network.slowed(self.margin)
        return Windows.of(
            self.inputs, self.outputs, network.heard, network.sensor_delay, self.reach
        )

    def share(self, problem: Problem, player: int, window: int = 1, faults: bool = False) -> Share:
        windows, i = self.windows, player - 1
        entries = windows.starts[i] + np.arange(windows.lengths[i])
        columns, weights = windows.columns[entries], windows.block(self.weights, i)
        signals = np.arange(len(entries)).reshape(-1, self.reach)
        watched = signals[problem.origins[columns[:: self.reach]] != i, :_PATIENCE]
        return Share(
            columns,
            windows.ages[entries],
            weights,
            fallback=weights if self.fallback is None else windows.block(self.fallback, i),
            watched=watched[:0] if self.fallback is None else watched,
            scale=self.scales[entries],
            precision=precision_of(windows, self.precisions, i),
        )

    def joint_share(self, problem: Problem, known: KnownBy | None = None) -> JointShare:
        return JointShare(self.windows, self.weights, lambda i: self.share(problem, i + 1), known)

    def linear(self, problem: Problem, ages: Ints) -> "Linear":
        shares = [self.share(problem, i + 1) for i in range(problem.players)]
        return Linear(self.windows, shares, ages)

    def choices(self) -> dict[str, Any]:
        return super().choices() | {
            key: getattr(self, key) for key in ("radius", "memory", "margin")
        }

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"ladder": [rung._asdict() for rung in self.ladder]}


class Linear:
    """The players as one system from y to u, if i has entry c of (y, u) at the age ``ages[i, c]``.

    Gaps that are always in the same place make a linear law too. Its weights come from running the
    players' own code on a basis.
    """

    def __init__(self, windows: Windows, shares: list[Share], ages: Ints) -> None:
        late = [share.ages < own[share.columns] for share, own in zip(shares, ages, strict=True)]
        self.span = max(
            int(s.ages[gaps].max(initial=0)) for s, gaps in zip(shares, late, strict=True)
        )

        def weights_at(step: int) -> Array:
            blocks = []
            for share, gaps in zip(shares, late, strict=True):
                basis = np.eye(len(gaps))
                # Records from before the first step are known to be zero.
                basis[gaps & (share.ages <= step)] = np.nan
                blocks.append(share.input(basis).ravel())
            return np.concatenate(blocks)

        by_step = [weights_at(step) for step in range(self.span + 1)]
        self._windows = windows.trimmed(np.any(by_step, axis=0))
        self._by_step = np.array([self._windows.adopt(windows, each) for each in by_step])
        self.size = len(self._windows.registers)

    def at(self, step: int) -> interface.StateSpace:
        windows = self._windows
        # A record is weighed as it enters a register, for the step at which it will be used.
        used = np.minimum(step + windows.ages[windows.weight_entries], self.span)
        shift, gather, deliver, direct = windows.realization(self._by_step[used, range(len(used))])
        of_y, of_u = np.hsplit(gather, [direct.shape[1]])
        return shift + of_u @ deliver, of_y + of_u @ direct, deliver, direct
