"""One player's layer: the operating point, integral action, set points and limits.

The player's records are (y, u, r, d) in the user's own values, where r are the set points as their
owners announced them, and d the measured disturbances. The law inside reads the records of the
ordinary problem, each of which is the difference of two of those.

At a limit the player gives up set point: it announces the nearest one for which the law asks for
no more than the limit. The loop so stays linear, nothing winds up, and the neighbours do not
prepare for a move that will not come. This is the conditioning technique of Hanus, Kinnaert and
Henrotte, "Conditioning technique, a general anti-windup and bumpless transfer method".
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Ints
from ...problem.records import InformationSet
from ...problem.schedules import Schedule
from .. import LAYER, interface
from .actuators import Actuators

ZERO = -1
"""The column of an entry that is always zero."""

LEASH = 4
"""A set point gives way by at most this many times its output's error, so it cannot run away."""

GLIDE = 20
"""The steps in which a set point that stood at its measurement comes back to its target."""

SHIFT = 2
"""A difference reaches at most this many steps further back than the record that it makes."""


@dataclass(frozen=True, eq=False)
class Share(interface.Share):
    """An *entry* is a deviation from the operating point: a column of (y, u, r, d), and an age.

    Arrays of entries have those two rows.

    Attributes
    ----------
    inner
        The law's own share.
    columns, rest
        The columns of (y, u, r, d) that the player hears, and their values at the operating point.
    inner_columns, plus, minus
        The columns of the ordinary problem's records, and two entries for each. Its record of
        age a is ``plus`` less ``minus``, both a steps older. A negative age is not yet known.
    inputs, kept
        The columns of the player's u, and the entries to which the law's answer is added: the
        last input where that holds an output, and otherwise zero.
    u_min, u_max
        The limits, in the user's own values.
    announced, starts, targets, slopes
        The columns of the player's r, and the ``Schedule`` of what it aims for.
    feedforward
        What a change of r adds to u at once.
    paired, lowest, highest, gain
        For each r, a row of entries of the input that holds it, and their range. A change of r is
        taken to move the input by ``gain`` times as much. Where it does so at once, every entry is
        the input now asked for. Otherwise they span the last few steps, and the worst one counts.
    measured, pull
        For each r, the newest entry of its output. Another player's input is heard only as applied.
        At its limit, its law is taken to have asked for ``pull`` |r - ``measured``| more.
    ranges
        For a law that forecasts inputs: the limits of all that the player hears, in deviations.
        An input has none here if its set point gives way at once, since it is then not clipped.
    du_max, rates
        The most that the player's inputs may move in a step, and all that it hears; or None.
    fastest
        For each r, the most that it may move in a step for their sake; or None.
    u0
        The inputs before step 0, if the plant has been steady away from its operating point.
        Nothing is then known of the others' past, but that it was steady too. So a difference
        that reaches back before step 0 is zero, and step 0 itself moves nothing.
    """

    law = LAYER
    inner: interface.Share
    columns: Ints
    rest: Array
    inner_columns: Ints
    plus: Ints
    minus: Ints
    inputs: Ints
    kept: Ints
    u_min: Array
    u_max: Array
    announced: Ints
    starts: Ints
    targets: Array
    feedforward: Array
    paired: Ints
    lowest: Array
    highest: Array
    gain: Array
    measured: Ints
    pull: Array
    ranges: Array
    slopes: Array | None = None
    du_max: Array | None = None
    rates: Array | None = None
    fastest: Array | None = None
    u0: Array | None = None

    @property
    def span(self) -> int:
        return max(self.inner.span + SHIFT, int(self.paired[1].max(initial=0)))

    def start(self, records: InformationSet) -> "Layer":
        return Layer(self, records)

    def target(self, step: int) -> Array:
        """Return the player's true set points."""
        return Schedule(self.starts, self.targets, self.slopes).at(step)


class Layer(interface.Law):
    """Its answer is the player's u, and then the r that it announces.

    Arrays in here always have a last axis of runs.
    """

    def __init__(self, share: Share, records: InformationSet) -> None:
        self._share, self._records = share, records
        depth = records.depth - SHIFT
        self._inner = InformationSet(depth, share.inner_columns, share.inner.scratch, records.runs)
        self._law = share.inner.start(self._inner)
        # The records less the operating point; then an entry that is not known, and the zero.
        self._entries = np.zeros((records.depth * records.width + 2, records.runs or 1))
        self._entries[-2] = np.nan
        self._deviations = self._entries[:-2].reshape(records.rows.shape)
        ages = np.arange(depth)[::-1, None]
        self._plus, self._minus = self._find(share.plus, ages), self._find(share.minus, ages)
        self._kept, self._paired = self._find(share.kept), self._find(share.paired)
        self._measured = self._find(share.measured)
        if np.isfinite(share.ranges).any() or share.rates is not None:
            self._law.expect(self._applied)
        self._u, self._r = (share.columns.searchsorted(c) for c in (share.inputs, share.announced))
        self._first = share.rest[self._u] if share.u0 is None else share.u0
        integrates = bool((share.minus[0] != ZERO).any())
        self._actuators = Actuators(share.u_min, share.u_max, share.du_max, self._first, integrates)
        self._begins_steady = share.u0 is not None and integrates
        self._aside: Array | float = 0.0
        self._aimed: Array | None = None

    def aim(self, targets: Array) -> None:
        self._aimed = targets

    def decide(self) -> Array:
        share, entries, now = self._share, self._entries, self._deviations[-1]
        self._translate()
        u_rest, r_rest, r = share.rest[self._u, None], share.rest[self._r, None], now[self._r]
        # What the law asks for if the set points stay as last announced.
        asked = self._law.decide().reshape(len(self._u), entries.shape[1])
        u = now[self._u] = asked + entries[self._kept]

        step = self._records.step
        target = (share.target(step) if self._aimed is None else self._aimed)[:, None] - r_rest
        if self._begins_steady and step == 0:
            u, change = np.broadcast_to(self._first[:, None], u.shape), self._stay(target) - r
        else:
            if self._begins_steady and step < GLIDE:
                target = target + self._aside * (1 - step / GLIDE)
            change = self._change(r, target)
            u = u_rest + u + share.feedforward @ change

        reported = self._records.rows[-2, self._u] if step else None
        self._actuators.begin(step, reported)
        answer = np.concatenate([self._actuators.command(u), r_rest + r + change])
        return answer if self._records.runs else answer[:, 0]

    def _stay(self, target: Array) -> Array:
        """Return the r of a steady start: the measurement, from which it will glide."""
        is_measured = self._share.measured[1, :, None] == 0
        y = self._entries[self._measured]
        r = np.where(is_measured & np.isfinite(y), y, target)
        self._aside = r - target
        return r

    def _change(self, r: Array, target: Array) -> Array:
        """Return the step towards the true set points that keeps their inputs within the limits."""
        share, levels = self._share, self._entries[self._paired]
        y, gain = self._entries[self._measured], share.gain[:, None]
        above = share.highest[:, None] - np.fmax.reduce(levels, axis=1)
        below = share.lowest[:, None] - np.fmin.reduce(levels, axis=1)
        unseen = share.pull[:, None] * np.where(np.isfinite(y), abs(r - y), 0)
        above -= np.where(above <= 0, unseen, 0)
        below += np.where(below >= 0, unseen, 0)
        wish = target - r
        if share.fastest is not None:
            wish = np.clip(wish, -share.fastest[:, None], share.fastest[:, None])
        push = np.maximum(np.minimum(gain * wish, above), below)
        change = np.where(np.isnan(push), 0, push / gain)  # With no news of the input, wait.
        leash = LEASH * abs(target - y)
        return np.fmax(np.fmin(change, target - r + leash), target - r - leash)

    def observe(self) -> None:
        self._translate()
        self._law.observe()

    def memo(self) -> Array | None:
        self._translate()
        return self._law.memo()

    def read(self, memos: list[Array]) -> None:
        self._translate()
        self._law.read(memos)

    def _applied(self, step: int, asked: Array, runs: Ints) -> Array:
        """Return the ordinary problem's inputs after a step, as the limits will leave them."""
        heard, row = slice(-self._share.ranges.shape[1], None), self._inner.row(step)
        lowest, highest = self._share.ranges[..., None]
        adds_up = self._share.minus[0, heard, None] != ZERO
        level, applied = self._entries[self._plus[row, heard]][:, runs], asked.copy()
        for inputs in applied:
            kept = np.where(adds_up, level, 0)
            if (rates := self._share.rates) is not None:
                still, reach = np.where(adds_up, 0, level), rates[:, None]
                inputs[:] = np.fmin(np.fmax(inputs, still - reach), still + reach)
            inputs[:] = np.fmin(np.fmax(inputs, lowest - kept), highest - kept)
            level = kept + inputs
        return applied

    def _translate(self) -> None:
        """Fill in the ordinary problem's records. Gaps carry over, as NaN or as infinity."""
        records, deviations = self._records, self._deviations
        np.subtract(records.rows, self._share.rest[:, None], out=deviations)
        deviations[: max(records.row(0), 0)] = 0
        deviations[-1, self._r] = deviations[-2, self._r]
        plus, minus = self._entries[self._plus], self._entries[self._minus]
        self._inner.move_to(records.step)
        inner = self._inner.rows[:, : plus.shape[1]]
        inner[:] = np.inf
        np.subtract(plus, minus, out=inner, where=minus != np.inf)
        if self._begins_steady and (first := records.row(0) * records.width) > 0:
            for entries in (self._plus, self._minus):
                inner[(entries >= 0) & (entries < first)] = 0

    def _find(self, entries: Ints, older: Ints | int = 0) -> Ints:
        """Return where entries are kept."""
        columns, ages = entries[0], entries[1] + older
        found = self._records.index(ages, self._share.columns.searchsorted(columns))
        return np.where(columns == ZERO, -1, np.where(ages < 0, -2, found))
