"""The checks of plain values and tables, whether from a file, a flag or a keyword.

Each returns the value, or raises an error that says what was expected and what was found.
"""

import reprlib
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from math import inf
from numbers import Integral, Real
from types import UnionType
from typing import Any, get_args, get_origin

import numpy as np

from ..arrays import plain
from ..errors import InputError, suggestion
from .lacking import bare, lacking
from .sizes import MAX_NARROW, MAX_NONZEROS, MAX_SIZE, MAX_SPARSE_SIZE

MAX_NESTING = 32

_NOUNS: dict[type, tuple[str, str]] = {
    bool: ("true or false", "trues and falses"),
    int: ("a whole number", "whole numbers"),
    float: ("a number", "numbers"),
    str: ("text", "texts"),
    list: ("a list", "lists"),
    dict: ("a table", "tables"),
    object: ("a value", "values"),
}
_CLASSES: dict[type, Any] = {int: Integral, float: Real, list: list | tuple, dict: Mapping}


class BadValue(InputError):
    """An error about one key, kept apart so that a file's reader can give the file's own key."""

    def __init__(self, key: str, detail: str) -> None:
        super().__init__(key, detail)
        self.key, self.detail = key, detail

    def __str__(self) -> str:
        return f"{self.key}: {self.detail}" if self.key else self.detail


def mismatch(key: str, expected: str, found: str, remedy: str = "") -> BadValue:
    """Return the error to raise, in the one form that all input errors take."""
    return BadValue(key, f"expected {expected}; found {found}. {remedy}".rstrip())


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a file's name or a key in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise BadValue(str(place), str(error)) from None


def shown(value: object) -> str:
    """Return a value as a message shows it, cut short if it is long."""
    if isinstance(value, np.generic | np.ndarray) and value.size < 100:
        value = value.tolist()
    if isinstance(value, int) and value.bit_length() > 1000:
        return "a number of hundreds of digits"
    brief = reprlib.Repr()
    brief.maxlevel, brief.maxstring, brief.maxother = 2, 70, 70
    return "nothing" if value is None else brief.repr(value)


def shown_shape(shape: tuple[int, ...]) -> str:
    if len(shape) == 1:
        return f"a flat list of {shape[0]}"
    return "×".join(map(str, shape)) or "a single number"


def require_size(key: str, shape: tuple[int, ...], entries: int | None = None) -> None:
    """Refuse a shape before anything of that size is allocated. A sparse one gives ``entries``."""
    if len(shape) > 2 or max(shape, default=0) > MAX_SPARSE_SIZE:
        expected = f"a matrix of at most {MAX_SIZE}×{MAX_SIZE}, or a sparse one with sides of"
        raise mismatch(key, f"{expected} at most {MAX_SPARSE_SIZE:,}", shown_shape(shape))
    is_narrow = len(shape) < 2 or min(shape) <= MAX_NARROW
    if entries is None and not is_narrow and max(shape) > MAX_SIZE:
        remedy = "Give a larger one as a sparse matrix, in a .mat file or from scipy's save_npz."
        raise mismatch(
            key, f"a matrix of at most {MAX_SIZE}×{MAX_SIZE}", shown_shape(shape), remedy
        )
    if entries and entries > MAX_NONZEROS:
        remedy = "In a large network each player must touch few others; set weak couplings to 0."
        raise mismatch(key, f"at most {MAX_NONZEROS:,} nonzero entries", f"{entries:,}", remedy)


def whole(key: str, value: Any, low: int, high: float = inf, alternative: str = "") -> int:
    """Return a whole number in a range. 1e3 and 2.0 count, since MATLAB writes no others."""
    if not (_is_between(value, low, high) and value == int(value)):
        span = f"from {low} to {high:,}" if high < 2**62 else f"from {low} up"
        span += " (to 2^62)" if high == 2**62 else ""
        raise mismatch(key, f"a whole number {span}{alternative}", shown(value))
    return int(value)


def number(key: str, value: Any, low: float = -inf, high: float = inf, unit: str = "") -> Any:
    """Return a finite number in a range, as it was given."""
    if not _is_between(value, low, high):
        span = f"from {low} up" if high == inf else f"from {low} to {high:,} {unit}".rstrip()
        raise mismatch(key, "a finite number" if low == -inf else f"a number {span}", shown(value))
    return value


def _is_between(value: Any, low: float, high: float) -> bool:
    """Python's whole numbers may be too large for a float, and those count as infinite."""
    if not fits(value, float):
        return False
    value = plain(value)
    return bool(low <= value <= high and abs(value) <= sys.float_info.max)


def truth(key: str, value: Any) -> bool:
    if not fits(value, bool):
        raise mismatch(key, _noun(bool), shown(value))
    return bool(value)


def text(key: str, value: Any) -> str:
    if not fits(value, str):
        raise mismatch(key, _noun(str), shown(value))
    return str(value)


def listed(key: str, value: Any, expected: str) -> list[Any]:
    """Return the items of a list, tuple, array or other iterable, but not of text or a table."""
    if not np.iterable(value) or isinstance(value, str | bytes | Mapping):
        raise mismatch(key, expected, shown(value))
    return list(value)


def tables(key: str, value: Any) -> dict[str, dict[str, Any]]:
    """Return a list of tables, or a lone one, each under the key that messages call it by."""
    items = [value] if isinstance(value, Mapping) else listed(key, value, f"[[{key}]] tables")
    found = {f"{key}[{index}]": item for index, item in enumerate(items, 1)}
    for name, item in found.items():
        if not isinstance(item, Mapping):
            raise mismatch(name, "a table", shown(item))
    return {name: {k: v for k, v in item.items() if v is not None} for name, item in found.items()}


def choice(key: str, value: Any, known: Collection[str]) -> str:
    """Return one of the known words."""
    if not isinstance(value, str) or value not in known:
        hint = suggestion(value[:100], known) if isinstance(value, str) else ""
        expected = f"one of {', '.join(known)}"
        raise mismatch(key, expected, shown(value), hint if hint.endswith("?") else "")
    return value


def fits(value: Any, kind: Any) -> bool:
    """Say whether a value is of a kind such as ``float``, ``list[str]`` or ``int | str``."""
    if isinstance(kind, UnionType):
        return any(fits(value, option) for option in get_args(kind))
    if get_origin(kind) is list:
        return fits(value, list) and all(fits(item, get_args(kind)[0]) for item in value)
    if isinstance(value, bool | np.bool_):
        return kind in (bool, object)
    return isinstance(value, _CLASSES.get(kind, kind))


def check_table(
    table: Any,
    kinds: Mapping[str, Any],
    *,
    required: Collection[str] = (),
    key: str = "",
    aliases: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return a table whose keys are all known and whose values are all of their kinds.

    Parameters
    ----------
    kinds
        Each known key's kind, as :func:`fits` takes it (``object`` for any), or the ``kinds`` of
        an inner table. A value of None counts as absent, and is left out of the result.
    required
        The keys that must be there.
    key
        What messages call the table.
    aliases
        For a word that people try, the key to suggest, where spelling would not find it.
        The words are in lower case. One written "table.word" counts in that table alone.
    """
    homes, meanings = dict(_homes(kinds, key)), aliases or {}

    def hint(name: str, kinds: Mapping[str, Any], key: str) -> str:
        word = name.lower()
        if known := next((known for known in kinds if known.lower() == word), None):
            return f"Did you mean {known!r}? Upper and lower case differ in keys."
        if known := next((known for known in kinds if bare(known) == bare(name)), None):
            return f"Did you mean {known!r}?"
        if answer := lacking(key, name):
            return answer
        meant = meanings.get(_joined(key, word), meanings.get(word, word)).lower()
        if known := next((known for known in homes if known.lower() == meant), None):
            return f"Did you mean {homes[known]}?"
        return suggestion(name, kinds)

    def check(table: Any, kinds: Mapping[str, Any], key: str) -> dict[str, Any]:
        if not isinstance(table, Mapping):
            raise mismatch(key, f"a table with keys among {', '.join(kinds)}", shown(table))
        checked = {}
        for name, value in table.items():
            if name not in kinds:
                remedy = hint(str(name)[:100], kinds, key)
                raise BadValue(key, f"unknown key {shown(name)}. {remedy}")
            if value is None:
                continue
            if isinstance(kinds[name], Mapping):
                value = check(value, kinds[name], _joined(key, name))
            elif not fits(value, kinds[name]):
                raise mismatch(_joined(key, name), _noun(kinds[name]), shown(value))
            checked[name] = value
        return checked

    checked = check(table, kinds, key)
    for name in required:
        if name not in checked:
            raise mismatch(_joined(key, name), _noun(kinds[name]), "nothing")
    return checked


def _joined(table: str, name: str) -> str:
    return f"{table}.{name}" if table else name


def _homes(kinds: Mapping[str, Any], table: str, top: bool = True) -> Iterator[tuple[str, str]]:
    """Yield each key with its place. Later ones override, so the first table comes last."""
    for name, kind in reversed(list(kinds.items())):
        if isinstance(kind, Mapping):
            yield from _homes(kind, _joined(table, name), top=False)
            yield name, repr(name)
        elif top and not table:
            yield name, f"{name!r}, above the first [table]"
        else:
            yield name, repr(name) if top else f"{name!r} under [{table}]"


def _noun(kind: Any, plural: bool = False) -> str:
    if isinstance(kind, UnionType):
        return " or ".join(_noun(option, plural) for option in get_args(kind))
    if get_origin(kind) is list:
        return f"{_NOUNS[list][plural]} of {_noun(get_args(kind)[0], plural=True)}"
    return _NOUNS[dict if isinstance(kind, Mapping) else kind][plural]
