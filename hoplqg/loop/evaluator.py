"""What the search for weights needs to know about a loop, however that is computed."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..problem import Horizon, Problem
from .windows import Windows


@dataclass(frozen=True, eq=False)
class Objective:
    """The cost that is tuned: the problem's own, changed in three ways.

    The dither reaches every mode that feedback can move, and the penalty sees it. So the cost
    grows without limit as the loop nears instability, even where W or Qxx is singular.
    """

    discount: float
    """The cost that a noise causes t steps later counts discount^t times."""
    dither: Array
    """For each input, the variance of a white noise that is added to it, and recorded with it."""
    penalty: Array
    """For each output, a weight on its square."""

    @classmethod
    def plain(cls, sizes: Windows | Problem, discount: float = 1) -> "Objective":
        """Return the objective with no dither and no penalty."""
        return cls(discount, np.zeros(sum(sizes.inputs)), np.zeros(sum(sizes.outputs)))


class Loop(Protocol):
    """The plant under one law. All but ``spectral_radius`` are in terms of the objective."""

    @property
    def cost(self) -> float:
        """The stationary cost a step; inf or merely large if the responses do not die out."""

    def gradient(self) -> Array:
        """Return the derivative of a finite cost by each weight."""

    def curvatures(self) -> list[Array]:
        """Return H_ii, the cost of an impulse added to u_i, as (players, inputs, inputs) a group.

        An estimate will do, if it has the right units.
        """

    def covariances(self, windows: Windows) -> list[Array]:
        """Return Σ_i = E[φ_i φ_iᵀ] as (players, length, length) for each group of any windows.

        Under a discount, an entry of age τ counts √discount^τ times.
        """

    def hessian(self) -> Array | None:
        """Return Gauss and Newton's estimate of half the second derivative; None if too dear."""

    def spectral_radius(self) -> float:
        """Return the growth a step of the slowest mode, with no discount, even if cost is inf."""


class Evaluator(Protocol):
    """Closes loops around one plant."""

    exact: bool
    """Whether its figures are exact, and not estimates."""
    slowest: float
    """The largest √discount · spectral radius at which a cost can be trusted; at most 1."""
    little: float
    """The share of the cost that a larger law must save. Tuning goes a good deal finer."""
    cheap: float
    """Until this share of the budget is spent, one size that gains little does not end growth."""
    first: tuple[int, int]
    """The radius and the memory from which a law is grown."""
    barrier: float
    """The shares of the cost that dither and penalty cause at the first discount.

    They then stand, and drive the loop away from its limit.
    """

    def work(self, windows: Windows) -> float:
        """Return the share of a synthesis's budget that one cost and gradient take."""

    def close(self, windows: Windows, weights: Array, objective: Objective) -> Loop:
        """Return the loop under these weights. The search begins each round with a new one."""

    def judge(
        self, windows: Windows, weights: Array, horizon: Horizon = "inf"
    ) -> tuple[float, float]:
        """Return the problem's own cost a step, inf if unstable, and its relative error."""


class JudgedApart:
    """Tunes on a plant with rare noise, and judges on one without.

    That noise is a small share of the cost, so its response needs finer tuning than usual.
    """

    def __init__(self, tuning: Evaluator, judging: Evaluator) -> None:
        self.slowest, self.little = tuning.slowest, tuning.little / 10
        self.cheap, self.first = tuning.cheap, tuning.first
        self.barrier, self.exact = tuning.barrier, tuning.exact
        self.work, self.close, self.judge = tuning.work, tuning.close, judging.judge
