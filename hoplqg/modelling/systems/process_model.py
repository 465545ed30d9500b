"""Restate the arguments of a plant that is given by transfer functions, in terms of matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array, Ints, owners
from ..checks import BadValue, fits, mismatch, shown
from ..layout import Layout, lay_out
from ..signals import SignalList, signals_of
from ..timing import Timing, input_delays
from .realization import Ratio, Realization, realize
from .transfer import is_transfer, ratios

_INSTEAD = {"W": "Wuu", "Qxx": "Qyy"}
"""The user has no states to speak of, so the noise is on the inputs and the weight on y."""


def from_transfer(
    given: dict[str, Any], players: dict[str, Any], names: Any, timing: Timing
) -> tuple[dict[str, Any], dict[str, Any], Timing]:
    """Return the plant's arguments, the players' shares and the timing."""
    key = "transfer" if "transfer" in given else "A"
    if beside := [name for name in "ABC" if name in given and name != key]:
        raise BadValue(key, f"a transfer function is the whole model, so leave {beside[0]} out.")
    if players["states"] is not None:
        raise BadValue(
            "states", "a transfer function's states go with its outputs; leave this out."
        )
    entries, timing = ratios(key, given[key], timing)
    timing = timing.settled()
    layout = _shared_out(len(entries), len(entries[0]), players)
    named = {"inputs": names.get("inputs")} if isinstance(names, Mapping) else {}
    signals = signals_of(named, layout)
    arguments = _without_states("", given)
    for needed in _INSTEAD.values():
        if needed not in arguments:
            what = {"Wuu": "the noise on the inputs", "Qyy": "the weight of the outputs"}[needed]
            raise mismatch(needed, f"{what}, beside a transfer function", "nothing")
    plants = [_realized("", entries, given.get("input_delay"), signals, timing)]
    if (true := given.get("true_plant")) is not None:
        true = {"transfer": true} if is_transfer(true) else true
        if not isinstance(true, Mapping) or true.keys() & set("ABC"):
            raise mismatch("true_plant", "a transfer function, as the model is", shown(true))
        if "transfer" in true:
            entries = ratios("true_plant.transfer", true["transfer"], timing)[0]
        late = true.get("input_delay", given.get("input_delay"))
        plants.append(_realized("true_plant.", entries, late, signals, timing))
        arguments["true_plant"] = _without_states("true_plant.", true)

    # Each output gets as many states as either plant needs, and each player at least one.
    orders = np.max([np.bincount(each.rows, minlength=len(entries)) for each, _ in plants], axis=0)
    sensors = owners(layout.outputs)
    needed_by = np.bincount(sensors, orders, len(layout.outputs)).astype(np.intp)
    states = np.maximum(needed_by, 1).tolist()
    first = np.cumsum(orders) - orders + np.cumsum(needed_by == 0)[sensors]
    model, *others = (_placed(*plant, first, sum(states), timing) for plant in plants)
    for plant in others:
        if not np.allclose(plant["C"], model["C"], rtol=1e-9, atol=0):
            raise BadValue(
                "true_plant.transfer",
                "its states are not those of the model, since outputs share a pole in only one of "
                "them. Give both plants as matrices.",
            )
        arguments["true_plant"] |= plant
    shares = vars(layout) | {"states": states, "names": players["names"]}
    return arguments | model, players | shares, timing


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
    delays: Any,
    signals: dict[str, SignalList],
    timing: Timing,
) -> tuple[Realization, Array]:
    """Return states for these entries, and the dead times of the inputs or of the entries."""
    shape = signals["y"].size, signals["u"].size
    if (found := (len(entries), len(entries[0]))) != shape:
        raise mismatch(f"{table}transfer", *("{}×{} entries".format(*s) for s in (shape, found)))
    late = input_delays(f"{table}input_delay", delays, signals["y"], signals["u"])
    return realize(f"{table}transfer", entries, np.broadcast_to(late, shape), 1 / timing.unit), late


def _placed(
    plant: Realization, late: Array, first: Ints, size: int, timing: Timing
) -> dict[str, Array]:
    """Return A, B, C and the input delays over ``size`` states, each output's from its ``first``.

    The states that are left over are idle: nothing drives them or sees them, and they decay.
    """
    rank = np.arange(len(plant.rows)) - plant.rows.searchsorted(plant.rows)
    place = np.eye(size)[:, first[plant.rows] + rank]
    A = place @ plant.A @ place.T
    if timing.continuous:
        A -= np.diag(~place.any(axis=1)) / timing.unit
    if late.ndim == 2:
        late = place @ late[plant.rows]
    return {"A": A, "B": place @ plant.B, "C": plant.C @ place.T, "input_delay": late}


def _without_states(table: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse matrices over states that the user did not choose. One number can do no harm."""
    for key in ("W", "Qxx", "Qxu", "Q0", "P0"):
        if key in given and (not fits(given[key], float) or _INSTEAD.get(key) in given):
            remedy = "Give the noise on the inputs as Wuu, and the weight of the outputs as Qyy."
            expected = "no matrix over the states of a transfer function"
            raise mismatch(table + key, expected, shown(given[key]), remedy)
    return {_INSTEAD.get(key, key): value for key, value in given.items() if key != "transfer"}
