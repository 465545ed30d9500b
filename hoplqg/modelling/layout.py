"""Who the players are, what each owns, and which links join them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from unicodedata import category

import numpy as np

from ..arrays import Array
from .checks import MAX_SIZE, MAX_SPARSE_SIZE, BadValue, fits, listed, mismatch, shown, whole

MAX_PLAYERS = 50_000
MAX_DENSE_PLAYERS = 1000
MAX_NAME = 100


@dataclass(frozen=True)
class Layout:
    """The players' names, and each one's share of x, u and y."""

    names: tuple[str, ...]
    states: tuple[int, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]

    @property
    def is_large(self) -> bool:
        """Whether the problem's matrices are sparse."""
        most = max(map(sum, (self.states, self.inputs, self.outputs)))
        return len(self.states) > MAX_DENSE_PLAYERS or most > MAX_SIZE


def lay_out(A: Array, B: Array, C: Array | None = None, *, names: Any, **given: Any) -> Layout:
    """Check the shares in ``given``, each a list, one number for all players, or None."""
    if A.ndim == 2 and A.shape[0] != A.shape[1]:
        raise mismatch("A", "a square matrix", "{}×{}".format(*A.shape))
    names = [] if names is None else listed("names", names, "a list with a name for each player")
    names = tuple(checked_name("names", name) for name in names)
    require_distinct("names", names)
    lists = {
        key: listed(key, value, "a whole number, or a list with one for each player")
        for key, value in given.items()
        if value is not None and not fits(value, float)
    }
    counts = {key: len(value) for key, value in (lists | {"names": names}).items() if len(value)}
    if counts:
        source, players = next(iter(counts.items()))
    elif A.ndim:
        each = (
            1 if given["states"] is None else whole("states", given["states"], 1, MAX_SPARSE_SIZE)
        )
        source, players = "A", max(1, A.shape[0] // each)
    else:
        source, players = "A", 1
    if players > MAX_PLAYERS:
        raise mismatch(source, f"at most {MAX_PLAYERS:,} players", f"{players:,}")
    for key, count in ({key: len(value) for key, value in lists.items()} | counts).items():
        if count != players:
            raise mismatch(key, f"{players} entries, one for each player in {source}", str(count))

    def share(key: str, least: int, default: tuple[int, ...]) -> tuple[int, ...]:
        if given[key] is None:
            return default
        sizes = [
            whole(key, n, least, MAX_SPARSE_SIZE) for n in lists.get(key, [given[key]] * players)
        ]
        if not 1 <= sum(sizes) <= MAX_SPARSE_SIZE:
            raise mismatch(key, f"1 to {MAX_SPARSE_SIZE:,} {key} in all", str(sum(sizes)))
        return tuple(sizes)

    def usual(M: Array, axis: int) -> tuple[int, ...]:
        """One each; but a lone player owns everything."""
        return (max(1, M.shape[axis]),) if players == 1 and M.ndim == 2 else (1,) * players

    states = share("states", 1, usual(A, 0))
    inputs = share("inputs", 0, usual(B, 1))
    outputs = share("outputs", 0, states if C is None else usual(C, 0))
    if given["states"] is None and A.ndim:
        _require_one_state_each(A.shape[0], players, B, C, given)
    return Layout(names, states, inputs, outputs)


def _require_one_state_each(
    size: int, players: int, B: Array, C: Array | None, given: dict[str, Any]
) -> None:
    """Where the matrices agree with each other but not with that default, blame the default."""
    found = {"states": size}
    if given["inputs"] is None and B.ndim == 2 and B.shape[0] == size:
        found["inputs"] = B.shape[1]
    if given["outputs"] is None and C is not None and C.ndim == 2 and C.shape[1] == size:
        found["outputs"] = C.shape[0]
    if players == 1 or set(found.values()) == {players}:
        return
    likely = max(1, min(players, *found.values()))
    example = ", ".join(
        f"{key} = {shown([len(part) for part in np.array_split(range(total), likely)])}"
        for key, total in found.items()
    )
    totals = ", ".join(f"{key}: {total}" for key, total in found.items())
    raise BadValue(
        "states",
        f"not given, so there would be {players} players with one state, input and output each, "
        f"which does not fit the model ({totals}). Give each player's share, under [players] in "
        f"a file, such as {example}.",
    )


def checked_name(key: str, name: Any) -> str:
    """Return a name that is fit to print on one line."""
    text = name.strip() if isinstance(name, str) else ""
    if not 0 < len(text) <= MAX_NAME or any(category(letter) in ("Cc", "Cs") for letter in text):
        raise mismatch(key, f"a name of 1 to {MAX_NAME} printable characters", shown(name))
    return text


def require_distinct(key: str, names: Iterable[str]) -> None:
    """Refuse names that could be taken for each other, or for numbers."""
    seen = set()
    for name in names:
        if name.isdecimal() or name in seen:
            raise mismatch(key, "names that differ and are not numbers", shown(name))
        seen.add(name)
