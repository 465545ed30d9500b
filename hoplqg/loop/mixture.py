"""A weighted sum of loops that share their weights: one law for several plants, or several delays.

Cost, gradient, curvatures and covariances are weighted sums. The spectral radius is the largest.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..problem import Horizon
from .evaluator import Evaluator, Loop, Objective
from .windows import Windows


class Mixture:
    """An evaluator of Σ share × cost; by default of the mean. The first part sets the pace."""

    def __init__(self, parts: Sequence[Evaluator], shares: Sequence[float] | None = None) -> None:
        self._parts, self._shares = parts, shares or [1 / len(parts)] * len(parts)
        lead = parts[0]
        self.exact, self.slowest, self.little = lead.exact, lead.slowest, lead.little
        self.cheap, self.first, self.barrier = lead.cheap, lead.first, lead.barrier

    def work(self, windows: Windows) -> float:
        return sum(part.work(windows) for part in self._parts)

    def close(self, windows: Windows, weights: Array, objective: Objective) -> "MixedLoop":
        loops = [part.close(windows, weights, objective) for part in self._parts]
        return MixedLoop(loops, self._shares)

    def judge(
        self, windows: Windows, weights: Array, horizon: Horizon = "inf"
    ) -> tuple[float, float]:
        costs, errors = np.array([part.judge(windows, weights, horizon) for part in self._parts]).T
        return float(costs @ self._shares), float(errors.max())


class MixedLoop:
    def __init__(self, loops: Sequence[Loop], shares: Sequence[float]) -> None:
        self._terms = list(zip(shares, loops, strict=True))

    @cached_property
    def cost(self) -> float:
        total = 0.0
        for share, loop in self._terms:
            if (total := total + share * loop.cost) == np.inf:
                break
        return total

    def gradient(self) -> Array:
        return np.asarray(sum(share * loop.gradient() for share, loop in self._terms))

    def curvatures(self) -> list[Array]:
        return self._sums(loop.curvatures() for _, loop in self._terms)

    def covariances(self, windows: Windows) -> list[Array]:
        return self._sums(loop.covariances(windows) for _, loop in self._terms)

    def hessian(self) -> Array | None:
        total: Array = np.zeros(())
        for share, loop in self._terms:
            if (hessian := loop.hessian()) is None:
                return None
            total = total + share * hessian
        return total

    def spectral_radius(self) -> float:
        return max(loop.spectral_radius() for _, loop in self._terms)

    def _sums(self, by_loop: Iterable[list[Array]]) -> list[Array]:
        shares = [share for share, _ in self._terms]
        return [np.tensordot(shares, blocks, 1) for blocks in zip(*by_loop, strict=True)]
