"""Signals' names, and values that are given signal by signal."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isinf
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import suggestion, warn
from ..problem.checks import BadValue, check_table, fits, listed, mismatch, shown, shown_shape
from ..problem.signals import KINDS, Signal
from ..reading.matrices import MAX_ENTRY, is_line, readings
from .layout import MAX_NAME, Layout, checked_name, require_distinct

SAFE_KEYS = ("x_min", "x_max", "y_min", "y_max")


@dataclass(frozen=True)
class SignalList:
    """The entries of x, u or y, as the user may refer to them."""

    kind: str
    size: int
    texts: tuple[str, ...] = ()

    @property
    def noun(self) -> str:
        return KINDS[self.kind].removesuffix("s")

    def name(self, index: int) -> str:
        return Signal.parse(self.texts[index]).name if self.texts else f"{self.kind}{index + 1}"

    def index(self, key: str, signal: Any) -> int:
        """Return the index, from 0, of a signal that is given by name or by number from 1."""
        names = [Signal.parse(text).name for text in self.texts]
        if isinstance(signal, str):
            for known in (names, self.texts):
                if signal.strip() in known:
                    return known.index(signal.strip())
            # Messages and plots call signals that have no names x1, u1, y1 and so on.
            number = signal if names else signal.removeprefix(self.kind)
            if number.isdecimal() and len(number) < 10:
                signal = int(number)
        if fits(signal, float) and 1 <= signal <= self.size and signal == int(signal):
            return int(signal) - 1
        remedy = ""
        if isinstance(signal, str):
            unnamed = f"To use names, list them in signals.{KINDS[self.kind]}."
            remedy = suggestion(signal[:MAX_NAME], names) if names else unnamed
        whose = "a state's" if self.kind == "x" else f"an {self.noun}'s"
        expected = f"{whose} {'name or ' if names else ''}number, from 1 to {self.size}"
        raise mismatch(key, expected, shown(signal), remedy)

    def indices(self, key: str, signals: Any) -> list[int]:
        """Return the indices of one signal, a list of them, or "all"."""
        if isinstance(signals, str) and signals == "all":
            return list(range(self.size))
        signals = [signals] if fits(signals, str | float) else signals
        found = [self.index(key, item) for item in listed(key, signals, 'a list, or "all"')]
        if len(set(found)) < len(found):
            raise mismatch(key, f"each {self.noun} once", shown(signals))
        return found

    def values(self, key: str, given: Any, absent: float = 0.0) -> Array:
        """Return a number for each signal: from one for all, a list, or a table by name.

        An entry may be ``absent`` even if that is infinite, and None means the same.
        """
        if isinstance(given, Mapping):
            named = {self.index(key, name): value for name, value in given.items()}
            if len(named) < len(given):
                raise BadValue(key, f"one {self.noun} is given twice.")
            given = [named.get(index) for index in range(self.size)]

        def misfits(array: Array) -> bool:
            return array.ndim > 0 and not is_line(array, self.size)

        array = readings(key, _finite(given, absent)).choose(misfits)
        if misfits(array):
            expected = f"one number, or {self.size}: one for each {self.noun}"
            raise mismatch(key, expected, shown_shape(array.shape))
        return np.where(array.ravel() == _finite(None, absent), absent, np.resize(array, self.size))


def signals_of(given: Any, layout: Layout) -> dict[str, SignalList]:
    """Return x, u and y, with any names that are given."""
    kinds = dict.fromkeys([*KINDS.values(), "string"], object)
    table = check_table({} if given is None else given, kinds, key="signals")
    signals = {}
    for kind, word in KINDS.items():
        size = sum(getattr(layout, word))
        texts = signal_texts(word, table[word], size) if word in table else ()
        signals[kind] = SignalList(kind, size, texts)
    return signals


def signal_texts(word: str, given: Any, size: int) -> tuple[str, ...]:
    key, given = f"signals.{word}", [given] if isinstance(given, str) else given
    texts = tuple(checked_name(key, text) for text in listed(key, given, "a list of names"))
    if len(texts) != size:
        raise mismatch(key, f"{size} names, one for each of the {word}", str(len(texts)))
    require_distinct(key, (Signal.parse(text).name for text in texts))
    return texts


def string_of(given: Mapping[str, Any] | None, states: SignalList) -> tuple[int, ...]:
    """Return the states that ``signals.string`` lists."""
    if not given or "string" not in given:
        return ()
    string = states.indices("signals.string", given["string"])
    if len(string) < 2:
        raise mismatch("signals.string", "two states or more, front to back", str(len(string)))
    return tuple(string)


def safe_ranges_of(
    given: Any, signals: dict[str, SignalList], point: dict[str, Array]
) -> dict[str, Array]:
    """Return the least and the most of "x" and "y", where they have any safe range."""
    table = check_table(
        {} if given is None else given, dict.fromkeys(SAFE_KEYS, object), key="safe"
    )
    ranges = {}
    for kind in sorted({key[0] for key in table}):
        entries, keys = signals[kind], (f"{kind}_min", f"{kind}_max")
        low, high = (
            entries.values(f"safe.{key}", table.get(key), absent)
            for key, absent in zip(keys, (-inf, inf), strict=True)
        )
        if (low >= high).any():
            n = int(np.argmax(low >= high))
            found = f"{low[n]:g} and {high[n]:g} for {entries.name(n)!r}"
            raise mismatch(f"safe.{keys[0]}", f"a value below {keys[1]}", found)
        rest = point.get(kind, np.zeros(entries.size))
        if (outside := (rest < low) | (rest > high)).any():
            n = int(outside.argmax())
            warn(
                f"safe: {entries.name(n)!r} is unsafe at its operating point, {rest[n]:g}. Safe "
                f"ranges are in your own values, not deviations from operating_point.{kind}."
            )
        if np.isfinite([low, high]).any():
            ranges[kind] = np.array([low, high])
    return ranges


def _finite(given: Any, absent: float) -> Any:
    """Return values with None as ``absent``, and that as the largest entry if it is infinite."""
    stand_in = float(np.clip(absent, -MAX_ENTRY, MAX_ENTRY))
    if isinstance(given, np.ndarray) and given.dtype.kind == "f":
        given = given.tolist()
    if fits(given, list):
        return [_finite(entry, absent) for entry in given]
    if isinf(absent) and isinstance(given, str):  # JSON has no infinity, and MATLAB writes Inf.
        infinity = r"(?i)(?<![\w-])\+?inf(?:inity)?\b" if absent > 0 else r"(?i)-inf(?:inity)?\b"
        text = re.sub(infinity, repr(stand_in), given.strip())
        return stand_in if text == repr(stand_in) else text
    return stand_in if given is None or (fits(given, float) and given == absent) else given
