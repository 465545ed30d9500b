"""The ordinary problem that a designer sees: regulate to zero, with no dead time.

Dead time adds states. Holding outputs adds more, and changes what the inputs and outputs are:

- A paired input u has an unknown load, a random walk. The state gains u(k-1) plus that load, and
  the input becomes the change of u.
- The state is measured from the steady state of the set points r. Their change is one more noise,
  which each owner measures. A held output becomes y - r.
- Any other output becomes its change, y(k) - y(k-1), and has an unknown load of its own.

At rest every change is zero. All that a stable law then sees is y - r and the unpaired inputs,
and it can return zeros only if they are zero: there is no steady error, whatever the true plant.

A measured disturbance d is a set point with another steady state: the state is measured from that
too, and the change of d is a noise that its owner measures. Where nothing is held, the plant has no
steady state to go to. There d is a state of its own, which slowly fades.

A weight on moves adds u(k-1) to the state, for each input that is not a change already.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Ints, owners, shares
from ..problem import Problem
from ..problem.model import Model, weighing_moves
from .tracking import WANDER, output_noise, steady_state, usual_drift

_SET_POINT_VARIANCE = 1e-10
"""Beside the output's noise. Any value gives the same optimum, and this one adds no cost."""
_TUNING_VARIANCE = 1e-2
"""A law that is found by descent needs this much before it attends to set points."""
_FADING = 0.99
"""Near enough to 1 that the law meets a lasting disturbance, and far enough for a finite cost."""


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

    def longer(self, A: Array, owners: Ints) -> "_Draft":
        """Return this with more states for these players, which cost nothing and start at zero."""
        m, n, more = self.model, len(self.P0), (0, len(owners))
        places = [n] * len(owners)
        B, C = np.pad(m.B, (more, (0, 0))), np.pad(m.C, ((0, 0), more))
        return _Draft(
            Model(A, B, C, np.pad(m.W, more), m.V),
            np.pad(self.P0, more),
            np.insert(np.insert(self.weight, places, 0, axis=0), places, 0, axis=1),
            np.pad(self.Q0, more),
            np.concatenate([self.state_owners, owners]),
            self.output_owners,
            [*self.names, *[""] * len(owners)],
            None if self.rare_noise is None else np.pad(self.rare_noise, more),
        )


def ordinary(problem: Problem) -> Problem:
    """Return the problem to design for. One that needs no more states is its own."""
    if not (problem.dead_time or problem.tracking or problem.measured or problem.Qdu is not None):
        return problem
    draft, E = _with_earlier_disturbances(problem, _with_queues(problem))
    if problem.tracking:
        draft = _with_tracking(problem, draft, E)
    elif problem.measured:
        draft = _with_fading_disturbances(problem, draft, E)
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


def _with_earlier_disturbances(problem: Problem, draft: _Draft) -> tuple[_Draft, Array]:
    """Add d(k-1), d(k-2) and so on, while they act. Return E too, in x(k+1) = ... + E d(k)."""
    n, late = len(draft.P0), problem.dead_time
    effects = [problem.disturbances[index].effect for index in problem.measured]
    waits = [len(effect) - 1 for effect in effects]
    A, E = np.pad(draft.model.A, (0, sum(waits))), np.zeros((n + sum(waits), len(effects)))
    acted_on = len(problem.A) + (int((late.carries < sum(problem.outputs)).sum()) if late else 0)
    for column, (effect, queue) in enumerate(zip(effects, shares([n, *waits])[1:], strict=True)):
        # A plant between variants has the model's effects, though its sensors may be later.
        rows = acted_on if effect.shape[1] == acted_on else len(problem.A)
        E[:rows, column], A[:rows, queue] = effect[0, :rows], effect[1:, :rows].T
        E[queue, column], A[queue, queue] = np.eye(1, waits[column]), np.eye(waits[column], k=-1)
    return draft.longer(A, np.repeat(_measurers(problem), waits)), E


def _with_fading_disturbances(problem: Problem, draft: _Draft, E: Array) -> _Draft:
    (n, m), sizes = E.shape, _usual_sizes(draft.model, E)
    A = np.block([[draft.model.A, E], [np.zeros((m, n)), _FADING * np.eye(m)]])
    draft = draft.longer(A, _measurers(problem))
    plant, changes = draft.model, np.diag(np.pad(sizes, (n, 0)))
    C, V = np.vstack([plant.C, np.eye(m, n + m, n)]), np.pad(plant.V, (0, m))
    V[-m:, -m:] = np.diag(1e-6 * _SET_POINT_VARIANCE * sizes)
    return replace(
        draft,
        model=Model(A, plant.B, C, plant.W + _SET_POINT_VARIANCE * changes, V),
        P0=draft.P0 + _SET_POINT_VARIANCE * changes,
        output_owners=np.concatenate([draft.output_owners, _measurers(problem)]),
        rare_noise=_TUNING_VARIANCE * changes,
    )


def _measurers(problem: Problem) -> Ints:
    return np.array([*problem.measured.values()], np.intp)


def _usual_sizes(plant: Model, E: Array) -> Array:
    """Return the variance of a step in each disturbance that moves the outputs as noise does."""
    return WANDER * usual_drift(plant, E) if E.size else np.zeros(0)


def _with_tracking(problem: Problem, draft: _Draft, E: Array) -> _Draft:
    assert problem.tracking
    plant, held, paired = draft.model, problem.tracking.outputs, problem.tracking.inputs
    (n, q), p, m = plant.B.shape, len(plant.C), len(held)
    free = np.setdiff1d(np.arange(p), held)
    signals = m + E.shape[1]  # The set points, and then the measured disturbances.
    # x; u(k-1) and its load; the free outputs' y(k-1), and their noise; the signals' change.
    x, pushed, before, noise, change = shares([n, m, len(free), len(free), signals])
    size, pairs = change.stop, np.eye(q)[:, paired]

    # The plant's own x and loaded u, from this problem's state and input.
    physical = np.zeros((n + q, size + q))
    physical[:n, x], physical[n:, pushed], physical[n:, size:] = np.eye(n), pairs, np.eye(q)
    step = np.zeros((size, size + q))
    step[x], step[pushed] = np.hstack([plant.A, plant.B]) @ physical, physical[n + paired]
    step[before, x], step[before, noise] = plant.C[free], np.eye(len(free))

    # A change of the signals moves the state by minus their steady state.
    rest = steady_state(plant, held, paired, np.pad(E, ((0, 0), (m, 0))), np.eye(m, signals))
    by_change = np.zeros((size, signals))
    by_change[x], by_change[pushed] = -rest[:n], -rest[n + paired]
    by_change[change] = np.eye(signals)
    by_change[before] = -plant.C[free] @ rest[:n]
    scatter = output_noise(problem.model)
    sizes = np.concatenate([scatter[held], _usual_sizes(plant, E)])
    changes = by_change * sizes @ by_change.T
    fresh = _SET_POINT_VARIANCE * changes
    fresh[noise, noise] += plant.V[np.ix_(free, free)]
    fresh[pushed, pushed] += problem.tracking.drift
    W, P0 = (fresh + np.pad(own, (0, size - n)) for own in (plant.W, draft.P0))

    # The free outputs' noise is in the state, and with it the share that the others have of it.
    explained = plant.V[:, free] @ _inverse(plant.V[np.ix_(free, free)])
    C, V = np.zeros((p + signals, size)), np.zeros((p + signals, p + signals))
    C[:p, x], C[:p, noise], C[p:, change] = plant.C, explained, np.eye(signals)
    C[free, before], C[free, noise] = -np.eye(len(free)), np.eye(len(free))
    V[np.ix_(held, held)] = (plant.V - explained @ plant.V[free])[np.ix_(held, held)]
    V[free, free] = scatter[free] / WANDER**2  # The steps of their loads.
    V[p:, p:] = np.diag(1e-6 * _SET_POINT_VARIANCE * sizes)

    sensors, actuators = draft.output_owners, owners(problem.inputs)
    knowers = np.concatenate([sensors[held], _measurers(problem)])
    added = actuators[paired], sensors[free], sensors[free], knowers
    loads = [f"the steady load on {problem.signal('u', j).name}" for j in paired]
    return _Draft(
        model=Model(step[:, :size], step[:, size:], C, (W + W.T) / 2, (V + V.T) / 2),
        P0=(P0 + P0.T) / 2,
        weight=physical.T @ draft.weight @ physical,
        Q0=np.pad(draft.Q0, (0, size - n)),
        state_owners=np.concatenate([draft.state_owners, *added]),
        output_owners=np.concatenate([sensors, knowers]),
        names=[*draft.names, *loads, *[""] * (size - pushed.stop)],
        rare_noise=_TUNING_VARIANCE * (changes + changes.T) / 2,
    )


def _with_moves(problem: Problem, draft: _Draft) -> _Draft:
    assert problem.Qdu is not None
    changes = problem.tracking.inputs if problem.tracking else np.zeros(0, np.intp)
    remembered = np.setdiff1d(np.flatnonzero(problem.Qdu.diagonal()), changes)
    model, weight = weighing_moves(draft.model, draft.weight, problem.Qdu, remembered)
    draft = draft.longer(model.A, owners(problem.inputs)[remembered])
    return replace(draft, model=model, weight=weight)


def _inverse(covariance: Array) -> Array:
    """Return a generalized inverse, whose rank does not depend on the units."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    scale = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(covariance / scale, hermitian=True) / scale)
