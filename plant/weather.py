"""The faults of a run, drawn a block of steps at a time."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hoplqg import faults as f
from hoplqg.arrays import Array, Ints, Mask, owners
from hoplqg.problem import Problem
from hoplqg.protocol.wire import NO_MEASUREMENT

from .chance import BLOCK, Stream


class Weather:
    """Call :meth:`draw` for each block in turn. Its tables are (step in block, entry, run).

    Attributes
    ----------
    orders
        The fields of ``Orders``, each for all links, end to end.
    sensor_offset, input_offset, input_limit
        For each entry of y or u. A dropout is an infinite offset.
    absent, crashed
        (step in block, player), the same in every run.
    """

    def __init__(
        self,
        faults: Sequence[f.Fault],
        problem: Problem,
        links: list[tuple[int, int]],
        seeds: Sequence[int],
    ) -> None:
        self._faults, self._problem, self._links, self._runs = faults, problem, links, len(seeds)
        # Streams go by kind, so that adding a fault of another kind changes no draw.
        seen: Counter[str] = Counter()
        self._streams = []
        for fault in faults:
            seen[fault.kind] += 1
            self._streams.append(Stream(seeds, f"{fault.kind} {seen[fault.kind]}"))
        self._bad = [np.zeros((len(links), self._runs), bool) for _ in faults]

    def order_index(self, player: int) -> Ints:
        """Return which entries of ``orders`` make up a player's packet."""
        count = len(self._links)
        outgoing = [n for n, (source, _) in enumerate(self._links) if source == player]
        incoming = [n for n, (_, target) in enumerate(self._links) if target == player]
        fields = (outgoing, outgoing, outgoing, incoming)
        return np.array([i * count + n for i, links in enumerate(fields) for n in links], np.intp)

    def draw(self, first: int) -> None:
        problem, runs = self._problem, self._runs
        self._steps = np.arange(first, first + BLOCK)
        self._delay, self._lost, self._garble, self._twice = np.zeros(
            (4, BLOCK, len(self._links), runs)
        )
        self.sensor_offset = np.zeros((BLOCK, sum(problem.outputs), runs))
        self.input_offset = np.zeros((BLOCK, sum(problem.inputs), 1))
        self.input_limit = np.full_like(self.input_offset, np.inf)
        self.absent = np.zeros((BLOCK, problem.players), bool)
        self.crashed = self.absent.copy()
        for index, fault in enumerate(self._faults):
            stop = np.inf if fault.stop is None else fault.stop
            during = (self._steps >= fault.start) & (self._steps < stop)
            if isinstance(fault, f.LinkFault):
                chosen = np.array([fault.link in (None, link) for link in self._links], bool)
                self._strike_links(fault, index, np.outer(during, chosen)[..., None])
            elif isinstance(fault, f.PlayerFault):
                chosen = np.array([fault.player in (None, n + 1) for n in range(problem.players)])
                self._strike_players(fault, index, np.outer(during, chosen)[..., None])
        sources, targets = np.array(self._links, np.intp).reshape(-1, 2).T - 1
        present = ~self.absent[..., None]
        self.orders: Array = np.concatenate(
            [
                np.where(self._lost > 0, f.LOST, self._delay),
                self._garble > 0,
                (1 + (self._twice > 0)) * present[:, targets],
                np.broadcast_to(present[:, sources], self._lost.shape),
            ],
            axis=1,
        )

    def _strike_links(self, fault: f.LinkFault, index: int, struck: Mask) -> None:
        def chance() -> Array:
            return self._streams[index].uniform(len(self._links))

        match fault:
            case f.Loss():
                self._lost += struck & (chance() < fault.probability)
            case f.Burst():
                bad = self._bad_spells(fault, index, chance())
                self._lost += struck & bad & (chance() < fault.probability)
            case f.Outage():
                self._lost += struck
            case f.Delay():
                self._delay += struck * fault.steps
            case f.Jitter():
                self._delay += struck * np.floor(chance() * (fault.steps + 1))
            case f.Duplication():
                self._twice += struck & (chance() < fault.probability)
            case f.Corruption():
                self._garble += struck & (chance() < fault.probability)
            case f.Trace():
                at = (self._steps - fault.start) % len(fault.delays)
                delays = np.array([fault.delays[step] for step in at])[:, None, None]
                self._lost += struck & (delays == f.LOST)
                self._delay += struck * np.maximum(delays, 0)

    def _bad_spells(self, fault: f.Burst, index: int, chances: Array) -> Mask:
        spells = np.empty(chances.shape, bool)
        bad = self._bad[index]
        for step, chance in enumerate(chances):
            bad = spells[step] = np.where(bad, chance >= fault.leave, chance < fault.enter)
        self._bad[index] = bad
        return spells

    def _strike_players(self, fault: f.PlayerFault, index: int, struck: Mask) -> None:
        sensors, actuators = owners(self._problem.outputs), owners(self._problem.inputs)
        match fault:
            case f.SensorDropout():
                dead = self._streams[index].uniform(self._problem.players) < fault.probability
                self.sensor_offset[(struck & dead)[:, sensors]] = NO_MEASUREMENT
            case f.SensorOffset():
                self.sensor_offset += struck[:, sensors] * fault.value
            case f.InputOffset():
                self.input_offset += struck[:, actuators] * fault.value
            case f.Saturation():
                limit = np.where(struck[:, actuators], fault.limit, np.inf)
                self.input_limit = np.minimum(self.input_limit, limit)
            case f.Stall():
                self.absent |= struck[..., 0]
            case f.Crash():
                self.absent |= struck[..., 0]
                self.crashed |= struck[..., 0]
