"""All that one player is told."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hoplqg.arrays import Array, Ints, shares
from hoplqg.laws.interface import Share
from hoplqg.problem import Problem
from hoplqg.problem.network import NEVER, Network
from hoplqg.problem.schedules import Schedule, schedule
from hoplqg.problem.stored import Stored
from hoplqg.problem.usercode import UserCode
from hoplqg.protocol.wire import Channel


@dataclass(frozen=True, eq=False)
class Briefing:
    """What a policy is told besides its records, in the user's own values.

    Attributes
    ----------
    output_names, input_names
        Of all the players' signals, with their units.
    output_ages, input_ages
        For each player, the age of its newest record here without faults, or NEVER. The rest is
        the player's own.
    starts, targets, slopes
        The ``Schedule`` of the outputs' set points.
    held
        Which of the outputs are held, and so have their set points announced.
    disturbances
        The column of the records that holds each measured disturbance, by name.
    """

    output_names: list[str]
    input_names: list[str]
    output_ages: list[int]
    input_ages: list[int]
    u_rest: Array
    u_min: Array
    u_max: Array
    starts: Ints
    targets: Array
    held: Ints
    slopes: Array | None = None
    disturbances: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, network: Network, player: int) -> "Briefing":
        y, u = (shares(sizes)[player - 1] for sizes in (problem.outputs, problem.inputs))
        outputs = np.arange(y.start, y.stop)
        held = problem.tracking.outputs if problem.tracking else outputs[:0]
        u_min, u_max = problem.input_range
        targets = schedule(problem.setpoints, outputs, problem.point("y"))
        delays = [network.heard[player - 1].get(other, NEVER) for other in range(problem.players)]
        names = [problem.disturbances[index].signal.name for index in problem.measured]
        return cls(
            [str(problem.signal("y", i)) for i in range(sum(problem.outputs))],
            [str(problem.signal("u", j)) for j in range(sum(problem.inputs))],
            [min(delay + network.sensor_delay, NEVER) for delay in delays],
            [max(delay, 1) for delay in delays],
            problem.point("u")[u],
            u_min[u],
            u_max[u],
            targets.starts,
            targets.values,
            np.flatnonzero(np.isin(outputs, held)),
            targets.slopes,
            dict(zip(names, np.flatnonzero(problem.kinds == "d").tolist(), strict=True)),
        )

    def setpoint(self, step: int) -> Array:
        return Schedule(self.starts, self.targets, self.slopes).at(step).copy()


@dataclass(frozen=True)
class Library:
    """A player's exported C, as the launcher built it for this run."""

    path: str
    prefix: str
    state_bytes: int


@dataclass(frozen=True, eq=False)
class PlayerSpec(Stored):
    """It holds no seed and nothing about faults."""

    number: int
    label: str
    names: Sequence[str]
    inputs: Sequence[int]
    outputs: Sequence[int]
    oldest: int
    """The greatest age at which a record first comes here, without faults."""
    sample_time: float | None
    steps: int
    window: int
    """How many steps a record is sent again and waited for; 1 where nothing can be lost."""
    gains: Share
    incoming: list[Channel]
    """The plant's channel, then the links."""
    outgoing: list[Channel]
    policy: UserCode | None
    briefing: Briefing | None = None
    """Given with a policy."""
    library: Library | None = None
    """Given in a compiled run."""
