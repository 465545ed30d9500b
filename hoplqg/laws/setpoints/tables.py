"""Work out the tables that each player's layer runs on.

The law solves the ordinary problem of ``modelling.augment``. Where outputs are held, that problem's
records are differences of the user's records (y, u, r, d), taken from the operating point:

    a held output       y(k) - r(k+lead)
    any other output    y(k) - y(k-1)
    a paired input      u(k) - u(k-1)
    any other input     u(k)
    a set point         r(k+lead) - r(k+lead-1)
    a disturbance       d(k) - d(k-1)

So the law's answer v is a change of the paired inputs, and a player applies

    u(k) = kept + v(k) + feedforward (r(k) - r(k-1))

within its limits, where ``kept`` is u(k-1) for a paired input and zero for any other.
"""

from functools import cached_property

import numpy as np

from ...arrays import Array, Ints
from ...loop.feedback import Feedback
from ...loop.law import Ages, LinearLaw
from ...modelling.augment import ordinary
from ...problem import Problem
from ...problem.network import Network
from ...problem.records import KnownBy
from ...problem.schedules import schedule
from ...problem.signals import Tracking
from .. import NO_LAW, interface
from .anti_windup import Pair, responses, together
from .linear import Layered
from .player import ZERO, Share

_UNLIMITED = np.array([[-np.inf], [np.inf]])
_NOTHING_HELD = Tracking(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros((0, 0)))


class Layers:
    """Gives out a controller's shares for the user's problem, within a layer if that needs one.

    Players count from 0 in the private methods. ``Share`` says what an entry is.

    Attributes
    ----------
    ordinary
        The problem that the controller was designed for.
    """

    def __init__(
        self, problem: Problem, controller: interface.Controller, network: Network
    ) -> None:
        self._problem, self._controller, self._network = problem, controller, network
        self.ordinary = ordinary(problem)
        self._tracking = problem.tracking or _NOTHING_HELD
        self._origins = problem.origins
        self._rest = problem.record_at_rest
        self._limits = np.array(problem.input_range)
        self._ends = self._limits - problem.point("u")
        self._lead = _lead(network)

        # The columns of each signal in a record.
        self._y, self._u, self._r, self._d = (np.flatnonzero(problem.kinds == k) for k in "yurd")
        self._held, self._paired = self._y[self._tracking.outputs], self._u[self._tracking.inputs]
        self._plus, self._minus = self._differences()

    def share(self, player: int, window: int = 1, faults: bool = False) -> interface.Share:
        inner = self._controller.share(self.ordinary, player, window, faults)
        return self._around(inner, player - 1)

    def joint_share(self, known: KnownBy | None = None) -> interface.Share | None:
        """Return the share of all the players as one, unless each needs a layer of its own."""
        problem = self._problem
        if problem.tracking or problem.measured or problem.du_max is not None:
            return None
        inner = self._controller.joint_share(self.ordinary, known)
        return inner and self._around(inner, None)

    def linear(self, late: Ints | int = 0) -> LinearLaw:
        """Return what the players do if the links are so many steps late; see ``Ages``."""
        inner = self._inner_law(late)
        if not (self._problem.tracking or self._problem.measured):
            return inner
        return Layered(inner, self._problem.tracking, self._sensed, len(self._y))

    def _inner_law(self, late: Ints | int = 0) -> LinearLaw:
        return self._controller.linear(self.ordinary, Ages(self.ordinary, self._network, late))

    # The ordinary problem's records.

    def _differences(self) -> tuple[Ints, Ints]:
        """Return the entries ``plus`` and ``minus`` behind each column of the ordinary records."""
        y, r, held, paired, lead = self._y, self._r, self._held, self._paired, self._lead
        every = np.arange(len(self._origins))
        plus, minus = _entries(every, age=0), _entries(np.full_like(every, ZERO), age=0)
        if self._problem.tracking:
            minus[:, y] = _entries(y, age=1)  # y(k) - y(k-1)
            minus[:, held] = _entries(r, age=-lead)  # y(k) - r(k+lead)
            minus[:, self._d] = _entries(self._d, age=1)  # d(k) - d(k-1)
            minus[:, paired] = _entries(paired, age=1)  # u(k) - u(k-1)
            plus[:, r] = _entries(r, age=-lead)  # r(k+lead) - r(k+lead-1)
            minus[:, r] = _entries(r, age=1 - lead)
        order = np.concatenate([self._sensed, self._u])
        return plus[:, order], minus[:, order]

    @cached_property
    def _sensed(self) -> Ints:
        """The column behind each ordinary output. Each player has its y, then its r and d."""
        columns: Ints = np.concatenate([self._y, self._r, self._d])
        by_player: Ints = self._origins[columns].argsort(kind="stable")
        return columns[by_player]

    def _heard(self, player: int) -> tuple[Ints, Ints]:
        """Return the columns that a player hears: of the user's records, and of the law's."""
        heard = np.zeros(self._problem.players, bool)
        heard[list(self._network.heard[player])] = True
        return np.flatnonzero(heard[self._origins]), np.flatnonzero(heard[self.ordinary.origins])

    # One player's tables.

    def _around(self, inner: interface.Share, player: int | None) -> interface.Share:
        """Wrap the law of a player, or of all."""
        problem = self._problem
        if not (problem.tracking or problem.limits or problem.operating_point or problem.measured):
            return inner
        # Of all the inputs and set points, j and n are the player's own.
        if player is None:
            columns = inner_columns = np.arange(len(self._origins))
            j, n = np.arange(len(self._u)), np.arange(len(self._r))
        else:
            columns, inner_columns = self._heard(player)
            j = np.flatnonzero(self._origins[self._u] == player)
            n = np.flatnonzero(self._origins[self._r] == player)
        u, held, pairs = self._u[j], self._held[n], [self._pairs[each] for each in n]
        targets = schedule(problem.setpoints, held, problem.point("y"))
        is_limited = [pair.limited for pair in pairs]
        lowest, highest = np.where(is_limited, self._ends[:, self._tracking.inputs[n]], _UNLIMITED)
        du_max, heard = problem.du_max, np.isin(self._u, columns)
        return Share(
            inner=inner,
            columns=columns,
            rest=self._rest[columns],
            inner_columns=inner_columns,
            plus=self._plus[:, inner_columns],
            minus=self._minus[:, inner_columns],
            inputs=u,
            kept=_entries(np.where(np.isin(u, self._paired), u, ZERO), age=1),
            u_min=self._limits[0, j],
            u_max=self._limits[1, j],
            announced=self._r[n],
            starts=targets.starts,
            targets=targets.values,
            slopes=targets.slopes,
            feedforward=self._responses[0][np.ix_(j, n)],
            paired=_watched(self._paired[n], pairs, inner.span),
            lowest=lowest,
            highest=highest,
            gain=np.array([pair.gain for pair in pairs]),
            measured=_entries(held, age=self._network.sensor_delay),
            pull=np.array([pair.pull for pair in pairs]),
            ranges=self._ranges[:, heard],
            du_max=None if du_max is None else du_max[j],
            rates=None if du_max is None else du_max[heard],
            fastest=None if du_max is None else self._fastest[n],
            u0=None if problem.u0 is None else problem.u0[j],
        )

    # How the inputs answer the set points, and how those give way to a limit.

    @cached_property
    def _responses(self) -> Array:
        """v(t) after a unit step in r that is announced at t = 0, as (t, input, set point)."""
        problem, lead = self._problem, self._lead
        if self._controller.law == NO_LAW or not problem.tracking:
            return np.zeros((1, len(self._u), len(self._r)))
        loop = Feedback(self.ordinary, self._inner_law())
        changes = np.flatnonzero(np.isin(self._sensed, self._r))
        settle = bool(problem.limits)
        v = responses(loop, changes, lead + 2, settle)
        # The change is in the ordinary record of step 0, so it was announced at step ``lead``.
        return v[lead:] if lead >= 0 else np.concatenate([np.zeros_like(v[:1]), v])

    @cached_property
    def _pairs(self) -> list[Pair]:
        """For each set point, how it gives way to the limits of the input that holds it."""
        # A paired input adds up the law's answers: h(t) = v(0) + ... + v(t).
        h = self._responses[:, self._tracking.inputs].cumsum(axis=0)
        return together([self._pair(n, h[:, n, n]) for n in range(len(self._r))], h)

    def _pair(self, n: int, h: Array) -> Pair:
        """Return set point n's pair, were it alone. ``h`` is the step response of its input."""
        owner, holder = int(self._origins[self._r[n]]), int(self._origins[self._paired[n]])
        delay = self._network.heard[owner].get(holder)
        has_limit = np.isfinite(self._ends[:, self._tracking.inputs[n]]).any()
        if delay is None or not has_limit or not h.any():
            return Pair()
        return Pair.of(h, age=0 if holder == owner else max(delay, 1))

    @cached_property
    def _fastest(self) -> Array:
        """For each set point, the steepest ramp that keeps every input within its rate limit.

        A ramp of slope s that lasts for T steps moves an input by s (h(t) - h(t-T)) a step.
        """
        assert self._problem.du_max is not None
        h = self._responses.copy()
        h[:, self._tracking.inputs] = h[:, self._tracking.inputs].cumsum(axis=0)
        swing = h.max(axis=0, initial=0) - h.min(axis=0, initial=0)
        with np.errstate(divide="ignore"):
            return np.asarray((self._problem.du_max[:, None] / swing).min(axis=0, initial=np.inf))

    @cached_property
    def _ranges(self) -> Array:
        """The limits that clip each input. One whose set point gives way at once meets none."""
        at_once = np.array([pair.limited and not pair.slow for pair in self._pairs], bool)
        ranges: Array = self._ends.copy()
        ranges[:, self._tracking.inputs[at_once]] = _UNLIMITED
        return ranges


def _lead(network: Network) -> int:
    """Return the steps by which a set point runs ahead of the y in the same ordinary record.

    The law hears of a set point as of a measurement, so the one that is announced now stands
    beside the newest y. Where all have that y at once, it is the one before.
    """
    has_instant_link = any(link.delay == 0 for link in network.links)
    at_once = has_instant_link or (network.sensor_delay > 0 and not network.links)
    return network.sensor_delay - 1 if at_once else network.sensor_delay


def _watched(inputs: Ints, pairs: list[Pair], span: int) -> Ints:
    """Return for each pair a row of the entries of its input that must stay within the limits.

    A slow pair watches u(k-age), ..., u(k-age-span). Any other repeats u(k-age) to fill its row.
    """
    newest = np.array([pair.age for pair in pairs], np.intp)
    reach = np.array([span if pair.slow else 0 for pair in pairs], np.intp)
    ages = newest[:, None] + np.minimum(np.arange(reach.max(initial=0) + 1), reach[:, None])
    columns = np.where([pair.limited for pair in pairs], inputs, ZERO)
    return np.array(np.broadcast_arrays(columns[:, None], ages))


def _entries(columns: Ints, age: int) -> Ints:
    return np.array([columns, np.full(len(columns), age)], np.intp)
