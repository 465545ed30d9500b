"""The other plants that a controller must serve: those that are listed, and the uncertain ones.

A plant between them is a weighted sum of the plants as they were stated. It is sampled afterwards,
so that halfway between two stiffnesses or dead times lies the mean stiffness or dead time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem import Problem
from ..problem.checks import BadValue, check_table, listed, mismatch, number, shown
from ..problem.model import Model, Variant
from ..problem.sizes import MAX_VARIANTS
from ..sparse import is_sparse
from .layout import Layout, checked_name, require_distinct
from .linear_model import Statement, read_true_plant
from .sampling import StatedPlant, discretize
from .timing import Timing, in_steps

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


def the_model(problem: Problem) -> Variant:
    """Return the design model in the form of a variant."""
    return Variant("the model", problem.model, problem.dead_time, continuous=problem.continuous)


def blend(problem: Problem, name: str, parts: Sequence[tuple[float, Variant]]) -> Variant:
    """Return Σ weight × plant. The weights add up to 1, and negative ones lead outside."""
    weights, plants = np.array([weight for weight, _ in parts]), [plant for _, plant in parts]
    stated = [plant.continuous or plant.model for plant in plants]
    inside = np.maximum(weights, 0) / np.maximum(weights, 0).sum()  # Noise must stay a covariance.
    A, B, C = (_weighted(weights, [getattr(each, M) for each in stated]) for M in "ABC")
    W, V = (_weighted(inside, [getattr(each.model, M) for each in plants]) for M in "WV")
    timing = Timing(bool(problem.continuous), problem.sample_time)
    delays = [
        np.maximum(_weighted(weights, each), 0).round(9 if timing.continuous else 0)
        for each in dead_times(problem, plants)
    ]
    plant = StatedPlant(Model(A, B, C, W, V), None, *delays)
    layout = Layout(problem.names, problem.states, problem.inputs, problem.outputs)
    sampling = "per-player" if timing.continuous and is_sparse(A) else "exact"
    sampled = discretize(plant, plant, layout, timing, sampling, True)[0]
    return Variant(name, sampled.model, sampled.dead_time)


def dead_times(problem: Problem, plants: Sequence[Variant]) -> tuple[Array, Array]:
    """Return the steps of dead time at the inputs and at the outputs, plant by plant."""
    none = np.zeros(sum(problem.inputs)), np.zeros(sum(problem.outputs))
    inputs, outputs = zip(
        *((late.input_delay, late.output_delay) if (late := p.dead_time) else none for p in plants),
        strict=True,
    )
    at_inputs = np.array(np.broadcast_arrays(*inputs))
    if at_inputs.ndim == 3:  # An entry of B that a plant lacks has no dead time of its own.
        acts = np.array([(plant.continuous or plant.model).B != 0 for plant in plants])
        at_inputs = np.where(acts, at_inputs, (acts * at_inputs).max(axis=0))
    return at_inputs, np.array(outputs)


def _weighted(weights: Array, terms: Any) -> Any:
    return sum(weight * term for weight, term in zip(weights.tolist(), terms, strict=True))
