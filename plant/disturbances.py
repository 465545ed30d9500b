"""What the plant gets from outside: noise, loads and its first state, for a block of steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.problem import Problem
from hoplqg.sparse import economical, entries, is_sparse

from .randomness import Stream, block_length, square_root


class Disturbances:
    """x(k) = A x(k-1) + B u(k-1) + w, and y(k) = C x(k) + v.

    The signals are in the user's own values, so w and v also make up for the operating point.
    Nothing moves a plant that keeps its ``own_state``, which is given as it stands at first.
    """

    def __init__(
        self, problem: Problem, seeds: Sequence[int], noise: bool, own_state: Array | None = None
    ) -> None:
        model = problem.delayed_plant
        self._problem, self._noisy, self._own_state = problem, noise, own_state
        self._noise = Stream(seeds, "noise", block_length(problem))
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
        problem, n = self._problem, len(self._rest)
        drawn = np.ascontiguousarray(self._noise.normal(n + sum(problem.outputs)))
        if not self._noisy:
            drawn[:] = 0
        w, v = at_each_step(self._root_W, drawn[:, :n]), at_each_step(self._root_V, drawn[:, n:])
        if self._offsets:
            w += self._offsets[0]
            v += self._offsets[1]
        if self._own_state is not None:
            w[:] = 0
            if first == 0:
                w[0] = self._rest
                w[0, : len(self._own_state)] = self._own_state[:, None]
        elif first == 0:
            x = slice(sum(problem.states))
            w[0] = self._rest
            if problem.x0 is not None:
                w[0, x] = problem.x0[:, None]
            w[0, x] += self._root_P0 @ drawn[0, x]
        for load in problem.loads:  # A load at step k shows in the row of k + 1.
            stop = None if load.stop is None else max(load.stop + 1 - first, 0)
            value = load.value if load.sensed is None else np.append(load.value, load.sensed)
            w[max(load.start + 1 - first, 0) : stop, : len(value)] += value[:, None]
        return w, v


def at_each_step(M: Any, block: Array) -> Array:
    """Return M @ block[k] for each k. A sparse matrix does not broadcast."""
    return np.array([M @ step for step in block]) if is_sparse(M) else np.asarray(M @ block)


def _largest(M: Any) -> float:
    return float(abs(entries(M)).max(initial=0))
