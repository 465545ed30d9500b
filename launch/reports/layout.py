"""Places on a map for the players of a large network, found from its links alone."""

from math import ceil, sqrt

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hoplqg.arrays import Array, Ints
from hoplqg.network import Network

_LANDMARKS = 24


def ends_of(network: Network) -> Ints:
    """Return the indices of the links' sources and targets, as (2, links)."""
    return np.array([link[:2] for link in network.links], np.intp).reshape(-1, 2).T - 1


def row_length(network: Network) -> int | None:
    """Return how many players make a row, if they are numbered along a grid or a line."""
    sources, targets = ends_of(network)
    jumps = set(abs(sources - targets).tolist()) - {1, network.players - 1}
    along = np.minimum(sources, targets)[abs(sources - targets) == 1]
    if len(jumps) == 1 and ((along + 1) % (length := int(min(jumps)))).all():
        return length
    return None if jumps else ceil(sqrt(network.players))


def places(network: Network) -> Array:
    """Return (players, 2). A grid keeps its rows, and a line is broken into rows like text."""
    if length := row_length(network):
        rows, columns = np.divmod(np.arange(network.players), length)
        return np.column_stack([columns, -rows]).astype(float)
    return _by_landmarks(network)


def arrangement(network: Network) -> str:
    """Say how :func:`places` lays the players out."""
    length = row_length(network)
    return (
        f"in the order of their numbers, {length} to a row" if length else "placed by their links"
    )


def _by_landmarks(network: Network) -> Array:
    """Scale the hops from a few far-flung players down to a plane: the pivot MDS of Brandes and
    Pich, "Eigensolver Methods for Progressive Multidimensional Scaling of Large Data"."""
    count, ends = network.players, ends_of(network)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    _, pieces = connected_components(graph, directed=False)
    firsts = np.unique(pieces, return_index=True)[1]
    ends = np.hstack([ends, [firsts[:-1], firsts[1:]]])  # Pieces are laid side by side.
    graph = coo_array(
        (np.ones(ends.shape[1]), tuple(ends.astype(np.int32))), (count, count)
    ).tocsr()
    hops = [dijkstra(graph, directed=False, indices=0, unweighted=True)]
    while len(hops) < _LANDMARKS:
        farthest = np.min(hops, axis=0).argmax()
        hops.append(dijkstra(graph, directed=False, indices=farthest, unweighted=True))
    squares = np.transpose(hops) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    found: Array = directions[:, :2] * np.sqrt(sizes[:2])
    # Players with the same hops, such as the leaves of a star, would hide each other.
    return found + np.random.default_rng(0).normal(0, 0.01 * np.ptp(found), found.shape)
