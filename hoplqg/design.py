"""From a problem to a checked controller, by whichever law suits the job."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from .errors import InputError, SynthesisError, UnsuitedError
from .laws import LAWS, none, part_of
from .laws.interface import Controller, Designer, Progress
from .modelling.augment import ordinary
from .problem import Design, Horizon, Problem, require_problem
from .problem.checks import choice
from .problem.network import Network
from .problem.options import accepts

_WELL_ABOVE = 1.02
"""From this multiple of its bound on, a cost is worth trying another law on."""


@accepts(Design)
def synthesize(
    problem: Problem,
    *,
    pattern: str = "network",
    horizon: Horizon | None = None,
    progress: Progress | None = None,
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

    Raises
    ------
    SynthesisError
        If no controller exists, or none can be computed with a cost that can be vouched for.
        A controller that is merely not optimal is returned, and says so.
    """
    problem = require_problem(problem).with_horizon(horizon).with_design(**design)
    controller = Designers(problem).design(pattern, progress=progress)
    return replace(controller, notes=(*controller.notes, *caveats(problem)))  # type: ignore[type-var]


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
    """Gives each job to the first law that suits it. Designs for one problem share their work.

    With a ``backend``, the job includes running all the players on this machine.
    """

    def __init__(self, problem: Problem, backend: str | None = None) -> None:
        self._problem, self._backend = problem, backend
        self._designer = cache(self._new_designer)
        self.laws = _candidates(problem.design)
        self._on_network: dict[tuple[str, str], Controller] = {}

    def design(
        self,
        pattern: str = "network",
        graph: Network | None = None,
        progress: Progress | None = None,
    ) -> Controller:
        refusals: list[str] = []
        for law in self.laws:
            try:
                controller = self.by(law, pattern, graph, progress)
            except UnsuitedError as refusal:
                refusals.append(f"The {law} law cannot do this job. {refusal}")
            except SynthesisError as refusal:
                raise SynthesisError("\n".join([str(refusal), *refusals])) from None
            else:
                passed_over = [
                    f"This is the {law} law. {self._problem.first_sentences(text, 2)}"
                    for text in refusals
                ]
                notes = (*passed_over, *controller.notes, *self._advice(controller))
                return replace(controller, notes=notes)  # type: ignore[type-var]
        raise UnsuitedError("\n".join(refusals))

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
        if problem.design != Design():
            return self.design(pattern)
        network = problem.network.for_pattern(pattern)
        try:
            return self.by(self.laws[0], pattern)
        except SynthesisError as refusal:
            cause = problem.first_sentences(str(refusal))
            note = f"There is no optimum to compare the policies with. {cause}"
            if isinstance(refusal, UnsuitedError):
                note += " To compare them with the local law, add --law local."
            return none.Controller(
                pattern, problem.horizon, (note,), network, problem.fingerprint()
            )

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
        controller = self._designer(law).design(pattern, graph, progress)
        if self._ordinary is self._problem:
            return controller
        made_for = replace(self._problem, network=graph or self._problem.network)
        return replace(controller, fingerprint=made_for.fingerprint())  # type: ignore[type-var]

    def _advice(self, controller: Controller) -> list[str]:
        untried = self.laws[self.laws.index(controller.law) + 1 :]
        bound = controller.lower_bound_per_step
        if untried and bound and controller.cost_per_step > _WELL_ABOVE * bound:
            return [f"Another law may cost less here: try --law {untried[0]}."]
        return []


def _candidates(design: Design) -> list[str]:
    """Return the laws to try: the one named, or else those that offer all the other choices."""
    chosen = design.chosen().keys() - {"punctual"}  # It only matters once the law is local.
    if design.law is None:
        return [law for law in LAWS if not chosen or chosen <= {*part_of(law, "Designer").choices}]
    choice("law", design.law, LAWS)
    if foreign := chosen - {"law", "margin", *part_of(design.law, "Designer").choices}:
        raise InputError(
            f"The {design.law} law has no {' or '.join(sorted(foreign))}. "
            "Drop that, or choose another law."
        )
    return [design.law]
