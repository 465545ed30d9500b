"""Options that are declared once, as fields of a dataclass.

Python's keywords, the command line's flags, the checks and the stored form all follow from the
field.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import partial, wraps
from inspect import Parameter, cleandoc, signature
from typing import Any, TypeAlias, TypeVar, cast

from ..arrays import plain
from . import checks

F = TypeVar("F", bound=Callable[..., Any])
Check: TypeAlias = Callable[[str, Any], Any]
"""One of ``checks``, given its range: it takes a field's name and value, and returns the value."""


def option(default: Any, text: str, metavar: str | None = None, check: Check | None = None) -> Any:
    """Declare a field. ``text`` is its help, and ``metavar`` what stands for its value there."""
    return field(default=default, metadata={"text": text, "metavar": metavar, "check": check})


def checked(check: Check, default: Any = MISSING) -> Any:
    """Declare a field that has a check, but is no flag."""
    return field(default=default, metadata={"check": check})


def check_fields(frozen: Any, prefix: str = "") -> None:
    """Make a new dataclass's values plain, and check them. Errors put ``prefix`` before a name."""
    for item in fields(frozen):
        value = plain(getattr(frozen, item.name))
        if (check := item.metadata.get("check")) and value is not item.default:
            value = check(prefix + item.name, value)
        object.__setattr__(frozen, item.name, value)


@dataclass(frozen=True)
class Options:
    def __post_init__(self) -> None:
        check_fields(self)

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Remove this class's options from ``keywords``, and return them."""
        return {item.name: keywords.pop(item.name) for item in fields(cls) if item.name in keywords}


def one_of(*choices: str) -> Check:
    return partial(checks.choice, known=choices)


def whole(low: int, high: float = 2**62) -> Check:
    return partial(checks.whole, low=low, high=high)


def between(low: float, high: float, unit: str = "") -> Check:
    return partial(checks.number, low=low, high=high, unit=unit)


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
    def bound(*arguments: Any, **given: Any) -> Any:
        spelled.bind(*arguments, **given)
        return function(*arguments, **given)

    bound.__signature__ = spelled  # type: ignore[attr-defined]
    bound.__annotations__ = function.__annotations__ | {p.name: p.annotation for p in keywords}
    return cast(F, bound)
