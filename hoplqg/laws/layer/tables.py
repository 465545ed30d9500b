"""Work out each player's layer. The ordinary problem is defined in ``modelling.ordinary``."""

from functools import cached_property

import numpy as np

from ...arrays import Array, Ints, owners
from ...modelling.ordinary import ordinary
from ...network import Network
from ...operation import Tracking, schedule
from ...problem import Problem
from ...protocol.history import InformationSet
from .. import NO_LAW, interface
from .linear import Linear
from .player import ZERO, Share


class Layers:
    """Gives out a controller's shares for the user's problem, within a layer if that needs one.

    Attributes
    ----------
    ordinary
        The problem that the controller was designed for.
    plus, minus
        The two entries of (y, u, r) behind each column of its records; see ``Share``.
    """

    def __init__(
        self, problem: Problem, controller: interface.Controller, network: Network
    ) -> None:
        self._problem, self._controller, self._network = problem, controller, network
        self.ordinary = ordinary(problem)
        none = np.zeros(0, np.intp)
        self._tracking = problem.tracking or Tracking(none, none, np.zeros((0, 0)))
        p, q, held = sum(problem.outputs), sum(problem.inputs), self._tracking.outputs
        self._u, self._r = np.arange(p, p + q), p + q + np.arange(len(held))
        self._origins = problem.origins
        self._rest = problem.record_at_rest
        self._limits = problem.input_range

        # The law hears of a set point as of a measurement, so the one that is announced now
        # stands beside the newest y. Where all have that y at once, it is the one before.
        at_once = any(link.delay == 0 for link in network.links)
        at_once |= network.sensor_delay > 0 and not network.links
        self._lead = network.sensor_delay - 1 if at_once else network.sensor_delay
        self.plus = _entries(np.arange(p + q + len(held)), 0)
        self.minus = _entries(np.full(p + q + len(held), ZERO), 0)
        if problem.tracking:
            changing = np.concatenate([np.arange(p), self._u[self._tracking.inputs]])
            self.minus[:, changing] = _entries(changing, 1)
            self.minus[:, held] = self.plus[:, self._r] = _entries(self._r, -self._lead)
            self.minus[:, self._r] = _entries(self._r, 1 - self._lead)
        # In the ordinary problem a player's set points follow its own outputs.
        sensed = np.concatenate([np.arange(p), self._r])
        order = np.concatenate([sensed[self._origins[sensed].argsort(kind="stable")], self._u])
        self.plus, self.minus = self.plus[:, order], self.minus[:, order]

    def share(self, player: int, window: int = 1, faults: bool = False) -> interface.Share:
        problem, tracking = self._problem, self._tracking
        inner = self._controller.share(self.ordinary, player, window, faults)
        if not (problem.tracking or problem.limits or problem.operating_point):
            return inner
        columns, inner_columns = self._heard(player - 1)
        inputs, own = (np.flatnonzero(self._origins[c] == player - 1) for c in (self._u, self._r))
        starts, targets = schedule(problem.setpoints, tracking.outputs[own], problem.point("y"))
        u_min, u_max = (limit[inputs] for limit in self._limits)
        return Share(
            inner=inner,
            columns=columns,
            rest=self._rest[columns],
            inner_columns=inner_columns,
            plus=self.plus[:, inner_columns],
            minus=self.minus[:, inner_columns],
            inputs=self._u[inputs],
            kept=_entries(np.where(np.isin(inputs, tracking.inputs), self._u[inputs], ZERO), 1),
            u_min=u_min,
            u_max=u_max,
            announced=self._r[own],
            starts=starts,
            targets=targets,
            **self._conditioning(player - 1, own),
        )

    def linear(self, ages: Ints) -> interface.LinearLaw:
        """Return what the players do if player i has entry c at the age ``ages[i, c]``."""
        if not self._problem.tracking:
            return self._controller.linear(self.ordinary, ages)
        sources = self.plus[0]
        timed_as = np.concatenate([np.arange(self._r[0]), self._tracking.outputs])[sources]
        inner = self._controller.linear(self.ordinary, ages[:, timed_as])
        return Linear(inner, self._tracking, sources[: sum(self.ordinary.outputs)])

    def _heard(self, player: int) -> tuple[Ints, Ints]:
        """Return the columns that a player (from 0) hears: of the user's records, and the law's."""
        heard = np.zeros(self._problem.players, bool)
        heard[list(self._network.heard[player])] = True
        return np.flatnonzero(heard[self._origins]), np.flatnonzero(heard[self._inner_origins])

    @cached_property
    def _inner_origins(self) -> Ints:
        return self.ordinary.origins

    def _conditioning(self, player: int, own: Ints) -> dict[str, np.ndarray]:
        """Return the fields from ``feedforward`` on, for the set points that are a player's own."""
        count, heard = len(own), self._network.heard[player]
        paired, measured = (_entries(np.full(count, ZERO), 0) for _ in range(2))
        lowest, highest = np.full(count, -np.inf), np.full(count, np.inf)
        gain, pull = np.ones(count), np.zeros(count)
        responses = {player: self._responses(player, own)}
        actuators = owners(self._problem.inputs)
        for n, j in enumerate(self._tracking.inputs[own].tolist()):
            low, high = (limit[j] - self._rest[self._u[j]] for limit in self._limits)
            holder = int(actuators[j])
            if holder not in heard or (low, high) == (-np.inf, np.inf):
                continue
            if holder not in responses:
                responses[holder] = self._responses(holder, own)
            response = responses[holder][:, j - actuators.searchsorted(holder), n]
            if not response.any():
                continue
            lag, age = int(response.nonzero()[0][0]), 0
            if holder != player:
                age, pull[n] = max(heard[holder], 1), response[lag]
                measured[:, n] = self._tracking.outputs[own[n]], self._network.sensor_delay
            paired[:, n], lowest[n], highest[n] = (self._u[j], age), low, high
            # Where the effect of a change shows only later, move in smaller steps.
            gain[n] = response[lag] * max(1, 2 * (lag + age))
        return {
            "feedforward": responses[player][0],
            "paired": paired,
            "lowest": lowest,
            "highest": highest,
            "gain": gain,
            "measured": measured,
            "pull": pull,
        }

    def _responses(self, player: int, setpoints: Ints) -> Array:
        """Return what a player's law asks for after a unit step in each of these set points.

        The axes are the steps since the announcement, the player's inputs and the set points.
        Nothing else moves meanwhile, not even the inputs.
        """
        shape = self._problem.inputs[player], len(setpoints)
        if self._controller.law == NO_LAW or 0 in shape:
            return np.zeros((1, *shape))
        share, columns = self._controller.share(self.ordinary, player + 1), self._heard(player)[1]
        records = InformationSet(share.span + 3, columns, share.scratch, len(setpoints))
        law = share.start(records)
        answers: list[Array] = [np.zeros(shape)]
        added, taken = (e[0, columns, None] == self._r[setpoints] for e in (self.plus, self.minus))
        for step in range(max(share.span, self._lead) + 1):
            records.move_to(step)
            # The change is 1 at the first step alone, and y - r stays at -1.
            records.rows[-1, : len(columns)] = np.where(added, step == 0, np.where(taken, -1, 0))
            answers.append(law.decide().reshape(shape).copy())
        return np.array(answers[1 + self._lead :])


def _entries(columns: Ints, age: int) -> Ints:
    return np.array([columns, np.full(len(columns), age)], np.intp)
