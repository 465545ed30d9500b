"""Random numbers. Each purpose has its own stream, so a fault never changes the noise."""

from collections.abc import Sequence
from typing import cast
from zlib import crc32

import numpy as np

from hoplqg.arrays import Array
from hoplqg.problem import Problem
from hoplqg.sparse import is_sparse, root


def block_length(problem: Problem) -> int:
    """Return how many steps are drawn at once. The draws of a burst depend on it."""
    return 8 if is_sparse(problem.A) else 128


class Stream:
    """One generator for each run's seed, so that a run is the same alone and in a batch."""

    def __init__(self, seeds: Sequence[int], purpose: str, steps: int) -> None:
        self._steps = steps
        key = (crc32(purpose.encode()),)
        self._generators = [
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)) for seed in seeds
        ]

    def normal(self, width: int) -> Array:
        """Return the next (steps, width, runs) standard normal numbers."""
        return self._draw("standard_normal", width)

    def uniform(self, width: int) -> Array:
        """Return the next (steps, width, runs) numbers in [0, 1)."""
        return self._draw("random", width)

    def _draw(self, distribution: str, width: int) -> Array:
        drawn = np.empty((len(self._generators), self._steps, width))
        for generator, out in zip(self._generators, drawn, strict=True):
            getattr(generator, distribution)(out=out)
        return drawn.transpose(1, 2, 0)


def square_root(covariance: Array, gain: float = 1.0) -> Array:
    """Return an R with R Rᵀ = covariance. It is unique, so a seed gives one noise on any machine.

    It is the symmetric root, unless rounding in the large entries swamps the small ones. ``gain``
    is the most by which the plant multiplies what leaks into a signal that should have no noise.
    """
    if is_sparse(covariance):  # Its symmetric root would be dense.
        factor = root(covariance)
        factor.resize(covariance.shape)
        return cast(Array, factor)
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    if np.count_nonzero(covariance) == np.count_nonzero(spread):
        return np.diag(spread)
    noisy = spread > 0
    units = np.where(noisy, spread, spread[noisy].min(initial=np.inf) / max(gain, 1.0))

    def error(root: Array) -> float:
        return float((abs(root @ root.T - covariance) / units / units[:, None]).max(initial=0))

    symmetric = _symmetric_root(covariance)
    if error(symmetric) <= 1e-6:
        return symmetric
    scaled = spread[:, None] * _symmetric_root(covariance / units / units[:, None])
    # A signal whose variance is itself only rounding has no meaningful correlations.
    return scaled if error(scaled) <= 1e-3 else symmetric


def _symmetric_root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    root: Array = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root
