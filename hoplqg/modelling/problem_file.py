"""Problem files. This module knows where each key lives; ``build_problem`` judges the values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..problem import Design, Problem
from ..problem.checks import BadValue, check_table, fits, mismatch, tables, within
from ..problem.model import Load
from ..problem.signals import SetPoint
from ..problem.usercode import UserCode
from ..reading.documents import read_document
from ..reading.files import beside, read_bytes, reference
from .build import build_problem
from .changes import loads_of, setpoints_of
from .fmu import FMU_KEYS
from .layout import MAX_NAME
from .linear_model import TRUE_KEYS
from .shapes import AXES
from .signals import SAFE_KEYS
from .timing import DELAYS
from .variants import UNCERTAIN, variant_key

_TABLES = {
    "players": ("names", "states", "inputs", "outputs"),
    "plant": (
        "A",
        "B",
        "C",
        "D",
        "continuous",
        "sample_time",
        "time_unit",
        "sampling",
        "x0",
        "u0",
        "transfer",
        *DELAYS,
    ),
    "noise": ("W", "V", "Wuu", "P0", "discrete"),
    "cost": ("Qxx", "Qyy", "Qxu", "Quu", "Qdu", "Q0"),
    "network": ("links", "sensor_delay"),
}
# Each of these tables is one argument of build_problem.
_WHOLE_TABLES = {
    "signals": ("states", "inputs", "outputs", "string"),
    "operating_point": ("x", "u", "y"),
    "limits": ("u_min", "u_max", "du_max"),
    "safe": SAFE_KEYS,
    "tracking": ("outputs", "inputs", "drift"),
    "uncertainty": UNCERTAIN,
}
_CLASS = {"class": str, "parameters": dict}
_KINDS = {
    "name": object,
    "horizon": object,
    **{table: dict.fromkeys(keys, object) for table, keys in (_TABLES | _WHOLE_TABLES).items()},
    "true_plant": dict.fromkeys((*TRUE_KEYS, "transfer", *FMU_KEYS), object) | _CLASS,
    "design": dict.fromkeys(vars(Design()), object),
    "disturbance": object,
    "load": object,
    "setpoint": object,
    "policy": object,
    "variant": object,
}
_ALIASES = {"q": "Qxx", "r": "Quu", "n": "Qxu", "qf": "Q0", "steps": "horizon", "edges": "links"}
_ALIASES |= dict.fromkeys(("dt", "ts", "h"), "sample_time")
# Books on Kalman filters call the covariances Q and R, as books on control call the weights.
_ALIASES |= dict.fromkeys(("noise.q", "true_plant.q", "qn", "qw", "rw", "noise.r1"), "W")
_ALIASES |= dict.fromkeys(("noise.r", "true_plant.r", "rn", "qv", "rv", "noise.r2"), "V")
_ALIASES |= {"setpoints": "setpoint", "reference": "setpoint", "dead_time": "input_delay"}
_ALIASES |= {"delay": "input_delay", "min": "u_min", "max": "u_max", "tf": "transfer"}
_ALIASES |= {"variants": "variant", "disturbances": "disturbance"}
_ALIASES |= dict.fromkeys(("limits.rate", "limits.rate_max", "rate_limit", "slew_rate"), "du_max")
_ALIASES |= {"safety": "safe"}

# Each argument of build_problem, as the file calls it.
_KEYS = {key: f"{table}.{key}" for table, keys in _TABLES.items() for key in keys}
_KEYS |= {"discrete_noise": "noise.discrete", "loads": "load", "setpoints": "setpoint"}
_KEYS |= {"variants": "variant", "disturbances": "disturbance"}

_MATRICES = (*AXES, "x0", "value", "drift")
_BY_SIGNAL = (*DELAYS, *SAFE_KEYS, "x", "u", "y", "u0", "u_min", "u_max", "du_max")


def load_problem(path: str | Path, *, allow_code: bool = False) -> Problem:
    """Read a problem from a TOML or JSON file.

    Loading never runs code. A class that the file names will run only if ``allow_code`` is true.
    Other files that it names are found from its own folder.
    """
    path = Path(path)
    document = read_document(path)
    with within(path):
        document = check_table(document, _KINDS, aliases=_ALIASES)
        arguments = _arguments(document, path, allow_code)
        with _file_keys():
            problem = build_problem(**arguments)
        if problem.plant_class:
            problem = replace(problem, plant_class=replace(problem.plant_class, allowed=allow_code))
        policies = _policies(document.get("policy", []), problem, path, allow_code)
        with within("design"):
            return replace(problem, policies=policies, design=Design(**document.get("design", {})))


def _arguments(document: dict[str, Any], path: Path, allow_code: bool) -> dict[str, Any]:
    stem = "".join(filter(str.isprintable, path.stem)).strip()[:MAX_NAME] or "problem"
    arguments = {"A": None, "name": document.get("name", stem)}
    arguments["horizon"] = document.get("horizon", "inf")
    for table in _TABLES:
        arguments |= _with_files(table, document.get(table, {}), path)
    arguments["discrete_noise"] = arguments.pop("discrete", False)
    for table in _WHOLE_TABLES:
        arguments[table] = _with_files(table, document.get(table, {}), path)
    arguments["variants"] = [
        _with_files(
            variant_key(str(table["name"])[:MAX_NAME]) if "name" in table else key, table, path
        )
        for key, table in tables("variant", document.get("variant", [])).items()
    ]
    disturbances = tables("disturbance", document.get("disturbance", []))
    arguments["disturbances"] = [_with_files(*each, path) for each in disturbances.items()]
    arguments |= _changes(document, path)
    true_plant = _with_files("true_plant", document.get("true_plant", {}), path)
    if isinstance(true_plant.get("fmu"), str):
        if "class" in true_plant:
            raise BadValue("true_plant", "the plant is either a class or an FMU; drop one.")
        true_plant["fmu"] = beside(path, true_plant["fmu"])
    elif code := {key: true_plant.pop(key) for key in _CLASS if key in true_plant}:
        arguments["plant_class"] = _code("true_plant", code, path, allow_code)
    return arguments | {"true_plant": true_plant or None}


def read_changes(
    document: dict[str, Any], path: Path, problem: Problem
) -> tuple[tuple[SetPoint, ...], tuple[Load, ...]]:
    """Return the set points and the loads that another file has for a problem."""
    given = _changes(document, path)
    with _file_keys():
        setpoints = setpoints_of(given["setpoints"], problem)
        return setpoints, loads_of(given["loads"], problem, problem.hold)


def _changes(document: dict[str, Any], path: Path) -> dict[str, Any]:
    def located(table: dict[str, Any]) -> dict[str, Any]:
        file = table.get("file")
        return table | {"file": beside(path, file)} if isinstance(file, str) else table

    setpoints, loads = (tables(key, document.get(key, [])) for key in ("setpoint", "load"))
    return {
        "setpoints": [located(table) for table in setpoints.values()],
        "loads": [located(_with_files(key, table, path)) for key, table in loads.items()],
    }


@contextmanager
def _file_keys() -> Iterator[None]:
    """Have errors name the file's keys, and not the arguments of ``build_problem``."""
    try:
        yield
    except BadValue as error:
        key = re.sub(r"^\w+", lambda word: _KEYS.get(word[0], word[0]), error.key)
        raise BadValue(key, error.detail) from None


def _with_files(name: str, table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return a table with each reference to a matrix file replaced by the matrix."""

    def resolve(key: str, value: Any) -> Any:
        if isinstance(value, str) and (named := reference(value)):
            value = {"file": named[0], "variable": named[1]}
        if key == "links" and not (isinstance(value, dict) and "file" in value):
            return value
        if not isinstance(value, dict) or (key in _BY_SIGNAL and "file" not in value):
            return value
        if set(value) == {"diag"}:
            blocks = value["diag"]
            many = isinstance(blocks, list)
            return {"diag": [resolve(key, b) for b in blocks] if many else resolve(key, blocks)}
        from ..reading.links import read_links
        from ..reading.matrix_file import read_matrix

        kinds = {"file": str, "variable": str, "diag": object}
        source = check_table(value, kinds, required=["file"], key=f"{name}.{key}")
        with within(f"{name}.{key}"):
            if "diag" in source:
                raise mismatch("", 'diag = {file = "..."}', "file beside diag")
            file, variable = beside(path, source["file"]), source.get("variable")
            return (
                read_links(file, variable) if key == "links" else read_matrix(file, variable, key)
            )

    numeric = (*_MATRICES, *_BY_SIGNAL, "links")
    return {key: resolve(key, item) if key in numeric else item for key, item in table.items()}


def _policies(given: Any, problem: Problem, path: Path, allow_code: bool) -> dict[int, UserCode]:
    """Each table serves the players that it names, or else all who have an input."""
    policies: dict[int, UserCode] = {}
    for key, table in tables("policy", given).items():
        table = check_table(table, {"player": object} | _CLASS, key=key)
        players = table.pop("player", [n for n, size in enumerate(problem.inputs, 1) if size])
        code = _code(key, table, path, allow_code)
        for player in players if fits(players, list) else [players]:
            with within(f"{key}.player"):
                number = problem.number(player)
            if number in policies:
                raise BadValue(key, f"{problem.label(number)} has a policy already.")
            policies[number] = code
    return policies


def _code(key: str, table: dict[str, Any], path: Path, allow_code: bool) -> UserCode:
    table = check_table(table, _CLASS, required=["class"], key=key)
    origin, _, name = table["class"].strip().rpartition(":")
    with within(key):
        if origin.endswith(".py"):
            file = beside(path, origin)
            with within(file):
                read_bytes(file)  # For the limit on its size.
            origin = str(file)
        code = UserCode.of(f"{origin}:{name}" if origin else name, **table.get("parameters", {}))
    return replace(code, allowed=allow_code)
