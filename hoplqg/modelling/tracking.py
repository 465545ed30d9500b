"""How a plant is operated: its operating point, its limits, and the outputs that it holds.

Outputs H y rest at r, under a load that is added to x(k+1), where

    [ A - I   B ] [ x ]   [ -load ]
    [  H C    0 ] [ u ] = [   r   ]

They can be held if this has a solution for every r and every load. Each gets an input.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from ..errors import warn
from ..problem import Problem
from ..problem.checks import BadValue, check_table, mismatch, shown
from ..problem.model import Model
from ..problem.signals import KINDS, Limits, Tracking
from ..problem.sizes import MAX_DENSE_PLAYERS, MAX_SIZE
from ..reading.matrices import matrix, semidefinite
from ..sparse import is_sparse
from .signals import SignalList

_RANK_TOLERANCE = 1e-9
_NAMED = 6

WANDER = 10
"""By default a load takes this many steps to wander as far as the noise moves the outputs."""


def operating_point_of(given: Any, signals: dict[str, SignalList], C: Array) -> dict[str, Array]:
    """Return those of x, u and y that are not zero at the operating point."""
    table = _table("operating_point", given, *KINDS)
    point = {k: signals[k].values(f"operating_point.{k}", value) for k, value in table.items()}
    if "x" in point and "y" not in point and (seen := C @ point["x"]).any():
        warn(
            "operating_point.y is absent, so the sensors read 0 at the operating point and set "
            f"points count from there. If they read C x, add y = {shown(seen.round(12))}."
        )
    return {kind: value for kind, value in point.items() if value.any()}


def limits_of(given: Any, inputs: SignalList, problem: Problem) -> Limits | None:
    table = _table("limits", given, "u_min", "u_max", "du_max")
    low = inputs.values("limits.u_min", table.get("u_min"), -inf)
    high = inputs.values("limits.u_max", table.get("u_max"), inf)
    if (low >= high).any():
        j = int(np.argmax(low >= high))
        signal = problem.signal("u", j)
        found = f"{signal.quantity(low[j])} and {signal.quantity(high[j])} for {signal.name!r}"
        raise mismatch("limits.u_min", "a value below u_max", found)
    rest = problem.point("u")
    if (outside := (rest < low) | (rest > high)).any():
        signal = problem.signal("u", j := int(outside.argmax()))
        warn(
            f"limits: {signal.name!r} cannot be at its operating point, {signal.quantity(rest[j])}."
            " Limits are in your own values, not deviations from operating_point.u."
        )
    du_max = inputs.values("limits.du_max", table.get("du_max"), inf)
    if (du_max <= 0).any():
        raise mismatch("limits.du_max", "a move above 0, or inf for no limit", f"{du_max.min():g}")
    if np.isfinite(du_max).any():
        return Limits(low, high, du_max)
    return Limits(low, high) if np.isfinite([low, high]).any() else None


def with_steady_start(problem: Problem, u0: Any, inputs: SignalList, linear: bool) -> Problem:
    """Return the problem with its ``u0``, and with the x0 that follows if none is given.

    An x0 that lies at a first set point is a steady start too, under the usual inputs.
    """
    rest = problem.point("u")
    if u0 is None:
        return replace(problem, u0=rest) if _begins_at_a_set_point(problem) else problem
    # A table by name may leave inputs out.
    u0 = inputs.values("u0", u0, inf)
    u0 = np.where(np.isinf(u0), rest, u0)
    low, high = problem.input_range
    if (outside := (u0 < low) | (u0 > high)).any():
        signal = problem.signal("u", j := int(outside.argmax()))
        found = f"{signal.quantity(u0[j])} for {signal.name!r}"
        raise mismatch("u0", "inputs within their limits", found)
    if problem.tracking and len(
        spare := np.setdiff1d(np.flatnonzero(u0 != rest), problem.tracking.inputs)
    ):
        raise BadValue(
            "u0",
            f"the law rests only with {_named(problem, 'u', spare)} at the operating point, since "
            "that holds no output. Start it there, or name it in tracking.inputs.",
        )
    if problem.x0 is not None or not linear or is_sparse(problem.A):
        return replace(problem, u0=u0)
    plant = problem.plant
    factors, loads = replace(problem, u0=u0).load_schedule
    push = plant.B @ (u0 - rest) + factors.at(0) @ loads[:, : len(plant.A)]
    x = np.linalg.lstsq(np.eye(len(plant.A)) - plant.A, push)[0]
    return replace(problem, u0=u0, x0=problem.point("x") + x)


def _begins_at_a_set_point(problem: Problem) -> bool:
    if problem.x0 is None or not problem.tracking:
        return False
    y = problem.plant.C @ (problem.x0 - problem.point("x"))
    r = problem.setpoints_at(np.zeros(1, np.intp))[0] - problem.point("y")
    return bool(((r != 0) & np.isclose(y, r, rtol=1e-3, atol=0)).any())


def tracking_of(given: Any, signals: dict[str, SignalList], problem: Problem) -> Tracking | None:
    table = given if isinstance(given, Mapping) else {"outputs": given}
    table = _table("tracking", table, "outputs", "inputs", "drift")
    if table and "outputs" not in table:
        raise mismatch("tracking.outputs", 'the outputs to hold, or "all"', "nothing")
    asked = np.array(signals["y"].indices("tracking.outputs", table.get("outputs", [])), np.intp)
    if not len(asked):
        return None
    states = sum(problem.states) + 2 * sum(problem.outputs)
    states += len(problem.dead_time.carries) if problem.dead_time else 0
    if states > MAX_SIZE or is_sparse(problem.A):
        raise BadValue(
            "tracking",
            f"outputs can be held for at most {MAX_DENSE_PLAYERS} players and {MAX_SIZE} states, "
            f"counting two more for each output; this makes {states:,}. Leave tracking out, or "
            "model a part of the plant.",
        )
    held = _held_outputs(problem, asked)
    if "inputs" in table:
        inputs = np.array(signals["u"].indices("tracking.inputs", table["inputs"]), np.intp)
        if not len(inputs) == len(asked) == len(held):
            expected = f"{len(held)} inputs, one for each held output in tracking.outputs"
            raise mismatch("tracking.inputs", expected, f"{len(inputs)} for {len(asked)} outputs")
        inputs = inputs[asked.argsort()]
        _require_pairing(problem, held, inputs)
    else:
        inputs = _paired_inputs(problem, held)
    if "drift" not in table:
        return Tracking(held, inputs, np.diag(usual_drift(problem.model, problem.B[:, inputs])))
    q = signals["u"].size
    drift = matrix("tracking.drift", table["drift"], (q, q), "inputs × inputs")
    drift = semidefinite("tracking.drift", drift)[np.ix_(inputs, inputs)]
    root = np.sqrt(drift.diagonal())
    if not root.all() or np.linalg.matrix_rank(drift / root / root[:, None]) < len(drift):
        remedy = "A load that cannot drift is never corrected. Leave drift out for the default."
        raise mismatch("tracking.drift", "a positive definite matrix", "a singular one", remedy)
    return Tracking(held, inputs, drift)


def _table(key: str, given: Any, *keys: str) -> dict[str, Any]:
    return check_table({} if given is None else given, dict.fromkeys(keys, object), key=key)


def steady_state(model: Model, outputs: Ints, inputs: Ints, loads: Array, r: Array) -> Array:
    """Return [x; u] at rest, for each column of ``loads`` and ``r``. Other inputs rest at 0."""
    M, rows, columns = _equilibrated(_equations(model, outputs, inputs))
    n, known = len(model.A), rows[:, None] * np.vstack([-loads, r])
    found = np.linalg.lstsq(M, known)[0]
    # Rounding must not couple what the plant leaves apart.
    found[abs(found) < 1e-14 * abs(found).max(axis=0)] = 0
    rest = np.zeros((n + model.B.shape[1], r.shape[1]))
    rest[np.r_[:n, n + inputs]] = columns[:, None] * found
    return rest


def _held_outputs(problem: Problem, asked: Ints) -> Ints:
    """Return the outputs asked for, and any that integrate; or say why they cannot be held."""
    model, n, q = problem.model, len(problem.A), sum(problem.inputs)
    if len(asked) > q:
        raise BadValue(
            "tracking.outputs",
            f"{len(asked)} outputs cannot be held by {q} input{'s' if q > 1 else ''}: each needs "
            f"one. Hold at most {q}; the others are still measured and weighed.",
        )
    M = _equilibrated(_equations(model, asked, np.arange(q)))[0]
    if (ties := _null(M.T)).size:
        weights = np.linalg.norm(ties[n:], axis=1)
        raise BadValue("tracking.outputs", _why_not(problem, asked[weights > 1e-13]))

    # A mode that integrates never comes to rest unless some output that shows it is held.
    M = _equilibrated(_equations(model, np.arange(len(model.C)), asked[:0]))[0]
    held = asked.tolist()
    while (adrift := _null(M[np.r_[:n, n + np.array(held)]])).size:
        seen = np.linalg.norm(M[n:] @ adrift, axis=1)
        if seen.max() < 1e3 * _RANK_TOLERANCE:
            raise BadValue(
                "tracking.outputs",
                "the plant is not detectable: no sensor sees one of its integrators, which a "
                "steady load would drive away. Check C, or add a sensor.",
            )
        held.append(int(seen.argmax()))
    if added := held[len(asked) :]:
        warn(
            f"tracking.outputs: holding {_named(problem, 'y', added)} too, since the plant "
            "integrates there and would not come to rest. List them to silence this."
        )
    return np.sort(held)


def _why_not(problem: Problem, tied: Ints) -> str:
    if len(tied) == 0:
        return (
            "the plant is not stabilizable: no input moves one of its integrators. "
            "Check B, or add an actuator."
        )
    if len(tied) == 1:
        return (
            f"{_named(problem, 'y', tied)} cannot be held: whatever the inputs do, it comes to "
            "rest at the same value. Leave it out; if it is a rate, hold its integral instead."
        )
    return (
        f"{_named(problem, 'y', tied)} cannot all be held: at rest they are tied to each other, "
        "whatever the inputs do. Leave one of them out, or add an actuator."
    )


def _paired_inputs(problem: Problem, held: Ints) -> Ints:
    """Return an input for each held output, by relative gains; its own player's if possible."""
    from scipy.linalg import qr
    from scipy.optimize import linear_sum_assignment

    model, n, q = problem.model, len(problem.A), sum(problem.inputs)
    own = np.equal.outer(owners(problem.outputs)[held], owners(problem.inputs))
    inputs = np.arange(q)
    if q > len(held):
        # The inputs' steady effects, each for the same cost. Take the strongest that differ.
        M, _, scale = _equilibrated(_equations(model, held, inputs))
        price = np.sqrt(problem.Quu.diagonal())
        price = price if price.all() else 1 / scale[n:]
        effects = qr((_null(M[:, :n].T).T @ M[:, n:] / scale[n:] / price).T, mode="economic")[0].T
        # An input whose player hears no held output is the last resort.
        heard = _heard_by(problem, held)
        effects *= np.where(own.any(axis=0), 4, np.where(heard.any(axis=0), 1, 1e-6))
        inputs = qr(effects, pivoting=True, mode="r")[1][: len(held)].astype(np.intp)
    # Just beyond z = 1 and every pole, so that a plant that never rests has a gain too.
    z = max(1, abs(np.linalg.eigvals(model.A)).max()) + 1e-4
    gain = model.C[held] @ np.linalg.solve(z * np.eye(n) - model.A, model.B[:, inputs])
    gain = _equilibrated(gain)[0]
    relative = gain * np.linalg.pinv(gain).T
    misfit = abs(np.log(np.maximum(relative, 1e-30))) - np.where(own[:, inputs], 3, 0)
    return np.asarray(inputs[linear_sum_assignment(misfit)[1]])


def _heard_by(problem: Problem, held: Ints) -> Mask:
    """Return for each held output and each input whether a path leads from one to the other."""
    network, actuators = problem.network, owners(problem.inputs)
    if not network.missing_path():
        return np.ones((len(held), len(actuators)), bool)
    sensors = owners(problem.outputs)[held].tolist()
    return np.array([np.isin(actuators, list(network.delays_from(each))) for each in sensors])


def _require_pairing(problem: Problem, held: Ints, inputs: Ints) -> None:
    """Refuse inputs of the user's choice that cannot hold these outputs by themselves."""
    if _null(_equilibrated(_equations(problem.model, held, inputs))[0]).size:
        raise BadValue(
            "tracking.inputs",
            f"{_named(problem, 'u', inputs)} cannot hold {_named(problem, 'y', held)}, though "
            "other inputs can. Leave this key out to have them chosen.",
        )


def output_noise(model: Model) -> Array:
    """Return the variance that the noise of ``WANDER`` steps gives each output; never zero."""
    variance, seen = model.V.diagonal().copy(), model.C
    for _ in range(WANDER):
        variance, seen = variance + (seen @ model.W * seen).sum(axis=1), seen @ model.A
    return np.where(variance > 0, variance, variance.max() or 1.0)


def usual_drift(model: Model, push: Array) -> Array:
    """Return the drift at which each column's load moves the outputs as much as the noise does."""
    noise = output_noise(model)[:, None]
    moved, energy, counted = push, np.zeros(push.shape[1]), np.zeros(push.shape[1])
    for _ in range(len(model.A) + WANDER):  # The steps count from the first that shows the load.
        energy += np.where(counted < WANDER, ((model.C @ moved) ** 2 / noise).sum(axis=0), 0)
        counted += energy > 0
        if counted.min() >= WANDER:
            break
        moved = model.A @ moved + push
    return 1 / np.where(energy > 0, energy, 1)


def _equations(model: Model, outputs: Ints, inputs: Ints) -> Array:
    change = model.A - np.eye(len(model.A))
    change[np.diag(abs(change.diagonal()) < 1e-14)] = 0  # Scaling would make much of rounding.
    corner = np.zeros((len(outputs), len(inputs)))
    return np.block([[change, model.B[:, inputs]], [model.C[outputs], corner]])


def _equilibrated(M: Array) -> tuple[Array, Array, Array]:
    """Return M with rows and columns of like length, and their factors, so units do not matter."""
    size, columns = abs(M), np.ones(M.shape[1])
    for _ in range(100):
        rows = 1 / np.where((sums := size @ columns) > 0, sums, 1)
        columns = 1 / np.where((sums := rows @ size) > 0, sums, 1)
    return rows[:, None] * M * columns, rows, columns


def _null(M: Array) -> Array:
    """Return an orthonormal basis of the vectors that an equilibrated M takes to zero."""
    _, lengths, directions = np.linalg.svd(M)
    return np.asarray(directions[(lengths > _RANK_TOLERANCE).sum() :].T)


def _named(problem: Problem, kind: str, indices: Sequence[int] | Ints) -> str:
    names = [repr(problem.signal(kind, index).name) for index in indices[:_NAMED]]
    names += [f"{len(indices) - _NAMED} more"] if len(indices) > _NAMED else []
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
