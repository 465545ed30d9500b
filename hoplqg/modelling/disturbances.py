"""Disturbances by name: inputs that nobody controls, and that a player may measure.

Each is stated as the plant's own inputs are, and is sampled by the same code. All that is kept of
that is its *effect*: what d(k), d(k-1) and so on add to x(k+1). So its dead time adds no state to
the plant.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import suggestion
from ..problem import Problem
from ..problem.checks import BadValue, check_table, fits, listed, mismatch, shown, within
from ..problem.model import Disturbance
from ..problem.signals import Signal
from ..problem.sizes import MAX_DENSE_PLAYERS, MAX_SIZE
from ..reading.matrices import state_vector
from ..sparse import dense, is_sparse
from .layout import MAX_NAME, checked_name, require_distinct
from .sampling import Discrete, StatedPlant
from .signals import SignalList
from .timing import Timing, in_steps

_KEYS = ("name", "B", "transfer", "input_delay", "player")


class Column(NamedTuple):
    """A disturbance's column of B, and the dead time of each entry in the plant's own time."""

    B: Array
    input_delay: Array


def disturbance_tables(given: Any, of_transfer: bool) -> dict[str, dict[str, Any]]:
    """Return the tables by their keys. Each must state its effect as the plant does its inputs'."""
    items = [given] if isinstance(given, Mapping) else listed("disturbances", given, "a list")
    way, other = ("transfer", "B") if of_transfer else ("B", "transfer")
    tables = {}
    for number, item in enumerate(items, 1):
        key = f"disturbances[{number}]"
        table = check_table(item, dict.fromkeys(_KEYS, object), key=key)
        what = "a transfer function for each output" if of_transfer else "a number for each state"
        if other in table:
            model = "transfer functions" if of_transfer else "matrices"
            raise BadValue(f"{key}.{other}", f"the plant is given by {model}. Give {way}: {what}.")
        if way not in table:
            raise mismatch(f"{key}.{way}", what, "nothing")
        tables[key] = table | {"name": checked_name(f"{key}.name", table.get("name", f"d{number}"))}
    require_distinct("disturbances", (Signal.parse(t["name"]).name for t in tables.values()))
    return tables


def dead_times_of(key: str, table: dict[str, Any], rows: SignalList, timing: Timing) -> Array:
    """Return a disturbance's dead time to each state, or to each output."""
    late = rows.values(f"{key}.input_delay", table.get("input_delay"))
    in_steps(f"{key}.input_delay", late, timing)
    return late


def columns_of(
    tables: dict[str, dict[str, Any]], states: SignalList, timing: Timing
) -> list[Column]:
    """Return the columns of disturbances that are stated by B."""
    return [
        Column(
            state_vector(f"{key}.B", table["B"], states.size),
            dead_times_of(key, table, states, timing),
        )
        for key, table in tables.items()
    ]


def effects_on(
    plant: StatedPlant,
    columns: list[Column],
    timing: Timing,
    sample: Callable[[StatedPlant], Discrete],
) -> tuple[Array, ...]:
    """Return the effect of each disturbance, by sampling the plant with that as its only input."""
    effects = []
    for number, column in enumerate(columns, 1):
        with within(f"disturbances[{number}]"):
            late = in_steps("input_delay", column.input_delay, timing)[:, None]
            model = replace(plant.model, B=column.B[:, None])
            sampled = sample(StatedPlant(model, None, late, plant.output_delay))
        if not sampled.dead_time:
            effects.append(dense(sampled.model.B).T)
            continue
        # The last states are the disturbance on its way, newest first.
        delayed, waiting = sampled.dead_time.model, sampled.dead_time.carries >= len(plant.model.C)
        kept = len(delayed.A) - int(waiting.sum())
        effects.append(np.hstack([delayed.B, delayed.A[:, kept:]])[:kept].T)
    return tuple(effects)


def disturbances_of(
    tables: dict[str, dict[str, Any]],
    effects: tuple[Array, ...],
    true_effects: tuple[Array, ...],
    problem: Problem,
) -> tuple[Disturbance, ...]:
    found = []
    for (key, table), effect, true in zip(tables.items(), effects, true_effects, strict=True):
        player = None
        if "player" in table:
            with within(f"{key}.player"):
                player = problem.number(table["player"])
        if player and is_sparse(problem.A):
            raise BadValue(
                f"{key}.player",
                f"a disturbance can be measured for at most {MAX_DENSE_PLAYERS} players and "
                f"{MAX_SIZE} states. Leave the player out, or model a part of the plant.",
            )
        if not effect.any():
            raise BadValue(key, "every entry is 0, so it would move nothing.")
        found.append(Disturbance(table["name"], player, effect, true))
    return tuple(found)


def disturbance_index(key: str, given: Any, problem: Problem) -> int:
    """Return the index, from 0, of a disturbance that is given by name or by number from 1."""
    texts = [each.name for each in problem.disturbances]
    names = [each.signal.name for each in problem.disturbances]
    for known in (names, texts):
        if isinstance(given, str) and given.strip() in known:
            return known.index(given.strip())
    if fits(given, int) and 1 <= given <= len(names):
        return int(given) - 1
    remedy = suggestion(str(given)[:MAX_NAME], names) if names else "Add a [[disturbance]] first."
    raise mismatch(key, "a disturbance's name or number", shown(given), remedy)
