"""The other plants that a controller must serve: those that are listed, and the uncertain ones."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..problem.checks import BadValue, check_table, listed, mismatch, number, shown
from .layout import checked_name, require_distinct
from .linear_model import Statement, read_true_plant
from .sampling import StatedPlant
from .timing import in_steps

MAX_VARIANTS = 100
UNCERTAIN = ("input_gain", "input_delay")


def variant_key(name: str) -> str:
    """Return what messages call a variant's table."""
    return f"variant[{name!r}]"


def variant_tables(given: Any) -> dict[str, Any]:
    """Return what differs from the model in each listed variant, by its name."""
    items = [given] if isinstance(given, Mapping) else listed("variants", given, "a list of tables")
    if len(items) > MAX_VARIANTS:
        raise mismatch("variants", f"at most {MAX_VARIANTS}", f"{len(items):,}")
    names, tables = [], []
    for index, item in enumerate(items, 1):
        key = f"variants[{index}]"
        if not isinstance(item, Mapping):  # A system's object, which reading will judge.
            names.append(f"variant {index}")
            tables.append(item)
            continue
        table = {part: value for part, value in item.items() if value is not None}
        names.append(checked_name(f"{key}.name", table.pop("name", f"variant {index}")))
        if "system" in table and len(table) > 1:
            raise BadValue(variant_key(names[-1]), "a system is the whole plant; drop the rest.")
        tables.append(table.get("system", table))
    require_distinct("variants", names)
    return dict(zip(names, tables, strict=True))


def read_variants(
    tables: Mapping[str, Any], uncertainty: Any, statement: Statement
) -> dict[str, StatedPlant]:
    """Return each variant by its name: the listed ones, and then those of the uncertainty."""
    plants = [
        (name, read_true_plant(table, statement, variant_key(name)))
        for name, table in tables.items()
    ]
    plants += _uncertain(uncertainty, statement)
    require_distinct("variants", (name for name, _ in plants))
    return dict(plants)


def _uncertain(given: Any, statement: Statement) -> Iterator[tuple[str, StatedPlant]]:
    kinds, stated = dict.fromkeys(UNCERTAIN, float), statement.stated
    table = check_table({} if given is None else given, kinds, key="uncertainty")
    if share := table.get("input_gain", 0):
        if not 0 < share < 1:
            expected = "a share from 0 to below 1, such as 0.2 for 20%"
            raise mismatch("uncertainty.input_gain", expected, shown(share))
        for gain in (1 - share, 1 + share):
            model = replace(stated.model, B=gain * stated.model.B)
            yield f"gain {gain:.12g}", replace(stated, model=model)
    if delay := table.get("input_delay", 0):
        key = "uncertainty.input_delay"
        later = stated.input_delay * statement.timing.unit + number(key, delay, 0)
        steps = in_steps(key, later, statement.timing)
        yield f"dead time +{delay:g}", replace(stated, input_delay=steps)
