"""Read the plant, the true plant and the weights, from matrices or state-space objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..arrays import Array
from ..problem.checks import BadValue, check_table, mismatch
from ..problem.model import Model
from ..reading.matrices import readings, semidefinite
from ..sparse import blocks, entries
from .layout import Layout, lay_out
from .sampling import StatedPlant
from .shapes import AXES, read_model, shaped
from .signals import SignalList, signals_of
from .systems import is_system, require_no_feedthrough, system_matrices
from .timing import DELAYS, Timing, in_steps, input_delays

TRUE_KEYS = (*"ABCDWV", "Wuu", *DELAYS)
"""What the true plant, or a variant, may have of its own."""


@dataclass(frozen=True, eq=False)
class Statement:
    """A model, with all that is settled along with it."""

    stated: StatedPlant
    matrices: dict[str, Array]
    layout: Layout
    signals: dict[str, SignalList]
    timing: Timing


def read_plant(
    given: dict[str, Any], players: dict[str, Any], names: Any, timing: Timing
) -> Statement:
    """Check the matrices and dead times that are ``given``, and the signals' ``names``."""
    if is_system(given.get("A")):
        if "B" in given or "C" in given:
            raise BadValue("A", "a state-space object has its own B and C, so leave those out.")
        timing = timing.with_system("A", given["A"])
        given = given | system_matrices("A", given["A"])
    timing = timing.settled()
    given = {key: 0 for key, other in (("W", "Wuu"), ("Qxx", "Qyy")) if other in given} | given
    for key in ("A", "B", "W", "V", "Qxx", "Quu"):
        if key not in given:
            raise mismatch(key, f"a matrix ({' × '.join(AXES[key])})", "nothing")

    found = {key: readings(key, value) for key, value in given.items() if key in AXES}
    layout_of = partial(lay_out, **players)
    model = read_model(found, layout_of)
    layout = layout_of(**model)
    M = shaped(layout, {**found, "C": 1, **model})
    require_no_feedthrough("D", M.get("D"))
    signals = signals_of(names, layout)
    delays = _delays(given, signals, timing)
    stated = StatedPlant(Model(M["A"], M["B"], M["C"], M["W"], M["V"]), M.get("Wuu"), **delays)
    return Statement(stated, M, layout, signals, timing)


def read_true_plant(given: Any, statement: Statement, key: str = "true_plant") -> StatedPlant:
    """Return the plant that differs from the model in what is ``given``."""
    stated, timing = statement.stated, statement.timing
    if is_system(given):
        timing.with_system(key, given)
        given = system_matrices(key, given)
    table = vars(given) if isinstance(given, Model) and not timing.continuous else given
    table = check_table(table, dict.fromkeys(TRUE_KEYS, object), key=key)
    changes = shaped(statement.layout, {k: M for k, M in table.items() if k in AXES}, f"{key}.")
    require_no_feedthrough(f"{key}.D", changes.pop("D", None))
    own = _delays(table, statement.signals, timing, f"{key}.")
    delays = {name: own[name] if name in table else getattr(stated, name) for name in DELAYS}
    input_noise = changes.pop("Wuu", stated.input_noise)
    return StatedPlant(Model(**vars(stated.model) | changes), input_noise, **delays)


def weights_of(M: dict[str, Array], layout: Layout) -> dict[str, Any]:
    """Return Qxx, Qxu, Quu and Q0, with their defaults and with any weight on the outputs."""
    Qxx = M["Qxx"]
    if "Qyy" in M:
        seen = M["C"].T @ M["Qyy"] @ M["C"]
        Qxx = Qxx + (seen + seen.T) / 2
    Q = {"Qxx": Qxx, "Qxu": M.get("Qxu", shaped(layout, {"Qxu": 0})["Qxu"])}
    Q |= {"Quu": M["Quu"], "Q0": M.get("Q0", Qxx.copy())}
    if "Qdu" in M and entries(M["Qdu"]).any():
        if layout.is_large:
            remedy = "Write u(k-1) into A and B yourself, and weigh the moves by Qxx, Qxu and Quu."
            raise BadValue("Qdu", f"a problem of this size must stay sparse. {remedy}")
        Q["Qdu"] = M["Qdu"]
    if entries(Q["Qxu"]).any():
        joint = blocks([[Q["Qxx"], Q["Qxu"]], [Q["Qxu"].T, Q["Quu"]]])
        semidefinite("Qxu", joint, "[Qxx Qxu; Qxuᵀ Quu] to be positive semidefinite")
    return Q


def _delays(
    given: Mapping[str, Any], signals: dict[str, SignalList], timing: Timing, table: str = ""
) -> dict[str, Array]:
    inputs, outputs = (table + key for key in DELAYS)
    late = input_delays(inputs, given.get("input_delay"), signals["x"], signals["u"])
    seen = signals["y"].values(outputs, given.get("output_delay"))
    return {
        "input_delay": in_steps(inputs, late, timing),
        "output_delay": in_steps(outputs, seen, timing),
    }
