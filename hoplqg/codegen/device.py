"""All that one player's C is made from: its share and its channels, as flat tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from .. import __version__
from ..arrays import Array, Ints
from ..errors import InputError
from ..laws import interface
from ..laws.local import player as local
from ..laws.setpoints import player as layer
from ..laws.setpoints.actuators import ALIKE
from ..problem import Problem
from ..problem.signals import Signal
from ..protocol.wire import Channel, hold_for
from .text import identifiers, render

LAW = local.Share.law
"""The one law that can be written as C."""

_MOST = 2**15 - 3
"""Indices fit the smallest int that C allows."""


class Entry(NamedTuple):
    """A place in the player's records. The column is a number, "ZERO" or "UNKNOWN"."""

    column: int | str
    age: int

    def __str__(self) -> str:
        return f"{{{self.column}, {self.age}}}"


class Port(NamedTuple):
    """One of the player's own signals."""

    signal: Signal
    identifier: str
    column: int
    rest: float


class Link(NamedTuple):
    """The channel to or from ``peer``, and the entries of its messages."""

    peer: int
    label: str
    delay: int
    entries: list[Entry]
    one_way: bool
    """Whether nothing that this player sends can reach the peer."""

    @property
    def hold(self) -> int:
        return hold_for(self.delay)


class Held(NamedTuple):
    """A set point, and the input for whose limits it gives way; see the layer's ``Share``."""

    paired: Entry
    steps: int
    own_input: int
    lowest: float
    highest: float
    gain: float
    measured: Entry
    pull: float
    fastest: float


@dataclass(frozen=True, eq=False)
class Device:
    """The first of the ``incoming`` and of the ``outgoing`` channels is the plant's."""

    problem: Problem
    number: int
    share: interface.Share
    incoming: Sequence[Channel]
    outgoing: Sequence[Channel]
    repeats: int
    """For how many steps a record is sent again and waited for: the run's option ``window``."""
    single: bool = False
    leash: ClassVar[float] = layer.LEASH
    glide: ClassVar[int] = layer.GLIDE
    alike: ClassVar[float] = ALIKE
    early: ClassVar[int] = 2
    """A message may come this many steps before its own. Clocks that agree differ by under one."""
    late_steps: ClassVar[int] = 3
    """So many late steps in a row, on a one-way link, are put down to the clocks."""

    def __post_init__(self) -> None:
        lengths = [len(link.entries) for link in (*self.links_in, *self.links_out)]
        if max(len(self.columns), self.depth + self.early, len(self.entries), *lengths) > _MOST:
            raise InputError(
                f"The tables of {self.problem.label(self.number)} have over {_MOST:,} entries, "
                "too many for the exported C. Choose a smaller radius, memory or window."
            )

    def sources(self) -> dict[str, bytes]:
        """Return the player's two files by name."""
        return {f"{self.stem}.{end}": self.render(f"player.{end}") for end in "hc"}

    def render(self, template: str, **values: object) -> bytes:
        names = {"p": self.prefix, "P": self.prefix.upper(), "single": self.single}
        return render(template, d=self, version=__version__, **names, **values)

    @property
    def stem(self) -> str:
        """A player with no input still has records to send or to pass on."""
        return f"{'player' if self.inputs else 'relay'}-{self.number}"

    @property
    def prefix(self) -> str:
        return self.stem.replace("-", "")

    @cached_property
    def layer(self) -> layer.Share | None:
        return self.share if isinstance(self.share, layer.Share) else None

    @cached_property
    def law(self) -> local.Share:
        law = self.layer.inner if self.layer else self.share
        assert isinstance(law, local.Share)
        return law

    @cached_property
    def columns(self) -> Ints:
        """The entries of (y, u, r, d) that the player keeps records of."""
        return np.unique(np.concatenate([channel.columns for channel in self.incoming]))

    @cached_property
    def rest(self) -> Array:
        return self.problem.record_at_rest[self.columns]

    @cached_property
    def signals(self) -> list[Signal]:
        """What each column holds."""
        problem = self.problem
        firsts = {kind: int(np.argmax(problem.kinds == kind)) for kind in "yurd"}

        def signal(column: int) -> Signal:
            kind = problem.kinds[column]
            index = column - firsts[kind]
            if kind == "d":
                return problem.disturbances[[*problem.measured][index]].signal
            if kind == "r" and problem.tracking:
                return problem.signal("y", int(problem.tracking.outputs[index]))
            return problem.signal(kind, index)

        return [signal(column) for column in self.columns.tolist()]

    @cached_property
    def kinds(self) -> list[str]:
        """Whether each column is in y, u, r or d."""
        return list(self.problem.kinds[self.columns].tolist())

    @cached_property
    def outputs(self) -> list[Port]:
        return self._own("y")

    @cached_property
    def inputs(self) -> list[Port]:
        return self._own("u")

    @cached_property
    def setpoints(self) -> list[Port]:
        return self._own("r")

    @cached_property
    def disturbances(self) -> list[Port]:
        return self._own("d")

    @property
    def inputs_before(self) -> Array:
        own = self.columns[[port.column for port in self.inputs]]
        return self.problem.input_before[own - sum(self.problem.outputs)]

    @property
    def sensor_delay(self) -> int:
        return self.problem.network.sensor_delay if self.outputs or self.disturbances else 0

    @cached_property
    def links_in(self) -> list[Link]:
        return [self._link(c.source, c) for c in self.incoming if len(c.columns)]

    @cached_property
    def links_out(self) -> list[Link]:
        return [self._link(c.target, c) for c in self.outgoing if len(c.columns)]

    @cached_property
    def entries(self) -> list[tuple[Entry, Entry]]:
        """For each number that the law weighs, the two entries whose difference it is."""
        columns, ages, around = self.law.columns, self.law.ages, self.layer
        if not self.inputs:
            return []
        if not around:
            return [(entry, Entry("ZERO", 0)) for entry in self._entries(columns, ages)]
        which = around.inner_columns.searchsorted(columns)
        plus, minus = (part[:, which] for part in (around.plus, around.minus))
        both = (self._entries(part[0], part[1] + ages) for part in (plus, minus))
        return list(zip(*both, strict=True))

    @property
    def triangle(self) -> Array:
        """The lower half of the precision matrix, which the gains hold in single precision."""
        return self.law.precision[np.tril_indices(len(self.entries))]

    @cached_property
    def kept(self) -> list[Entry]:
        return self._entries(*self.layer.kept) if self.layer else []

    @cached_property
    def held(self) -> list[Held]:
        return [self._held(n) for n in range(len(self.setpoints))]

    @cached_property
    def depth(self) -> int:
        """How many steps of records the player keeps."""
        read = [entry for pair in self.entries for entry in pair]
        read += [entry for link in self.links_out for entry in link.entries]
        ages = [entry.age for entry in read] + [h.paired.age + h.steps - 1 for h in self.held]
        return 1 + max(1, self.sensor_delay, *ages)

    @cached_property
    def footprint(self) -> dict[str, int]:
        """The bytes of the state, and about those of the constant tables."""
        real, n, q = 4 if self.single else 8, len(self.entries), len(self.inputs)
        width, half = max(len(self.columns), 1), n * (n + 1) // 2
        reals = (self.depth + self.early) * width + 8 * q + 3 * len(self.setpoints) + 2 * n + half
        reals += sum(link.hold * len(link.entries) for link in self.links_out)
        state = 8 * (1 + sum(link.hold for link in self.links_out)) + real * reals + 3 * n
        state += 7 + q + len(self.setpoints)
        state += 32 * sum(link.peer > 0 for link in self.links_in)
        layouts = sum(4 * len(link.entries) + 24 for link in (*self.links_in, *self.links_out))
        weights = (2 if self.law.watched.size else 1) * q * n
        schedule = self.layer.targets.size * (8 + real) if self.layer else 0
        if self.layer and self.layer.slopes is not None:
            schedule += real * self.layer.slopes.size
        tables = real * (weights + n + width) + 4 * half + 8 * n + 2 * self.law.watched.size
        return {"state_bytes": -(-state // 8) * 8, "table_bytes": tables + layouts + schedule}

    def _own(self, kind: str) -> list[Port]:
        own = np.flatnonzero(self.problem.origins[self.columns] == self.number - 1).tolist()
        own = [column for column in own if self.kinds[column] == kind]
        names = identifiers(self.signals[column].name for column in own)
        pairs = zip(own, names, strict=True)
        return [Port(self.signals[c], name, c, float(self.rest[c])) for c, name in pairs]

    def _link(self, peer: int, channel: Channel) -> Link:
        label = self.problem.label(peer) if peer else "the plant"
        entries = self._entries(channel.columns, channel.ages)
        return Link(
            peer, label, int(channel.delay), entries, bool(peer) and not self._reaches(peer)
        )

    def _reaches(self, peer: int) -> bool:
        targets = [channel.target for channel in self.outgoing if len(channel.columns)]
        if not targets or peer in targets:
            return bool(targets)
        return peer - 1 in self.problem.network.delays_from(self.number - 1)

    def _entries(self, columns: Ints, ages: Ints) -> list[Entry]:
        announced = {port.column for port in self.setpoints}

        def entry(column: int, place: int, age: int) -> Entry:
            if column == layer.ZERO or age < 0:
                return Entry("ZERO" if column == layer.ZERO else "UNKNOWN", 0)
            # Until the player has decided, its set points stand as last announced.
            return Entry(place, max(age, 1) if place in announced else age)

        places = self.columns.searchsorted(columns)
        return list(map(entry, columns.tolist(), places.tolist(), ages.tolist()))

    def _held(self, n: int) -> Held:
        around, problem = self.layer, self.problem
        assert around and problem.tracking
        (paired, *_, oldest) = self._entries(*around.paired[:, n, [0, -1]])
        [measured] = self._entries(*around.measured[:, [n]])
        j = problem.tracking.inputs[around.announced[n] - np.argmax(problem.kinds == "r")]
        own = (around.inputs - sum(problem.outputs)).tolist()
        lowest, highest = -np.inf, np.inf
        if paired.column != "ZERO":
            lowest, highest = (float(limit[j]) for limit in problem.input_range)
        return Held(
            paired=paired,
            steps=oldest.age - paired.age + 1,
            own_input=own.index(j) if j in own else -1,
            lowest=lowest,
            highest=highest,
            gain=float(around.gain[n]),
            measured=measured,
            pull=float(around.pull[n]),
            fastest=np.inf if around.fastest is None else float(around.fastest[n]),
        )
