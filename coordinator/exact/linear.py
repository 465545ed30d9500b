"""The players together as one linear system.

The matrices come from running the players' own law on a basis, so they describe what really
runs, with a true plant that differs from the design model or with fixed extra delays.
"""

from dataclasses import replace

import numpy as np

from hoplqg.agents.gaps import best_input
from hoplqg.agents.law import Law
from hoplqg.arrays import Array, Ints
from hoplqg.errors import InputError
from hoplqg.faults import Delay

from ..plan import Plan
from ..wiring import due_ages

MAX_STATES = 2000


class Linear:
    """The controller's state is [σ(k-span-1), the records of steps k-span to k-1]."""

    def __init__(self, plan: Plan) -> None:
        self._problem = plan.problem
        self._laws = [Law(plan.gains(n)) for n in range(1, plan.problem.players + 1)]
        law = self._laws[0]
        self._due = _delayed_ages(plan)
        if (self._due - plan.wiring.due).max() >= plan.window:
            raise InputError("The window is too short for these delays, so records never come.")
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
    return plan.wiring.due + late[:, plan.wiring.origins]
