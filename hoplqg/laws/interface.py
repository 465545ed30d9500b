"""What a law must provide, and all that the runtime knows of one.

    problem ──Designer──▶ Controller ──share──▶ Share ──start──▶ Law ──decide──▶ u_i(k)

The last two live in a player's process, so their modules import numpy but not scipy.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from ..arrays import Array, Ints
from ..errors import InputError
from ..problem import Design, Horizon, Problem, storage
from ..problem.network import Network
from ..problem.records import InformationSet, KnownBy
from ..problem.stored import Stored
from . import part_of

if TYPE_CHECKING:  # A player has no use for the loop.
    from ..loop.law import Ages, LinearLaw

Progress: TypeAlias = Callable[[int, int], object]
"""Called now and then with how much is done, and how much there is in all."""

Applied: TypeAlias = Callable[[int, Array, Ints], Array]
"""From a step, the inputs asked for after it as (steps, inputs, runs), and those runs' indices,
to the inputs that will be applied. It reads no record newer than that step."""


class Law(ABC):
    """One player's rule at work: records in, an input out.

    Besides records, a law may pass its neighbours a *memo*, whose meaning is its own business.
    """

    @abstractmethod
    def decide(self) -> Array:
        """Return the input at the information set's step. Entries that are not finite are gaps."""

    def observe(self) -> None:
        """Keep up with the records at a step at which something else decides."""
        return

    def expect(self, applied: Applied) -> None:
        """Learn what the actuators will make of inputs, if they have limits."""
        return

    def aim(self, targets: Array) -> None:
        """From now on take these for the player's true set points, in place of its schedule."""
        return

    def memo(self) -> Array | None:
        """Return what to pass on at this step's tick, if anything."""
        return None

    def read(self, memos: list[Array]) -> None:
        """Take the neighbours' memos, just before deciding."""
        return


@dataclass(frozen=True, eq=False)
class Share(Stored, ABC):
    """One player's part of a controller, as plain data and arrays."""

    _tag = "law"
    law: ClassVar[str]

    @property
    @abstractmethod
    def span(self) -> int:
        """The age of the oldest record that the law reads."""

    @property
    def scratch(self) -> int:
        """How many numbers of its own the law keeps beside each step's records."""
        return 0

    @abstractmethod
    def start(self, records: InformationSet) -> Law:
        """Return the law, reading from this information set."""

    @classmethod
    def _tagged(cls, tag: Any) -> Any:
        return part_of(tag or "exact", "Share")  # Format 1 had the exact law alone.


class Controller(Stored, ABC):
    """The result of a synthesis: the players' gains, and what they cost.

    Each law has a subclass, a frozen dataclass that adds its gains.

    Attributes
    ----------
    law
        "exact" or "local".
    pattern, horizon
        What the gains were designed for.
    cost_per_step
        The expected cost of these gains on the design model.
    cost_error
        A bound on the relative error of that cost where it is estimated, and otherwise 0.
    lower_bound_per_step
        No controller with this information costs less. None if no bound was computed.
    optimal
        Whether the cost and the bound are certified to agree to 1e-6.
    notes
        What the user should know, such as why the result is not optimal.
    warnings
        Sentences on what makes the design unsafe or poor, each with its remedy.
    network
        The channels that the pattern implies, and how far the law needs records to travel.
    design
        The options that were asked for: the law, its size, the margin and so on.
    """

    _tag = "law"
    law: ClassVar[str]
    has_constant_gains: ClassVar[bool] = False
    """Whether its gains are the stationary ones, whatever the horizon."""
    pattern: str
    horizon: Horizon
    cost_per_step: float
    lower_bound_per_step: float | None
    optimal: bool
    notes: tuple[str, ...]
    network: Network
    fingerprint: str
    cost_error: float = 0.0
    design: Design = Design()
    warnings: tuple[str, ...] = ()

    def __new__(cls, *_: Any, **__: Any) -> Self:
        """Called by its own name, this class makes the exact law's controller."""
        controller: Self = super().__new__(
            part_of("exact", "Controller") if cls is Controller else cls
        )
        return controller

    @abstractmethod
    def share(self, problem: Problem, player: int, window: int = 1, faults: bool = False) -> Share:
        """Return a player's part, for a run that waits ``window`` steps for a late record."""

    @abstractmethod
    def linear(self, problem: Problem, ages: "Ages") -> "LinearLaw":
        """Return what the players do if they have entry c of (y, u) at the age ``ages[i, c]``."""

    def joint_share(self, problem: Problem, known: KnownBy | None = None) -> Share | None:
        """Return the part of one player who stands for all, if the law has a quick form of that.

        It is given every record, and must answer as the players would with those that are ``known``
        to each. None means that all come on time.
        """
        return None

    @property
    def memo_size(self) -> int | None:
        """How many numbers a memo has; None if the law sends none."""
        return None

    def leak_in(self, memo: Array, step: int) -> str | None:
        """Describe a memo if it tells its receiver at this step something too early.

        A log may keep no more of the memo than its label, the first two numbers.
        """
        return None

    def summary(self) -> dict[str, Any]:
        """Return the object that ``synth --json`` prints."""
        keys = "pattern", "horizon", "cost_per_step", "cost_error", "lower_bound_per_step"
        remarks = "optimal", "notes", "warnings"
        return self.choices() | {key: getattr(self, key) for key in (*keys, *remarks)}

    def choices(self) -> dict[str, Any]:
        """Return the law's name, and any other choices that would design it again."""
        margin = self.design.margin  # Every law heeds it.
        return {"law": self.law} | ({"margin": margin} if margin else {})

    def require_made_for(self, problem: Problem) -> None:
        if self.fingerprint != problem.fingerprint():
            raise InputError(
                f"These gains were made for another problem than {problem.name}: the model, the "
                "cost or the network differs. Make new ones with `hoplqg synth PROBLEM --out FILE`."
            )

    def save(self, path: str | PathLike[str]) -> None:
        """Write a gain file, which ``load_gains`` and ``run --gains`` read."""
        storage.save(Path(path), "gain", self.stored())

    @classmethod
    def _tagged(cls, tag: Any) -> Any:
        return part_of(tag or "exact", "Controller")


class Designer(ABC):
    """Designs one law for one plant, cost and horizon, on any number of graphs."""

    choices: ClassVar[tuple[str, ...]] = ()
    """The fields of ``Design`` that call for this law where none is named. All heed a margin."""

    serves_several: ClassVar[bool] = False
    """Whether it heeds ``others``: more plants, each with the weight of its cost beside a 1."""

    def __init__(self, problem: Problem, others: Sequence[tuple[float, Problem]] = ()) -> None:
        self.problem, self.others = problem, others

    @abstractmethod
    def design(
        self, pattern: str, graph: Network | None = None, progress: Progress | None = None
    ) -> Controller:
        """Return the controller for a pattern on ``graph``, by default the problem's network.

        Raises
        ------
        UnsuitedError
            If the job is beyond this law, though perhaps not beyond another.
        SynthesisError
            If the problem itself stands in the way.
        """

    def require_runnable(self, pattern: str, backend: str) -> None:
        """Raise ``UnsuitedError`` if the players would be too much for this machine."""
        return


def amended(controller: Controller, **changes: Any) -> Controller:
    """Return a copy with other fields. Each law's controller is a dataclass; their base is not."""
    return replace(controller, **changes)  # type: ignore[type-var]


def load_gains(path: str | PathLike[str]) -> Controller:
    """Read the controller that ``Controller.save`` or ``synth --out`` wrote."""
    with storage.restoring(Path(path)):
        return Controller.restore(storage.load(Path(path), "gain"))
