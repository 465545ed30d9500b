"""What a user's policy may see: its player's information set, read-only."""

from collections.abc import Callable

import numpy as np

from hoplqg.arrays import Array, owners, shares
from hoplqg.errors import NotKnownError
from hoplqg.problem.network import NEVER
from hoplqg.problem.records import InformationSet
from hoplqg.problem.signals import Signal

from .spec import PlayerSpec


class View:
    """A player's information at the current step. It is the argument of a policy's ``act``.

    Players are named by number, from 1, or by name; the default is this player. Steps count
    from 0; the default is the newest that is known. Every array is a copy, in the user's own
    values. ``y``, ``u`` and ``has`` also take a signal's name, and then deal in that one number.
    """

    def __init__(
        self,
        spec: PlayerSpec,
        history: InformationSet,
        optimal: Callable[[], Array],
        setpoint: Callable[[], Array] | None = None,
    ) -> None:
        assert spec.briefing
        self._spec, self._history, self._optimal = spec, history, optimal
        self._briefing = briefing = spec.briefing
        self._setpoint = setpoint or (lambda: briefing.setpoint(history.step))
        self._names = {
            "y": [Signal.parse(text) for text in briefing.output_names],
            "u": [Signal.parse(text) for text in briefing.input_names],
        }
        self._sizes = {"y": spec.outputs, "u": spec.inputs}
        parts = shares([*spec.outputs, *spec.inputs])
        columns = [slice(*history.columns.searchsorted([part.start, part.stop])) for part in parts]
        self._columns = {"y": columns[: len(spec.outputs)], "u": columns[len(spec.outputs) :]}
        self._ages = {"y": briefing.output_ages, "u": briefing.input_ages}

    @property
    def step(self) -> int:
        """The current step."""
        return self._history.step

    @property
    def player(self) -> int:
        """This player's number."""
        return self._spec.number

    @property
    def inputs(self) -> int:
        """How many numbers ``act`` must return."""
        return self._spec.inputs[self.player - 1]

    @property
    def sample_time(self) -> float | None:
        """The length of a step in the plant's unit of time, if the problem gives it."""
        return self._spec.sample_time

    @property
    def output_names(self) -> list[str]:
        """The names of this player's outputs."""
        return [signal.name for signal in self._own("y")]

    @property
    def input_names(self) -> list[str]:
        """The names of this player's inputs."""
        return [signal.name for signal in self._own("u")]

    @property
    def units(self) -> dict[str, str]:
        """The unit of each of this player's outputs and inputs, by name."""
        return dict([*self._own("y"), *self._own("u")])

    @property
    def setpoint(self) -> Array:
        """Where this player's outputs should be now; the operating point, unless they are set."""
        return self._setpoint()

    @property
    def u_rest(self) -> Array:
        """This player's inputs at the operating point."""
        return self._briefing.u_rest.copy()

    @property
    def u_min(self) -> Array:
        """The least that each of this player's actuators will give; -inf if it has no limit."""
        return self._briefing.u_min.copy()

    @property
    def u_max(self) -> Array:
        """Likewise the most."""
        return self._briefing.u_max.copy()

    @property
    def optimal(self) -> Array:
        """The input that the run's law would apply now."""
        return self._optimal().copy()

    def y(self, player: int | str | None = None, step: int | None = None) -> Array:
        """Return a measurement, or raise ``NotKnownError``."""
        return self._read("y", player, step)

    def u(self, player: int | str | None = None, step: int | None = None) -> Array:
        """Return an input as the plant applied it, or raise ``NotKnownError``."""
        return self._read("u", player, step)

    def d(self, name: str) -> float:
        """Return the newest known value of a measured disturbance, or raise ``NotKnownError``."""
        history, known = self._history, self._briefing.disturbances
        if name not in known:
            raise ValueError(f"No player measures a disturbance {name!r}; choose from {[*known]}.")
        rows = history.rows[max(history.row(0), 0) :, : len(history.columns), 0]
        values = rows[:, history.columns == known[name]]
        if not np.isfinite(values).any():
            raise NotKnownError(
                f"At step {self.step}, player {self.player} has no recent news of {name!r}."
            )
        return float(values[np.isfinite(values)][-1])

    def has(self, player: int | str | None = None, step: int | None = None) -> bool:
        """Say whether ``y(player, step)`` is known."""
        try:
            self.y(player, step)
        except NotKnownError:
            return False
        return True

    def _own(self, signal: str) -> list[Signal]:
        return self._names[signal][shares(self._sizes[signal])[self.player - 1]]

    def _read(self, signal: str, player: int | str | None, step: int | None) -> Array:
        history, (index, entry) = self._history, self._find(signal, player)
        age = self._ages[signal][index]
        due, oldest = self.step - age, max(0, self.step - history.depth + 1)
        for t in range(due, oldest - 1, -1) if step is None else [step]:
            if oldest <= t <= due:
                values = history.rows[history.row(t), self._columns[signal][index], 0][entry]
                if np.isfinite(values).all():
                    return values.copy()
        step = max(due, 0) if step is None else step
        if step < 0:
            why = "steps count from 0"
        elif age == NEVER:
            why = "no link brings it here"
        elif step > due:
            why = f"it will arrive at step {step + age}"
        elif step < oldest:
            why = f"only the last {history.depth} steps are kept, so store it in the policy"
        else:
            why = f"it was due at step {step + age}, but is late or lost; ask view.has first"
        what = f"{signal} of player {index + 1}" if isinstance(entry, slice) else repr(player)
        raise NotKnownError(
            f"At step {self.step}, player {self.player} does not know {what} at step {step}: {why}."
        )

    def _find(self, signal: str, player: int | str | None) -> tuple[int, int | slice]:
        """Return the index of a player or of a signal's owner, and the entries that are meant."""
        names, numbers = self._spec.names, range(1, len(self._spec.inputs) + 1)
        if player in names:
            return names.index(str(player)), slice(None)
        if player is None or player in numbers:
            return int(player or self.player) - 1, slice(None)
        signals = [name for name, _ in self._names[signal]]
        if player not in signals:
            raise ValueError(
                f"There is no player {player!r}; choose from {[*numbers, *names]}, or from the "
                f"signals {signals}."
            )
        entry = signals.index(str(player))
        index = int(owners(self._sizes[signal])[entry])
        return index, entry - sum(self._sizes[signal][:index])
