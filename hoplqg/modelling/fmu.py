"""An FMU as the true plant: its variables, checked against the problem. None of its code runs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from math import inf, isclose, prod
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

from ..arrays import plain
from ..errors import suggestion
from ..problem import Problem
from ..problem.checks import BadValue, check_table, fits, listed, mismatch, shown, whole
from ..problem.usercode import FMU, UserCode

NO_LOADS = (
    "nothing can be added to the state of an FMU, so it cannot have a load. Put the load into the "
    "FMU, or on an input with an input_offset fault."
)
FMU_KEYS = ("fmu", "inputs", "outputs", "states", "parameters", "substeps")

_MAX_BYTES = 2**30
_NAMES_LISTED = 20
_STRUCTURAL = "structuralParameter"
_REAL = ("Real", "Float64", "Float32")
_SUBSTEPS = 100
"""So many Euler steps follow a pole as fast as the sample rate, or a few times faster, to 1%."""
_MOST_SUBSTEPS = 10**7


class Variable(NamedTuple):
    """``kind`` is its type in FMI, such as "Real". An array has a ``size`` above 1."""

    name: str
    kind: str
    reference: int
    size: int
    causality: str
    settable: bool


class _Stepping(NamedTuple):
    """What an FMU says of its steps.

    Attributes
    ----------
    variable
        Whether they may differ in length.
    internal
        Its solver's fixed step, of which each must be a multiple; or 0.
    preferred
        The length that it was exported for, if they may not differ; or 0.
    """

    variable: bool
    internal: float
    preferred: float

    @classmethod
    def of(cls, root: ElementTree.Element) -> "_Stepping":
        [simulation] = root.findall("CoSimulation")
        variable = simulation.get("canHandleVariableCommunicationStepSize") in ("true", "1")
        experiments = [] if variable else root.findall("DefaultExperiment")
        preferred = next((each.get("stepSize", 0) for each in experiments), 0)
        internal = simulation.get("fixedInternalStepSize", 0)
        steps = (float(step) for step in (internal, preferred))
        return cls(variable, *(step if 0 < step < inf else 0 for step in steps))

    def substeps(self, given: Any, problem: Problem) -> int:
        """Return how many steps to take in a sample: those given, or a number that suits."""
        period = _period(problem)
        if given is not None:
            counts = [whole("true_plant.substeps", given, 1, _MOST_SUBSTEPS)]
        elif self.internal:  # Its solver takes the small steps, so fewer calls do as well.
            most = _steps_in(period, self.internal)
            counts = [*range(_SUBSTEPS, min(most, 10 * _SUBSTEPS)), most]
        elif self.preferred:
            counts = [_steps_in(period, self.preferred)]
        else:
            counts = list(range(_SUBSTEPS, 10 * _SUBSTEPS))
        if not (counts := [count for count in counts if self._can_take(period / count)]):
            raise BadValue(
                "true_plant.substeps",
                f"the FMU has a fixed step of {self.internal:g} s, of which each substep must be "
                f"a multiple. Drop the key, or give a divisor of {period / self.internal:g}.",
            )
        if self.variable and not self.internal:
            return counts[0]
        # A step is cut where a late input arrives or a late sensor reads.
        late = problem.true_dead_time
        cuts = set(np.append(late.input_delay, late.output_delay) % 1) if late else set()
        for count in counts:
            if all(abs(cut * count - round(cut * count)) < 1e-8 for cut in cuts):
                return count
        raise BadValue(
            "true_plant.fmu",
            f"the FMU takes only whole steps of {period / counts[-1]:g} s, and the dead time is "
            "no multiple of that. Round the dead time, or give other true_plant.substeps.",
        )

    def can_halve(self, substeps: int, problem: Problem) -> bool:
        """Say whether shorter substeps could be tried, and might make a difference."""
        own = self.preferred and isclose(substeps * self.preferred, _period(problem), rel_tol=1e-6)
        return not (own or self.internal)

    def _can_take(self, seconds: float) -> bool:
        return not self.internal or _is_whole(seconds / self.internal)


def _period(problem: Problem) -> float:
    assert problem.sample_seconds
    return problem.sample_seconds


def _steps_in(period: float, step: float) -> int:
    if not (_is_whole(period / step) and period / step <= _MOST_SUBSTEPS):
        raise BadValue(
            "true_plant.fmu",
            f"the FMU has a fixed step of {step:g} s, and the sample time of {period:g} s is "
            f"{period / step:g} of those. Make it a whole number, or export with another step.",
        )
    return round(period / step)


def _is_whole(count: float) -> bool:
    return count < inf and isclose(count, round(count), rel_tol=1e-6)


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
    archive, description = _read(path)
    with _reading(path):
        variables = _variables(description, {})
    structural = {name for name, item in variables.items() if item.causality == _STRUCTURAL}
    given = dict(_flattened(table.get("parameters", {})))
    structure = [
        _start(name, given.pop(name), variables) for name in [*given] if name in structural
    ]
    with _reading(path):  # Structural parameters give arrays their sizes.
        variables = _variables(description, {item.reference: n[0] for item, n in structure})
        stepping = _Stepping.of(description)
    inputs = _chosen("inputs", table.get("inputs"), sum(problem.inputs), variables)
    outputs, states = [], []
    if "states" in table:
        states = _chosen("states", table["states"], sum(problem.states), variables)
    if "outputs" in table or not states:
        outputs = _chosen("outputs", table.get("outputs"), sum(problem.outputs), variables)
    starts = _first_state(problem, states) + [_start(*item, variables) for item in given.items()]
    substeps = stepping.substeps(table.get("substeps"), problem)
    wiring: dict[str, Any] = {
        "inputs": inputs,
        "outputs": outputs,
        "states": states,
        "starts": starts,
    }
    wiring |= {"structure": structure, "substeps": substeps}
    wiring |= {"try_substeps": stepping.can_halve(substeps, problem)}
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


def _read(path: Path) -> tuple[bytes, ElementTree.Element]:
    """Return the file, and the description of its model."""
    with _reading(path):
        with ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise OverflowError(f"it unpacks to more than {_MAX_BYTES // 2**20} MiB")
        content = path.read_bytes()
        root = ElementTree.fromstring(ZipFile(BytesIO(content)).read("modelDescription.xml"))
        version = root.attrib["fmiVersion"]
    if not version.startswith(("2.", "3.")) or root.find("CoSimulation") is None:
        found = f"FMI {version:.10}" + (" for model exchange" if version[:1] in "23" else "")
        raise mismatch("true_plant.fmu", "FMI 2 or 3 for co-simulation", found, "Export it again.")
    return content, root


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BadValue("true_plant.fmu", f"cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # Archives and XML can be damaged in any number of ways.
        detail = f"{path} cannot be read as an FMU ({error!s:.100}). Export it again."
        raise BadValue("true_plant.fmu", detail) from None


def _variables(root: ElementTree.Element, structure: dict[int, Any]) -> dict[str, Variable]:
    """``structure`` has the values that are given to structural parameters, by reference."""
    elements = root.findall("ModelVariables/*")
    starts = {element.get("valueReference"): element.get("start") for element in elements}
    starts |= {str(reference): str(value) for reference, value in structure.items()}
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
    # In FMI 2 the names of one variable share its reference, and only one has the start value.
    settable = {(item.kind, item.reference) for item in variables.values() if item.settable}
    return {
        name: item._replace(settable=(item.kind, item.reference) in settable)
        for name, item in variables.items()
    }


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
    values = iter(problem.x0.tolist())
    return [(state, [next(values) for _ in range(state.size)]) for state in states]


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a name with dots as nested tables, so those are joined again."""
    for name, given in table.items():
        if isinstance(given, Mapping):
            yield from _flattened(given, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", given


def _start(name: str, given: Any, variables: dict[str, Variable]) -> tuple[Variable, list[Any]]:
    """Return a parameter, and the values to start it with."""
    settable = {key: variable for key, variable in variables.items() if variable.settable}
    variable = _find("true_plant.parameters", name, settable, "parameter")
    values = np.asarray(given, object).ravel().tolist()
    if len(values) != variable.size or not all(_suits(v, variable.kind) for v in values):
        expected = f"{variable.size} of the type {variable.kind}"
        raise mismatch(f"true_plant.parameters.{variable.name}", expected, shown(given))
    return variable, [plain(value) for value in values]


def _suits(value: Any, kind: str) -> bool:
    if kind in _REAL:
        return fits(value, float) and abs(value) < 2**1023
    if kind in ("Boolean", "String"):
        return isinstance(value, bool | np.bool_ if kind == "Boolean" else str)
    bits = int(kind.lstrip("UInt")) if kind[-1].isdigit() else 32
    low, high = (0, 2**bits) if kind.startswith("U") else (-(2 ** (bits - 1)), 2 ** (bits - 1))
    return kind not in ("Binary", "Clock") and fits(value, int) and low <= value < high
