"""A player whose records, messages and law are all those of its exported C."""

from ctypes import CDLL, byref, c_int, c_int64, c_void_p
from dataclasses import replace
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError
from hoplqg.protocol.wire import INPUT, ORDERS, PLANT, RECORDS, TARGETS, Channel, Packet

from .outbox import Departure, Outbox, dispatch
from .spec import Library, PlayerSpec

_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "init": (None,),
    "begin": (c_int, c_int64, c_void_p),
    "measure": (None, c_void_p),
    "send": (c_int, c_int, c_int, c_void_p, c_void_p),
    "receive": (c_int, c_int, c_int64, c_void_p, c_int),
    "step": (c_int, c_void_p, c_void_p),
}
"""What each function returns, and what it takes after the state."""


def load(library: Library) -> CDLL:
    """Once a process has loaded a library, it can do so again without reading the file."""
    try:
        return CDLL(library.path)
    except OSError as error:
        raise RunError(
            f"Cannot load the compiled player: {error}. Check that the compiler builds for this "
            "machine, and that TMPDIR names a folder from which programs may run."
        ) from None


class CompiledPlayer:
    """It has the methods of ``Player``.

    The C holds each message for its link's delay. In a run with faults the outbox does, as a
    transport would that takes its own time, since a fault must strike a message when it is made.
    """

    def __init__(self, spec: PlayerSpec) -> None:
        assert spec.library
        self.spec, library, prefix = spec, load(spec.library), spec.library.prefix
        self._c = {name: library[f"{prefix}_{name}"] for name in _SIGNATURES}
        for name, (returned, *taken) in _SIGNATURES.items():
            self._c[name].restype, self._c[name].argtypes = returned, [c_void_p, *taken]
        self._memory = np.zeros(spec.library.state_bytes // 8)
        self._state = self._memory.ctypes.data
        self._c["init"](self._state)
        self._has_begun = False

        self._outputs, self._inputs = spec.outputs[spec.number - 1], spec.inputs[spec.number - 1]
        self._announced = np.zeros(0)
        self._aimed: Array | None = None
        if setpoints := spec.outgoing[0].sizes[INPUT] - self._inputs:
            announced = library[f"{prefix}_announced"]
            announced.restype = np.ctypeslib.ndpointer(float, shape=(setpoints,))
            self._announced = announced(c_void_p(self._state))
        self._links, self._faults = spec.outgoing[1:], spec.incoming[0].sizes[ORDERS] >= 0
        self._outboxes = [Outbox(c if self._faults else replace(c, delay=0)) for c in self._links]
        self.expected = self._neighbours = [channel.source for channel in spec.incoming[1:]]

    def tick(self, step: int, packets: list[Packet]) -> list[Departure]:
        own = next((values for content, _, values in packets if content == RECORDS), None)
        if own is None:
            self._c["begin"](self._state, step, None)
        else:
            own = own.copy()  # In a frame, numbers are not aligned.
            # At first the C is to go by the plant's log, as the Python law does.
            applied = own[self._outputs :].ctypes.data if self._has_begun else None
            self._c["begin"](self._state, step, applied)
            self._c["measure"](self._state, own.ctypes.data)
        self._has_begun = True
        self.hear(PLANT, packets)
        news = [self._message(link) for link in self._links]
        departures, self.expected = dispatch(self._outboxes, self._neighbours, step, news, packets)
        return departures

    def hear(self, source: int, packets: list[Packet]) -> None:
        for content, made, values in packets:
            if content == RECORDS:
                aligned = values.copy()
                self._c["receive"](self._state, source, made, aligned.ctypes.data, len(aligned))
            elif content == TARGETS:
                self._aimed = values.copy()

    def decide(self) -> Array:
        u = np.empty(self._inputs)
        r = None if self._aimed is None else self._aimed.ctypes.data
        self._c["step"](self._state, r, u.ctypes.data)
        return np.concatenate([u, self._announced])

    def warm_up(self) -> None:
        """The C tabulates nothing."""

    def _message(self, link: Channel) -> list[Packet]:
        stamp, values = c_int64(), np.empty(len(link.columns))
        transit = link.delay if self._faults else 0
        due = self._c["send"](self._state, link.target, transit, byref(stamp), values.ctypes.data)
        return [(RECORDS, stamp.value, values)] if due else []
