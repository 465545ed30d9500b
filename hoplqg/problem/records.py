"""A sliding table of the last few steps, in constant memory."""

import numpy as np

from ..arrays import Array, Ints, Mask, owners


class History:
    """``depth`` rows of ``width`` numbers, the last one for the current step.

    A new row is NaN, which means not known. Rows before step 0 are zero. ``flat`` holds the rows
    end to end, so that fixed indices pick entries by their age. With ``runs``, every entry has a
    trailing axis of that many independent runs.
    """

    def __init__(self, depth: int, width: int, runs: int | None = None) -> None:
        self.depth, self.width, self.runs, self.step = depth, width, runs, -1
        self._size = depth * width
        # Spare rows let the table slide for a while before it is copied back to the start.
        spare = max(depth, 2048 // max(1, width * (runs or 1)))
        batch = () if runs is None else (runs,)
        self._buffer = np.full((self._size + spare * width, *batch), np.nan)
        self._start, self._last_start = 0, spare * width
        self.flat: Array = self._buffer[: self._size]
        self.flat[:] = 0

    def index(self, ages: Ints, columns: Ints) -> Ints:
        """Return where in ``flat`` these entries are."""
        return (self.depth - 1 - ages) * self.width + columns

    def span(self, age: int, start: int, length: int) -> slice:
        """Return ``length`` entries of ``flat`` from a column on, running into the next row."""
        first = (self.depth - 1 - age) * self.width + start
        return slice(first, first + length)

    @property
    def rows(self) -> Array:
        """The table as (depth, width, runs); a single run has an axis of length 1."""
        return self.flat.reshape(self.depth, self.width, self.runs or 1)

    def row(self, step: int) -> int:
        """Return the position of a step in ``rows``."""
        return self.depth - 1 - (self.step - step)

    def move_to(self, step: int) -> None:
        start = self._start + (step - self.step) * self.width
        if start > self._last_start:
            kept = self.flat[start - self._start :]
            self._buffer[: len(kept)] = kept
            self._buffer[len(kept) :] = np.nan
            start = 0
        self.step, self._start = step, start
        self.flat = self._buffer[start : start + self._size]


class InformationSet(History):
    """What one player has heard. A row holds these ``columns`` of (y, u, r), in rising order.

    After them come ``scratch`` numbers that belong to the player's law.
    """

    def __init__(self, depth: int, columns: Ints, scratch: int, runs: int | None = None) -> None:
        super().__init__(depth, len(columns) + scratch, runs)
        self.columns = columns

    def locate(self, ages: Ints, columns: Ints) -> Ints:
        """Return where in ``flat`` these entries of (y, u, r) are."""
        assert np.isin(columns, self.columns).all(), "the player does not hear these"
        return self.index(ages, np.searchsorted(self.columns, columns))


class KnownBy:
    """Which records of the last ``depth`` steps each player has. Those before step 0 all have.

    ``heard`` gives each player's columns of a record, whose length is ``size``. ``flat`` is
    (entry, run), with the rows end to end as in a ``History``.
    """

    def __init__(self, depth: int, heard: list[Ints], size: int, runs: int | None) -> None:
        self._players, self._size, self._step = owners([len(each) for each in heard]), size, -1
        self._keys = self._players * size + np.concatenate(heard)
        self.width = len(self._keys)
        self._rows = np.ones((depth, self.width, runs or 1), bool)
        self.flat: Mask = self._rows.reshape(-1, runs or 1)

    def locate(self, players: Ints, ages: Ints, columns: Ints) -> Ints:
        """Return where in ``flat`` these entries of these players (from 0) are."""
        places = self._keys.searchsorted(players * self._size + columns)
        return (len(self._rows) - 1 - ages) * self.width + places

    def move_to(self, step: int) -> None:
        """Begin the next step."""
        self._step = step
        self._rows[:-1] = self._rows[1:]
        self._rows[-1] = False

    def learn(self, places: Ints, news: Mask) -> None:
        """Mark these places in the runs in which ``news`` is true. A place may be given twice."""
        entries, runs = np.nonzero(news > self.flat.take(places, 0))
        self.flat[places[entries], runs] = True

    def forget(self, player: int) -> None:
        self._rows[-1 - self._step :, self._players == player] = False
