"""Arithmetic on numbers and matrices, as MATLAB writes it, and lists as numpy prints them.

The text is parsed here and never evaluated by Python. Its nesting and its work are bounded.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.checks import MAX_NESTING, BadValue, mismatch, require_size, shown, shown_shape
from .tokens import LITERAL, USE_POINTS, Comma, comma_meanings, has_inner_comma, to_float

_MAX_WORK = 40_000_000
"""In entries computed. A step on single numbers counts as 200, since it takes about as long."""

# In 1./x the point belongs to the operator.
_NUMBER = rf"(?>{LITERAL}(?!(?<=\.)[*/^']))"
_BLANK = r"[^\S\n]"
_PLAIN_ENTRY = re.compile(
    rf"([+-]?{_NUMBER})(?:/(?=[1-9])({_NUMBER}))?(?={_BLANK}*+[,;\]\n]|{_BLANK}++[+-]?\.?\d)"
)
_BETWEEN_ENTRIES = re.compile(r"[\s,;]*")
_FORMS = 'a number, or MATLAB text such as "[1 0; 0 1]", "diag([1 2])" or "0.1 * eye(2)"'

_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ENTRYWISE = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")}
_ENTRYWISE |= dict.fromkeys(("array", "matrix", "float64"), np.asarray)
_FILLS: dict[str, Callable[[Any], Array]] = {
    "eye": lambda shape: np.eye(*shape),
    "zeros": np.zeros,
    "ones": np.ones,
}


def evaluate(key: str, text: str, *, as_lists: bool) -> Array:
    """Return the text's value. ``as_lists`` says that brackets nest as numpy's do."""
    with np.errstate(all="ignore"):
        return _Parser(key, text.replace("\n", " ") if as_lists else text, as_lists).whole()


class _Parser:
    """Recursive descent, with MATLAB's precedence. ``listed`` is true directly inside brackets."""

    def __init__(self, key: str, text: str, as_lists: bool) -> None:
        self.key, self.text, self.as_lists = key, text, as_lists
        self.at = self.depth = self.work = 0

    def whole(self) -> Array:
        value = self.sum(listed=False)
        self.expect(r"\s*\Z")
        return value

    def sum(self, listed: bool) -> Array:
        # In brackets, "1 -2" is two entries, while "1 - 2" and "1-2" are one.
        sign = rf"[+-]|{_BLANK}++[+-]{_BLANK}" if listed else r"\s*+[+-]"
        start, value = self.at, self.product(listed)
        while operator := self.take(sign):
            value = self.combine(value, operator, self.product(listed), start)
        return value

    def product(self, listed: bool) -> Array:
        start, value = self.at, self.signs(listed) * self.power(listed)
        while operator := self.take(rf"{_space(listed)}\.?[*/]"):
            value = self.combine(value, operator, self.signs(listed) * self.power(listed), start)
        return value

    def signs(self, listed: bool) -> int:
        signs = self.take(rf"(?:{_space(listed)}[+-])*+{_space(listed)}")
        return -1 if signs.count("-") % 2 else 1

    def power(self, listed: bool) -> Array:
        start, value = self.at, self.operand()
        while operator := self.take(rf"\.?'|{_space(listed)}(?:\.?\^|\*\*)"):
            if operator.endswith("'"):
                self.spend(0)
                value = np.atleast_2d(value).T if value.ndim else value
                continue
            exponent = self.signs(listed) * self.operand()
            if operator == "**" and self.take(r"\s*+\*\*"):
                raise self.wrong("parentheses in a chain of powers", start)
            value = self.combine(value, operator.replace("**", "^"), exponent, start)
        return value

    def operand(self) -> Array:
        start = self.at
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise mismatch(self.key, f"at most {MAX_NESTING} levels of nesting", "more")
        if number := self.take(_NUMBER):
            value = np.array(to_float(number))
        elif self.take(r"pi\b"):
            value = np.array(np.pi)
        elif self.take(r"\["):
            value = self.brackets()
        elif self.take(r"\("):
            value = self.sum(listed=False)
            self.expect(r"\s*+\)")
        else:
            name = self.expect(rf"(?:{'|'.join([*_ENTRYWISE, *_FILLS, 'diag'])})\s*+\(")
            arguments = [self.sum(listed=False)]
            while self.take(r"\s*+,"):
                arguments.append(self.sum(listed=False))
            self.expect(r"\s*+\)")
            value = self.call(name.rstrip("( \t\n"), arguments, start)
        self.depth -= 1
        self.spend(value.size)
        return value

    def brackets(self) -> Array:
        rows: list[list[Any]] = []
        self.take(_BETWEEN_ENTRIES.pattern)
        while not self.take(r"\]"):
            rows.append(self.row(len(rows) + 1))
        rows = rows or [[]]
        return self.stacked(rows[0]) if self.as_lists else self.joined(rows)

    def row(self, number: int) -> list[Any]:
        """Return a row's entries, and move on to the next row or to the closing bracket."""
        entries: list[Any] = []
        start, separator, has_commas = self.at, "", False
        while True:
            entries.append(self.entry())
            require_size(self.key, (number, len(entries)))
            end = self.at
            self.at = _BETWEEN_ENTRIES.match(self.text, end).end()  # type: ignore[union-attr]
            gap = self.text[end : self.at]
            if ";" in gap or "\n" in gap or self.text.startswith("]", self.at):
                break
            if not gap:
                raise self.unexpected()
            if "," not in gap:
                separator = gap
            elif not has_commas:
                has_commas = has_inner_comma(self.text[end - 1 : end + 2])
        # MATLAB reads "1,5 2,5" as four numbers, which whoever typed it hardly meant.
        text = self.text[start:end]
        if has_commas and Comma.SEPARATOR not in comma_meanings([text], separator):
            expected = f"commas or spaces in row {number}, not both"
            raise mismatch(self.key, expected, shown(text), USE_POINTS)
        return entries

    def entry(self) -> Any:
        if plain := _PLAIN_ENTRY.match(self.text, self.at):  # Most entries, far faster.
            self.at = plain.end()
            return to_float(plain[1]) / to_float(plain[2] or "1")
        return self.sum(listed=True)

    def stacked(self, items: list[Any]) -> Array:
        shapes = list(dict.fromkeys(np.shape(item) for item in items))
        if len(shapes) > 1:
            found = " and ".join(map(shown_shape, shapes[:2]))
            raise mismatch(self.key, "rows of one length", found)
        if shapes:
            require_size(self.key, (len(items), *shapes[0]))
        return np.array(items)

    def joined(self, rows: list[list[Any]]) -> Array:
        bands: list[Array] = []
        height = 0
        for number, row in enumerate(rows, 1):
            if all(type(entry) is float for entry in row):
                blocks = [np.array([row])]
            else:
                blocks = [np.atleast_2d(entry) for entry in row]
            if len({len(block) for block in blocks}) > 1:
                found = " and ".join(shown_shape(block.shape) for block in blocks[:4])
                raise mismatch(self.key, f"blocks of one height in row {number}", found)
            height, width = height + len(blocks[0]), sum(block.shape[1] for block in blocks)
            require_size(self.key, (height, width))
            if bands and width != bands[0].shape[1]:
                found = f"{bands[0].shape[1]} entries in row 1 and {width} in row {number}"
                remedy = USE_POINTS if "," in self.text else ""
                raise mismatch(self.key, "rows of one length", found, remedy)
            bands.append(np.hstack(blocks))
        return np.vstack(bands)

    def call(self, name: str, arguments: list[Array], start: int) -> Array:
        first = arguments[0]
        if name in _FILLS:
            sizes = np.concatenate([argument.ravel() for argument in arguments])
            if len(sizes) not in (1, 2) or not all(n >= 0 and n.is_integer() for n in sizes):
                raise self.wrong(f"one or two whole numbers inside {name}(...)", start)
            shape = int(sizes[0]), int(sizes[-1])
            require_size(self.key, shape)
            return _FILLS[name](shape)
        if len(arguments) > 1:
            raise self.wrong(f"one argument inside {name}(...)", start)
        if name in _ENTRYWISE:
            return self.finite(_ENTRYWISE[name](first), start)
        if first.ndim == 2 and 1 not in first.shape:
            raise self.wrong("one row or column inside diag([...])", start)
        require_size(self.key, (first.size, first.size))
        return np.diag(first.ravel())

    def combine(self, left: Array, operator: str, right: Array, start: int) -> Array:
        has_number = left.size == 1 or right.size == 1
        sizes = f"The sizes are {shown_shape(left.shape)} and {shown_shape(right.shape)}."
        if operator == "*" and not has_number:
            if self.as_lists:
                raise self.wrong("a number on one side of *, which in numpy is entrywise", start)
            if left.shape[1] != right.shape[0]:
                raise self.wrong("matrices that can be multiplied", start, sizes)
            self.spend(len(left) * right.shape[1] + left.size * right.shape[1] // 1000)
            return self.finite(left @ right, start)
        if (operator in ("/", "^") and right.size > 1) or (operator == "^" and left.size > 1):
            remedy = f"To work entry by entry, write .{operator}"
            raise self.wrong(f"a single number beside {operator}", start, remedy)
        if not has_number and left.shape != right.shape:
            raise self.wrong(f"matrices of one size beside {operator}", start, sizes)
        self.spend(max(left.size, right.size))
        return self.finite(_OPERATORS[operator[-1]](left, right), start)

    def finite(self, value: Any, start: int) -> Array:
        if not np.isfinite(value).all():
            raise self.wrong("a finite, real result", start)
        return np.asarray(value)

    def spend(self, entries: int) -> None:
        self.work += max(entries, 200)
        if self.work > _MAX_WORK:
            remedy = "Compute the matrix beforehand, and save it in a file."
            raise mismatch(self.key, "less arithmetic", "more than the limit", remedy)

    def take(self, pattern: str) -> str:
        """Move past the pattern if it comes next, and return what it matched, without spaces."""
        match = re.compile(pattern).match(self.text, self.at)
        if not match:
            return ""
        self.at = match.end()
        return match[0].strip()

    def expect(self, pattern: str) -> str:
        if not re.compile(pattern).match(self.text, self.at):
            raise self.unexpected()
        return self.take(pattern)

    def unexpected(self) -> BadValue:
        rest = self.text[self.at :].strip()
        found = shown(self.text.strip())
        if self.at:
            found += f", which goes wrong at {shown(rest[:20]) if rest else 'its end'}"
        has_comma = has_inner_comma(self.text[max(0, self.at - 1) :][:3])
        remedy = USE_POINTS if has_comma else ""
        return mismatch(self.key, _FORMS, found, remedy)

    def wrong(self, expected: str, start: int, remedy: str = "") -> BadValue:
        return mismatch(self.key, expected, shown(self.text[start : self.at].strip()), remedy)


def _space(listed: bool) -> str:
    """In brackets a line's end is a row's end, and elsewhere it is a space."""
    return rf"{_BLANK}*+" if listed else r"\s*+"
