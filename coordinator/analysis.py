"""The closed loop of a plan: its cost and stability without a run, and its export."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.errors import InputError
from hoplqg.faults import Fault
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Controller
from hoplqg.loop.doubling import TURNS, flushed
from hoplqg.loop.feedback import Feedback, may_be_dense, true_plant
from hoplqg.loop.law import Ages, StateSpace
from hoplqg.plant.noise import square_root
from hoplqg.problem import Design, Problem
from hoplqg.problem.options import accepts
from hoplqg.problem.signals import KINDS
from hoplqg.sparse import blocks, dense

from .plan import Plan, user_code


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """The linear plant under stationary gains, as a system from the noise [w; v] to [x; u].

    The signals are deviations from rest. In python-control they keep their names, without units,
    and with "_" for any dot.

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
        return self._system(law.at(law.span), self._names("y"), self._names("u"))

    def broken_loop_system(self) -> Any:
        """Return the loop broken at the inputs, as a python-control system L.

        It leads from the inputs that the plant gets to minus those that the players ask for, so
        negative feedback closes it, as ``control.margin`` and ``control.disk_margins`` assume.
        The players go on recording what they ask for, since they do not know an actuator's error.
        """
        A, B, C, D = self._loop.dense().at_inputs()
        return self._system((A, B, -C, D), self._names("u"), self._names("u"))

    def loop_system(self) -> Any:
        """Return the loop as a python-control system whose squared H2 norm is the cost.

        Its input is white noise of unit covariance, and its output is Q^½ [x; u]. A stable loop
        comes balanced, without the states that no noise reaches or no output shows.
        """
        A, B, C, D = self._loop.dense().from_noises()
        plant, n = self._loop.plant, sum(self._problem.states)
        gap = np.zeros(plant.C.shape)
        noise = square_root(np.block([[dense(plant.W), gap.T], [gap, dense(plant.V)]]))
        Q = dense(blocks([[plant.Qxx, plant.Qxu], [plant.Qxu.T, plant.Quu]]))
        added = range(n, sum(plant.states))  # For dead time, and for a weight on moves.
        weighed = np.setdiff1d(range(len(Q)), [state for state in added if not Q[state].any()])
        weight = square_root(Q[np.ix_(weighed, weighed)]).T
        matrices = A, B @ noise, weight @ C[weighed], weight @ D[weighed] @ noise
        x, u, y = (self._names(kind, numbered=True) for kind in "xuy")
        x += [f"added {state - n + 1}" for state in added]
        noises = [f"w {name}" for name in x] + [f"v {name}" for name in y]
        names = (noises, np.take(x + u, weighed).tolist()) if self._problem.signals else ([], [])
        return self._system(_balanced(*matrices) if self.stable else matrices, *names)

    def _names(self, kind: str, numbered: bool = False) -> list[str]:
        """Signals that have no names get none, or else are ``numbered`` as in messages."""
        problem = self._problem
        count = sum(getattr(problem, KINDS[kind])) if numbered or kind in problem.signals else 0
        return [problem.signal(kind, index).name for index in range(count)]

    def _system(self, matrices: StateSpace, inputs: list[str], outputs: list[str]) -> Any:
        try:
            import control
        except ImportError:
            raise InputError(
                "Exporting a system needs python-control. Install hoplqg's `control` extra."
            ) from None
        names = {"inputs": _labels(inputs), "outputs": _labels(outputs)}
        given = {key: labels for key, labels in names.items() if labels}
        return control.ss(*matrices, self._problem.sample_time or True, **given)


def _labels(names: list[str]) -> list[str]:
    """Return names as python-control takes them: with no dots, and all different."""
    labels: dict[str, None] = {}
    for name in names:
        label = name.replace(".", "_")
        while label in labels:
            label += "_"
        labels[label] = None
    return list(labels)


def _balanced(A: Array, B: Array, C: Array, D: Array) -> StateSpace:
    """Return a stable system without the states that do not matter, by the square-root method.

    With them its Gramian is singular, and python-control takes its rounding for an infinite norm.
    """
    reached, seen = _gramian_root(A, B), _gramian_root(A.T, C.T)
    U, hankel, Vt = np.linalg.svd(seen.T @ reached, full_matrices=False)
    kept = hankel > 1e-8 * hankel.max(initial=0)
    into, out_of = (M[:, kept] / np.sqrt(hankel[kept]) for M in (seen @ U, reached @ Vt.T))
    return into.T @ A @ out_of, into.T @ B, C @ out_of, D


def _gramian_root(A: Array, B: Array) -> Array:
    """Return Z with Z Zᵀ = Σ Aᵗ B Bᵀ (Aᵗ)ᵀ. Each turn doubles the terms."""
    for _ in range(TURNS):
        B = np.asarray(np.linalg.qr(np.hstack([B, A @ B]).T, mode="r")).T
        A = flushed(A @ A)
        if not A.any():
            break
    return B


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
