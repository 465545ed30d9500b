"""The closed loop as one linear system: its exact cost and stability, and its export.

The matrices come from running the players' own law on a basis, so they describe what really
runs, with a true plant that differs from the design model or with fixed extra delays.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hoplqg.agents.gaps import best_input
from hoplqg.agents.law import Law
from hoplqg.arrays import Array, Ints, owners
from hoplqg.controller import Controller
from hoplqg.errors import InputError
from hoplqg.faults import Delay, Fault
from hoplqg.plant.chance import square_root
from hoplqg.problem import Problem

from .plan import Plan
from .wiring import due_ages

MAX_STATES = 2000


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
    linear = replace(problem, horizon="inf", policies={}, plant_class=None)
    plan = Plan.make(linear, controller, pattern, None, 0, faults=tuple(faults))
    if plan.controller.horizon != "inf":
        raise InputError('Only gains for the horizon "inf" make a time-invariant loop.')
    if not time_invariant(plan.settings.faults):
        raise InputError("Only delay faults with no start or stop keep the loop time-invariant.")
    return stationary_loop(plan)


def time_invariant(faults: Iterable[Fault]) -> bool:
    return all(isinstance(x, Delay) and x.start == 0 and x.stop is None for x in faults)


def stationary_loop(plan: Plan) -> ClosedLoop:
    linear = _Linear(plan)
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


def expected_cost(plan: Plan) -> float | None:
    """Return the exact cost a step of a plan's run, were it free of faults."""
    horizon = plan.controller.horizon
    if plan.problem.true_plant is None and horizon in ("inf", plan.settings.steps):
        return plan.controller.cost_per_step
    return exact_cost(plan.having(faults=()))


def exact_cost(plan: Plan) -> float | None:
    """Return the exact cost a step under fixed delays; None if it is unbounded or too large."""
    try:
        if plan.controller.horizon == "inf":
            return stationary_loop(plan).cost_per_step
        linear = _Linear(plan)
    except InputError:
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


class _Linear:
    """The players together, with the state [σ(k-span-1), the records of k-span to k-1]."""

    def __init__(self, plan: Plan) -> None:
        self._problem = plan.problem
        self._laws = [Law(plan.gains(n)) for n in range(1, plan.problem.players + 1)]
        law = self._laws[0]
        self._due = _delayed_ages(plan)
        self.span = max(law.taps, int(self._due.max()))
        self.size = law.size + self.span * law.records
        if self.size > MAX_STATES:
            raise InputError(
                f"This controller has {self.size} states, and the exact analysis of a loop stops "
                f"at {MAX_STATES}. Measure its cost with `hoplqg sweep`."
            )

    def controller(self, k: int) -> tuple[Array, Array, Array, Array]:
        """Return (A, B, C, D) from y to u at step k."""
        law, span, size = self._laws[0], self.span, self.size
        records, first = law.records, k - span
        basis = np.eye(size + law.p)
        rows = np.zeros((span + 2, records + law.size, len(basis)))
        rows[0, records:] = basis[: law.size]
        rows[1:-1, :records] = basis[law.size : size].reshape(span, records, -1)
        rows[-1, : law.p] = basis[size:]
        for row in range(1, span - law.taps + 2):
            before = np.vstack([rows[row - 1, records:], rows[row, :records]])
            law.advance(first + row - 1, before, rows[row, records:])
        ages = np.arange(span + 1, -1, -1)[:, None]
        inputs = []
        for own, due in zip(self._laws, self._due, strict=True):
            known = rows.copy()
            known[:, :records][(ages < due) & (ages <= k)] = np.nan
            inputs.append(best_input(own, k, known[-1 - max(law.taps, due.max()) :]))
        rows[-1, law.p : records] = u = np.vstack(inputs)
        following = np.vstack([rows[1, records:], *rows[2:, :records]])
        return following[:, :size], following[:, size:], u[:, :size], u[:, size:]

    def close(self, controller: tuple[Array, ...]) -> tuple[Array, Array, Array, Array]:
        """Return (A, B, C, D) from [w; v] to [x; u], around the true plant."""
        plant, (Ak, Bk, Ck, Dk) = self._problem.plant, controller
        n, p, size, zeros = len(plant.A), len(plant.C), self.size, np.zeros
        return (
            np.block([[plant.A + plant.B @ Dk @ plant.C, plant.B @ Ck], [Bk @ plant.C, Ak]]),
            np.block([[np.eye(n), plant.B @ Dk], [zeros((size, n)), Bk]]),
            np.block([[np.eye(n), zeros((n, size))], [Dk @ plant.C, Ck]]),
            np.block([[zeros((n, n + p))], [zeros((len(Dk), n)), Dk]]),
        )


def _delayed_ages(plan: Plan) -> Ints:
    """Return each player's ages of the newest (y, u), with the plan's fixed delays added."""
    network, problem = plan.controller.network, plan.problem
    delays = [fault for fault in plan.settings.faults if isinstance(fault, Delay)]
    extra = {link: sum(d.steps for d in delays if d.link in (None, link)) for link in plan.links}
    if all(link.delay for link in network.links):
        slower = (link._replace(delay=link.delay + extra[link[:2]]) for link in network.links)
        return due_ages(replace(network, links=tuple(slower)), problem)
    late = np.zeros_like(network.hop)  # Links with no delay relay nothing, so there is no detour.
    for (source, target), steps in extra.items():
        late[target - 1, source - 1] = steps
    origins = np.concatenate([owners(problem.outputs), owners(problem.inputs)])
    return plan.wiring.due + late[:, origins]


def _noise_and_weight(problem: Problem) -> tuple[Array, Array]:
    plant = problem.plant
    gap = np.zeros((len(plant.W), len(plant.V)))
    noise = np.block([[plant.W, gap], [gap.T, plant.V]])
    return noise, np.block([[problem.Qxx, problem.Qxu], [problem.Qxu.T, problem.Quu]])
