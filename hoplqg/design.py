"""From a problem to a checked controller, by whichever law suits the job."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from .errors import InputError, SynthesisError, UnsuitedError, warn
from .laws import BEST, LAWS, none, part_of
from .laws.interface import Controller, Designer, Progress, amended
from .modelling.augment import ordinary
from .problem import Design, Horizon, Problem, require_problem
from .problem.checks import choice, truth
from .problem.model import Variant
from .problem.network import Network
from .problem.options import accepts
from .robustness import with_warnings
from .several_plants import called, design_for_all, instability_warning, unstable_plants

_WELL_ABOVE = 1.02
"""From this multiple of its bound on, a cost is worth trying another law on."""


@accepts(Design)
def synthesize(
    problem: Problem,
    *,
    pattern: str = "network",
    horizon: Horizon | None = None,
    progress: Progress | None = None,
    check: bool = True,
    **design: Any,
) -> Controller:
    """Return the best controller for an information pattern, with its cost.

    Parameters
    ----------
    pattern
        "network", "centralized", "one-step-sharing" or "centralized-delayed".
    horizon
        A number of steps or "inf", in place of the problem's own.
    progress
        Called with (work done, work in all) during a long search.
    check
        Try the design for small margins and for late links, and say in its ``warnings`` if it is
        fragile. That takes from some hundredths of a second to a second.

    Raises
    ------
    SynthesisError
        If no controller exists, or none can be computed with a cost that can be vouched for.
        A controller that is merely not optimal is returned, and says so.
    """
    problem = require_problem(problem).with_horizon(horizon).with_design(**design)
    controller = Designers(problem).design(pattern, progress=progress)
    if truth("check", check):
        controller = with_warnings(problem, controller)
    return amended(controller, notes=(*controller.notes, *caveats(problem)))


def caveats(problem: Problem) -> list[str]:
    """Return what a reader of this problem's exact costs should know."""
    notes = []
    if problem.tracking:
        notes.append(
            "The cost includes the drifting load that the integral action is designed for, and "
            "leaves out changes of set point."
        )
    if problem.limits:
        notes.append("The exact cost leaves the limits out. A run says how often they are reached.")
    return notes


class Designers:
    """Gives each job to the law that suits it. Designs for one problem share their work.

    With a ``backend``, the job includes running all the players on this machine.
    """

    def __init__(self, problem: Problem, backend: str | None = None) -> None:
        self._problem, self._backend = problem, backend
        self._designer = cache(self._new_designer)
        self.laws = _candidates(problem.design)
        self._on_network: dict[tuple[str, str], Controller] = {}
        self._unstable_on: dict[Controller, list[Variant]] = {}

    def design(
        self,
        pattern: str = "network",
        graph: Network | None = None,
        progress: Progress | None = None,
    ) -> Controller:
        found, refusals = self._first(pattern, graph, progress)
        notes = [
            f"This is the {found.law} law. {self._problem.first_sentences(text, 2)}"
            for text in refusals
        ]
        advice = []
        for law in self.laws[self.laws.index(found.law) + 1 :]:
            if self._problem.design.law == BEST:
                found, remarks = self._better(found, law, graph, progress)
                notes += remarks
            else:
                advice = self._advice(found)
        return amended(found, notes=(*notes, *found.notes, *advice))

    def by(
        self,
        law: str,
        pattern: str = "network",
        graph: Network | None = None,
        progress: Progress | None = None,
    ) -> Controller:
        """Return one law's controller. Those for the problem's own network are made only once."""
        if graph:
            return self._design(law, pattern, graph, progress)
        if (law, pattern) not in self._on_network:
            self._on_network[law, pattern] = self._design(law, pattern, None, progress)
        return self._on_network[law, pattern]

    def beside_policies(self, pattern: str) -> Controller:
        """Return what to compare policies with that need no law: the first choice, or none."""
        problem = self._problem
        if problem.design.chosen() not in ({}, {"law": BEST}):
            return self.design(pattern)
        network = problem.network.for_pattern(pattern)
        try:
            first = self.by(self.laws[0], pattern)
        except SynthesisError as refusal:
            cause = problem.first_sentences(str(refusal))
            note = f"There is no optimum to compare the policies with. {cause}"
            if isinstance(refusal, UnsuitedError):
                note += " To compare them with the local law, add --law local."
            return none.Controller(
                pattern, problem.horizon, (note,), network, problem.fingerprint()
            )
        return self.design(pattern) if problem.design.law == BEST else first

    def _first(
        self, pattern: str, graph: Network | None, progress: Progress | None
    ) -> tuple[Controller, list[str]]:
        """Return the controller of the first law that suits the job, and the others' refusals."""
        refusals: list[str] = []
        for law in self.laws:
            try:
                return self.by(law, pattern, graph, progress), refusals
            except UnsuitedError as refusal:
                refusals.append(f"The {law} law cannot do this job. {refusal}")
            except SynthesisError as refusal:
                raise SynthesisError("\n".join([str(refusal), *refusals])) from None
        raise UnsuitedError("\n".join(refusals))

    def _better(
        self, first: Controller, law: str, graph: Network | None, progress: Progress | None
    ) -> tuple[Controller, list[str]]:
        """Return a controller or that of another law, and why if there was a choice."""
        problem, failing = self._problem, self._unstable_on.get(first, [])
        if first.optimal and not failing:
            return first, []
        try:
            other = self.by(law, first.pattern, graph, progress)
        except SynthesisError as refusal:
            if any(plant in problem.variants for plant in failing):
                raise
            return first, [f"The {law} law was tried too. {problem.first_sentences(str(refusal))}"]
        if failing:
            why = f"The {first.law} law is unstable on {called(problem, failing[0])}."
            return other, [f"This is the {law} law. {why}"]
        cheap, dear = sorted([first, other], key=lambda each: each.cost_per_step)
        why = f"The {dear.law} law costs {dear.cost_per_step:.6g} a step here."
        if dear is first and first.notes:  # The first says why it is not optimal.
            why += f" {problem.first_sentences(first.notes[0])}"
        return cheap, [f"This is the {cheap.law} law. {why}"]

    @cached_property
    def _ordinary(self) -> Problem:
        return ordinary(self._problem)

    def _new_designer(self, law: str) -> Designer:
        designer: Designer = part_of(law, "Designer")(self._ordinary)
        return designer

    def _design(
        self, law: str, pattern: str, graph: Network | None, progress: Progress | None
    ) -> Controller:
        if self._backend and law != self.laws[-1]:  # A law that the user insists on gets its try.
            self._designer(law).require_runnable(pattern, self._backend)
        designer = self._designer(law)
        made_for = replace(self._problem, network=graph) if graph else self._problem
        if made_for.variants and designer.serves_several:
            controller, failing = design_for_all(
                type(designer), self._problem, pattern, graph, progress
            )
        else:
            controller = designer.design(pattern, graph, progress)
            failing = unstable_plants(made_for, controller)
        if self._ordinary is not self._problem:
            controller = amended(controller, fingerprint=made_for.fingerprint())
        if failing:
            warnings = *controller.warnings, instability_warning(made_for, law, failing)
            controller = amended(controller, warnings=warnings)
            self._unstable_on[controller] = failing
        return controller

    def _advice(self, first: Controller) -> list[str]:
        """Warn, and return a note, if the first law that suits a job does it badly."""
        cost, bound = first.cost_per_step, first.lower_bound_per_step
        if failing := self._unstable_on.get(first):
            flaw = f"is unstable on {called(self._problem, failing[0])}"
        elif bound and cost > _WELL_ABOVE * bound:
            flaw = f"costs {cost / bound:.3g} times the lower bound"
        else:
            return []
        advice = f'The {first.law} law {flaw}. Another may do better: try law="{BEST}".'
        warn(advice)
        return [advice]


def _candidates(design: Design) -> list[str]:
    """Return the laws to try: the one named, or else those that offer all the other choices."""
    chosen = design.chosen().keys() - {"punctual"}  # It only matters once the law is local.
    if design.law in (None, BEST):
        chosen -= {"law"}
        return [law for law in LAWS if not chosen or chosen <= {*part_of(law, "Designer").choices}]
    choice("law", design.law, (BEST, *LAWS))
    if foreign := chosen - {"law", "margin", *part_of(design.law, "Designer").choices}:
        raise InputError(
            f"The {design.law} law has no {' or '.join(sorted(foreign))}. "
            "Drop that, or choose another law."
        )
    return [design.law]
