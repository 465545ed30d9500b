"""How much a design can stand: its margins, late and dead links, other plants and random faults."""

import logging
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from hoplqg import robustness
from hoplqg.errors import InputError
from hoplqg.faults import Fault
from hoplqg.laws.interface import Controller
from hoplqg.loop import margins
from hoplqg.loop.feedback import Feedback
from hoplqg.loop.margins import Disks, GainRange
from hoplqg.problem import Design, Problem, require_problem, sizes, storage
from hoplqg.problem.checks import truth
from hoplqg.problem.network import NEVER
from hoplqg.problem.options import accepts
from hoplqg.problem.stored import Stored
from hoplqg.robustness import LATENESS, Loops
from hoplqg.several_plants import with_instability_warning
from hoplqg.sparse import is_sparse
from hoplqg.variants import OnVariant, on_variants

from .analysis import linear_part
from .plan import Plan
from .random_faults import TOO_LARGE, CriticalLoss, RandomFaults, UnderLoss
from .recording.folders import filling, require_free
from .settings import Settings
from .splitting import MeanSquare

MANIFEST, _DATA = "check.json", "check.npz"

_LOG = logging.getLogger("hoplqg.check")
_SEARCHED_DEAD_TIME = 16
"""The most steps of dead time that are tried on a loop that must be simulated."""
_MARGINS = "gain_range", "disk_margin", "dead_time_margin"


class InputMargin(NamedTuple):
    """One input's disk margin while the others are right, and the errors that it assures."""

    name: str
    disk_margin: float
    gain_range: GainRange
    phase_degrees: float


@dataclass(frozen=True)
class LoopFigures:
    """A loop's stability and cost, each None if it was left out. An unstable loop has no cost.

    Where they are estimates, ``cost_error`` bounds the cost's relative error.
    """

    stable: bool | None = None
    spectral_radius: float | None = None
    cost_per_step: float | None = None
    cost_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Check(Stored):
    """What ``check`` found. A figure that was left out is None, and one of the ``notes`` says why.

    Attributes
    ----------
    controller
        The stationary gains that were judged.
    on_time
        Whether the loop is ``stable`` with no fault, and its ``cost_per_step``.
    gain_range
        The ``low`` and ``high`` factor on all inputs together between which it stays stable.
        0 and None mean no limit.
    disk_margin
        For all inputs together, each with an error of its own.
    inputs
        For each alone: its ``name`` and ``disk_margin``, and the ``gain_range`` and
        ``phase_degrees`` that this assures.
    dead_time_margin
        The most whole steps that may be added to every input.
    late, dead_links
        The same as ``on_time``, by the steps that all links are late; and with none at work.
    variants
        The figures of ``on_variants``.
    mean_square
        Under the faults: ``stable``, ``growth``, ``growth_error``, ``cost_per_step`` and
        ``cost_error``.
    critical_loss
        The losses ``low`` and ``high`` between which stability in mean square is lost.
    warnings
        What makes the design fragile, with the remedy. Empty if it is sound.
    """

    problem: Problem = field(repr=False)
    controller: Controller = field(repr=False)
    settings: Settings = field(repr=False)
    on_time: LoopFigures
    late: dict[int, LoopFigures]
    dead_links: LoopFigures
    variants: tuple[OnVariant, ...]
    gain_range: GainRange | None = None
    disk_margin: float | None = None
    inputs: tuple[InputMargin, ...] | None = None
    dead_time_margin: int | None = None
    mean_square: MeanSquare | None = None
    critical_loss: CriticalLoss | None = None
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = field(default=(), repr=False)
    """The notes on the check as a whole."""
    left_out: dict[str, str] = field(default_factory=dict, repr=False)
    """Why a figure is None, by its name."""
    disks: Disks | None = field(default=None, repr=False)
    losses: tuple[UnderLoss, ...] = field(default=(), repr=False)
    """Those that the search for the critical one tried."""
    folder: Path | None = None

    @property
    def notes(self) -> list[str]:
        """What the figures assume, and why any is missing."""
        return [*self.remarks, *(f"{name}: {why}." for name, why in self.left_out.items())]

    def against_loss(self) -> tuple[UnderLoss, ...]:
        """Return the ``figures`` of ``mean_square`` at each ``loss`` of a few, for a picture.

        Unless the critical loss was asked for, this takes some seconds of runs.
        """
        plan = Plan(self.problem, self.controller, self.settings)
        return RandomFaults(plan, self.on_time.spectral_radius).cost_against_loss(self.losses)

    def summary(self) -> dict[str, Any]:
        """Return the object that ``check --json`` prints and check.json holds."""
        return {
            "problem": self.problem.name,
            **self.controller.choices(),
            "pattern": self.controller.pattern,
            **asdict(self.on_time),
            **{name: getattr(self, name) for name in _MARGINS},
            "inputs": self.inputs and [each._asdict() for each in self.inputs],
            "late": [{"steps": steps} | asdict(each) for steps, each in self.late.items()],
            "dead_links": asdict(self.dead_links),
            "variants": [each.summary() for each in self.variants],
            "faults": list(map(str, self.settings.faults)),
            "seed": self.settings.seed,
            "mean_square": self.mean_square and asdict(self.mean_square),
            "critical_loss": self.critical_loss and self.critical_loss._asdict(),
            "warnings": list(self.warnings),
            "notes": self.notes,
            "folder": self.folder and str(self.folder),
        }


@accepts(Design)
def check(
    problem: Problem,
    controller: Controller | None = None,
    *,
    pattern: str | None = None,
    faults: Fault | Iterable[Fault] = (),
    critical_loss: bool = False,
    seed: int = 0,
    window: int | None = None,
    fallback: str = "zero",
    out: str | PathLike[str] | None = None,
    **design: Any,
) -> Check:
    """Find how much a controller can stand on the true linear plant. No finding is an error.

    Limits are left out, and gains for a finite horizon are judged by the stationary ones.

    Parameters
    ----------
    controller, pattern
        The gains, or the pattern to synthesize them for; by default the problem's network.
    faults
        Faults that act at once, under which to judge stability in mean square.
    critical_loss
        Also find the loss on all links at which that stability ends. This may take a minute.
    seed, window, fallback
        As for ``run``, in the runs behind those two.
    out
        A new or empty folder to save the result in, for ``report``.
    """
    truth("critical_loss", critical_loss)
    if out is not None:
        require_free(Path(out))
    linear = linear_part(require_problem(problem)).with_horizon("inf")
    options = {"faults": faults, "seed": seed, "window": window, "fallback": fallback}
    plan = Plan.make(linear, controller, pattern, one_machine=False, **options, **design)
    if not (gains := robustness.stationary_gains(linear, plan.controller)):
        raise InputError(
            "A check judges a finite horizon by the same law's stationary gains, and this problem "
            "has none. `hoplqg synth --horizon inf` says why."
        )
    if controller:  # The problem may have got its variants since.
        gains = with_instability_warning(linear, gains)
    plan = replace(plan, problem=plan.problem.with_horizon("inf"), controller=gains)
    checker = _Checker(plan, _remarks(problem, (controller or problem).horizon != "inf"))
    found = checker.check(critical_loss)
    if out is not None:
        saved, found = found.stored(), replace(found, folder=Path(out))
        with filling(Path(out), last=MANIFEST) as draft:
            storage.save(draft / _DATA, "check", saved)
            storage.write_json(draft / MANIFEST, "check", found.summary())
    return found


def open_check(folder: str | PathLike[str]) -> Check:
    """Open what ``check`` saved. This runs no code from it."""
    path = Path(folder, _DATA)
    with storage.restoring(path):
        return replace(Check.restore(storage.load(path, "check")), folder=Path(folder))


def _remarks(problem: Problem, is_finite: bool) -> list[str]:
    remarks = {
        "The finite horizon is judged by its stationary gains.": is_finite,
        "The limits are left out: these figures hold while none is reached.": problem.limits,
        "Costs are those of the noise, with no load and no change of set point.": problem.tracking,
        "The loop is that of the true plant, not of the model.": problem.true_plant,
        "The plant's class or FMU is left out for its linear model.": problem.plant_class,
        "The policies are left out: every player has the law.": problem.policies,
    }
    return [remark for remark, applies in remarks.items() if applies]


class _Checker:
    """Works out each figure that is affordable, and notes why any is not."""

    def __init__(self, plan: Plan, remarks: list[str]) -> None:
        self._plan, self._remarks = plan, remarks
        self._loops = Loops(plan.problem, plan.controller)
        self._left_out: dict[str, str] = {}
        self._is_huge = plan.problem.players > sizes.MAX_CHECKED_PLAYERS
        self._fragility: list[str] = []

    def check(self, critical_loss: bool) -> Check:
        problem, controller = self._plan.problem, self._plan.controller
        on_time = self._figures("cost_per_step", 0)
        found = Check(
            problem,
            controller,
            self._plan.settings,
            on_time,
            {
                steps: self._figures(f"late[{steps}]", steps) if self._plan.links else on_time
                for steps in LATENESS
            },
            self._figures("dead_links", NEVER) if self._plan.links else on_time,
            tuple(on_variants(problem, controller)),
        )
        if on_time.stable:
            found = self._with_margins(found, self._loops.late(0))
            unstable = [steps for steps, loop in found.late.items() if loop.stable is False]
            self._fragility += robustness.late_links(controller, unstable)
        else:
            why = self._left_out.get("cost_per_step", "the loop is unstable as it is")
            self._left_out |= dict.fromkeys(_MARGINS, why)
            if on_time.stable is False:
                self._fragility.append(robustness.UNSTABLE)
            elif not (problem.true_plant or problem.tracking):  # The synthesis has found these.
                del self._left_out["cost_per_step"]
                known = LoopFigures(True, None, controller.cost_per_step, controller.cost_error)
                found = replace(found, on_time=known)
        found = self._with_random_faults(found, critical_loss)
        if TOO_LARGE in self._left_out.values():
            self._remarks.append(
                "For what is too large, check a part of the network, or use `hoplqg sweep`. A "
                "local law that holds no outputs can be checked at the largest sizes."
            )
        return replace(
            found,
            warnings=robustness.joined(controller.warnings, self._fragility),
            remarks=tuple(self._remarks),
            left_out=self._left_out,
        )

    def _figures(self, name: str, late: int) -> LoopFigures:
        _LOG.info(
            "Closing the loop with %s links", {0: "punctual", NEVER: "dead"}.get(late, "late")
        )
        if self._is_huge and late in LATENESS[1:]:
            self._left_out[name] = TOO_LARGE
            return LoopFigures()
        if not self._loops.is_within(sizes.MAX_CHECKED_DENSE, late):
            self._left_out[name] = TOO_LARGE
            return LoopFigures()
        try:
            found = self._loops.late(late).stationary(sizes.MAX_CHECKED_LOOP)
        except InputError as refusal:
            why = self._plan.problem.first_sentences(str(refusal))
            self._left_out[name] = why[0].lower() + why[1:-1]
            return LoopFigures()
        if found.stable and found.cost_per_step is None:
            self._left_out[name] = "the loop is stable, but rounding spoils its cost"
        return LoopFigures(**vars(found))

    def _with_margins(self, found: Check, loop: Feedback) -> Check:
        _LOG.info("Finding the margins")
        problem = self._plan.problem
        inputs = sum(problem.inputs)
        broken = loop.broken(sizes.MAX_CHECKED_LOOP if inputs <= sizes.MAX_MARGIN_INPUTS else 0)
        response = margins.Response(broken) if inputs**3 < sizes.MAX_DISK_WORK else None
        if is_sparse(broken.A):
            found = self._with_searched_margins(found, broken)
            if response and len(response.grid) * inputs**3 > sizes.MAX_DISK_WORK:
                response = None
        elif response:
            loci = margins.Loci(response)
            found = replace(
                found, gain_range=loci.gain_range(), dead_time_margin=loci.dead_time_margin()
            )
            if found.dead_time_margin is None:
                why = f"no limit, up to {margins.LONGEST_DEAD_TIME:,} steps"
                self._left_out["dead_time_margin"] = why
        if response:
            found = _with_disks(found, margins.disk_margins(response))
            self._fragility += robustness.small_disk(found.disk_margin)
        else:
            self._left_out["disk_margin"] = TOO_LARGE
            self._fragility += robustness.small_disk_by_gains(broken)
        if found.dead_time_margin == 0:
            self._fragility.append(robustness.NO_DEAD_TIME)
        return found

    def _with_searched_margins(self, found: Check, loop: margins.BrokenLoop) -> Check:
        self._remarks.append(
            "The loop is large, so its stability is estimated by simulation, and gains to about 2%."
        )
        most = 2 if self._is_huge else _SEARCHED_DEAD_TIME
        if (steps := margins.searched_dead_time(loop, most)) is None:
            self._left_out["dead_time_margin"] = f"{most} steps or more; no more were tried"
        if self._is_huge:
            self._left_out["gain_range"] = TOO_LARGE
        gains = None if self._is_huge else margins.searched_gain_range(loop)
        return replace(found, gain_range=gains, dead_time_margin=steps)

    def _with_random_faults(self, found: Check, critical_loss: bool) -> Check:
        trials = RandomFaults(self._plan, found.on_time.spectral_radius)
        self._left_out["mean_square"] = "not asked for; add --loss P or --faults FILE"
        self._left_out["critical_loss"] = "not asked for; add --critical-loss"
        if self._plan.settings.faults:
            result, why = trials.judge()
            found = replace(found, mean_square=result)
            self._explain("mean_square", why)
            if result and result.stable is False and found.on_time.stable:
                self._fragility.append(robustness.BURSTS)
        if critical_loss:
            critical, why = trials.critical_loss()
            found = replace(found, critical_loss=critical, losses=trials.tried)
            self._explain("critical_loss", why)
        self._remarks += trials.remarks
        return found

    def _explain(self, name: str, why: str | None) -> None:
        del self._left_out[name]
        if why:
            self._left_out[name] = why


def _with_disks(found: Check, disks: Disks) -> Check:
    inputs = tuple(
        InputMargin(
            found.problem.signal("u", index).name,
            margin,
            margins.assured_gains(margin),
            margins.assured_phase(margin),
        )
        for index, margin in enumerate(disks.alone.min(axis=0).tolist())
    )
    return replace(found, disk_margin=float(disks.together.min()), inputs=inputs, disks=disks)
