"""Options that are declared once, as fields of a dataclass.

Python's keywords, the command line's flags, the checks and the stored form all follow from the
field.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import Field, dataclass, field, fields
from functools import wraps
from inspect import Parameter, cleandoc, signature
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar, cast

from ..arrays import plain
from ..errors import InputError, suggestion

F = TypeVar("F", bound=Callable[..., Any])
Check: TypeAlias = Callable[[str, Any], None]
"""Takes an option's name and value, and raises ``InputError`` if the value will not do."""


def option(default: Any, text: str, metavar: str | None = None, check: Check | None = None) -> Any:
    """Declare a field. ``text`` is its help, and ``metavar`` what stands for its value there."""
    return field(default=default, metadata={"text": text, "metavar": metavar, "check": check})


@dataclass(frozen=True)
class Options:
    def __post_init__(self) -> None:
        for item in fields(self):
            value = plain(getattr(self, item.name))
            object.__setattr__(self, item.name, value)
            if (check := item.metadata["check"]) and value is not item.default:
                check(item.name, value)

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Remove this class's options from ``keywords``, and return them."""
        return {item.name: keywords.pop(item.name) for item in fields(cls) if item.name in keywords}


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> None:
        if value not in choices:
            raise InputError(f"Unknown {name} {value!r}. {suggestion(str(value), choices)}")

    return check


def whole(low: int, high: int = 2**62, noun: str = "") -> Check:
    return lambda name, value: require_whole(noun or name, value, low, high)


def between(low: float, high: float, unit: str) -> Check:
    def check(name: str, value: Any) -> None:
        if not (isinstance(value, Real) and low <= float(value) <= high):
            raise InputError(f"The {name} must be from {low} to {high} {unit}; found {value!r}.")

    return check


def truth(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"The option {name} is either True or False; found {value!r}.")


def require_whole(name: str, value: Any, low: int, high: int = 2**62) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        allowed = f"from {low} to {high}" if high < 2**62 else f"from {low} up (to 2^62)"
        raise InputError(f"The {name} must be a whole number {allowed}; found {value!r}.")


def accepts(*groups: type[Options], omit: Collection[str] = ()) -> Callable[[F], F]:
    """Spell out a function's ``**options`` as these groups' fields, in signature and docstring."""

    def decorate(function: F) -> F:
        items = list(undeclared(function, groups, omit))
        spelled = spelled_out(function, [keyword(i.name, i.type, i.default) for i in items])
        entries = "".join(f"\n{item.name}\n    {item.metadata['text']}" for item in items)
        heading = "\n\nOther Parameters\n----------------"
        spelled.__doc__ = cleandoc(function.__doc__ or "") + heading + entries
        return spelled

    return decorate


def undeclared(
    function: Callable[..., Any], groups: Collection[type[Options]], omit: Collection[str]
) -> Iterator[Field[Any]]:
    """Yield the groups' fields, but for those omitted and those that the function names itself."""
    taken = {*signature(function).parameters, *omit}
    for item in (item for group in groups for item in fields(group)):
        if item.name not in taken:
            taken.add(item.name)
            yield item


def keyword(name: str, annotation: Any, default: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def spelled_out(function: F, keywords: list[Parameter]) -> F:
    """Return the function with these keywords, and no others, in place of its ``**options``."""
    declared = signature(function)
    *named, _ = declared.parameters.values()
    spelled = declared.replace(parameters=[*named, *keywords])

    @wraps(function)
    def checked(*arguments: Any, **given: Any) -> Any:
        spelled.bind(*arguments, **given)
        return function(*arguments, **given)

    checked.__signature__ = spelled  # type: ignore[attr-defined]
    checked.__annotations__ = function.__annotations__ | {p.name: p.annotation for p in keywords}
    return cast(F, checked)
