"""The ordinary problem that a designer sees: regulate to zero, with no dead time.

Dead time adds states. Holding outputs adds more, and changes what the inputs and outputs are:

- A paired input u has an unknown load d, a random walk. The state gains u(k-1) + d(k), and the
  input becomes the change of u.
- The state is measured from the steady state of the set points r. Their change is one more noise,
  which each owner measures. A held output becomes y - r.
- Any other output becomes its change, y(k) - y(k-1), and has an unknown load of its own.

At rest every change is zero. All that a stable law then sees is y - r and the unpaired inputs,
and it can return zeros only if they are zero: there is no steady error, whatever the true plant.

A weight on moves adds u(k-1) to the state, for each input that is not a change already.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Ints, owners, shares
from ..problem import Problem
from ..problem.model import Model, weighing_moves
from .tracking import WANDER, output_noise, steady_state

_SET_POINT_VARIANCE = 1e-10
"""Beside the output's noise. Any value gives the same optimum, and this one adds no cost."""
_TUNING_VARIANCE = 1e-2
"""A law that is found by descent needs this much before it attends to set points."""


@dataclass(frozen=True, eq=False)
class _Draft:
    """A problem whose states and outputs are not yet in their players' order."""

    model: Model
    P0: Array
    weight: Array
    """Of [the state; the input]."""
    Q0: Array
    state_owners: Ints
    output_owners: Ints
    names: list[str]
    """What a refusal calls each state; empty if it has no name."""
    rare_noise: Array | None = None


def ordinary(problem: Problem) -> Problem:
    """Return the problem to design for. One that needs no more states is its own."""
    if not (problem.dead_time or problem.tracking or problem.Qdu is not None):
        return problem
    draft = _with_queues(problem)
    if problem.tracking:
        draft = _with_tracking(problem, draft)
    if problem.Qdu is not None:
        draft = _with_moves(problem, draft)
    x, y = (np.argsort(who, kind="stable") for who in (draft.state_owners, draft.output_owners))
    m, xx, u = draft.model, np.ix_(x, x), slice(len(x), None)
    states, outputs = (
        tuple(np.bincount(who, minlength=problem.players).tolist())
        for who in (draft.state_owners, draft.output_owners)
    )
    return Problem(
        **vars(Model(m.A[xx], m.B[x], m.C[np.ix_(y, x)], m.W[xx], m.V[np.ix_(y, y)])),
        P0=draft.P0[xx],
        Qxx=draft.weight[xx],
        Qxu=draft.weight[x, u],
        Quu=draft.weight[u, u],
        Q0=draft.Q0[xx],
        states=states,
        inputs=problem.inputs,
        outputs=outputs,
        network=problem.network,
        horizon=problem.horizon,
        name=problem.name,
        names=problem.names,
        sample_time=problem.sample_time,
        design=problem.design,
        signals={"x": tuple(draft.names[i] for i in x)},
        aliasing=problem.aliasing,
        rare_noise=None if draft.rare_noise is None else draft.rare_noise[xx],
    )


def _with_queues(problem: Problem) -> _Draft:
    """Add the states of the dead time. They cost nothing, and are at rest at step 0."""
    model = problem.dead_time.model if problem.dead_time else problem.model
    n, q, added = len(problem.A), sum(problem.inputs), len(model.A) - len(problem.A)
    signals = np.concatenate([owners(problem.outputs), owners(problem.inputs)])
    queued = signals[problem.dead_time.carries] if problem.dead_time else signals[:0]
    weight, used = np.zeros((n + added + q,) * 2), np.r_[:n, n + added : n + added + q]
    weight[np.ix_(used, used)] = problem.weight
    return _Draft(
        model,
        np.pad(problem.P0, (0, added)),
        weight,
        np.pad(problem.Q0, (0, added)),
        np.concatenate([owners(problem.states), queued]),
        owners(problem.outputs),
        [*problem.signals.get("x", [""] * n), *[""] * added],
    )


def _with_tracking(problem: Problem, draft: _Draft) -> _Draft:
    assert problem.tracking
    plant, held, paired = draft.model, problem.tracking.outputs, problem.tracking.inputs
    (n, q), p, m = plant.B.shape, len(plant.C), len(held)
    free = np.setdiff1d(np.arange(p), held)
    # x; u(k-1) + d(k); the free outputs' y(k-1), and their noise; the change of set points.
    x, pushed, before, noise, change = shares([n, m, len(free), len(free), m])
    size, pairs = change.stop, np.eye(q)[:, paired]

    # The plant's own [x; u + d], from this problem's state and input.
    physical = np.zeros((n + q, size + q))
    physical[:n, x], physical[n:, pushed], physical[n:, size:] = np.eye(n), pairs, np.eye(q)
    step = np.zeros((size, size + q))
    step[x], step[pushed] = np.hstack([plant.A, plant.B]) @ physical, physical[n + paired]
    step[before, x], step[before, noise] = plant.C[free], np.eye(len(free))

    # A change of the set points moves the state by minus their steady state.
    rest = steady_state(plant, held, paired, np.zeros((n, m)), np.eye(m))
    by_change = np.zeros((size, m))
    by_change[x], by_change[pushed], by_change[change] = -rest[:n], -rest[n + paired], np.eye(m)
    by_change[before] = -plant.C[free] @ rest[:n]
    scatter = output_noise(problem.model)
    changes = by_change * scatter[held] @ by_change.T
    fresh = _SET_POINT_VARIANCE * changes
    fresh[noise, noise] += plant.V[np.ix_(free, free)]
    fresh[pushed, pushed] += problem.tracking.drift
    W, P0 = (fresh + np.pad(own, (0, size - n)) for own in (plant.W, draft.P0))

    # The free outputs' noise is in the state, and with it the share that the others have of it.
    explained = plant.V[:, free] @ _inverse(plant.V[np.ix_(free, free)])
    C, V = np.zeros((p + m, size)), np.zeros((p + m, p + m))
    C[:p, x], C[:p, noise], C[p:, change] = plant.C, explained, np.eye(m)
    C[free, before], C[free, noise] = -np.eye(len(free)), np.eye(len(free))
    V[np.ix_(held, held)] = (plant.V - explained @ plant.V[free])[np.ix_(held, held)]
    V[free, free] = scatter[free] / WANDER**2  # The steps of their loads.
    V[p:, p:] = np.diag(1e-6 * _SET_POINT_VARIANCE * scatter[held])

    sensors, actuators = draft.output_owners, owners(problem.inputs)
    added = actuators[paired], sensors[free], sensors[free], sensors[held]
    loads = [f"the steady load on {problem.signal('u', j).name}" for j in paired]
    return _Draft(
        model=Model(step[:, :size], step[:, size:], C, (W + W.T) / 2, (V + V.T) / 2),
        P0=(P0 + P0.T) / 2,
        weight=physical.T @ draft.weight @ physical,
        Q0=np.pad(draft.Q0, (0, size - n)),
        state_owners=np.concatenate([draft.state_owners, *added]),
        output_owners=np.concatenate([sensors, sensors[held]]),
        names=[*draft.names, *loads, *[""] * (size - pushed.stop)],
        rare_noise=_TUNING_VARIANCE * (changes + changes.T) / 2,
    )


def _with_moves(problem: Problem, draft: _Draft) -> _Draft:
    assert problem.Qdu is not None
    changes = problem.tracking.inputs if problem.tracking else []
    remembered = np.setdiff1d(np.flatnonzero(problem.Qdu.diagonal()), changes)
    model, weight = weighing_moves(draft.model, draft.weight, problem.Qdu, remembered)
    added = 0, len(remembered)
    return replace(
        draft,
        model=model,
        P0=np.pad(draft.P0, added),
        weight=weight,
        Q0=np.pad(draft.Q0, added),
        state_owners=np.concatenate([draft.state_owners, owners(problem.inputs)[remembered]]),
        names=[*draft.names, *[""] * len(remembered)],
        rare_noise=None if draft.rare_noise is None else np.pad(draft.rare_noise, added),
    )


def _inverse(covariance: Array) -> Array:
    """Return a generalized inverse, whose rank does not depend on the units."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    scale = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(covariance / scale, hermitian=True) / scale)
