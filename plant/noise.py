"""What the plant gets from outside: noise, loads and its first state, for a block of steps."""

from collections.abc import Sequence
from typing import Any, cast
from zlib import crc32

import numpy as np

from hoplqg.arrays import Array
from hoplqg.problem import Problem
from hoplqg.sparse import economical, entries, is_sparse, root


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

    def skip_uniform(self, count: int) -> None:
        """Pass over so many uniform numbers, without drawing them."""
        for generator in self._generators:
            cast(np.random.PCG64, generator.bit_generator).advance(count)

    def mark(self) -> None:
        """Remember the place to which :meth:`rewind` goes back."""
        self._marks = [generator.bit_generator.state for generator in self._generators]

    def rewind(self) -> None:
        for generator, mark in zip(self._generators, self._marks, strict=True):
            generator.bit_generator.state = mark

    def _draw(self, distribution: str, width: int) -> Array:
        drawn = np.empty((len(self._generators), self._steps, width))
        for generator, out in zip(self._generators, drawn, strict=True):
            getattr(generator, distribution)(out=out)
        return drawn.transpose(1, 2, 0)


class Chance:
    """Where the random numbers of some ``runs`` come from, so many ``steps`` at a time."""

    def __init__(self, problem: Problem, seeds: Sequence[int]) -> None:
        self.seeds, self.runs, self.steps = seeds, len(seeds), block_length(problem)

    def stream(self, purpose: str) -> Stream:
        return Stream(self.seeds, purpose, self.steps)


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


class Disturbances:
    """x(k) = A x(k-1) + B u(k-1) + w, and y(k) = C x(k) + v.

    The signals are in the user's own values, so w and v also make up for the operating point.
    Nothing moves a plant that keeps its ``own_state``, which is given as it stands at first.
    """

    def __init__(
        self, problem: Problem, chance: Chance, noise: bool, own_state: Array | None = None
    ) -> None:
        model = problem.delayed_plant
        self.problem, self._noisy, self._own_state = problem, noise, own_state
        self.stream = chance.stream("noise")
        gain = max(_largest(model.A), _largest(model.C), _largest(problem.Qxx) ** 0.5)
        self._root_W, self._root_V, self._root_P0 = (
            economical(square_root(covariance, gain))
            for covariance in (model.W, model.V, problem.P0)
        )
        record = problem.record_at_rest[:, None]
        queued = problem.true_dead_time.carries if problem.true_dead_time else slice(0)
        rest = self._rest = np.concatenate([problem.point("x")[:, None], record[queued]])
        self._offsets: tuple[Array, Array] | None = None
        if problem.operating_point and not problem.plant_class:
            y, u = problem.point("y")[:, None], problem.point("u")[:, None]
            self._offsets = rest - model.A @ rest - model.B @ u, y - model.C @ rest

    def draw(self, first: int) -> tuple[Array, Array]:
        """Return w and v as (step, entry, run) for the next block, which begins at this step."""
        problem, n = self.problem, len(self._rest)
        drawn = np.ascontiguousarray(self.stream.normal(n + sum(problem.outputs)))
        if not self._noisy:
            drawn[:] = 0
        w, v = at_each_step(self._root_W, drawn[:, :n]), at_each_step(self._root_V, drawn[:, n:])
        if self._offsets:
            w += self._offsets[0]
            v += self._offsets[1]
        if self._own_state is not None:
            w[:] = 0
            if first == 0:
                w[0] = self._first_state()
                w[0, : len(self._own_state)] = self._own_state[:, None]
        elif first == 0:
            x = slice(sum(problem.states))
            w[0] = self._first_state()
            w[0, x] += self._root_P0 @ drawn[0, x]
        if problem.loads:  # A load at step k shows in the row of k + 1.
            factors, rows = problem.load_schedule
            steps = np.arange(max(first - 1, 0), first + len(w) - 1)
            w[-len(steps) :] += (factors.at(steps) @ rows)[..., None]
        return w, v

    def _first_state(self) -> Array:
        """Return the mean of x(0), and then the signals that are on their way."""
        problem, state = self.problem, self._rest.copy()
        n, x = sum(problem.states), problem.point("x") if problem.x0 is None else problem.x0
        state[:n, 0] = x
        if problem.u0 is not None and problem.true_dead_time:
            y = problem.point("y") + problem.plant.C @ (x - problem.point("x"))
            state[n:, 0] = np.concatenate([y, problem.u0])[problem.true_dead_time.carries]
        return state


def at_each_step(M: Any, block: Array) -> Array:
    """Return M @ block[k] for each k. A sparse matrix does not broadcast."""
    return np.array([M @ step for step in block]) if is_sparse(M) else np.asarray(M @ block)


def _largest(M: Any) -> float:
    return float(abs(entries(M)).max(initial=0))
