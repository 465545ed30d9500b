"""A linear plant in discrete time, as plain data: its matrices, its dead time and its loads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from ..sparse import Sparse
from .signals import Signal


class SparseMatrices(NamedTuple):
    A: Sparse
    B: Sparse
    C: Sparse
    W: Sparse
    V: Sparse
    P0: Sparse
    Qxx: Sparse
    Qxu: Sparse
    Quu: Sparse
    Q0: Sparse


@dataclass(frozen=True, eq=False)
class Model:
    """x(k+1) = A x(k) + B u(k) + w(k) and y(k) = C x(k) + v(k); W, V are the covariances."""

    A: Array
    B: Array
    C: Array
    W: Array
    V: Array


def weighing_moves(model: Model, weight: Array, Qdu: Array, inputs: Ints) -> tuple[Model, Array]:
    """Return the model with these inputs' u(k-1) as its last states, and the weight of [x; u].

    That gains ``Qdu`` on u(k) - u(k-1), or on u(k) itself for any other input.
    """
    (n, q), m = model.B.shape, len(inputs)
    remembered, old = np.eye(q)[inputs], np.r_[:n, n + m : n + m + q]
    move = np.hstack([np.zeros((q, n)), -remembered.T, np.eye(q)])
    longer = move.T @ Qdu @ move
    longer[np.ix_(old, old)] += weight
    A, W = np.pad(model.A, (0, m)), np.pad(model.W, (0, m))
    B, C = np.vstack([model.B, remembered]), np.pad(model.C, ((0, 0), (0, m)))
    return Model(A, B, C, W, model.V), longer


@dataclass(frozen=True, eq=False)
class DeadTime:
    """A plant's dead time, and the model that has it.

    Attributes
    ----------
    input_delay, output_delay
        In steps, for each input or else each entry of B, and for each output.
    model
        Its state is x, and then the inputs and outputs that are on their way, newest first.
    carries
        For each of those states, the entry of (y, u) that it holds.
    """

    input_delay: Array
    output_delay: Array
    model: Model
    carries: Ints


@dataclass(frozen=True, eq=False)
class Load:
    """``value`` is added to x(k+1) for start ≤ k < stop. The controller is not told."""

    value: Array
    start: int = 0
    stop: int | None = None
    sensed: Array | None = None
    """What it adds to the states of the dead time, where a sensor reads within the step."""
    slope: float | None = None
    """For a ramp from zero: the share of ``value`` that it gains at each step."""
    profile: tuple[float, ...] = ()
    """A factor on ``value`` for each step from ``start``. The last one holds."""
    disturbance: int | None = None
    """The index of a disturbance. ``value`` is then one number, which adds to that."""


@dataclass(frozen=True, eq=False)
class Disturbance:
    """An input d that nobody controls: x(k+1) gains Σ_a effect[a] d(k-a).

    Attributes
    ----------
    name
        With its unit, if it has one.
    player
        The number of the player who measures it, if any does.
    effect, true_effect
        In the design model, and in the plant that a run integrates. A row spans x, and then any
        outputs that are on their way.
    """

    name: str
    player: int | None
    effect: Array
    true_effect: Array

    @property
    def signal(self) -> Signal:
        """Its name and its unit, apart."""
        return Signal.parse(self.name)

    def pushes(self, load: Load, steady: bool) -> Iterator[Load]:
        """Yield a load on this disturbance as loads on x, one for each age at which it acts.

        On a plant that starts ``steady``, a load from step 0 has been acting all along.
        """
        for age in np.flatnonzero(self.true_effect.any(axis=1)).tolist():
            value, stop = load.value * self.true_effect[age], load.stop and load.stop + age
            push = replace(load, value=value, stop=stop, disturbance=None)
            if steady and load.start == 0 and not load.slope:
                yield replace(push, profile=load.profile[:1] * age + load.profile)
            else:
                yield replace(push, start=load.start + age)


@dataclass(frozen=True, eq=False)
class Variant:
    """Another plant that the controller must serve.

    Attributes
    ----------
    model, dead_time
        In discrete time, as the problem holds its own.
    loads, hold
        The problem's loads, as they act on this plant, and how any other would.
    effects
        Those of the problem's disturbances on this plant.
    continuous
        The model before it was sampled, if it was.
    uncertain
        Whether it stands for an uncertainty, which may strike together with another.
    """

    name: str
    model: Model
    dead_time: DeadTime | None = None
    loads: tuple[Load, ...] = ()
    continuous: Model | None = None
    hold: Array | None = None
    uncertain: bool = False
    effects: tuple[Array, ...] = ()
