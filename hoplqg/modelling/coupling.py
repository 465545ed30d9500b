"""Links for a plant whose players are coupled through B and C, which the default links ignore."""

import json

import numpy as np

from ..arrays import Array, owners
from ..errors import warn
from ..problem import Model
from .layout import Layout

_LINKS_SHOWN = 200


def coupled_links(layout: Layout, model: Model) -> list[tuple[int, int]]:
    """Return the links that follow A, and both ways between players whom B or C ties together."""
    tied = _pairs(model.B, layout.states, layout.inputs)
    tied |= _pairs(model.C, layout.outputs, layout.states)
    return sorted(_pairs(model.A, layout.states, layout.states) | tied | {t[::-1] for t in tied})


def advise_on_links(layout: Layout, model: Model) -> None:
    """Warn if the default links leave players apart whom the plant couples."""
    default = sorted(_pairs(model.A, layout.states, layout.states))
    links, players = coupled_links(layout, model), len(layout.states)
    if links == default or _pieces(players, links) == (pieces := _pieces(players, default)):
        return
    called = layout.names or range(1, players + 1)
    shown = [[called[source - 1], called[target - 1]] for source, target in links[:_LINKS_SHOWN]]
    line = f"links = {json.dumps(shown, ensure_ascii=False)}"
    if len(links) > _LINKS_SHOWN:
        line += f" and {len(links) - _LINKS_SHOWN:,} more like these"
    warn(
        f"The default links follow A alone, and leave the players in {pieces} groups that do not "
        "all hear each other, although B or C couples them. To go without, say links = []. To join "
        f"them, add under [network]: {line}"
    )


def _pairs(M: Array, rows: tuple[int, ...], columns: tuple[int, ...]) -> set[tuple[int, int]]:
    """Return the players (from, to) of each block of M off the diagonal that is not zero."""
    i, j = M.nonzero()
    sources, targets = owners(columns)[j] + 1, owners(rows)[i] + 1
    pairs = np.unique((sources * (len(rows) + 1) + targets)[sources != targets])
    return {divmod(pair, len(rows) + 1) for pair in pairs.tolist()}


def _pieces(players: int, links: list[tuple[int, int]]) -> int:
    """Count the groups within which everyone hears everyone."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.array(links, np.intp).reshape(-1, 2).T - 1
    graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(players, players))
    return int(connected_components(graph, connection="strong")[0])
