"""The closed loop as one linear system: its exact cost and stability, and its export."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.controller import Controller
from hoplqg.errors import InputError
from hoplqg.faults import Delay, Fault
from hoplqg.plant.chance import square_root
from hoplqg.problem import Problem

from ..plan import Plan, user_code
from .linear import Linear

# Following a finite horizon takes about steps × states³ operations; this many take seconds.
_MAX_WORK = 2e10


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """s(k+1) = A s(k) + B [w; v] and [x; u] = C s(k) + D [w; v], with stationary gains.

    The state s is the plant's x, then the controller's state. ``cost_per_step`` is None if the
    loop is unstable.
    """

    cost_per_step: float | None
    stable: bool
    spectral_radius: float
    _loop: tuple[Array, Array, Array, Array] = field(repr=False)
    _controller: tuple[Array, Array, Array, Array] = field(repr=False)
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
        return self._system((A, B @ noise, weight @ C, weight @ D @ noise))

    def _system(self, matrices: tuple[Array, Array, Array, Array]) -> Any:
        try:
            import control
        except ImportError:
            raise InputError(
                "Exporting a system needs python-control. Install hoplqg's `control` extra."
            ) from None
        return control.ss(*matrices, self._problem.sample_time or True)


def closed_loop(
    problem: Problem,
    controller: Controller | None = None,
    *,
    pattern: str | None = None,
    faults: Iterable[Fault] = (),
) -> ClosedLoop:
    """Analyse the stationary controller on the true plant. ``faults`` may hold fixed delays."""
    linear = linear_part(problem).with_horizon("inf")
    plan = Plan.make(linear, controller, pattern, None, 0, faults=faults)
    if plan.controller.horizon != "inf":
        raise InputError('Only gains for the horizon "inf" make a time-invariant loop.')
    if not time_invariant(plan.settings.faults):
        raise InputError("Only delay faults with no start or stop keep the loop time-invariant.")
    return stationary_loop(plan)


def time_invariant(faults: Iterable[Fault]) -> bool:
    return all(isinstance(x, Delay) and x.start == 0 and x.stop is None for x in faults)


def stationary_loop(plan: Plan) -> ClosedLoop:
    linear = Linear(plan)
    controller = linear.controller(linear.span)
    A, B, C, D = loop = linear.close(controller)
    radius = float(abs(np.linalg.eigvals(A)).max())
    cost = None
    if radius < 1:
        from scipy.linalg import solve_discrete_lyapunov

        noise, weight = _noise_and_weight(plan.problem)
        covariance = solve_discrete_lyapunov(A, B @ noise @ B.T, method="bilinear")
        cost = float(np.vdot(weight, C @ covariance @ C.T + D @ noise @ D.T))
    return ClosedLoop(cost, radius < 1, radius, loop, controller, plan.problem)


def real_loop(problem: Problem, controller: Controller) -> dict[str, Any]:
    """Return :func:`analyse` for a controller on the problem's true plant."""
    return analyse(Plan.make(linear_part(problem), controller, None, None, 0))


def linear_part(problem: Problem) -> Problem:
    return replace(problem, policies={}, plant_class=None)


def analyse(plan: Plan) -> dict[str, Any]:
    """Return a plan's exact cost a step, and the stability of its loop with stationary gains.

    A figure is None where it does not exist, or where the loop is too large to analyse.
    """
    controller, faults = plan.controller, plan.settings.faults
    found: dict[str, Any] = dict.fromkeys(("cost_per_step", "stable", "spectral_radius"))
    if user_code(plan.problem) or not time_invariant(faults):
        return found
    if not (faults or plan.problem.true_plant):
        found["stable"] = True  # The synthesis has checked it.
        if controller.horizon in ("inf", plan.settings.steps):
            return found | {"cost_per_step": controller.cost_per_step}
    with suppress(InputError):
        if controller.horizon == "inf":
            return stationary_loop(plan).summary()
        found["cost_per_step"] = finite_cost(plan)
        if not found["stable"]:
            loop = closed_loop(plan.problem, pattern=controller.pattern, faults=faults)
            found |= {"stable": loop.stable, "spectral_radius": loop.spectral_radius}
    if found["stable"] is False:  # Finite over a finite horizon, but no run would get there.
        found["cost_per_step"] = None
    return found


def finite_cost(plan: Plan) -> float | None:
    """Follow the loop's covariance through a plan's steps; None if that would take too long."""
    linear = Linear(plan)
    if plan.settings.steps * linear.size**3 > _MAX_WORK:
        return None
    problem, steps, n = plan.problem, plan.settings.steps, len(plan.problem.A)
    noise, weight = _noise_and_weight(problem)
    covariance = np.zeros((n + linear.size, n + linear.size))
    covariance[:n, :n] = problem.P0
    total = 0.0
    with np.errstate(all="ignore"):
        for k in range(steps):
            A, B, C, D = linear.close(linear.controller(k))
            total += np.vdot(weight, C @ covariance @ C.T + D @ noise @ D.T)
            covariance = A @ covariance @ A.T + B @ noise @ B.T
        total += np.vdot(problem.Q0, covariance[:n, :n]) * (steps == problem.horizon)
    return float(total / steps) if np.isfinite(total) else None


def _noise_and_weight(problem: Problem) -> tuple[Array, Array]:
    plant = problem.plant
    gap = np.zeros((len(plant.W), len(plant.V)))
    noise = np.block([[plant.W, gap], [gap.T, plant.V]])
    return noise, np.block([[problem.Qxx, problem.Qxu], [problem.Qxu.T, problem.Quu]])
