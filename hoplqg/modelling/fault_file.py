"""Fault files: a list of ``[[fault]]`` tables, each with a ``kind`` and that kind's fields.

A fault of the kind "trace" may give a ``file``, with ``column`` and ``unit``, in place of its
``delays``. ``reading.traces`` reads that file.

Such a file may also hold the rest of what can be done to a watched run: ``[[setpoint]]`` and
``[[load]]`` as in a problem file, and the ``window`` that the run had.
"""

from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..faults import KINDS, Fault, Trace
from ..problem import Problem, require_problem
from ..problem.checks import BadValue, check_table, choice, fits, mismatch, shown, tables, within
from ..problem.network import player_number
from ..problem.sizes import MAX_FAULTS, MAX_PLAYERS
from ..reading.documents import read_document
from ..reading.files import beside, reference

# The faults check their own ranges; any field that is not listed here is a number.
_FIELDS = {"link": list, "player": int | float | str, "delays": list[int]}
_TRACE_FILE = {"file": str, "column": str | int, "unit": str}
ACTION_KEYS = {"fault": object, "setpoint": object, "load": object, "window": int}


class Actions(NamedTuple):
    """A fault file's contents, under the names that ``run`` takes them by.

    Attributes
    ----------
    problem
        The problem with the file's set points and loads.
    faults, window
        The faults, and the window if the file names one.
    """

    problem: Problem
    faults: list[Fault]
    window: int | None


def load_actions(path: str | Path, problem: Problem) -> Actions:
    """Read a fault file that may have set points and loads, as a watched run saves it."""
    document = read_document(path)
    with within(path):
        document = check_table(document, ACTION_KEYS)
        problem = with_changes(require_problem(problem), document, Path(path))
    faults = parse_faults(document.get("fault", []), path, problem)
    return Actions(problem, faults, document.get("window"))


def with_changes(problem: Problem, document: dict[str, Any], path: Path) -> Problem:
    """Return the problem with any set points and loads of the document at ``path`` added."""
    if not document.keys() & {"setpoint", "load"}:
        return problem
    from .fmu import NO_LOADS
    from .problem_file import read_changes

    setpoints, loads = read_changes(document, path, problem)
    if loads and problem.plant_class and problem.plant_class.is_fmu:
        raise BadValue("load", NO_LOADS)
    variants = tuple(
        replace(
            each, loads=each.loads + read_changes(document, path, problem.with_variant(each))[1]
        )
        for each in problem.variants
    )
    problem = replace(problem, loads=problem.loads + loads, variants=variants)
    return problem.with_setpoints(setpoints)


def load_faults(path: str | Path, problem: Problem | None = None) -> list[Fault]:
    """Read the faults in a TOML or JSON file.

    With a problem, players may be given by name, and traces in seconds.
    """
    document = read_document(path)
    with within(path):
        document = check_table(document, ACTION_KEYS)
        if changes := document.keys() & {"setpoint", "load"}:
            raise BadValue(min(changes), "this is no fault. Read the file with load_actions.")
    return parse_faults(document.get("fault", []), path, problem)


def parse_faults(given: Any, path: str | Path, problem: Problem | None = None) -> list[Fault]:
    """Return the faults in a list of tables from the file at ``path``, which errors name."""
    with within(path):
        found = tables("fault", given)
        if len(found) > MAX_FAULTS:
            raise mismatch("fault", f"at most {MAX_FAULTS:,} faults", f"{len(found):,}")
        return [_fault(key, table, Path(path), problem) for key, table in found.items()]


def _fault(key: str, table: dict[str, Any], path: Path, problem: Problem | None) -> Fault:
    kind = _kind(key, table)
    kinds = {item.name: _FIELDS.get(item.name, float) for item in fields(kind)}
    required = [item.name for item in fields(kind) if item.default is MISSING]
    if kind is Trace:
        kinds |= _TRACE_FILE
        required = [] if "delays" in table else ["file"]
    values = check_table(table, {"kind": str} | kinds, required=required, key=key)
    del values["kind"]
    for name, value in values.items():
        if kinds[name] is float and not abs(value) < 1e100:
            raise mismatch(f"{key}.{name}", "a finite number", shown(value))
    if "player" in values:
        values["player"] = _player(f"{key}.player", values["player"], problem)
    if "link" in values:
        if len(values["link"]) != 2:
            raise mismatch(f"{key}.link", "[from, to]", shown(values["link"]))
        values["link"] = tuple(_player(f"{key}.link", end, problem) for end in values["link"])
    with within(key):
        if kind is Trace:
            source = {name: values.pop(name) for name in _TRACE_FILE if name in values}
            if "delays" in values and source:
                raise BadValue("", f"delays are extra steps, and do not go with {min(source)}.")
            delays = _measured(source, values, path, problem) if source else values["delays"]
            values["delays"] = tuple(delays)
        return kind(**values)


def _kind(key: str, table: dict[str, Any]) -> type[Fault]:
    if "kind" not in table:  # It may be there, misspelt.
        every = [item.name for kind in KINDS.values() for item in fields(kind)]
        check_table(table, dict.fromkeys(["kind", *every, *_TRACE_FILE], object), key=key)
    return KINDS[choice(f"{key}.kind", table.get("kind"), KINDS)]


def _player(key: str, player: Any, problem: Problem | None) -> int:
    if not problem and fits(player, str) and not player.isdecimal():
        remedy = "To use names, pass the problem too."
        raise mismatch(key, "a player's number", shown(player), remedy)
    with within(key):
        return problem.number(player) if problem else player_number(player, (), MAX_PLAYERS)


def _measured(
    source: dict[str, Any], values: dict[str, Any], path: Path, problem: Problem | None
) -> tuple[int, ...]:
    from ..reading.traces import UNITS, read_trace

    links = problem.network.links if problem else ()
    delays = {link.delay for link in links if values.get("link") in (None, link[:2])} or {1}
    file, sheet = reference(source["file"]) or (source["file"], None)
    return read_trace(
        beside(path, file),
        sheet=sheet,
        column=source.get("column"),
        unit=choice("unit", source["unit"], UNITS) if "unit" in source else None,
        sample_time=problem.sample_seconds if problem else None,
        link_delay=delays.pop() if len(delays) == 1 else None,
    )
