"""The exact law's gains for an information pattern, checked."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.linalg import LinAlgError

from ...arrays import Array, Ints
from ...errors import SynthesisError, UnsuitedError
from ...loop.doubling import Unsolved
from ...problem import Problem
from ...problem.network import Network
from ...problem.sizes import fits_in_memory
from ...synthesis.certificate import TOLERANCE, Certificate, Solution, search
from ...synthesis.diagnosis import (
    nearly_hidden_mode,
    neglected_mode,
    singular_weight,
    uncontrolled_mode,
)
from ...synthesis.effort import require_affordable, require_memory, require_timely
from ...synthesis.information import Information
from ...synthesis.least_squares import depth_of
from ...synthesis.rounding import RiccatiPair, solve_pair
from .. import interface
from .controller import Controller

_WORST_RATIO = 10
"""Gains that the solver leaves this far above their bound are a failure, not an approximation."""


_MANY, _MOST_BYTES = 50, 4e9
"""So many player processes that together need more than this are too slow to start and step."""


class Designer(interface.Designer):
    """All its designs share the Riccati solutions."""

    @cached_property
    def _information(self) -> Information:
        return Information(self.problem)

    @cached_property
    def _riccati(self) -> RiccatiPair:
        return solve_pair(self.problem)

    @cached_property
    def _warnings(self) -> tuple[str, ...]:
        """A finite horizon has an optimum even if the loop diverges, but the user should know."""
        if self.problem.horizon != "inf" and (mode := uncontrolled_mode(self.problem)):
            return (f"{mode} It grows throughout the horizon, whatever the controller does.",)
        return ()

    def design(
        self,
        pattern: str,
        graph: Network | None = None,
        progress: interface.Progress | None = None,
        G: Array | None = None,
    ) -> Controller:
        """Gains ``G`` that were found another way replace the solver's, and are checked."""
        problem = replace(self.problem, network=graph or self.problem.network)
        network = _channels(problem, pattern)
        margin = problem.design.margin
        require_timely(problem, slowed := network.slowed(margin))
        usable = self._information.usable(slowed)
        require_memory(problem, depth_of(usable))

        with self.refusing():
            squares, (G, _), certificate = self._solve(usable, G)
            _require_usable(certificate)
            cost, bound = certificate.cost, certificate.bound
            notes = [] if certificate.within(TOLERANCE) else [_gap_note(certificate)]
            if (usable != network.lag).any():
                notes.append(
                    f"These gains wait for links that are slower by {margin}."
                    if margin
                    else self._information.outrun_note(network)
                )
                bound = self._solve(self._information.relaxed(network)).certificate.bound
            return Controller(
                pattern=pattern,
                horizon=problem.horizon,
                cost_per_step=cost,
                lower_bound_per_step=min(bound, cost),
                optimal=not notes,
                notes=(*notes, *self._warnings),
                L=self._riccati.L,
                K=self._riccati.K,
                Y=self._riccati.solution.kalman.H.copy(),
                G=squares.unpack(G),
                M=squares.unpack(squares.responses(G)),
                usable=usable,
                network=network,
                fingerprint=problem.fingerprint(),
                design=problem.design,
            )

    def require_runnable(self, pattern: str, backend: str) -> None:
        problem = self.problem
        n, q, p = sum(problem.states), sum(problem.inputs), sum(problem.outputs)
        steps = 1 if problem.horizon == "inf" else problem.horizon
        depth = depth_of(_channels(problem, pattern).lag)
        # Each player holds all the gains, and a process is sent them and unpacks them as well.
        numbers = problem.players * depth * q * (steps * p + n)
        if backend == "processes":
            numbers *= 4
        crowded = backend == "processes" and problem.players > _MANY and 8 * numbers > _MOST_BYTES
        if crowded or not fits_in_memory(numbers):
            raise UnsuitedError(
                f"Each of its {problem.players} players would hold the whole plant's gains, "
                f"about {8 * numbers / 1e9:.0f} GB in all."
            )

    def _solve(self, lag: Ints, G: Array | None = None) -> Solution:
        return search(self._riccati.solution, self._riccati.perturbed, lag, G)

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
                raise self._refusal(failure) from None
            except MemoryError:
                raise UnsuitedError("The problem is too large for the memory left.") from None

    def _refusal(self, failure: LinAlgError) -> SynthesisError:
        for diagnose in (uncontrolled_mode, singular_weight, neglected_mode, nearly_hidden_mode):
            # Numbers extreme enough to defeat the solver may defeat a diagnosis too.
            with suppress(LinAlgError):
                if cause := diagnose(self.problem):
                    return SynthesisError(cause)
        # Any other failure is numpy's, in factoring a matrix that is definite in exact arithmetic.
        reason = failure if isinstance(failure, Unsolved) else "rounding makes a matrix singular"
        return UnsuitedError(
            f"The problem is too ill-conditioned to solve: {reason}. Usual causes are a "
            "plant that grows too much within the delays, a mode that the inputs or sensors "
            "barely reach, and weights or noises of vastly different sizes."
        )


def _channels(problem: Problem, pattern: str) -> Network:
    """Return a pattern's network, unless it can be refused on sight."""
    require_memory(problem, depth=1)
    if pattern in ("network", "centralized-delayed"):
        if problem.design.law != Controller.law and not problem.network.missing_path():
            require_affordable(problem)
        require_timely(problem, problem.network)
    network = problem.network.for_pattern(pattern)
    require_timely(problem, network)
    return network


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
