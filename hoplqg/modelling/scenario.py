"""Check what shapes a run but not the design: loads, policies and a plant's class."""

from collections.abc import Mapping
from typing import Any

from ..arrays import Array, shares
from ..problem.checks import BadValue, check_table, listed, mismatch, shown, whole, within
from ..problem.model import Load
from ..problem.network import player_number
from ..problem.sizes import MAX_STEPS
from ..problem.usercode import UserCode
from ..reading.matrices import state_vector
from .layout import Layout


def loads_of(given: Any, layout: Layout, hold: Array) -> tuple[Load, ...]:
    loads, n = [], sum(layout.states)
    for index, item in enumerate(listed("loads", given, "a list of tables"), 1):
        key = f"loads[{index}]"
        table = check_table(
            {name: getattr(item, name) for name in ("value", "start", "stop")}
            if isinstance(item, Load)
            else item,
            dict.fromkeys(("value", "player", "start", "stop"), object),
            required=["value"],
            key=key,
        )
        effect = hold
        if "player" in table:
            with within(f"{key}.player"):
                who = player_number(table["player"], layout.names, len(layout.states))
            effect = hold[:, shares(layout.states)[who - 1]]
        value = state_vector(f"{key}.value", table["value"], effect.shape[1])
        if not isinstance(item, Load):  # A Load is discrete.
            value = effect @ value
        start, stop = whole(f"{key}.start", table.get("start", 0), 0, MAX_STEPS), None
        if "stop" in table:
            stop = whole(f"{key}.stop", table["stop"], start + 1, MAX_STEPS)
        loads.append(Load(value[:n], start, stop, value[n:] if value[n:].any() else None))
    return tuple(loads)


def policies_of(given: Any, layout: Layout) -> dict[int, UserCode]:
    if not isinstance(given, Mapping):
        raise mismatch("policies", "a mapping from players to classes", shown(given))
    policies = {}
    for player, code in given.items():
        with within("policies"):
            number = player_number(player, layout.names, len(layout.states))
        if number in policies:
            raise BadValue("policies", f"player {number} has two policies.")
        policies[number] = code_of("policies", code)
    return policies


def code_of(key: str, given: Any) -> UserCode:
    if not isinstance(given, str | type | UserCode):
        remedy = "To give it arguments, use UserCode.of(TheClass, name=value)."
        raise mismatch(key, 'a class or "file.py:Class"', shown(given), remedy)
    with within(key):
        return UserCode.of(given)
