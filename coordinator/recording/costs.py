"""The cost of a trajectory."""

import numpy as np

from hoplqg.arrays import Array, Ints, owners
from hoplqg.modelling.tracking import steady_state
from hoplqg.problem import Problem
from hoplqg.sparse import economical


class Costs:
    """Weighs x and u from where they should rest.

    That is the operating point. Where outputs are held, it is the linear plant's steady state for
    the set points and the loads of the moment, so that meeting a load costs nothing in the end.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._states = problem, sum(problem.states)
        self._starts = np.zeros(1, np.intp)
        self._rest = np.concatenate([problem.point("x"), problem.point("u")])[:, None]
        if tracking := problem.tracking:
            changes = [step or 0 for load in problem.loads for step in (load.start, load.stop)]
            self._starts = starts = np.unique([0, *changes, *(s.start for s in problem.setpoints)])
            loads = np.zeros((self._states, len(starts)))
            for load in problem.loads:
                acting = (load.start <= starts) & (starts < (load.stop or np.inf))
                loads[:, acting] += load.value[:, None]
            r = (problem.setpoints_at(starts) - problem.point("y")).T[tracking.outputs]
            moved = steady_state(problem.plant, tracking.outputs, tracking.inputs, loads, r)
            self._rest = self._rest + moved
        self._shifted = self._rest.any()
        self._Qxx, self._Qxu, self._Quu = map(economical, (problem.Qxx, problem.Qxu, problem.Quu))

    def stage(self, steps: Ints | int, x: Array, u: Array) -> Array:
        """Return xᵀQxx x + 2 xᵀQxu u + uᵀQuu u for each column of x and u, at their steps."""
        x, u = (
            self._from_rest(steps, x, slice(self._states)),
            self._from_rest(steps, u, slice(self._states, None)),
        )
        costs: Array = (x * (self._Qxx @ x + 2 * (self._Qxu @ u))).sum(axis=0)
        costs += (u * (self._Quu @ u)).sum(axis=0)
        return costs

    def by_player(self, steps: Ints, x: Array, u: Array) -> Array:
        """Return each player's part of the sum of those costs. A shared term is halved."""
        problem, states = self._problem, self._states
        x, u = (
            self._from_rest(steps, x, slice(states)),
            self._from_rest(steps, u, slice(states, None)),
        )
        terms = np.vstack(
            [x * (self._Qxx @ x + self._Qxu @ u), u * (self._Qxu.T @ x + self._Quu @ u)]
        )
        players = np.concatenate([owners(problem.states), owners(problem.inputs)])
        return np.asarray(np.bincount(players, terms.sum(axis=1), problem.players), float)

    def terminal(self, steps: int, x: Array) -> Array:
        """Return xᵀQ0 x for each column of x, if the run has reached the horizon, and else 0."""
        if steps != self._problem.horizon:
            return np.zeros(x.shape[1:])
        x = self._from_rest(steps, x, slice(self._states))
        costs: Array = (x * (self._problem.Q0 @ x)).sum(axis=0)
        return costs

    def _from_rest(self, steps: Ints | int, values: Array, rows: slice) -> Array:
        if not self._shifted:
            return values
        return (values.T - self._rest[rows, self._starts.searchsorted(steps, "right") - 1].T).T
