"""The links between players: those that are listed, or else those that the plant calls for."""

import json
from typing import Any

import numpy as np

from ..arrays import Array, owners
from ..errors import warn
from ..model import Model
from ..network import Link, Network, player_number
from .checks import BadValue, listed, mismatch, shown, whole, within
from .layout import Layout

MAX_LINK_DELAY = 1000
_LINKS_SHOWN = 200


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
