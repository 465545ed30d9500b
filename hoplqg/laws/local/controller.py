"""The local law's weights for all the players."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, shares
from ...loop.law import Ages, WeightedLaw
from ...loop.windows import Windows
from ...problem import Design, Horizon, Problem
from ...problem.network import Network
from ...problem.records import KnownBy
from .. import interface
from .joint import JointShare
from .player import Share, precision_of


class Filling(NamedTuple):
    """How the players treat gaps."""

    patience: int = 4
    """For how many steps another's signal must be missing to count as silent."""
    roughness: float = 40
    """Gaps are filled as if with so many times the dither, since under faults others guess too."""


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

    A law that was tuned for late records weighs all ``reach`` records of each signal.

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
    patience
        For how many steps another's signal must be missing to count as silent.
    """

    law = "local"
    has_constant_gains = True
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
    design: Design = field(default=Design(), repr=False)
    warnings: tuple[str, ...] = ()
    patience: int = field(default=Filling().patience, repr=False)

    def __post_init__(self) -> None:
        # Files from 0.2.0 have a margin, but no design.
        object.__setattr__(self, "design", replace(self.design, margin=self.margin))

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
        watched = signals[problem.origins[columns[:: self.reach]] != i, : self.patience]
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

    def linear(self, problem: Problem, ages: Ages) -> WeightedLaw:
        """Gaps that are always in the same place only change the weights."""
        windows, late, span = self.windows, {}, 0
        for i, entries in enumerate(shares(windows.lengths.tolist())):
            read = windows.ages[entries]
            if (gaps := read < ages[i, windows.columns[entries]]).any():
                late[i], span = gaps, max(span, int(read[gaps].max()))
        by_step = np.tile(self.weights, (span + 1, 1))
        for i, gaps in late.items():
            share = self.share(problem, i + 1)
            # Records from before the first step are known to be zero.
            missing = gaps & (share.ages <= np.arange(span + 1)[:, None])
            for weights, K in zip(by_step, share.weights_despite(missing), strict=True):
                windows.block(weights, i)[:] = K
        return WeightedLaw(windows, by_step)

    def choices(self) -> dict[str, Any]:
        found = {"radius": self.radius, "memory": self.memory, "margin": self.margin}
        others = self.design.chosen().keys() - {"law", *found}
        return (
            {"law": self.law} | found | {key: getattr(self.design, key) for key in sorted(others)}
        )

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"ladder": [rung._asdict() for rung in self.ladder]}
