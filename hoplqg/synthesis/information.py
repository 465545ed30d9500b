"""Which measurements a player can act on, given how fast inputs spread through the plant."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Ints, Mask, owners
from ..problem import Problem
from ..problem.network import Link, Network

_LINKS_NAMED = 4


def _min_plus(left: Array | Ints, right: Array | Ints) -> Array:
    """Return min over m of left[i, m] + right[m, j]."""
    return np.array([(row[:, None] + right).min(axis=0) for row in left], dtype=float)


def signalled_lag(problem: Problem) -> Array:
    """Return the age of the newest y_j that can bear on player i, by links or through the plant.

    It is inf where none can. News travels on one graph of players and states: over a link in its
    delay, through B or A in a step, and through C in the sensor delay.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    players, late = problem.players, float(problem.network.sensor_delay)
    (moved, inputs), (later, earlier), (outputs, seen) = map(
        np.nonzero, (problem.B, problem.A, problem.C)
    )
    edges = [
        np.array([(i - 1, j - 1, delay) for i, j, delay in problem.network.links], float),
        np.c_[owners(problem.inputs)[inputs], players + moved, np.ones(len(moved))],
        np.c_[players + earlier, players + later, np.ones(len(later))],
        np.c_[players + seen, owners(problem.outputs)[outputs], np.full(len(seen), late)],
    ]
    *ends, delays = np.unique(np.vstack([each.reshape(-1, 3) for each in edges]), axis=0).T
    nodes = players + len(problem.A)
    graph = csr_array((delays, np.array(ends, np.int32)), shape=(nodes, nodes))
    return np.asarray(dijkstra(graph, indices=range(players))[:, :players].T + late)


class Information:
    """The timing of one plant against any network. Index i is player i + 1.

    Attributes
    ----------
    reach
        ``reach[j, l]``: the least t at which C A^(t-1) B can carry an input of l to a
        measurement of j, judged by which entries are nonzero; inf if there is none.
    matters
        ``matters[i, j]``: whether i has an actuator and j a sensor.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.matters: Mask = np.outer(problem.inputs, problem.outputs) > 0
        players = np.eye(problem.players)
        spreads = (problem.A != 0) + np.eye(len(problem.A))
        senses = players[:, owners(problem.outputs)] @ (problem.C != 0)
        moved = (problem.B != 0) @ players[owners(problem.inputs)] > 0
        self.reach: Array = np.full_like(players, np.inf)
        for t in range(1, len(problem.A) + 1):
            self.reach[(senses @ moved > 0) & np.isinf(self.reach)] = t
            before, moved = moved, spreads @ moved > 0
            if (moved == before).all():
                break

    def usable(self, network: Network) -> Ints:
        """Return the lags at which a player also knows every input behind the measurement."""
        explained = -_min_plus(-network.hop, self.reach.T)
        waits = self.matters & (explained > network.lag)
        return np.where(waits, explained, network.lag).astype(np.intp)

    def relaxed(self, network: Network) -> Ints:
        """Return the lags if players learned all that others could signal through the plant.

        That information is partially nested, so its optimum bounds every controller from below.
        """
        return signalled_lag(replace(self._problem, network=network)).astype(np.intp)

    def remedy(self, network: Network) -> list[Link]:
        """Return links that together would keep up with the dynamics."""
        acts = np.array(self._problem.inputs)[:, None] > 0
        needed: dict[tuple[int, int], Link] = {}
        while True:
            felt = _min_plus(network.lag, self.reach)
            late = acts & (network.hop > felt)
            if not late.any():
                return sorted(needed.values())
            # The most urgent first, since those links also shorten the longer paths.
            delay = int(felt[late].min())
            for target, source in (np.argwhere(late & (felt == delay)) + 1).tolist():
                needed[source, target] = Link(source, target, delay)
            links = {link[:2]: link for link in network.links} | needed
            network = replace(network, links=tuple(links.values()))

    def outrun_note(self, network: Network) -> str:
        """Say which links are too slow or missing, and what delay would do."""
        delays = {link[:2]: link.delay for link in network.links}
        label, needed = self._problem.label, self.remedy(network)
        faults = [
            f"the link {link} from {label(link.source)} to {label(link.target)} "
            + (f"is too slow at {delays[link[:2]]} steps" if link[:2] in delays else "is missing")
            + f" (a delay of {link.delay} would do)"
            for link in needed[:_LINKS_NAMED]
        ]
        if len(needed) > _LINKS_NAMED:
            faults.append(f"and {len(needed) - _LINKS_NAMED} more like these")
        return (
            f"The dynamics outrun the links: {'; '.join(faults)}. The controller works and its "
            "cost is exact, but another one may come closer to the lower bound."
        )
