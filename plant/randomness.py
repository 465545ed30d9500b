"""Random numbers. Each purpose has its own stream, so a fault never changes the noise."""

from collections.abc import Sequence
from zlib import crc32

import numpy as np

from hoplqg.arrays import Array

BLOCK = 128
"""How many steps are drawn at once."""


class Stream:
    """One generator for each run's seed, so that a run is the same alone and in a batch."""

    def __init__(self, seeds: Sequence[int], purpose: str) -> None:
        key = (crc32(purpose.encode()),)
        self._generators = [
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)) for seed in seeds
        ]

    def normal(self, width: int) -> Array:
        """Return the next (BLOCK, width, runs) standard normal numbers."""
        return self._draw("standard_normal", width)

    def uniform(self, width: int) -> Array:
        """Return the next (BLOCK, width, runs) numbers in [0, 1)."""
        return self._draw("random", width)

    def _draw(self, distribution: str, width: int) -> Array:
        drawn = np.empty((len(self._generators), BLOCK, width))
        for generator, out in zip(self._generators, drawn, strict=True):
            getattr(generator, distribution)(out=out)
        return drawn.transpose(1, 2, 0)


def square_root(covariance: Array) -> Array:
    """Return the symmetric root. It is unique, so a seed gives the same noise on any machine."""
    values, vectors = np.linalg.eigh(covariance)
    root: Array = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root
