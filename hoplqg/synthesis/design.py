"""From a problem and an information pattern to a checked controller."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from ..arrays import Array, Ints
from ..controller import Controller
from ..errors import SynthesisError
from ..network import Network
from ..problem import Horizon, Problem, require_problem
from .centralized import Centralized, solve_centralized
from .certificate import TOLERANCE, Certificate, jostled
from .diagnosis import neglected_mode, singular_weight, uncontrolled_mode
from .information import Information
from .limits import require_memory, require_timely
from .riccati import Unsolved
from .search import Solution, search
from .taps import depth_of

_WORST_RATIO = 10
"""Gains that the solver leaves this far above their bound are a failure, not an approximation."""


def synthesize(
    problem: Problem, *, pattern: str = "network", horizon: Horizon | None = None
) -> Controller:
    """Return the best controller for an information pattern, with its exact cost.

    Parameters
    ----------
    pattern
        "network", "centralized", "one-step-sharing" or "centralized-delayed".
    horizon
        A number of steps or "inf", in place of the problem's own.

    Raises
    ------
    SynthesisError
        If no controller exists, or none can be computed with a cost that is right to 1e-6.
        A controller that is merely not optimal is returned, and says so.
    """
    return Designer(require_problem(problem).with_horizon(horizon)).design(pattern)


class Designer:
    """Designs for one plant, cost and horizon. All share the Riccati solutions."""

    def __init__(self, problem: Problem) -> None:
        require_memory(problem, depth=1)
        self.problem = problem
        self._information = Information(problem)

    @cached_property
    def centralized(self) -> Centralized:
        with self.refusing():
            return solve_centralized(self.problem)

    @cached_property
    def _twin(self) -> Centralized:
        return solve_centralized(jostled(self.problem))

    @cached_property
    def _warnings(self) -> tuple[str, ...]:
        """A finite horizon has an optimum even if the loop diverges, but the user should know."""
        if self.problem.horizon != "inf" and (mode := uncontrolled_mode(self.problem)):
            return (f"{mode} It grows throughout the horizon, whatever the controller does.",)
        return ()

    def design(
        self, pattern: str = "network", graph: Network | None = None, G: Array | None = None
    ) -> Controller:
        """Return the controller for a pattern on ``graph``, by default the problem's network.

        Gains ``G`` that were found another way take the place of the solver's, and are checked.
        """
        problem = replace(self.problem, network=graph or self.problem.network)
        if pattern in ("network", "centralized-delayed"):
            require_timely(problem, problem.network)
        network = problem.network.for_pattern(pattern)
        require_timely(problem, network)
        usable = self._information.usable(network)
        require_memory(problem, depth_of(usable))

        with self.refusing():
            taps, (G, _), certificate = self._solve(usable, G)
            _require_usable(certificate)
            cost, bound = certificate.cost, certificate.bound
            notes = [] if certificate.within(TOLERANCE) else [_gap_note(certificate)]
            if (usable != network.lag).any():
                notes.append(self._information.outrun_note(network))
                bound = self._solve(self._information.relaxed(network)).certificate.bound
            return Controller(
                pattern=pattern,
                horizon=problem.horizon,
                cost_per_step=cost,
                lower_bound_per_step=min(bound, cost),
                optimal=not notes,
                notes=(*notes, *self._warnings),
                L=self.centralized.regulator.L.copy(),
                K=self.centralized.K.copy(),
                Y=self.centralized.kalman.H.copy(),
                G=taps.unpack(G),
                M=taps.unpack(taps.responses(G)),
                usable=usable,
                network=network,
                fingerprint=problem.fingerprint(),
            )

    def _solve(self, lag: Ints, G: Array | None = None) -> Solution:
        return search(self.centralized, self._twin, lag, G)

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Turn a numerical failure into a refusal that names its cause.

        The plant is examined only now, so that a rank test never refuses a problem that solves.
        """
        # Overflow needs no warning: it fails the checks.
        with np.errstate(all="ignore"):
            try:
                yield
            except LinAlgError as failure:
                raise SynthesisError(self._cause(failure)) from None
            except MemoryError:
                raise SynthesisError("The problem is too large for the memory left.") from None

    def _cause(self, failure: LinAlgError) -> str:
        for diagnose in (uncontrolled_mode, singular_weight, neglected_mode):
            # Numbers extreme enough to defeat the solver may defeat a diagnosis too.
            with suppress(LinAlgError):
                if cause := diagnose(self.problem):
                    return cause
        # Any other failure is numpy's, in factoring a matrix that is definite in exact arithmetic.
        reason = failure if isinstance(failure, Unsolved) else "rounding makes a matrix singular"
        return (
            f"The problem is too ill-conditioned to solve: {reason}. Usual causes are a "
            "plant that grows too much within the delays, a mode that the inputs or sensors "
            "barely reach, and weights or noises of vastly different sizes."
        )


def _require_usable(certificate: Certificate) -> None:
    cost, bound = certificate.cost, certificate.bound
    if not np.isfinite(cost + certificate.doubt):
        raise Unsolved("the cost overflows")
    if not certificate.exact:
        raise Unsolved(f"rounding alone changes the cost by more than {TOLERANCE:g} of itself")
    if cost > _WORST_RATIO * bound:
        raise Unsolved(
            f"the best gains found cost {cost:.3g} a step, and the optimum may be {bound:.3g}"
        )


def _gap_note(certificate: Certificate) -> str:
    return (
        f"The solver did not come within {TOLERANCE:g} of the optimum. The cost is exact for "
        f"these gains, but other gains may save up to {certificate.cost - certificate.bound:.3g} "
        "a step."
    )
