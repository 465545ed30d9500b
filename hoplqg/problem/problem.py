"""A control problem as checked, plain data."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Ints, Mask, owners
from ..errors import InputError, suggestion
from ..sparse import sparse
from .checks import truth
from .model import DeadTime, Disturbance, Load, Model, SparseMatrices, Variant
from .network import Network, player_number
from .options import Options, option, whole
from .schedules import Schedule, schedule, summed
from .signals import KINDS, TIME_UNITS, Limits, SetPoint, Signal, Tracking
from .storage import digest
from .stored import Stored
from .usercode import UserCode

Horizon: TypeAlias = int | Literal["inf"]


@dataclass(frozen=True)
class Design(Options):
    """Which law to design. Each is a keyword, a flag and a key of the table ``[design]``."""

    law: str | None = option(
        None,
        "best takes the exact law where it is optimal, and otherwise the cheaper. It is the "
        "command line's default; Python's is the exact law wherever that can do the job.",
        "best|exact|local",
    )
    radius: int | None = option(
        None,
        "How many links away the local law listens; by default grown until more gains little.",
        "R",
        whole(0, 10_000),
    )
    memory: int | None = option(
        None,
        "How many steps the local law looks back; by default grown like the radius.",
        "M",
        whole(1, 1000),
    )
    margin: int = option(
        0, "Design for links this many steps slower than stated.", "S", whole(0, 200)
    )
    punctual: bool = option(
        False, "Tune the local law only for records that come on time.", None, truth
    )

    def chosen(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        return {key: value for key, value in vars(self).items() if value != getattr(Design, key)}


@dataclass(frozen=True, eq=False)
class Problem(Stored):
    """Minimize E[Σ (xᵀQxx x + 2 xᵀQxu u + uᵀQuu u) + x(N)ᵀQ0 x(N)] over a network.

    Make one with ``build_problem`` or ``load_problem``, which check it. The matrices are numpy
    arrays. Past 1000 players, or 2000 states, inputs or outputs, they are all
    ``scipy.sparse.csr_array``.

    Attributes
    ----------
    A, B, C, W, V, P0
        The design model, in discrete time and apart from any dead time.
    Qxx, Qxu, Quu, Q0
        The weights of one step, and of the last state.
    states, inputs, outputs
        Each player's share of x, u and y.
    network
        The links and their delays.
    horizon
        N, or "inf".
    name, names
        What output calls the problem and its players. ``names`` is empty if they have none.
    sample_time, time_unit
        The length of a step, or None; and its unit, which is "s", "min" or "h".
    true_plant, x0, loads, plant_class, policies
        What shapes a run, and is not known to the design.
    tracking
        The held ``outputs``, the ``inputs`` that hold them, both counted from 0, and the ``drift``.
        None if no output is held.
    variants
        The other plants that the controller must serve, each with a ``name`` and a ``model``.
    """

    A: Array
    B: Array
    C: Array
    W: Array
    V: Array
    P0: Array
    Qxx: Array
    Qxu: Array
    Quu: Array
    Q0: Array
    states: tuple[int, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    network: Network
    horizon: Horizon = "inf"
    name: str = "problem"
    names: tuple[str, ...] = ()
    sample_time: float | None = None
    true_plant: Model | None = None
    """What the plant integrates, where that differs from the design model."""
    x0: Array | None = None
    """The mean of the plant's first state. The controller is not told."""
    loads: tuple[Load, ...] = ()
    plant_class: UserCode | None = None
    policies: dict[int, UserCode] = field(default_factory=dict)
    """Users' policies, by player number."""
    design: Design = field(default_factory=Design)
    signals: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The names that are given, under "x", "u" and "y"; see :meth:`signal`."""
    operating_point: dict[str, Array] = field(default_factory=dict)
    """Likewise the values from which the model deviates; see :meth:`point`."""
    string: tuple[int, ...] = ()
    """States, counted from 0, between which a run measures the gain from each to the next."""
    dead_time: DeadTime | None = None
    true_dead_time: DeadTime | None = None
    """That of the plant that a run integrates."""
    limits: Limits | None = None
    tracking: Tracking | None = None
    setpoints: tuple[SetPoint, ...] = ()
    aliasing: str | None = None
    """Says how the sample time hides a mode of a continuous plant, if it does."""
    rare_noise: Array | None = None
    """The covariance of events in w that a law should meet well, though they add no cost."""
    variants: tuple[Variant, ...] = ()
    continuous: Model | None = None
    """Beside variants, the model before it was sampled. The plants between them follow from it."""
    hold: Array | None = field(default=None, compare=False)
    """What a load that is stated in a file adds to x(k+1), and to the states of the dead time."""
    time_unit: str = "s"
    safe: dict[str, Array] = field(default_factory=dict)
    """The least and the most that are safe, as two rows, under "x" and "y" if they have any."""
    Qdu: Array | None = None
    """The weight of u(k) - u(k-1), if it has one."""
    u0: Array | None = None
    """The inputs under which the plant has been steady before step 0, if it starts that way."""
    disturbances: tuple[Disturbance, ...] = ()

    @property
    def players(self) -> int:
        """How many players there are."""
        return len(self.states)

    @property
    def sample_seconds(self) -> float | None:
        """The sample time in seconds."""
        return self.sample_time and self.sample_time * TIME_UNITS[self.time_unit]

    @cached_property
    def sparse(self) -> SparseMatrices:
        """The matrices as ``scipy.sparse.csr_array``, whatever the size of the problem."""
        return SparseMatrices(*(sparse(getattr(self, name)) for name in SparseMatrices._fields))

    @property
    def model(self) -> Model:
        """The design model, apart from any dead time."""
        return Model(self.A, self.B, self.C, self.W, self.V)

    @property
    def plant(self) -> Model:
        """The linear plant that a run integrates, apart from any dead time."""
        return self.true_plant or self.model

    @property
    def delayed_plant(self) -> Model:
        """That plant with the states of its dead time."""
        return self.true_dead_time.model if self.true_dead_time else self.plant

    @property
    def weight(self) -> Array:
        """The weight of [x; u] in one step's cost."""
        return np.block([[self.Qxx, self.Qxu], [self.Qxu.T, self.Quu]])

    @property
    def _held(self) -> Ints:
        return self.tracking.outputs if self.tracking else np.zeros(0, np.intp)

    @cached_property
    def announced(self) -> tuple[int, ...]:
        """Each player's share of r: the set points, which are announced beside the inputs."""
        return tuple(np.bincount(owners(self.outputs)[self._held], minlength=self.players).tolist())

    @cached_property
    def measured(self) -> dict[int, int]:
        """The entries of d: the index of each disturbance that is measured, and of its player."""
        return {n: each.player - 1 for n, each in enumerate(self.disturbances) if each.player}

    @cached_property
    def origins(self) -> Ints:
        """For each entry of a record (y, u, r, d), the index of the player whose it is."""
        parts = [owners(part) for part in (self.outputs, self.inputs, self.announced)]
        return np.concatenate([*parts, np.array([*self.measured.values()], np.intp)])

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        """Likewise its letter."""
        sizes = sum(self.outputs), sum(self.inputs), len(self._held), len(self.measured)
        return np.repeat([*"yurd"], sizes)

    @cached_property
    def is_sensed(self) -> Mask:
        """Likewise whether a sensor reads it. The others are the players' own decisions."""
        return np.isin(self.kinds, ["y", "d"])

    @property
    def record_at_rest(self) -> Array:
        """The record (y, u, r, d) at the operating point."""
        y, d = self.point("y"), np.zeros(len(self.measured))
        return np.concatenate([y, self.point("u"), y[self._held], d])

    @property
    def input_range(self) -> tuple[Array, Array]:
        """The least and the most of each input, infinite where it has no limit."""
        unlimited = np.full(sum(self.inputs), np.inf)
        return (self.limits.u_min, self.limits.u_max) if self.limits else (-unlimited, unlimited)

    @property
    def du_max(self) -> Array | None:
        """The most that each input may move in a step; None if all may jump."""
        return self.limits.du_max if self.limits else None

    @property
    def input_before(self) -> Array:
        """The inputs before step 0."""
        return self.point("u") if self.u0 is None else self.u0

    def signal(self, kind: str, index: int) -> Signal:
        """Return the name and unit of an entry of "x", "u" or "y", counted from 0."""
        named = self.signals.get(kind)
        return Signal.parse(named[index]) if named else Signal(f"{kind}{index + 1}")

    def point(self, kind: str) -> Array:
        """Return "x", "u" or "y" at the operating point."""
        return self.operating_point.get(kind, np.zeros(sum(getattr(self, KINDS[kind]))))

    def setpoints_at(self, steps: Ints) -> Array:
        """Return a row of set points for each of these steps; NaN for outputs that are not held."""
        rows = np.full((len(steps), sum(self.outputs)), np.nan)
        rows[:, self._held] = self.targets_at(steps)
        return rows

    def targets_at(self, steps: Ints) -> Array:
        """Return for each of these steps what r would be if no limit stood in the way."""
        return self.setpoint_schedule.at(steps)

    def with_setpoints(self, added: Iterable[SetPoint]) -> "Problem":
        """Return this problem with more set points. Each replaces any of its output and step."""
        found = {(each.output, each.start): each for each in (*self.setpoints, *added)}
        return replace(self, setpoints=tuple(found.values()))

    @cached_property
    def setpoint_schedule(self) -> Schedule:
        """The set points of the held outputs."""
        return schedule(self.setpoints, self._held, self.point("y"))

    @cached_property
    def load_schedule(self) -> tuple[Schedule, Array]:
        """Factors, and the rows that they multiply: the loads are ``factors.at(k) @ rows``.

        The rows span x and the states of the plant's dead time. There are as few as can be.
        """
        loads = [load for load in self.loads if load.disturbance is None]
        for load in self.loads:
            if load.disturbance is not None:
                loads += self.disturbances[load.disturbance].pushes(load, self.u0 is not None)
        values = np.zeros((len(loads), self.delayed_plant.A.shape[0]))
        for row, load in zip(values, loads, strict=True):
            value = load.value if load.sensed is None else np.append(load.value, load.sensed)
            row[: len(value)] = value
        unit = np.eye(min(values.shape))
        weights, rows = (unit, values) if len(unit) == len(values) else (values, unit)
        return summed(loads, weights), rows

    @cached_property
    def disturbance_schedule(self) -> Schedule:
        """The value of each disturbance."""
        loads = [load for load in self.loads if load.disturbance is not None]
        values = np.zeros((len(loads), len(self.disturbances)))
        for row, load in zip(values, loads, strict=True):
            row[load.disturbance] = load.value[0]
        return summed(loads, values)

    def label(self, player: int) -> str:
        """Return how messages call a player, numbered from 1."""
        return f"player {player} ({self.names[player - 1]})" if self.names else f"player {player}"

    def first_sentences(self, message: str, count: int = 1) -> str:
        """Return the start of a message about this problem. A dot in a name ends no sentence."""
        signals = [Signal.parse(each).name for kind in self.signals.values() for each in kind]
        dotted = [re.escape(name) for name in (self.name, *self.names, *signals) if "." in name]
        found = re.finditer("|".join([*sorted(dotted, key=len, reverse=True), r"(\. )"]), message)
        ends = [*(match.start() for match in found if match[1]), len(message)]
        return message[: ends[:count][-1]].rstrip(".") + "."

    def number(self, player: int | str) -> int:
        """Return the number of the player with this name or number."""
        return player_number(player, self.names, self.players)

    def with_horizon(self, horizon: Horizon | str | float | None) -> "Problem":
        """Return this problem over another horizon; None keeps its own."""
        if horizon is None:
            return self
        if horizon in ("inf", np.inf):
            return replace(self, horizon="inf")
        if isinstance(horizon, bool) or not str(horizon).isdecimal() or int(horizon) < 1:
            raise InputError(f'The horizon must be 1 or more steps, or "inf"; found {horizon!r}.')
        return replace(self, horizon=int(horizon))

    def with_design(self, **choices: Any) -> "Problem":
        """Return this problem with other options of ``Design``; None keeps its own."""
        choices = {name: value for name, value in choices.items() if value is not None}
        # A radius and a memory that the file gives to the local law do not bind the exact one.
        design = Design(margin=self.design.margin) if choices.get("law") == "exact" else self.design
        return replace(self, design=replace(design, **choices)) if choices else self

    def with_variant(self, variant: Variant | str | None) -> "Problem":
        """Return this problem with a variant, or the one of this name, as its true plant."""
        if variant is None:
            return self
        if not isinstance(variant, Variant):
            named = {each.name: each for each in self.variants}
            if variant not in named:
                remedy = "Give some with [[variant]] or [uncertainty]."
                remedy = suggestion(variant, named) if named else remedy
                raise InputError(f"{self.name} has no variant {variant!r:.120}. {remedy}")
            variant = named[variant]
        return replace(
            self,
            true_plant=variant.model,
            true_dead_time=variant.dead_time,
            loads=variant.loads,
            hold=variant.hold,
            disturbances=self.disturbances_on(variant),
            plant_class=None,
        )

    def disturbances_on(self, variant: Variant) -> tuple[Disturbance, ...]:
        """Return the disturbances, with a variant's effects as the true ones if it has its own."""
        pairs = zip(self.disturbances, variant.effects, strict=False)
        return tuple(replace(each, true_effect=own) for each, own in pairs) or self.disturbances

    def fingerprint(self) -> str:
        """Return a digest of everything that the gains depend on, apart from the horizon."""
        links = sorted([int(n) for n in link] for link in self.network.links)
        shape = (self.states, self.inputs, self.outputs, links, self.network.sensor_delay)
        matrices = [getattr(self, name) for name in SparseMatrices._fields]
        if self.dead_time:
            matrices += [self.dead_time.carries, *vars(self.dead_time.model).values()]
        if self.tracking:
            matrices += vars(self.tracking).values()
        if self.Qdu is not None:
            matrices.append(self.Qdu)
        for index, player in self.measured.items():
            matrices += [np.array([player]), self.disturbances[index].effect]
        return digest(repr(shape), matrices)


def require_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a Problem from build_problem or load_problem; found {problem!r:.80}."
        )
    return problem
