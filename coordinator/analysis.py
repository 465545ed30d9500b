"""The closed loop as one linear system: its exact cost and stability, and its export."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hoplqg.arrays import Array, Ints
from hoplqg.errors import InputError
from hoplqg.faults import Fault
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Controller, LinearLaw, StateSpace
from hoplqg.loop.doubling import Unsolved, lyapunov
from hoplqg.plant.noise import square_root
from hoplqg.problem import Design, Problem
from hoplqg.problem.network import NEVER
from hoplqg.problem.options import accepts

from .plan import Plan, user_code
from .wiring import Hearing

MAX_STATES = 2000
# Following a finite horizon takes about steps × states³ operations; this many take seconds.
_MAX_WORK = 2e10


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """The linear plant under stationary gains, as a system from the noise [w; v] to [x; u].

    The signals are deviations from rest. The loop's state is the plant's x, any states of its dead
    time, and then the controller's state.

    Attributes
    ----------
    cost_per_step
        The exact cost; None if the loop is unstable.
    stable, spectral_radius
        Whether it is stable, and the largest modulus of its eigenvalues.
    """

    cost_per_step: float | None
    stable: bool
    spectral_radius: float
    _loop: StateSpace = field(repr=False)
    _controller: StateSpace = field(repr=False)
    _problem: Problem = field(repr=False)

    def summary(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("cost_per_step", "stable", "spectral_radius")}

    def controller_system(self) -> Any:
        """Return the controller, from y to u, as a python-control system.

        The sign is that of u = K y. On its own it may be unstable; only the loop is stable.
        """
        return self._system(self._controller)

    def loop_system(self) -> Any:
        """Return the loop as a python-control system whose squared H2 norm is the cost.

        Its input is white noise of unit covariance, and its output is Q^½ [x; u].
        """
        A, B, C, D = self._loop
        noise, weight = map(square_root, _noise_and_weight(self._problem))
        return self._system((A, B @ noise, weight.T @ C, weight.T @ D @ noise))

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
    return stationary_loop(plan)


def time_invariant(faults: Iterable[Fault]) -> bool:
    return all(fault.idle or fault.steady_delay is not None for fault in faults)


def stationary_loop(plan: Plan) -> ClosedLoop:
    linear = _linear_law(plan)
    controller = linear.at(linear.span)
    loop = _close(plan.problem, controller)
    radius = float(abs(np.linalg.eigvals(loop[0])).max())
    cost = _stationary_cost(loop, *_noise_and_weight(plan.problem)) if radius < 1 else None
    return ClosedLoop(cost, radius < 1, radius, loop, controller, plan.problem)


def _stationary_cost(loop: StateSpace, noise: Array, weight: Array) -> float | None:
    """Return the cost by the covariance, unless rounding parts it from that by the cost-to-go."""
    A, B, C, D = loop
    driven, weighed, direct = B @ noise @ B.T, C.T @ weight @ C, np.vdot(weight, D @ noise @ D.T)
    with suppress(Unsolved), np.errstate(all="ignore"):
        cost = direct + np.vdot(weighed, lyapunov(A.T, driven)[0])
        if abs(direct + np.vdot(driven, lyapunov(A, weighed)[0]) - cost) <= 1e-6 * cost:
            return float(cost)
    return None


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
    with suppress(InputError):
        if controller.horizon == "inf":
            return stationary_loop(plan).summary()
        found["cost_per_step"] = finite_cost(plan)
        if not found["stable"]:
            choices = controller.choices()
            loop = closed_loop(plan.problem, pattern=controller.pattern, faults=faults, **choices)
            found |= {"stable": loop.stable, "spectral_radius": loop.spectral_radius}
    if found["stable"] is False:  # Finite over a finite horizon, but no run would get there.
        found["cost_per_step"] = None
    return found


def finite_cost(plan: Plan) -> float | None:
    """Follow the loop's covariance through a plan's steps; None if that would take too long."""
    linear = _linear_law(plan)
    if plan.settings.steps * linear.size**3 > _MAX_WORK:
        return None
    problem, steps, n = plan.problem, plan.settings.steps, sum(plan.problem.states)
    noise, weight = _noise_and_weight(problem)
    covariance = np.zeros((len(problem.delayed_plant.A) + linear.size,) * 2)
    covariance[:n, :n] = problem.P0
    total = 0.0
    with np.errstate(all="ignore"):
        for k in range(steps):
            A, B, C, D = _close(problem, linear.at(k))
            total += np.vdot(weight, C @ covariance @ C.T + D @ noise @ D.T)
            covariance = A @ covariance @ A.T + B @ noise @ B.T
        if steps == problem.horizon:
            total += np.vdot(problem.Q0, covariance[:n, :n])
    return float(total / steps) if np.isfinite(total) else None


def _linear_law(plan: Plan) -> LinearLaw:
    """Return what the players really do under the plan's fixed delays."""
    _require_small(sum(plan.problem.states))
    planned, delayed = _ages(plan.hearing), _delayed_ages(plan)
    if (delayed - planned).max() >= plan.window:
        raise InputError("The window is too short for these delays, so records never come.")
    linear = plan.layers.linear(delayed)
    _require_small(linear.size)
    return linear


def _require_small(states: int) -> None:
    if states > MAX_STATES:
        raise InputError(
            f"This loop has {states} states or more, and the exact analysis of a loop stops "
            f"at {MAX_STATES}. Measure its cost with `hoplqg sweep`."
        )


def _ages(hearing: Hearing) -> Ints:
    return np.array([hearing.ages(player) for player in range(hearing.network.players)])


def _delayed_ages(plan: Plan) -> Ints:
    network, problem = plan.network, plan.problem
    extra = np.zeros(len(plan.links), np.intp)
    for fault in plan.settings.faults:
        extra[fault.targets(problem, plan.links)] += fault.steady_delay or 0
    slowed = list(zip(network.links, extra.tolist(), strict=True))
    if all(link.delay for link in network.links):
        links = tuple(link._replace(delay=link.delay + steps) for link, steps in slowed)
        return _ages(Hearing(problem, replace(network, links=links)))
    late = np.zeros_like(network.hop)  # Links with no delay relay nothing, so there is no detour.
    for (source, target, _), steps in slowed:
        late[target - 1, source - 1] = steps
    return np.asarray(np.minimum(_ages(plan.hearing) + late[:, plan.hearing.origins], NEVER))


def _close(problem: Problem, controller: StateSpace) -> StateSpace:
    """Return the loop from [w; v] to [x; u], around the true plant."""
    plant, (Ak, Bk, Ck, Dk) = problem.delayed_plant, controller
    n, p, size, zeros = len(plant.A), len(plant.C), len(Ak), np.zeros
    own = sum(problem.states)
    return (
        np.block([[plant.A + plant.B @ Dk @ plant.C, plant.B @ Ck], [Bk @ plant.C, Ak]]),
        np.block([[np.eye(n), plant.B @ Dk], [zeros((size, n)), Bk]]),
        np.block([[np.eye(own, n), zeros((own, size))], [Dk @ plant.C, Ck]]),
        np.block([[zeros((own, n + p))], [zeros((len(Dk), n)), Dk]]),
    )


def _noise_and_weight(problem: Problem) -> tuple[Array, Array]:
    plant = problem.delayed_plant
    gap = np.zeros((len(plant.W), len(plant.V)))
    noise = np.block([[plant.W, gap], [gap.T, plant.V]])
    return noise, problem.weight
