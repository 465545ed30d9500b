"""The shape that each matrix of a problem must have, given the players' shares."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

from ..arrays import Array
from ..errors import InputError
from ..problem.checks import shown
from ..reading.matrices import has_shape, matrix, semidefinite
from ..reading.readings import Readings
from .layout import Layout

AXES = {
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "C": ("outputs", "states"),
    "D": ("outputs", "inputs"),
    "W": ("states", "states"),
    "V": ("outputs", "outputs"),
    "Wuu": ("inputs", "inputs"),
    "P0": ("states", "states"),
    "Qxx": ("states", "states"),
    "Qyy": ("outputs", "outputs"),
    "Qxu": ("states", "inputs"),
    "Quu": ("inputs", "inputs"),
    "Qdu": ("inputs", "inputs"),
    "Q0": ("states", "states"),
}
_SEMIDEFINITE = ("W", "V", "Wuu", "P0", "Qxx", "Qyy", "Quu", "Qdu", "Q0")
_GIVES_THE_SIZE_OF = {"A": "states", "B": "inputs", "C": "outputs"}


def shaped(layout: Layout, given: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the named matrices, each of the shape that the players' shares imply."""
    checked = {}
    for name in [name for name in AXES if name in given]:
        key, axes = prefix + name, AXES[name]
        owned = [f"{axis} = {shown(list(getattr(layout, axis)))}" for axis in dict.fromkeys(axes)]
        remedy = f"The players have {' and '.join(owned)}."
        M = matrix(
            key, given[name], _shape(layout, name), " × ".join(axes), remedy, layout.is_large
        )
        checked[name] = semidefinite(key, M) if name in _SEMIDEFINITE else M
    return checked


def read_model(given: Mapping[str, Readings], lay_out: Callable[..., Layout]) -> dict[str, Array]:
    """Return A, B and any C, each in the reading under which all the given matrices fit best.

    These three give the sizes that the players' shares leave open, so they are read first.
    """
    model = {name: given[name] for name in _GIVES_THE_SIZE_OF if name in given}

    def misfits(matrices: dict[str, Array]) -> int:
        try:
            layout = lay_out(**matrices)
        except InputError:
            return len(given) + 1
        every = {**given} | {name: Readings.only(M) for name, M in matrices.items()}
        return sum(
            not any(has_shape(option.value, _shape(layout, name)) for option in found.options)
            for name, found in every.items()
        )

    def fewest_misfits(name: str, M: Array) -> int:
        candidates = model | {name: Readings.only(M)}
        return min(
            misfits({key: option.value for key, option in zip(model, options, strict=True)})
            for options in product(*(found.options for found in candidates.values()))
        )

    for name in model:
        remedy = f"say so by giving the players' {_GIVES_THE_SIZE_OF[name]}"
        model[name] = Readings.only(model[name].choose(partial(fewest_misfits, name), remedy))
    return {name: found.choose() for name, found in model.items()}


def _shape(layout: Layout, name: str) -> tuple[int, int]:
    rows, columns = (sum(getattr(layout, axis)) for axis in AXES[name])
    return rows, columns
