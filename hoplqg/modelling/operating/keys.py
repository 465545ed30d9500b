"""Check the operating point, the limits, the outputs to hold and their set points."""

from collections.abc import Mapping
from dataclasses import asdict
from math import inf
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import warn
from ...operation import KINDS, Limits, SetPoint, Tracking
from ...problem import Problem
from ...sparse import is_sparse
from ..checks import MAX_SIZE, MAX_STEPS, BadValue, check_table, listed, mismatch, shown, whole
from ..layout import MAX_DENSE_PLAYERS
from ..matrices.definite import semidefinite
from ..matrices.forms import matrix, numbers
from ..signals import SignalList
from .holding import held_outputs, paired_inputs, require_pairing, usual_drift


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
    table = _table("limits", given, "u_min", "u_max")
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
    return Limits(low, high) if np.isfinite([low, high]).any() else None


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
    held = held_outputs(problem, asked)
    if "inputs" in table:
        inputs = np.array(signals["u"].indices("tracking.inputs", table["inputs"]), np.intp)
        if not len(inputs) == len(asked) == len(held):
            expected = f"{len(held)} inputs, one for each held output in tracking.outputs"
            raise mismatch("tracking.inputs", expected, f"{len(inputs)} for {len(asked)} outputs")
        inputs = inputs[asked.argsort()]
        require_pairing(problem, held, inputs)
    else:
        inputs = paired_inputs(problem, held)
    if "drift" not in table:
        return Tracking(held, inputs, usual_drift(problem.model, inputs))
    q = signals["u"].size
    drift = matrix("tracking.drift", table["drift"], (q, q), "inputs × inputs")
    drift = semidefinite("tracking.drift", drift)[np.ix_(inputs, inputs)]
    root = np.sqrt(drift.diagonal())
    if not root.all() or np.linalg.matrix_rank(drift / root / root[:, None]) < len(drift):
        remedy = "A load that cannot drift is never corrected. Leave drift out for the default."
        raise mismatch("tracking.drift", "a positive definite matrix", "a singular one", remedy)
    return Tracking(held, inputs, drift)


def setpoints_of(given: Any, outputs: SignalList, problem: Problem) -> tuple[SetPoint, ...]:
    held = set(problem.tracking.outputs.tolist() if problem.tracking else ())
    found: dict[tuple[int, int], SetPoint] = {}
    for number, item in enumerate(listed("setpoints", given, "a list of tables"), 1):
        key = f"setpoints[{number}]"
        if isinstance(item, SetPoint):
            item = asdict(item) | {"output": item.output + 1}
        kinds = {"output": object, "value": float, "start": object}
        table = check_table(item, kinds, required=["output", "value"], key=key)
        output = outputs.index(f"{key}.output", table["output"])
        name = problem.signal("y", output).name
        if output not in held:
            raise BadValue(f"{key}.output", f"{name!r} is not held. Add it to tracking.outputs.")
        start = whole(f"{key}.start", table.get("start", 0), 0, MAX_STEPS)
        if (output, start) in found:
            raise BadValue(key, f"{name!r} has a set point at step {start} already.")
        value = float(numbers(f"{key}.value", table["value"]))
        found[output, start] = SetPoint(output, value, start)
    return tuple(found.values())


def _table(key: str, given: Any, *keys: str) -> dict[str, Any]:
    return check_table({} if given is None else given, dict.fromkeys(keys, object), key=key)
