"""What the plant tells a player about its links' faults at one step.

The plant draws every fault, so a player needs no seed. An ORDERS packet stacks three numbers for
each outgoing link, field by field, and then one for each incoming link.
"""

from typing import Any, NamedTuple

LOST = -1
"""Stands for a delay where the frame never arrives."""


class Orders(NamedTuple):
    """Each field is indexed by link and then by run, as an array or as lists."""

    delay: Any
    """Extra steps to hold this step's packets, or LOST."""
    garble: Any
    """1 to flip a bit in them."""
    copies: Any
    """How often to send this step's frame: 2 duplicates it, and 0 spares an absent player."""
    expected: Any
    """For each incoming link, 1 unless its sender is absent."""

    @classmethod
    def split(cls, values: Any, outgoing: int) -> "Orders":
        a, b, c = outgoing, 2 * outgoing, 3 * outgoing
        return cls(values[:a], values[a:b], values[b:c], values[c:])
