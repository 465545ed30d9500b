"""An FMU as the true plant: its variables, checked against the problem. None of its code runs."""

from collections.abc import Mapping
from io import BytesIO
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

from ..arrays import plain
from ..errors import suggestion
from ..problem import Problem
from ..problem.checks import BadValue, check_table, fits, listed, mismatch, shown
from ..problem.usercode import FMU, UserCode

NO_LOADS = (
    "nothing can be added to the state of an FMU, so it cannot have a load. Put the load into the "
    "FMU, or on an input with an input_offset fault."
)
FMU_KEYS = ("fmu", "inputs", "outputs", "states", "parameters")

_MAX_BYTES = 2**30
_NAMES_LISTED = 20
_REAL = ("Real", "Float64", "Float32")


class Variable(NamedTuple):
    """``kind`` is its type in FMI, such as "Real". An array has a ``size`` above 1."""

    name: str
    kind: str
    reference: int
    size: int
    causality: str
    settable: bool


def split_fmu(true_plant: Any) -> tuple[Any, dict[str, Any]]:
    """Return what is left of a true plant without the keys of an FMU, and those keys."""
    if isinstance(true_plant, str | PathLike) and str(true_plant).lower().endswith(".fmu"):
        return None, {"fmu": true_plant}
    if not (isinstance(true_plant, Mapping) and true_plant.keys() & set(FMU_KEYS)):
        return true_plant, {}
    rest = {key: value for key, value in true_plant.items() if key not in FMU_KEYS}
    return rest or None, {key: true_plant[key] for key in FMU_KEYS if key in true_plant}


def fmu_plant(table: dict[str, Any], problem: Problem) -> UserCode:
    """Return the FMU as code that a run can carry, with the variables to set and to read."""
    kinds = dict.fromkeys(FMU_KEYS, object) | {"parameters": dict}
    table = check_table(table, kinds, required=["fmu"], key="true_plant")
    _require_room_for_fmu(problem)
    if not isinstance(table["fmu"], str | PathLike):
        raise mismatch("true_plant.fmu", "the name of a file", shown(table["fmu"]))
    path = Path(table["fmu"])
    archive, variables = _read(path)
    inputs = _chosen("inputs", table.get("inputs"), sum(problem.inputs), variables)
    outputs, states = [], []
    if "states" in table:
        states = _chosen("states", table["states"], sum(problem.states), variables)
    if "outputs" in table or not states:
        outputs = _chosen("outputs", table.get("outputs"), sum(problem.outputs), variables)
    parameters = table.get("parameters", {})
    starts = [*_first_state(problem, states), *_parameters(parameters, variables)]
    wiring = {"inputs": inputs, "outputs": outputs, "states": states, "starts": starts}
    data = {"archive": np.frombuffer(archive, np.uint8)} | wiring
    return UserCode(FMU, path.name, parameters=data)


def fmu_notes(problem: Problem) -> list[str]:
    """Return what a reader of a run's cost should know, if its plant is an FMU."""
    code = problem.plant_class
    if not (code and code.is_fmu):
        return []
    notes = [f"{code} keeps its own state, so the run adds the sensors' noise V, but not W or P0."]
    if not code.parameters["states"]:
        notes.append(
            "The FMU's states are not named, so the cost is measured on its inputs and on the "
            "least state that would give its outputs. What the outputs do not show counts as at "
            "the operating point. To weigh that too, give true_plant.states."
        )
    return notes


def _require_room_for_fmu(problem: Problem) -> None:
    if problem.plant_class:
        raise BadValue("true_plant.fmu", "the plant is either a class or an FMU; drop one.")
    if not problem.sample_time:
        raise BadValue("true_plant.fmu", "an FMU steps in seconds, so give a sample_time.")
    if problem.loads:
        raise BadValue("true_plant.fmu", NO_LOADS)


def _read(path: Path) -> tuple[bytes, dict[str, Variable]]:
    try:
        with ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise OverflowError(f"it unpacks to more than {_MAX_BYTES // 2**20} MiB")
        content = path.read_bytes()
        root = ElementTree.fromstring(ZipFile(BytesIO(content)).read("modelDescription.xml"))
        version = root.attrib["fmiVersion"]
        variables = _variables(root)
    except OSError as error:
        raise BadValue("true_plant.fmu", f"cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # Archives and XML can be damaged in any number of ways.
        detail = f"{path} cannot be read as an FMU ({error!s:.100}). Export it again."
        raise BadValue("true_plant.fmu", detail) from None
    if not version.startswith(("2.", "3.")) or root.find("CoSimulation") is None:
        found = f"FMI {version:.10}" + (" for model exchange" if version[:1] in "23" else "")
        raise mismatch("true_plant.fmu", "FMI 2 or 3 for co-simulation", found, "Export it again.")
    return content, variables


def _variables(root: ElementTree.Element) -> dict[str, Variable]:
    elements = root.findall("ModelVariables/*")
    starts = {element.get("valueReference"): element.get("start") for element in elements}
    variables = {}
    for element in elements:
        typed = element[0] if element.tag == "ScalarVariable" else element
        sides = [
            int(side.get("start") or starts[side.get("valueReference")] or "")
            for side in element.findall("Dimension")
        ]
        has_start = "start" in typed.attrib or typed.find("Start") is not None
        for named in (element, *element.findall("Alias")):
            variables[named.attrib["name"]] = Variable(
                named.attrib["name"],
                typed.tag,
                int(element.attrib["valueReference"]),
                prod(sides),
                element.get("causality", "local"),
                has_start and element.get("variability") != "constant",
            )
    return variables


def _chosen(role: str, names: Any, count: int, variables: dict[str, Variable]) -> list[Variable]:
    """Return the variables for a vector. By default they are all of the FMU's in that role."""
    key, causality = f"true_plant.{role}", role.removesuffix("s")
    real = {name: variable for name, variable in variables.items() if variable.kind in _REAL}
    declared = {name: item for name, item in real.items() if item.causality == causality}
    if names is None:
        chosen = list(declared.values())
    else:
        names = [names] if isinstance(names, str) else listed(key, names, "a list of names")
        fitting = declared if role == "inputs" else real
        noun = "real input" if role == "inputs" else "real variable"
        chosen = [_find(key, name, fitting, noun) for name in names]
    if (found := sum(variable.size for variable in chosen)) != count:
        shown_names = shown([variable.name for variable in chosen])
        remedy = "List the FMU's variables in the model's order."
        raise mismatch(key, f"{count}, as the model has", f"{found} in {shown_names}", remedy)
    if role == "inputs" and len({variable.reference for variable in chosen}) < len(chosen):
        raise BadValue(key, "two of these are the same variable. Give each input its own.")
    return chosen


def _find(key: str, name: Any, variables: dict[str, Variable], noun: str) -> Variable:
    if isinstance(name, str) and name in variables:
        return variables[name]
    hint = suggestion(str(name)[:100], variables) if variables else "It has none at all."
    if hint.startswith("Choose") and len(variables) > _NAMES_LISTED:
        hint = "`fmpy info` lists its variables."
    raise BadValue(key, f"the FMU has no {noun} {shown(name)}. {hint}")


def _first_state(problem: Problem, states: list[Variable]) -> list[tuple[Variable, list[Any]]]:
    """Return the start values that put the FMU at x0, if that is given."""
    if problem.x0 is None:
        return []
    if not states or not all(state.settable for state in states):
        raise BadValue(
            "x0",
            "an FMU can start there only if true_plant.states names variables with start values. "
            "Drop x0, and set the first state with true_plant.parameters.",
        )
    values = iter((problem.point("x") + problem.x0).tolist())
    return [(state, [next(values) for _ in range(state.size)]) for state in states]


def _parameters(
    table: Mapping[str, Any], variables: dict[str, Variable], prefix: str = ""
) -> list[tuple[Variable, list[Any]]]:
    """TOML reads a name with dots as nested tables, so those are joined again."""
    settable = {name: variable for name, variable in variables.items() if variable.settable}
    starts = []
    for name, given in table.items():
        if isinstance(given, Mapping):
            starts += _parameters(given, variables, f"{prefix}{name}.")
            continue
        variable = _find("true_plant.parameters", f"{prefix}{name}", settable, "parameter")
        values = np.asarray(given, object).ravel().tolist()
        if len(values) != variable.size or not all(_suits(v, variable.kind) for v in values):
            expected = f"{variable.size} of the type {variable.kind}"
            raise mismatch(f"true_plant.parameters.{variable.name}", expected, shown(given))
        starts.append((variable, [plain(value) for value in values]))
    return starts


def _suits(value: Any, kind: str) -> bool:
    if kind in _REAL:
        return fits(value, float) and abs(value) < 2**1023
    if kind in ("Boolean", "String"):
        return isinstance(value, bool | np.bool_ if kind == "Boolean" else str)
    bits = int(kind.lstrip("UInt")) if kind[-1].isdigit() else 32
    low, high = (0, 2**bits) if kind.startswith("U") else (-(2 ** (bits - 1)), 2 ** (bits - 1))
    return kind not in ("Binary", "Clock") and fits(value, int) and low <= value < high
