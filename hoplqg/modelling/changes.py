"""The set points and loads that a user lists: each a step, a ramp or a profile."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, shares
from ..problem import Problem
from ..problem.checks import (
    BadValue,
    check_table,
    fits,
    listed,
    mismatch,
    shown,
    shown_shape,
    whole,
    within,
)
from ..problem.model import Load
from ..problem.signals import SetPoint
from ..problem.sizes import MAX_STEPS
from ..reading.files import reference
from ..reading.matrices import numbers, readings, state_vector
from ..sparse import dense, is_sparse
from .disturbances import disturbance_index
from .signals import SignalList

_SOURCES = ("value", "file", "profile")
_COURSE: dict[str, Any] = {"value": object, "start": object, "rate": object, "profile": object}
_COURSE |= {"file": object, "column": object}


def setpoints_of(given: Any, problem: Problem) -> tuple[SetPoint, ...]:
    outputs = SignalList("y", sum(problem.outputs), problem.signals.get("y", ()))
    held = set(problem.tracking.outputs.tolist() if problem.tracking else ())
    found: dict[tuple[int, int], SetPoint] = {}
    for number, item in enumerate(listed("setpoints", given, "a list of tables"), 1):
        key = f"setpoints[{number}]"
        made = item if isinstance(item, SetPoint) else None
        if made:
            item = {"output": made.output + 1, "value": made.value, "start": made.start}
        table = _course(key, item, {"output": object, "value": float}, required=["output"])
        output = outputs.index(f"{key}.output", table["output"])
        name, start = problem.signal("y", output).name, table["start"]
        if output not in held:
            raise BadValue(f"{key}.output", f"{name!r} is not held. Add it to tracking.outputs.")
        if (output, start) in found:
            raise BadValue(key, f"{name!r} has a set point at step {start} already.")
        if "value" in table:
            value = float(numbers(f"{key}.value", table["value"]))
            change = SetPoint(output, value, start, _slope(key, table, problem))
        else:
            profile = tuple(_profile(key, table, [name], problem)[:, 0].tolist())
            change = SetPoint(output, profile[-1], start, profile=profile)
        found[output, start] = _shaped_like(made, change)
    return tuple(found.values())


def loads_of(given: Any, problem: Problem, hold: Array | None) -> tuple[Load, ...]:
    """``hold`` takes a value to what it adds to x(k+1), and then to the states of the dead time."""
    items = enumerate(listed("loads", given, "a list of tables"), 1)
    return tuple(load for n, item in items for load in _loads(f"loads[{n}]", item, problem, hold))


def _loads(key: str, item: Any, problem: Problem, hold: Array | None) -> Iterator[Load]:
    """Yield the load of one table, or one for each column of its profile."""
    made, n = item if isinstance(item, Load) else None, sum(problem.states)
    if made:
        item = {"value": made.value, "start": made.start, "stop": made.stop}
        item |= {} if made.disturbance is None else {"disturbance": made.disturbance + 1}
    table = _course(key, item, {"player": object, "disturbance": object, "stop": object})
    start, stop = table["start"], None
    if "stop" in table:
        stop = whole(f"{key}.stop", table["stop"], start + 1, MAX_STEPS)
    if "disturbance" in table:
        yield _shaped_like(made, _on_a_disturbance(key, table, stop, problem))
        return
    part = slice(0, n)
    if "player" in table:
        with within(f"{key}.player"):
            part = shares(problem.states)[problem.number(table["player"]) - 1]
    states = range(n)[part]

    def load(stated: Array, **shape: Any) -> Load:
        value = np.zeros(n)
        value[part] = stated
        if hold is not None and not made:  # A Load is discrete.
            value = hold[:, part] @ stated
        return Load(value[:n], start, stop, value[n:] if value[n:].any() else None, **shape)

    if "value" in table:
        value = state_vector(f"{key}.value", table["value"], len(states))
        slope, size = _slope(key, table, problem), float(abs(value).max(initial=0))
        yield _shaped_like(made, load(value, slope=slope / size if slope and size else None))
        return
    names = [problem.signal("x", state).name for state in states]
    for column, profile in enumerate(_profile(key, table, names, problem).T):
        if profile.any():
            yield load(np.eye(1, len(names), column)[0], profile=tuple(profile.tolist()))


def _on_a_disturbance(key: str, table: dict[str, Any], stop: int | None, problem: Problem) -> Load:
    if "player" in table:
        raise BadValue(key, "give either a player or a disturbance, not both.")
    index = disturbance_index(f"{key}.disturbance", table["disturbance"], problem)
    load = Load(np.ones(1), table["start"], stop, disturbance=index)
    if "value" not in table:
        name = problem.disturbances[index].signal.name
        return replace(load, profile=tuple(_profile(key, table, [name], problem)[:, 0].tolist()))
    value = numbers(f"{key}.value", table["value"]).ravel()
    if len(value) != 1:
        raise mismatch(f"{key}.value", "one number, the disturbance's", f"{len(value)} numbers")
    slope, size = _slope(key, table, problem), abs(value.item())
    return replace(load, value=value, slope=slope / size if slope and size else None)


def _course(
    key: str, item: Any, kinds: dict[str, Any], required: Collection[str] = ()
) -> dict[str, Any]:
    """Return a table with its ``start``, and with just one of the ways to give its values."""
    table = check_table(item, _COURSE | kinds, required=required, key=key)
    sources = [name for name in _SOURCES if name in table]
    if not sources:
        raise mismatch(f"{key}.value", "a value, or a file with a profile", "nothing")
    if len(sources) > 1:
        raise BadValue(key, f"give either {sources[0]} or {sources[1]}, not both.")
    if "column" in table and "file" not in table:
        raise BadValue(f"{key}.column", "it is a column of a file, so give the file too.")
    if "rate" in table and "value" not in table:
        raise BadValue(f"{key}.rate", "a profile has a value for every step, so it takes no rate.")
    return table | {"start": whole(f"{key}.start", table.get("start", 0), 0, MAX_STEPS)}


def _slope(key: str, table: dict[str, Any], problem: Problem) -> float | None:
    """Return how far a ramp goes in one step."""
    if (rate := table.get("rate")) is None:
        return None
    if not (fits(rate, float) and 1e-100 < rate < 1e100):
        remedy = "The ramp finds its own direction. For a step, leave the rate out."
        raise mismatch(f"{key}.rate", "a number above 0", shown(rate), remedy)
    return float(rate) * (problem.sample_time or 1)


def _profile(key: str, table: dict[str, Any], names: list[str], problem: Problem) -> Array:
    """Return a row for each step, with a column for each of these signals."""
    from ..reading.profiles import read_profile

    given, source = table.get("profile"), f"{key}.profile"
    if "file" in table:
        if not isinstance(table["file"], str | Path):
            raise mismatch(f"{key}.file", "the name of a file", shown(table["file"]))
        file, variable = reference(str(table["file"])) or (table["file"], None)
        with within(source := f"{key}.file"):
            given = read_profile(Path(file), variable, table.get("column"), names, problem)

    def misfits(rows: Array) -> bool:
        is_vector = rows.ndim < 2 or min(rows.shape) == 1
        return not (is_vector if len(names) == 1 else rows.shape[1:] == (len(names),))

    rows = readings(source, given).choose(misfits)
    if misfits(rows) or 0 in rows.shape:
        expected = f"a row for each step, with {len(names)} number{'s' * (len(names) > 1)}"
        remedy = "Choose with the key column." if "file" in table else ""
        raise mismatch(source, expected, shown_shape(rows.shape), remedy)
    return (dense(rows) if is_sparse(rows) else rows).reshape(-1, len(names))


def _shaped_like(made: SetPoint | Load | None, change: Any) -> Any:
    """An entry of another problem keeps its ramp or its profile."""
    return replace(change, slope=made.slope, profile=made.profile) if made else change
