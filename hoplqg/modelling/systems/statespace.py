"""The state-space objects of python-control and scipy.signal, read without importing either."""

from typing import Any

import numpy as np

from ...sparse import entries
from ..checks import mismatch, shown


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
