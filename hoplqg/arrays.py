"""Array types, and the split of a vector into players' shares."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[np.floating[Any]]]
Ints: TypeAlias = np.ndarray[Any, np.dtype[np.intp]]
Mask: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]


def shares(sizes: Sequence[int]) -> list[slice]:
    """Return each player's slice of a vector that stacks blocks of these sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def owners(sizes: Sequence[int]) -> Ints:
    """Return, for each entry of such a vector, the index of its player (from 0)."""
    return np.repeat(np.arange(len(sizes)), sizes)


def plain(value: Any) -> Any:
    """Return numpy's numbers as Python's, and arrays and lists as tuples of those."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return tuple(map(plain, value)) if isinstance(value, list | tuple) else value
