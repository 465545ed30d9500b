"""Dataclasses as plain data and back again, for files and for other processes.

The fields' types say how to rebuild an object, so a new field needs no code. It may hold numbers,
text, arrays, sparse matrices, users' code, dataclasses and named tuples, or tuples, lists and dicts
of those, or None. Give it a default, which it takes where an older file lacks it.
"""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, ClassVar, ForwardRef, Self, Union, get_args, get_origin, get_type_hints

import numpy as np

from .usercode import UserCode

_SCALARS = {bool, bytes, float, int, str, NoneType}


class Stored:
    """Gives a dataclass the two methods. One that is only ever a part of another needs neither."""

    _tag: ClassVar[str | None] = None
    """Where a family of classes is stored, the attribute of the class that tells them apart."""

    @classmethod
    def _tagged(cls, tag: Any) -> Any:
        """Return the class of the family that has this tag."""
        raise NotImplementedError

    def stored(self) -> dict[str, Any]:
        """Return this as arrays and plain data, for :meth:`restore`."""
        data: dict[str, Any] = as_data(self)
        return data

    @classmethod
    def restore(cls, stored: dict[str, Any], *, allow_code: bool = False) -> Self:
        """Rebuild what :meth:`stored` returned. Code in it will run only with ``allow_code``."""
        restored: Self = _rebuilt(cls, stored, allow_code)
        return restored


def as_data(value: Any) -> Any:
    """Return a value with each dataclass in it as a dict of its fields. Arrays are not copied."""
    if isinstance(value, UserCode):
        return value.stored()
    if is_dataclass(value):
        names = [item.name for item in fields(value) if item.init]
        if tag := getattr(value, "_tag", None):
            names.insert(0, tag)
        return {name: as_data(getattr(value, name)) for name in names}
    if isinstance(value, dict):  # JSON has no other keys than text.
        return {str(key): as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and not _SCALARS.issuperset(map(type, value)):
        return [as_data(item) for item in value]
    return value


def _rebuilt(kind: Any, data: Any, allow_code: bool) -> Any:
    """Return the value of this type for which ``as_data`` gave the data."""
    if kind in _SCALARS or isinstance(data, np.ndarray):
        return data
    assert not isinstance(kind, str | ForwardRef), "quote the whole of a field's type"
    if kind is UserCode:  # Data that try to set either of these are refused, as given twice.
        return UserCode(**data, allowed=allow_code, loaded=None)

    def each(kinds: Sequence[Any], items: Any) -> list[Any]:
        return [_rebuilt(*pair, allow_code) for pair in zip(kinds, items, strict=True)]

    origin, inner = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        others = [option for option in inner if option is not NoneType]
        if data is None and NoneType in inner:
            return None
        # Of several types, as in ``int | str``, the data must show which they are.
        return _rebuilt(others[0], data, allow_code) if len(others) == 1 else data
    if origin is dict and inner:
        key, value = inner
        return {key(name): _rebuilt(value, item, allow_code) for name, item in data.items()}
    if origin is tuple and inner and inner[-1] is not ...:
        return tuple(each(inner, data))
    if origin in (list, tuple, Sequence) and inner:
        items = data if inner[0] in _SCALARS else each([inner[0]] * len(data), data)
        return list(items) if origin is list else tuple(items)
    if not isinstance(origin, type):
        return data
    if issubclass(origin, tuple) and hasattr(origin, "_fields"):
        return kind(*each([*_types(kind).values()][: len(data)], data))
    if issubclass(origin, Stored) and origin._tag:
        data = dict(data)
        kind = origin._tagged(data.pop(origin._tag, None))
    if isinstance(kind, type) and is_dataclass(kind):
        types = _types(kind)
        return kind(**{name: _rebuilt(types[name], data[name], allow_code) for name in data})
    return data


@cache
def _types(kind: Any) -> dict[str, Any]:
    """Return the fields' types. Resolving them takes milliseconds, so only quoted ones are."""
    if is_dataclass(kind) and not any(isinstance(item.type, str) for item in fields(kind)):
        return {item.name: item.type for item in fields(kind)}
    return get_type_hints(kind)
