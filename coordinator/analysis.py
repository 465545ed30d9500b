"""The closed loop of a plan: its cost and stability without a run, and its export."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hoplqg.arrays import Ints
from hoplqg.errors import InputError
from hoplqg.faults import Fault
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Controller
from hoplqg.loop.feedback import Feedback, may_be_dense, true_plant
from hoplqg.loop.law import Ages, StateSpace
from hoplqg.plant.noise import square_root
from hoplqg.problem import Design, Problem
from hoplqg.problem.options import accepts
from hoplqg.sparse import blocks, dense

from .plan import Plan, user_code


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """The linear plant under stationary gains, as a system from the noise [w; v] to [x; u].

    The signals are deviations from rest. The loop's state is the plant's x, any states of its dead
    time, and then the controller's state.

    Attributes
    ----------
    cost_per_step
        The cost; None if the loop is unstable.
    cost_error
        0 where the figures are exact. On a large network they are estimates, and this bounds the
        relative error of the cost.
    stable, spectral_radius
        Whether it is stable, and the largest modulus of its eigenvalues.
    """

    cost_per_step: float | None
    stable: bool
    spectral_radius: float
    cost_error: float
    _loop: Feedback = field(repr=False)
    _problem: Problem = field(repr=False)

    def summary(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("cost_per_step", "stable", "spectral_radius")}

    def controller_system(self) -> Any:
        """Return the controller, from y to u, as a python-control system.

        The sign is that of u = K y. On its own it may be unstable; only the loop is stable.
        """
        self._loop.require_matrices()
        law = self._loop.law
        return self._system(law.at(law.span))

    def loop_system(self) -> Any:
        """Return the loop as a python-control system whose squared H2 norm is the cost.

        Its input is white noise of unit covariance, and its output is Q^½ [x; u].
        """
        A, B, C, D = self._loop.dense().from_noises()
        plant, problem = self._loop.plant, self._problem
        gap = np.zeros(plant.C.shape)
        noise = square_root(np.block([[dense(plant.W), gap.T], [gap, dense(plant.V)]]))
        Q = blocks([[problem.Qxx, problem.Qxu], [problem.Qxu.T, problem.Quu]])
        weight = square_root(dense(Q))
        weighed = np.r_[: sum(problem.states), sum(plant.states) : len(C)]  # Not the dead time.
        return self._system((A, B @ noise, weight.T @ C[weighed], weight.T @ D[weighed] @ noise))

    def _system(self, matrices: StateSpace) -> Any:
        try:
            import control
        except ImportError:
            raise InputError(
                "Exporting a system needs python-control. Install hoplqg's `control` extra."
            ) from None
        return control.ss(*matrices, self._problem.sample_time or True)


@accepts(Design)
def closed_loop(
    problem: Problem,
    controller: Controller | None = None,
    *,
    pattern: str | None = None,
    faults: Iterable[Fault] = (),
    **design: Any,
) -> ClosedLoop:
    """Analyse a stationary controller on the true linear plant, without simulating.

    Parameters
    ----------
    controller, pattern
        The gains, or the pattern to synthesize them for; by default the problem's network.
    faults
        Fixed delays, of which the controller is not told. No other fault leaves the loop linear
        and time-invariant.
    """
    linear = linear_part(problem).with_horizon("inf")
    plan = Plan.make(linear, controller, pattern, one_machine=False, faults=faults, **design)
    if plan.controller.horizon != "inf":
        raise InputError('Only gains for the horizon "inf" make a time-invariant loop.')
    if not time_invariant(plan.settings.faults):
        raise InputError("Only delay faults with no start or stop keep the loop time-invariant.")
    return _stationary(loop_of(plan), plan.problem)


def time_invariant(faults: Iterable[Fault]) -> bool:
    return all(fault.idle or fault.steady_delay is not None for fault in faults)


def loop_of(plan: Plan) -> Feedback:
    """Return the true plant under what the players really do, given the plan's fixed delays."""
    late = np.zeros(len(plan.links), np.intp)
    for fault in plan.settings.faults:
        late[fault.targets(plan.problem, plan.links)] += fault.steady_delay or 0
    if late.any() and _most_overdue(plan, late) >= plan.window:
        raise InputError("The window is too short for these delays, so records never come.")
    return Feedback(true_plant(plan.problem), plan.layers.linear(late))


def _most_overdue(plan: Plan, late: Ints) -> int:
    """Return the most steps by which late links hold any record back from any player."""
    hearing, ages, most = plan.hearing, Ages(plan.problem, plan.network, late), 0
    for player, heard in enumerate(plan.network.heard):
        columns = hearing.columns(heard)
        most = (ages[player, columns] - hearing.ages(player, columns)).max(initial=most)
    return int(most)


def _stationary(loop: Feedback, problem: Problem) -> ClosedLoop:
    return ClosedLoop(**vars(loop.stationary()), _loop=loop, _problem=problem)


def real_loop(problem: Problem, controller: Controller) -> dict[str, Any]:
    """Return :func:`analyse` for a controller on the problem's true plant."""
    return analyse(Plan.make(linear_part(problem), controller))


def linear_part(problem: Problem) -> Problem:
    return replace(problem, policies={}, plant_class=None)


def analyse(plan: Plan) -> dict[str, Any]:
    """Return a plan's exact cost a step, and the stability of its loop with stationary gains.

    A figure is None where it does not exist, or where the loop is too large to analyse.
    """
    controller, faults = plan.controller, plan.settings.faults
    found: dict[str, Any] = dict.fromkeys(("cost_per_step", "stable", "spectral_radius"))
    if controller.law == NO_LAW or user_code(plan.problem) or not time_invariant(faults):
        return found
    # A run has no drifting load, which the cost of a design with tracking includes.
    as_designed = not (plan.problem.true_plant or plan.problem.tracking)
    if as_designed and all(fault.idle for fault in faults):
        found["stable"] = True  # The synthesis has checked it.
        if controller.horizon in ("inf", plan.settings.steps):
            return found | {"cost_per_step": controller.cost_per_step}
    if not may_be_dense(plan.problem):  # Estimates would add seconds to every run.
        return found
    with suppress(InputError):
        loop = loop_of(plan)
        if not loop.is_dense:
            return found
        if controller.horizon == "inf":
            return _stationary(loop, plan.problem).summary()
        found["cost_per_step"] = _finite_cost(plan, loop)
        if not found["stable"]:
            alike = replace(plan.problem, design=Design(**controller.choices()))
            stationary = closed_loop(alike, pattern=controller.pattern, faults=faults)
            found |= {"stable": stationary.stable, "spectral_radius": stationary.spectral_radius}
    if found["stable"] is False:  # Finite over a finite horizon, but no run would get there.
        found["cost_per_step"] = None
    return found


def _finite_cost(plan: Plan, loop: Feedback) -> float | None:
    """Return the cost over a plan's steps. The last state counts only at the horizon's end."""
    plant, steps = loop.plant, plan.settings.steps
    if steps != plant.horizon:
        loop = replace(loop, plant=replace(plant, Q0=0 * plant.Q0))
    return loop.cost_over(steps)
