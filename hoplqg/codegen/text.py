"""Fill the templates. Whatever a user has named stays text in comments, identifiers and XML."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

_WIDTH = 100
_NAME_LENGTH = 40
"""With its prefix, an identifier stays within the 63 characters that C99 tells apart."""


def render(template: str, **values: Any) -> bytes:
    return _environment().get_template(f"{template}.jinja").render(values).encode()


def printable(text: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def comment(text: object) -> str:
    """Return text that neither ends a comment, nor opens one, nor holds a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)$", " ", printable(text))


def identifiers(names: Iterable[str]) -> list[str]:
    """Return distinct endings for identifiers, in capitals."""
    plain = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore") for name in names)
    words = ("_".join(re.findall(r"[A-Z0-9]+", name.decode().upper())) for name in plain)
    return distinct(word[:_NAME_LENGTH] or str(n) for n, word in enumerate(words, 1))


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after each that an earlier one has taken."""
    taken: dict[str, None] = {}
    for name in names:
        free, count = name, 1
        while free in taken:
            free = f"{name}_{(count := count + 1)}"
        taken[free] = None
    return list(taken)


def literal(value: float, single: bool = False) -> str:
    """Return the shortest constant of C that has this value."""
    with np.errstate(over="ignore"):
        number = np.float32(value) if single else np.float64(value)
    if not np.isfinite(number):
        return "NAN" if np.isnan(number) else "INFINITY" if number > 0 else "-INFINITY"
    return f"{number!s}f" if single else str(number)


def literals(values: Any, single: bool = False, indent: int = 4) -> str:
    return wrapped([literal(value, single) for value in np.ravel(values)], indent)


def wrapped(items: Iterable[object], indent: int = 4) -> str:
    """Return the lines of an initializer. It has a zero if it would be empty, which C forbids."""
    margin, tie = " " * indent, "\N{NO-BREAK SPACE}"
    text = " ".join(f"{item},".replace(" ", tie) for item in items) or "0"
    lines = textwrap.wrap(text, _WIDTH - indent, break_long_words=False, break_on_hyphens=False)
    return "\n".join(margin + line.replace(tie, " ") for line in lines)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=lambda name: ".xml" in (name or ""),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    filters = comment, literal, literals, printable, wrapped
    environment.filters |= {function.__name__: function for function in filters}
    return environment
