"""Who the players are, what each owns, and which links join them."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from unicodedata import category

import numpy as np

from ..arrays import Array, owners
from ..errors import warn
from ..problem.checks import BadValue, fits, listed, mismatch, shown, whole, within
from ..problem.model import Model
from ..problem.network import Link, Network, player_number
from ..problem.sizes import (
    MAX_DENSE_PLAYERS,
    MAX_LINK_DELAY,
    MAX_PLAYERS,
    MAX_SIZE,
    MAX_SPARSE_SIZE,
)

MAX_NAME = 100
_LINKS_SHOWN = 200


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


def connect(layout: Layout, A: Array, links: Any, sensor_delay: Any) -> Network:
    """Return the network with these links, or with one wherever A couples two players."""
    players = len(layout.states)
    sensor_delay = whole("sensor_delay", sensor_delay, 0, MAX_LINK_DELAY)
    if links is None:
        pairs = sorted(_pairs(A, layout.states, layout.states))
        return Network(players, tuple(Link(*pair) for pair in pairs), sensor_delay)
    numbers = {name: number for number, name in enumerate(layout.names, 1)}
    found: dict[tuple[int, int], Link] = {}
    form = "[from, to] or [from, to, delay]"
    for index, link in enumerate(listed("links", links, f"a list of {form}"), 1):
        key = f"links[{index}]"
        parts = listed(key, link, form)
        if len(parts) not in (2, 3):
            raise mismatch(key, form, shown(link))
        with within(key):
            # Searching the names for each end would take minutes on a large network.
            ends = (numbers.get(end, end) if isinstance(end, str) else end for end in parts[:2])
            source, target = (player_number(end, layout.names, players) for end in ends)
        if source == target:
            remedy = "For a delay on a player's own data, set sensor_delay."
            raise mismatch(key, "two different players", shown(link), remedy)
        if (source, target) in found:
            raise BadValue(key, f"the link {found[source, target]} is listed twice.")
        delay = whole(key, parts[2], 1, MAX_LINK_DELAY, " as the delay") if parts[2:] else 1
        found[source, target] = Link(source, target, delay)
    return Network(players, tuple(found.values()), sensor_delay)


def coupled_links(layout: Layout, model: Model) -> list[tuple[int, int]]:
    """Return the links that follow A, and both ways between players whom B or C ties together."""
    tied = _pairs(model.B, layout.states, layout.inputs)
    tied |= _pairs(model.C, layout.outputs, layout.states)
    return sorted(_pairs(model.A, layout.states, layout.states) | tied | {t[::-1] for t in tied})


def advise_on_links(layout: Layout, model: Model) -> None:
    """Warn if the default links leave players apart whom the plant couples."""
    default = sorted(_pairs(model.A, layout.states, layout.states))
    links, players = coupled_links(layout, model), len(layout.states)
    if links == default or _groups(players, links) == (groups := _groups(players, default)):
        return
    called = layout.names or range(1, players + 1)
    named = [[called[source - 1], called[target - 1]] for source, target in links[:_LINKS_SHOWN]]
    line = f"links = {json.dumps(named, ensure_ascii=False)}"
    if len(links) > _LINKS_SHOWN:
        line += f" and {len(links) - _LINKS_SHOWN:,} more like these"
    warn(
        f"The default links follow A alone, and leave the players in {groups} groups that do not "
        "all hear each other, although B or C couples them. To go without, say links = []. To join "
        f"them, add under [network]: {line}"
    )


def _pairs(M: Array, rows: tuple[int, ...], columns: tuple[int, ...]) -> set[tuple[int, int]]:
    """Return the players (from, to) of each block of M off the diagonal that is not zero."""
    i, j = M.nonzero()
    sources, targets = owners(columns)[j] + 1, owners(rows)[i] + 1
    pairs = np.unique((sources * (len(rows) + 1) + targets)[sources != targets])
    return {divmod(pair, len(rows) + 1) for pair in pairs.tolist()}


def _groups(players: int, links: list[tuple[int, int]]) -> int:
    """Count the groups within which everyone hears everyone."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.array(links, np.intp).reshape(-1, 2).T - 1
    graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(players, players))
    return int(connected_components(graph, connection="strong")[0])
