"""Impulse responses of a sparse loop, for many probes at once.

With z = [y; u; x], a plant under a local law is one recursion, z(t) = Σ_a F_a z(t - a) + drive(t).
F_0 leads only from x to y and from y to u, so a step finds x, y and u in turn. The adjoint is the
same recursion, transposed and run backwards in time.

A response comes in legs: arrays (step, signal, probe), each of which begins with the ``past`` steps
that the recursion still reads.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, Ints
from ..sparse import Sparse
from .windows import Windows

T = TypeVar("T")

THREADED_WORK = 2e6
"""From this much work a step on, a second thread pays."""

_SHORTEST_LEG = 6
_CACHED_NUMBERS = 2**17
"""About what a processor's cache holds. Legs and batches of players are kept to this size."""


class Spares:
    """Legs that are done with. Asking the system for new memory would take a third of the time."""

    def __init__(self) -> None:
        self._legs: defaultdict[Any, list[Array]] = defaultdict(list)

    def take(self, shape: tuple[int, ...], precision: Any) -> Array:
        try:
            return self._legs[shape, precision].pop()
        except IndexError:
            return np.empty(shape, precision)

    def give(self, legs: list[Array]) -> None:
        for leg in legs:
            self._legs[leg.shape, leg.dtype].append(leg)


@dataclass(frozen=True, eq=False)
class Recursion:
    """The rows of F for x, y and u, in the order of a step, over ``past`` steps and the present."""

    past: int
    size: int
    stages: list[tuple[slice, Sparse]]

    @classmethod
    def of(
        cls, values: Array, rows: Ints, columns: Ints, ages: Ints, past: int, parts: Sequence[slice]
    ) -> "Recursion":
        """Return the recursion with the entries F_age[row, column] = value."""
        from scipy.sparse import csr_array

        size = max(part.stop for part in parts)
        F = csr_array((values, (rows, (past - ages) * size + columns)), (size, (past + 1) * size))
        return cls(past, size, [(part, F[part]) for part in parts])

    def work(self, probes: int) -> float:
        return step_work(sum(F.nnz for _, F in self.stages), self.size, probes)

    def extend(
        self, before: Array, steps: int, drive: Iterable[Array] = (), spares: Spares | None = None
    ) -> Array:
        """Return the leg that follows another, which it overwrites unless given ``spares``.

        The drive may end early.
        """
        shape = (self.past + steps, *before.shape[1:])
        if spares:
            leg = spares.take(shape, before.dtype)
        else:
            leg = before if before.shape == shape else np.empty(shape, before.dtype)
        leg[: self.past] = before[-self.past :]
        drive = iter(drive)
        for t in range(self.past, len(leg)):
            window, push = leg[t - self.past : t + 1].reshape(-1, leg.shape[2]), next(drive, None)
            for part, F in self.stages:
                if push is None:
                    leg[t, part] = F @ window
                else:
                    np.add(F @ window, push[part], out=leg[t, part])
        return leg

    def respond(self, kicks: Array, spares: Spares | None = None) -> Iterator[Array]:
        """Yield the legs of the response to kicks at step 0, without end, as ``extend`` does."""
        leg, drive, done = np.zeros((self.past, *kicks.shape), kicks.dtype), [kicks], 0
        while True:
            steps = max(_SHORTEST_LEG, self.past, min(done // 4, _CACHED_NUMBERS // kicks.size))
            leg = self.extend(leg, steps, drive, spares)
            drive, done = [], done + steps
            yield leg


def step_work(entries: int, size: int, probes: int) -> float:
    """Return about how many multiplications the time of one step is worth."""
    return (entries + 4 * size) * (probes + 12) + 2e5


class Tally:
    """The cost and the size of a response, summed leg by leg."""

    def __init__(self, Q: Sparse) -> None:
        self._Q = Q
        self.costs: list[float] = []
        """zᵀQ z at each step."""
        self.sizes = np.zeros(Q.shape[0])
        """Each signal's energy."""
        self.left = 1.0
        """The largest share of its energy that any signal spent in a step, of late.

        Each is judged against itself, so units do not matter, and a pulse in a delay line counts
        although it costs nothing yet.
        """
        self._diagonal = Q.diagonal() if Q.nnz == np.count_nonzero(Q.diagonal()) else None

    def add(self, leg: Array, past: int) -> None:
        squares = np.einsum("tsp,tsp->ts", leg[past:], leg[past:]).astype(float)
        if self._diagonal is None:
            self.costs += [np.vecdot(z, self._Q @ z).sum(dtype=float) for z in leg[past:]]
        else:
            self.costs += list(squares @ self._diagonal)
        self.sizes += squares.sum(axis=0)
        self.left = (squares[-past - 1 :].mean(axis=0) / np.maximum(self.sizes, 1e-300)).max()


def lagged(leg: Array, past: int) -> Array:
    """Return an array whose [signal, age] is that signal, so late, for all steps and probes."""
    steps, size, probes = leg.shape
    # Moving each step's probes as one item is several times faster than number by number.
    item: Any = np.dtype((np.void, probes * leg.itemsize))
    by_signal = np.ascontiguousarray(leg.view(item)[:, :, 0].T).view(leg.dtype).reshape(size, -1)
    return sliding_window_view(by_signal, (steps - past) * probes, axis=1)[:, ::-probes]


def read_windows(windows: Windows, leg: Array, past: int) -> Iterator[tuple[int, slice, Array]]:
    """Yield a group's number, some of its players, and their φ_i at all steps and probes."""
    records = lagged(leg[:, : windows.width], past)
    for number, group in enumerate(windows.groups):
        columns, ages = windows.columns[group.entries], windows.ages[group.entries]
        batch = max(1, _CACHED_NUMBERS // (ages.shape[1] * records.shape[2]))
        for some in (slice(start, start + batch) for start in range(0, len(ages), batch)):
            yield number, some, records[columns[some], ages[some]]


def each(job: Callable[[Any], T], items: Sequence[Any], threaded: bool) -> list[T]:
    """Return the job's result for each item. Overflow is silent: it makes a cost infinite."""
    job = np.errstate(all="ignore")(job)
    if not threaded:
        return [job(item) for item in items]
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(job, items))
