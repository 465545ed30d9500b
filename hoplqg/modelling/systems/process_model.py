"""Restate the arguments of a plant that is given by transfer functions, in terms of matrices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array, owners
from ..checks import BadValue, fits, mismatch, shown
from ..layout import Layout, lay_out
from ..signals import Vector, signal_names, vectors
from ..timing import Timing, input_delays
from .realization import Ratio, realize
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
    timing.require_settled()
    layout = _shared_out(len(entries), len(entries[0]), players)
    named = {"inputs": names.get("inputs")} if isinstance(names, Mapping) else {}
    signals = vectors(layout, signal_names(named, layout))
    model, states = _matrices("", entries, given.get("input_delay"), layout, signals, timing)
    arguments = _without_states("", given) | model
    for needed in _INSTEAD.values():
        if needed not in arguments:
            what = {"Wuu": "the noise on the inputs", "Qyy": "the weight of the outputs"}[needed]
            raise mismatch(needed, f"{what}, beside a transfer function", "nothing")

    if (true := given.get("true_plant")) is not None:
        true = {"transfer": true} if is_transfer(true) else true
        if not isinstance(true, Mapping) or true.keys() & set("ABC"):
            raise mismatch("true_plant", "a transfer function, as the model is", shown(true))
        if "transfer" in true:
            settled = Timing(bool(timing.continuous), timing.sample_time)
            entries = ratios("true_plant.transfer", true["transfer"], settled)[0]
        late = true.get("input_delay", given.get("input_delay"))
        plant, its_states = _matrices("true_plant.", entries, late, layout, signals, timing)
        if its_states != states or not np.allclose(plant["C"], model["C"], rtol=1e-9, atol=0):
            raise BadValue(
                "true_plant.transfer",
                "its states are not those of the model. Give the two entries of like order, or "
                "give both plants as matrices.",
            )
        arguments["true_plant"] = _without_states("true_plant.", true) | plant
    return arguments, players | vars(layout) | {"states": states, "names": players["names"]}, timing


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


def _matrices(
    table: str,
    entries: list[list[Ratio]],
    delays: Any,
    layout: Layout,
    signals: dict[str, Vector],
    timing: Timing,
) -> tuple[dict[str, Array], list[int]]:
    """Return A, B, C and the input delays; and each player's share of the states."""
    shape = signals["y"].size, signals["u"].size
    if (found := (len(entries), len(entries[0]))) != shape:
        raise mismatch(f"{table}transfer", *("{}×{} entries".format(*s) for s in (shape, found)))
    late = input_delays(f"{table}input_delay", delays, signals["y"], signals["u"])
    rate = 1 / timing.unit
    whole = realize(f"{table}transfer", entries, np.broadcast_to(late, shape), rate)
    # Every player has a state, so one that measures nothing gets an idle one.
    counts = np.bincount(owners(layout.outputs)[whole.rows], minlength=len(layout.outputs))
    states = np.maximum(counts, 1)
    real = np.repeat(counts > 0, states)
    place = np.eye(len(real))[:, real]
    A = place @ whole.A @ place.T
    if timing.continuous:
        A -= rate * np.diag(~real)
    if late.ndim == 2:
        late = place @ late[whole.rows]
    model = {"A": A, "B": place @ whole.B, "C": whole.C @ place.T, "input_delay": late}
    return model, states.tolist()


def _without_states(table: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse matrices over states that the user did not choose. One number can do no harm."""
    for key in ("W", "Qxx", "Qxu", "Q0", "P0"):
        if key in given and (not fits(given[key], float) or _INSTEAD.get(key) in given):
            remedy = "Give the noise on the inputs as Wuu, and the weight of the outputs as Qyy."
            expected = "no matrix over the states of a transfer function"
            raise mismatch(table + key, expected, shown(given[key]), remedy)
    return {_INSTEAD.get(key, key): value for key, value in given.items() if key != "transfer"}
