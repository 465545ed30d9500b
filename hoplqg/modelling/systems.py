"""A plant given as a system: transfer functions, or an object of python-control or scipy.signal.

Each becomes the matrices that ``build_problem`` would otherwise be given.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array, Ints, owners
from ..problem.checks import BadValue, check_table, fits, listed, mismatch, require_size, shown
from ..problem.signals import KINDS
from ..reading.matrices import numbers
from ..sparse import entries
from .disturbances import Column, dead_times_of
from .layout import Layout, lay_out
from .realization import Ratio, Realization, Transfer, realize
from .signals import SignalList, signal_texts, signals_of
from .timing import DELAYS, Timing, in_steps, input_delays

_ENTRY = "a transfer function of one input and output, {num = [...], den = [...]}, or 0"

_Disturbance = tuple[list[Ratio], Array]
"""Its transfer function and its dead time to each output."""

_INSTEAD = {"W": "Wuu", "Qxx": "Qyy"}
"""The user has no states to speak of, so the noise is on the inputs and the weight on y."""


def is_system(value: Any) -> bool:
    """Say whether this is a dynamical system and not a matrix."""
    return hasattr(value, "dt") and not hasattr(value, "__array__")


def require_no_feedthrough(key: str, D: Any) -> None:
    if np.any(entries(D)):
        remedy = "y(k) is measured before u(k) is chosen, so it cannot depend on it."
        raise mismatch(key, "a system with D = 0", f"D = {shown(D)}", remedy)


def system_matrices(key: str, system: Any) -> dict[str, Any]:
    """Return A, B and C of a state-space object."""
    if not all(hasattr(system, name) for name in "ABCD"):
        remedy = "Convert it to one whose states are in the players' order."
        raise mismatch(key, "a state-space system", f"a {type(system).__name__}", remedy)
    require_no_feedthrough(key, system.D)
    return {name: getattr(system, name) for name in "ABC"}


def with_labels(names: Any, system: Any) -> Any:
    """Return the signals' ``names``, with those of a python-control system where they lack some."""
    if not is_system(system) or not isinstance(names, Mapping | None):
        return names
    found = {}
    for kind, word in KINDS.items():
        labels = getattr(system, f"{word.removesuffix('s')}_labels", None) or []
        if labels != [f"{kind}[{index}]" for index in range(len(labels))]:  # Its own defaults.
            with suppress(BadValue):  # Labels that could not be names never stood in the way.
                found[word] = signal_texts(word, labels, len(labels))
    return found | dict(names or {})


def is_transfer(value: Any) -> bool:
    """Say whether this is a transfer function, or rows that hold one."""
    if fits(value, list) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim
    ):
        return any(is_system(x) or is_transfer(x) for x in value if type(x) not in (float, int))
    return is_system(value) and (hasattr(value, "num") or hasattr(value, "gain"))


def _ratios(key: str, given: Any, timing: Timing) -> tuple[list[list[Ratio]], Timing]:
    """Return each entry's numerator and denominator, and what the objects say of their time."""
    if is_system(given):
        timing = timing.with_system(key, given)
        if hasattr(given, "to_tf"):  # scipy has one input, and one denominator.
            given = given.to_tf()
        if isinstance(given.den, np.ndarray) and given.den.dtype != object:
            given = [[{"num": num, "den": given.den}] for num in np.atleast_2d(given.num)]
        else:
            pairs = (zip(*row, strict=True) for row in zip(given.num, given.den, strict=True))
            given = [[{"num": num, "den": den} for num, den in row] for row in pairs]
    elif isinstance(given, Mapping):
        given = [[given]]
    found: list[list[Ratio]] = []
    for i, row in enumerate(listed(key, given, "rows of transfer functions"), 1):
        found.append([])
        for j, entry in enumerate(listed(key, _as_row(key, row), "rows that are lists"), 1):
            if is_system(entry) and is_transfer(entry):
                inner, timing = _ratios(f"{key}[{i}][{j}]", entry, timing)
                if (len(inner), len(inner[0])) != (1, 1):
                    raise mismatch(f"{key}[{i}][{j}]", _ENTRY, "a matrix of them")
                found[-1].append(inner[0][0])
            else:
                found[-1].append(_ratio(f"{key}[{i}][{j}]", entry))
    if len({len(row) for row in found}) != 1 or not found[0]:
        lengths = f"rows of {shown([len(row) for row in found])} entries"
        raise mismatch(key, "a row for each output, with an entry for each input", lengths)
    require_size(key, (sum(len(den) - 1 for row in found for _, den in row),))
    return found, timing


def _as_row(key: str, row: Any) -> Any:
    if is_system(row):
        raise mismatch(key, "rows of transfer functions", "a flat list", "Write [[G1, G2]].")
    return row


def _ratio(key: str, entry: Any) -> Ratio:
    if fits(entry, float):
        entry = {"num": entry, "den": 1}
    if not isinstance(entry, Mapping):
        raise mismatch(
            key, _ENTRY, f"a {type(entry).__name__}" if is_system(entry) else shown(entry)
        )
    table = check_table(entry, {"num": object, "den": object}, required=["num", "den"], key=key)
    num, den = (
        np.trim_zeros(numbers(f"{key}.{part}", table[part]).ravel(), "f") for part in ("num", "den")
    )
    if len(den) == 0:
        raise mismatch(f"{key}.den", "a polynomial, highest power first", "zero")
    return (num, den) if len(num) else (num, np.ones(1))


def from_transfer(
    given: dict[str, Any],
    others: list[str],
    disturbances: dict[str, dict[str, Any]],
    players: dict[str, Any],
    names: Any,
    timing: Timing,
) -> tuple[dict[str, Any], dict[str, Any], Timing, dict[str, list[Column]]]:
    """Return the arguments with matrices for transfer functions, the shares and the timing.

    ``others`` are the keys of those arguments that are plants too, and get the model's states.
    The last result has the columns of the ``disturbances`` for each of them, and under "" for the
    model.
    """
    key = "transfer" if "transfer" in given else "A"
    if beside := [name for name in "ABC" if name in given and name != key]:
        raise BadValue(key, f"a transfer function is the whole model, so leave {beside[0]} out.")
    if players["states"] is not None:
        raise BadValue(
            "states", "a transfer function's states go with its outputs; leave this out."
        )
    entries, timing = _ratios(key, given[key], timing)
    timing = timing.settled()
    layout = _shared_out(len(entries), len(entries[0]), players)
    named = (
        {kind: names.get(kind) for kind in ("inputs", "outputs")}
        if isinstance(names, Mapping)
        else {}
    )
    signals = signals_of(named, layout)
    arguments = _without_states("", given)
    for needed in _INSTEAD.values():
        if needed not in arguments:
            what = {"Wuu": "the noise on the inputs", "Qyy": "the weight of the outputs"}[needed]
            raise mismatch(needed, f"{what}, beside a transfer function", "nothing")
    beyond = [_disturbance(*each, signals["y"], timing) for each in disturbances.items()]
    plants = [_realized("", entries, given, beyond, signals, timing)]
    for other in others:
        table = {"transfer": given[other]} if is_transfer(given[other]) else given[other]
        if not isinstance(table, Mapping) or table.keys() & set("ABC"):
            raise mismatch(other, "a transfer function, as the model is", shown(table))
        own = entries
        if "transfer" in table:
            own = _ratios(f"{other}.transfer", table["transfer"], timing)[0]
        plants.append(_realized(f"{other}.", own, {**given, **table}, beyond, signals, timing))
        arguments[other] = _without_states(f"{other}.", table)

    # Each output gets as many states as any plant needs, and each player at least one.
    orders = np.max([np.bincount(each.rows, minlength=len(entries)) for each, _ in plants], axis=0)
    sensors = owners(layout.outputs)
    needed_by = np.bincount(sensors, orders, len(layout.outputs)).astype(np.intp)
    states = np.maximum(needed_by, 1).tolist()
    first = np.cumsum(orders) - orders + np.cumsum(needed_by == 0)[sensors]
    model, *placed = (_placed(*plant, first, sum(states), timing) for plant in plants)
    columns = {
        k: each.pop("columns") for k, each in zip(["", *others], [model, *placed], strict=True)
    }
    for other, plant in zip(others, placed, strict=True):
        if not np.allclose(plant["C"], model["C"], rtol=1e-9, atol=0):
            raise BadValue(
                f"{other}.transfer",
                "its states are not those of the model, since outputs share a pole in only one of "
                "them. Give both plants as matrices.",
            )
        arguments[other] |= plant
    shares = vars(layout) | {"states": states, "names": players["names"]}
    return arguments | model, players | shares, timing, columns


def _shared_out(p: int, q: int, players: dict[str, Any]) -> Layout:
    """Give the players their outputs and inputs: by default a loop each, or else all to one."""
    sizes = {"inputs": q, "outputs": p}
    each = [size // players[key] for key, size in sizes.items() if _is_count(players[key])]
    count = int(min(each, default=p if p == q else 1))
    B, C = np.zeros((0, q)), np.zeros((p, 0))
    layout = lay_out(np.eye(max(count, 1)), B, C, **players | {"states": 1})
    for key, size in sizes.items():
        if sum(shares := getattr(layout, key)) != size:
            expected = f"each player's share of the transfer function's {size} {key}"
            raise mismatch(key, expected, shown(list(shares)))
    return layout


def _is_count(value: Any) -> bool:
    return fits(value, float) and value >= 1


def _realized(
    table: str,
    entries: list[list[Ratio]],
    given: Mapping[str, Any],
    disturbances: list[_Disturbance],
    signals: dict[str, SignalList],
    timing: Timing,
) -> tuple[Realization, tuple[Array, ...]]:
    """Return states for these entries, and the dead times of the inputs, outputs and disturbances.

    The disturbances follow the inputs in B.
    """
    shape = signals["y"].size, signals["u"].size
    if (found := (len(entries), len(entries[0]))) != shape:
        raise mismatch(f"{table}transfer", *("{}×{} entries".format(*s) for s in (shape, found)))
    late = input_delays(f"{table}input_delay", given.get("input_delay"), signals["y"], signals["u"])
    seen = signals["y"].values(f"{table}output_delay", given.get("output_delay"))
    for name, delays in zip(DELAYS, (late, seen), strict=True):
        in_steps(table + name, delays, timing)  # Refuse a bad one before any is moved.
    every = np.column_stack([np.broadcast_to(late, shape), *(own for _, own in disturbances)])
    entries = [[*row, *(column[i] for column, _ in disturbances)] for i, row in enumerate(entries)]
    stated = Transfer(entries, every, seen)
    plant, arranged = realize(f"{table}transfer", stated, timing)
    moved, disturbed = np.hsplit(arranged.late, [shape[1]])
    return plant, (late if arranged is stated else moved, arranged.seen, disturbed)


def _disturbance(
    key: str, table: dict[str, Any], outputs: SignalList, timing: Timing
) -> _Disturbance:
    given = table["transfer"]
    if fits(given, list):
        given = [entry if fits(entry, list) else [entry] for entry in given]
    rows = _ratios(f"{key}.transfer", given, timing)[0]
    column = [entry for row in rows for entry in row]
    if len(column) != outputs.size or min(len(rows), len(rows[0])) > 1:
        expected = f"{outputs.size} transfer functions, one for each output"
        raise mismatch(f"{key}.transfer", expected, f"{len(rows)}×{len(rows[0])}")
    if timing.continuous and any(len(num) >= len(den) for num, den in column):
        expected = "numerators of lower degree than their denominators"
        raise mismatch(f"{key}.transfer", expected, "one that is not", "Add the sensor's lag.")
    return column, dead_times_of(key, table, outputs, timing)


def _placed(
    plant: Realization, delays: tuple[Array, ...], first: Ints, size: int, timing: Timing
) -> dict[str, Any]:
    """Return A, B, C and the dead times over ``size`` states, each output's from its ``first``.

    The states that are left over are idle: nothing drives them or sees them, and they decay.
    Under "columns" are those of the disturbances.
    """
    rank = np.arange(len(plant.rows)) - plant.rows.searchsorted(plant.rows)
    place = np.eye(size)[:, first[plant.rows] + rank]
    A = place @ plant.A @ place.T
    if timing.continuous:
        A -= np.diag(~place.any(axis=1)) / timing.unit
    late, seen, disturbed = delays
    B, E = np.hsplit(place @ plant.B, [plant.B.shape[1] - disturbed.shape[1]])
    if late.ndim == 2:
        late = place @ late[plant.rows]
    return {
        "A": A,
        "B": B,
        "C": plant.C @ place.T,
        "input_delay": late,
        "output_delay": seen,
        "columns": list(map(Column, E.T, (place @ disturbed[plant.rows]).T)),
    }


def _without_states(table: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse matrices over states that the user did not choose. One number can do no harm."""
    for key in ("W", "Qxx", "Qxu", "Q0", "P0"):
        if key in given and (not fits(given[key], float) or _INSTEAD.get(key) in given):
            remedy = "Give the noise on the inputs as Wuu, and the weight of the outputs as Qyy."
            expected = "no matrix over the states of a transfer function"
            raise mismatch(table + key, expected, shown(given[key]), remedy)
    return {_INSTEAD.get(key, key): value for key, value in given.items() if key != "transfer"}
