"""The laws, each in a folder of its own behind the classes of ``interface``.

A law's folder offers three names, which load only when they are asked for: ``Designer``,
``Controller`` and ``Share``.
"""

from importlib import import_module
from typing import Any

from ..errors import InputError, suggestion

LAWS = ("exact", "local")
"""The folders of the laws that a user can choose, in the order in which they are tried."""

BEST = "best"
"""Asks for the first of them that is optimal, or else for the cheapest."""

NO_LAW = "none"
"""What stands in for a law where users' policies decide every input."""

LAYER = "layer"
"""What wraps a law's share where there are limits, set points or an operating point."""


def part_of(law: str, name: str) -> Any:
    """Return a law's ``Designer``, ``Controller`` or ``Share``."""
    if law not in (*LAWS, NO_LAW, LAYER):
        raise InputError(f"Unknown law {law!r}. {suggestion(str(law), LAWS)}")
    folder = "setpoints" if law == LAYER else law
    return getattr(import_module(f".{folder}", __name__), name)
