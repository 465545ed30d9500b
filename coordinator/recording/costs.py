"""The cost of a trajectory."""

from dataclasses import replace
from functools import partial

import numpy as np

from hoplqg.arrays import Array, Ints, owners
from hoplqg.modelling.tracking import steady_state
from hoplqg.problem import Problem
from hoplqg.problem.schedules import Schedule
from hoplqg.sparse import economical


class Costs:
    """Weighs x and u from where they should rest.

    That is the operating point. Where outputs are held, it is the linear plant's steady state for
    the set points and the loads of the moment, so that meeting a load costs nothing in the end.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._states = problem, sum(problem.states)
        self._point = np.concatenate([problem.point("x"), problem.point("u")])
        # Schedules, and how far each of their signals moves the steady state [x; u].
        self._moves: list[tuple[Schedule, Array]] = []
        if tracking := problem.tracking:
            at_rest = partial(steady_state, problem.plant, tracking.outputs, tracking.inputs)
            n, held = self._states, len(tracking.outputs)
            if problem.setpoints:
                r, rest = problem.setpoint_schedule, problem.point("y")[tracking.outputs]
                moved = at_rest(np.zeros((n, held)), np.eye(held))
                self._moves.append((replace(r, values=r.values - rest), moved.T))
            if problem.loads:
                # As in the design, a disturbance moves the steady state before its dead time is up.
                at_once = (
                    replace(each, true_effect=each.true_effect.sum(axis=0, keepdims=True))
                    for each in problem.disturbances
                )
                factors, loads = replace(problem, disturbances=tuple(at_once)).load_schedule
                moved = at_rest(loads[:, :n].T, np.zeros((held, len(loads))))
                self._moves.append((factors, moved.T))
        self._shifted = self._moves or self._point.any()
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

    def moves(self, u: Array, before: Array | None) -> Array:
        """Return the terms of ΔuᵀQdu Δu, one for each entry of u. None is before step 0."""
        if self._problem.Qdu is None:
            return np.zeros_like(u)
        change = u - before if before is not None else (u.T - self._problem.input_before).T
        return np.asarray(change * (self._problem.Qdu @ change))

    def moves_by_player(self, moves: Array) -> Array:
        """Return each player's part of the sum of those terms, which have a column a step."""
        problem = self._problem
        parts = np.bincount(owners(problem.inputs), moves.sum(axis=1), problem.players)
        return np.asarray(parts, float)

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
        moved = sum(signals.at(steps) @ effect[:, rows] for signals, effect in self._moves)
        return (values.T - (self._point[rows] + moved)).T
