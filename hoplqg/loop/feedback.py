"""A plant under a law, and the only place that chooses between the dense and the sparse form.

    ┌─▶ plant ──▶ y ──▶ the players ──▶ u ──┬─▶ their records
    └────────────────╳──────────────────────┘
                     the inputs, where the loop can be broken

The plant is the model of a ``Problem``, with its noises and weights. Another plant, or a gain at
the inputs, is therefore another problem. Late links are part of the law; see ``law.Ages``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem
from ..problem.model import SparseMatrices, weighing_moves
from ..problem.sizes import (
    MAX_DENSE_LOOP,
    MAX_DENSE_TUNING,
    MAX_HORIZON_WORK,
    QUICK_DENSE_TUNING,
    SHARING_PLAYERS,
)
from ..sparse import dense, economical, is_sparse
from .cost_estimate import GROWING, growth
from .dense import DenseLoop, Lyapunov
from .doubling import STABLE
from .evaluator import Evaluator, JudgedApart, Objective
from .law import LinearLaw, WeightedLaw
from .margins import BrokenLoop
from .probing import Probing

_TOLERANCE = 1e-6
"""A cost that rounding may have moved by a larger share is left out."""


@dataclass(frozen=True)
class Stationary:
    """What a loop comes to once its law no longer changes."""

    cost_per_step: float | None
    """None if the loop is unstable, or rounding spoils the cost."""
    stable: bool
    spectral_radius: float
    cost_error: float = 0.0
    """A bound on the cost's relative error. Where it is not 0, the radius is an estimate too."""


@dataclass(frozen=True, eq=False)
class Feedback:
    """A plant and a law, joined. Nothing is computed until it is asked for."""

    plant: Problem
    law: LinearLaw

    @property
    def is_dense(self) -> bool:
        """Whether the loop is small enough for exact figures."""
        return may_be_dense(self.plant) and self.law.size <= MAX_DENSE_LOOP

    @property
    def size(self) -> int:
        """The states of the plant and of the law."""
        return sum(self.plant.states) + self.law.size

    def stationary(self, most_dense: float = np.inf) -> Stationary:
        """Return the cost and the stability: exact, or estimated if the loop is not dense.

        With more states than ``most_dense`` they are estimated too, if that can be done.
        """
        with np.errstate(all="ignore"):  # Overflow makes the cost infinite.
            is_large = not self.is_dense or self.size > most_dense
            if is_large and isinstance(self.law, WeightedLaw):
                return _estimated(self.plant, self.law)
            loop = self.dense()
            radius = loop.spectral_radius()
            stable = radius < STABLE
            has_cost = stable and loop.is_exact(_TOLERANCE)
            return Stationary(loop.cost if has_cost else None, stable, radius)

    def cost_over(self, steps: int) -> float | None:
        """Return the exact cost a step from P0 to Q0; None if it overflows or takes too long."""
        if not self.is_dense or steps * self.law.size**3 > MAX_HORIZON_WORK:
            return None
        changing = min(self.law.span, steps - 1)
        with np.errstate(all="ignore"):
            cost = self.dense(changing).cost_over(steps, map(self.dense, range(changing)))
        return cost if np.isfinite(cost) else None

    def response(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Yield u(k) and x(k+1) without end, from each column of x(0) and with no noise."""
        A, B, C = map(economical, (self.plant.A, self.plant.B, self.plant.C))
        state, k = np.zeros((self.law.size, x.shape[1])), 0
        while True:
            state, u = self.law.step(k, state, C @ x)
            x, k = A @ x + B @ u, k + 1
            yield u, x

    def dense(self, step: int | None = None) -> DenseLoop:
        """Return the loop's matrices at a step, by default once the law no longer changes."""
        self.require_matrices()
        law = self.law.realization(self.law.span if step is None else step)
        return DenseLoop(self._dense_plant, law, Objective.plain(self.plant))

    def broken(self, most_dense: float) -> BrokenLoop:
        """Return the loop broken at the inputs: sparse if it can be, and has more states."""
        if self.size <= most_dense or not isinstance(self.law, WeightedLaw):
            return BrokenLoop(*self.dense().at_inputs()[:3])
        from scipy.sparse import block_array, csr_array

        plant, (A, B, C, D) = self.plant.sparse, self.law.sparse_matrices()
        unmoved = csr_array((self.law.size, plant.B.shape[1]))
        return BrokenLoop(
            block_array([[plant.A, None], [B @ plant.C, A]], format="csr"),
            block_array([[plant.B], [unmoved]], format="csr"),
            block_array([[D @ plant.C, C]], format="csr"),
        )

    def require_matrices(self) -> None:
        """Refuse a loop whose dense matrices would be too large."""
        if self._states > MAX_DENSE_LOOP:
            raise InputError(
                f"This loop has {self._states} states or more, and the exact analysis of a loop "
                f"stops at {MAX_DENSE_LOOP}. Measure its cost with `hoplqg sweep`."
            )

    @property
    def _states(self) -> int:
        return max(sum(self.plant.states), self.law.size)

    @cached_property
    def _dense_plant(self) -> Problem:
        matrices = {name: dense(getattr(self.plant, name)) for name in SparseMatrices._fields}
        return replace(self.plant, **matrices)  # type: ignore[arg-type]


def may_be_dense(plant: Problem) -> bool:
    """Whether a plant's loop is dense under a law that is small enough."""
    return sum(plant.states) <= MAX_DENSE_LOOP and not is_sparse(plant.A)


def _estimated(plant: Problem, law: WeightedLaw) -> Stationary:
    probing = Probing(plant)
    cost, error = probing.judge(law.windows, law.weights)
    radius = float(growth(probing.signals.recursion(law.windows, law.weights)))
    if cost < np.inf:
        return Stationary(cost, True, min(radius, 1.0), error)
    if radius > GROWING:
        return Stationary(None, False, radius)
    raise InputError(
        f"This loop is too near instability to tell: its slowest mode changes by a factor of about "
        f"{radius:.4f} a step, and it is too large for an exact analysis. Watch a long run instead."
    )


def true_plant(problem: Problem) -> Problem:
    """Return the plant that a run integrates, as a loop takes it.

    The states of any dead time follow x, and then u(k-1) if moves are weighed. They start at rest,
    and count as the last player's: who owns a state matters to a loop only in spacing its probes.
    """
    model = problem.delayed_plant
    plant = replace(problem, **vars(model), true_plant=None, dead_time=None, true_dead_time=None)
    queued = model.A.shape[0] - (n := sum(problem.states))
    if not queued and problem.Qdu is None:
        return plant
    weight = np.insert(np.insert(problem.weight, [n] * queued, 0, 0), [n] * queued, 0, 1)
    if problem.Qdu is not None:
        model, weight = weighing_moves(model, weight, problem.Qdu, np.arange(len(problem.Qdu)))
    added, x, u = len(model.A) - n, slice(len(model.A)), slice(len(model.A), None)
    return replace(
        plant,
        **vars(model),
        states=(*problem.states[:-1], problem.states[-1] + added),
        P0=np.pad(problem.P0, (0, added)),
        Qxx=weight[x, x],
        Qxu=weight[x, u],
        Quu=weight[u, u],
        Qdu=None,
        Q0=np.pad(problem.Q0, (0, added)),
    )


def evaluators(plant: Problem) -> list[Evaluator]:
    """Return the forms to tune in, in the order to try them.

    Probes are quicker on a network, but weaker on a hard plant.
    """
    states = sum(plant.states) + 3 * sum(plant.inputs)  # The law's own included.
    forms: list[Callable[[Problem], Evaluator]] = [Lyapunov]
    if states > MAX_DENSE_TUNING:
        forms = [Probing]
    elif states > QUICK_DENSE_TUNING and plant.players >= SHARING_PLAYERS:
        forms = [partial(Probing, dearest=3 * states**3), Lyapunov]
    if plant.rare_noise is None:
        return [form(plant) for form in forms]
    usual = replace(plant, rare_noise=None)
    shaken = replace(usual, W=plant.W + plant.rare_noise)
    return [JudgedApart(form(shaken), form(usual)) for form in forms]
