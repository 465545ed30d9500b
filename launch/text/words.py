"""Numbers and lists as people read them."""

from collections.abc import Iterable, Mapping
from typing import Any

Fact = tuple[str, str]
"""A name, and its value in words."""

_SIGNALS_LISTED = 8


def number(value: float | None, digits: int = 6) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(step: int, period: float | None, unit: str) -> str:
    return f"step {step} ({number(step * period, 4)} {unit})" if period else f"step {step}"


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason} {count:,}" for reason, count in sorted(counts.items()))


def how_often(shares: Mapping[str, float]) -> str:
    """List the signals' shares of the steps, the largest first."""
    reached = sorted((name for name in shares if shares[name]), key=lambda name: -shares[name])
    if not reached:
        return "never"
    listed = [f"{name} in {100 * shares[name]:.3g}%" for name in reached[:_SIGNALS_LISTED]]
    text = f"{', '.join(listed)} of the steps"
    if len(reached) > _SIGNALS_LISTED:
        text += f"; {len(reached) - _SIGNALS_LISTED:,} more no oftener"
    return text + ("; the others never" if len(reached) < len(shares) else "")


def level(value: Any) -> str:
    return "none" if value is None else value if isinstance(value, str) else f"{value:g}"


def span(low: float | None, high: float | None, sign: bool = False) -> str:
    """Write an interval with as many digits as tell its ends apart."""
    if low is None or high is None:
        return "-"
    digits = next((n for n in range(3, 9) if high - low > 10.0 ** (2 - n) * abs(high)), 3)
    return " to ".join(signed(end, digits) if sign else number(end, digits) for end in (low, high))


def signed(value: float, digits: int = 4) -> str:
    return f"+{number(value, digits)}" if value > 0 else number(value + 0.0, digits)


def change(value: float, base: float) -> str:
    """Say how a cost compares with another, such as "12% more" or "40 times as much"."""
    if value == base:
        return "the same"
    if not base:
        return "more"
    if value > 3 * base:
        return f"{number(value / base, 3)} times as much"
    return f"{number(100 * abs(value / base - 1), 2)}% {'more' if value > base else 'less'}"


def listed(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last
