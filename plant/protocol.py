"""The plant's side of the step protocol: frames in, frames out, each step recorded.

The process and the in-memory backend both drive this object. It has no sockets and no clock.
"""

from collections import Counter
from typing import IO

import numpy as np

from hoplqg.arrays import Array, owners
from hoplqg.protocol import wire
from hoplqg.protocol.wire import STEP, Gate, Mail, encode

from .plant import Plant
from .spec import PlantSpec
from .steering import REFUSED, Action


class PlantProtocol:
    """Until ``finished``: send ``ticks``, ``receive`` the ``awaited`` inputs, and ``advance``.

    Attributes
    ----------
    divergence
        When and where the run diverged, once it has.
    """

    def __init__(self, spec: PlantSpec, log: IO[bytes], paced: bool = False) -> None:
        self.plant = Plant(spec, paced=paced)
        self.awaited: list[int] = []
        self.finished = False
        self.divergence: str | None = None
        self.dropped: Counter[str] = Counter()
        self.gates = {channel.source: Gate(channel, self.dropped) for channel in spec.incoming}
        self._addresses = {channel.target: channel.address() for channel in spec.outgoing}
        self._spec, self._write = spec, log.write
        self._steps, self._last_action = spec.steps, 0

    def ticks(self) -> Mail:
        plant, step, addresses = self.plant, self.plant.step, self._addresses
        self.awaited = plant.present.copy()
        return [(n, encode(addresses[n], step, plant.tick(n))) for n in plant.present]

    def crashes(self) -> Mail:
        """Return the frames that make players crash at this step. Send them once only."""
        return self.announce(wire.CRASH, self.plant.crashing) if self.plant.crashing else []

    def announce(self, purpose: int, players: list[int] | None = None) -> Mail:
        """Return a frame with no data for these players, or for all."""
        channels = [c for c in self._spec.outgoing if players is None or c.target in players]
        return [(c.target, encode(c.address(purpose), self.plant.step, [])) for c in channels]

    def receive(self, source: int, data: bytes) -> None:
        step = self.plant.step
        frame = self.gates[source].admit(data, step)
        if frame is None or frame.purpose != STEP:
            return
        if frame.step < step or source not in self.awaited:
            self.dropped["late"] += 1
            return
        self.awaited.remove(source)
        for _, _, u in frame.packets:
            self.plant.actuate(source, u)

    def advance(self, timing: tuple[float, float] | None = None) -> None:
        """Step the plant. In real time, ``timing`` is the tick's jitter and the latency."""
        plant = self.plant
        if timing:
            plant.row[plant.fields["timing"]] = timing
        row = plant.advance()
        self._write(row.tobytes())
        self.finished = plant.step == self._steps
        if plant.any_diverged:
            self.finished, self.divergence = True, self._divergence_in(row)

    def steer(self, action: Action) -> int:
        """Take an action at the next step that has none yet, and return that step."""
        if action.load and self.plant.stateless:
            return REFUSED
        step = self._last_action = max(self.plant.step, self._last_action) + 1
        if action.ends_run:
            self._steps = min(self._steps, step)
        else:
            self.plant.steer(action, step)
        return step

    def close(self) -> None:
        """Record the last state, and close a class or an FMU even if that fails."""
        try:
            self._write(self.plant.row.tobytes())
        finally:
            self.plant.close()

    def _divergence_in(self, row: Array) -> str:
        problem, fields = self._spec.problem, self.plant.fields
        sizes = {kind: abs(row[fields[kind]]) for kind in "ux"}
        kind = "ux"[int(np.argmax([size.max() for size in sizes.values()]))]
        worst = int(sizes[kind].argmax())
        player = owners(problem.inputs if kind == "u" else problem.states)[worst] + 1
        signal, what = problem.signal(kind, worst), "an input" if kind == "u" else "a state"
        what = repr(signal.name) if kind in problem.signals else what
        reached = f"{sizes[kind][worst]:.3g} {signal.unit}".rstrip()
        return (
            f"The run diverged at step {self.plant.step - 1}: {what} of {problem.label(player)} "
            f"reached {reached}."
        )
