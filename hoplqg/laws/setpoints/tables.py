"""Work out each player's layer. The ordinary problem is defined in ``modelling.augment``."""

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Ints
from ...modelling.augment import ordinary
from ...problem import Problem
from ...problem.network import Network
from ...problem.records import KnownBy
from ...problem.signals import Tracking, schedule
from .. import NO_LAW, interface
from .anti_windup import Pair, responses, together
from .linear import Linear
from .player import ZERO, Share

_UNLIMITED = np.array([[-np.inf], [np.inf]])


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
        self._ends = np.array(self._limits) - problem.point("u")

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
        inner = self._controller.share(self.ordinary, player, window, faults)
        return self._around(inner, player - 1)

    def joint_share(self, known: KnownBy | None = None) -> interface.Share | None:
        """Return the share of all the players as one. Set points need each one's own layer."""
        if self._problem.tracking:
            return None
        inner = self._controller.joint_share(self.ordinary, known)
        return inner and self._around(inner, None)

    def _around(self, inner: interface.Share, player: int | None) -> interface.Share:
        """Wrap the law of a player (from 0), or of all."""
        problem, tracking = self._problem, self._tracking
        if not (problem.tracking or problem.limits or problem.operating_point):
            return inner
        if player is None:
            columns = inner_columns = np.arange(len(self._origins))
            inputs, own = np.arange(len(self._u)), self._r
        else:
            columns, inner_columns = self._heard(player)
            inputs, own = (np.flatnonzero(self._origins[c] == player) for c in (self._u, self._r))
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
            feedforward=self._responses[0][np.ix_(inputs, own)],
            ranges=self._ranges[:, np.isin(self._u, columns)],
            **self._conditioning(own, inner.span),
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
        return np.flatnonzero(heard[self._origins]), np.flatnonzero(heard[self.ordinary.origins])

    def _conditioning(self, own: Ints, span: int) -> dict[str, Any]:
        """Return the fields from ``paired`` to ``pull``, for one player's set points."""
        pairs = [self._pairs[n] for n in own]
        inputs = self._tracking.inputs[own]
        ends = np.where([pair.limited for pair in pairs], self._ends[:, inputs], _UNLIMITED)
        watched = np.array([span + 1 if pair.slow else 1 for pair in pairs], np.intp)
        back = np.minimum(np.arange(watched.max(initial=1)), watched[:, None] - 1)
        ages = np.array([pair.age for pair in pairs], np.intp)[:, None] + back
        columns = np.where(np.isinf(ends).all(axis=0), ZERO, self._u[inputs])
        return {
            "paired": np.array(np.broadcast_arrays(columns[:, None], ages)),
            "lowest": ends[0],
            "highest": ends[1],
            "gain": np.array([pair.gain for pair in pairs]),
            "measured": _entries(self._tracking.outputs[own], self._network.sensor_delay),
            "pull": np.array([pair.pull for pair in pairs]),
        }

    @cached_property
    def _pairs(self) -> list[Pair]:
        pairs = []
        for n, j in enumerate(self._tracking.inputs.tolist()):
            owner, holder = self._origins[[self._r[n], self._u[j]]].tolist()
            delay, h = self._network.heard[owner].get(holder), self._responses[:, j, n].cumsum()
            if delay is None or np.isinf(self._ends[:, j]).all() or not h.any():
                pairs.append(Pair())
            else:
                pairs.append(Pair.of(h, 0 if holder == owner else max(delay, 1)))
        return together(pairs, self._responses[:, self._tracking.inputs].cumsum(axis=0))

    @cached_property
    def _ranges(self) -> Array:
        prompt = np.array([pair.limited and not pair.slow for pair in self._pairs], bool)
        ranges = self._ends.copy()
        ranges[:, self._tracking.inputs[prompt]] = _UNLIMITED
        return ranges

    @cached_property
    def _responses(self) -> Array:
        """The ordinary inputs after a unit step in each set point, from its announcement on."""
        problem, outputs = self._problem, self.plus[0, : sum(self.ordinary.outputs)]
        if self._controller.law == NO_LAW or not problem.tracking:
            return np.zeros((1, len(self._u), len(self._r)))
        heard = [self._heard(player)[1] for player in range(problem.players)]
        changes = np.flatnonzero(np.isin(outputs, self._r))
        steps = self._lead + 2, bool(problem.limits)
        found = responses(self.ordinary, self._controller, heard, changes, *steps)
        return np.pad(found, ((1, 0), (0, 0), (0, 0)))[1 + self._lead :]


def _entries(columns: Ints, age: int) -> Ints:
    return np.array([columns, np.full(len(columns), age)], np.intp)
