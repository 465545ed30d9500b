"""Everything that one member of a run is given, and nothing more, as MessagePack."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import msgpack
import numpy as np

from .store import FORMAT_VERSION
from .wire import VERSION

MAX_DESCRIPTORS = 200
"""How many file descriptors travel in one message, ahead of a bundle."""


@dataclass(frozen=True)
class End:
    """This member's end of one channel. The receiver listens and the sender connects."""

    peer: int
    endpoint: str
    key: str
    """Over tcp the peer's public CURVE key; over ipc the channel's own password."""


@dataclass(frozen=True)
class Bundle:
    number: int
    """0 for the plant, or the player's number."""
    labels: list[str]
    """What to call each member, by number."""
    spec: Any
    """A ``PlayerSpec`` or a ``PlantSpec``; plain data once it has been unpacked."""
    incoming: list[End]
    outgoing: list[End]
    public_key: str | None
    secret_key: str | None
    rate: float | None
    patience: float | None = None
    """How many seconds to wait for another member; None is for ever."""
    readable: list[str] | None = None
    """What a confined player may read besides Python; None leaves it unconfined."""

    @property
    def label(self) -> str:
        return self.labels[self.number]

    def pack(self) -> bytes:
        header = {"kind": "bundle", "format_version": FORMAT_VERSION, "wire_version": VERSION}
        data: bytes = msgpack.packb(header | {"bundle": self}, default=_plain)
        return data

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Bundle":
        ends = {side: [End(**end) for end in stored[side]] for side in ("incoming", "outgoing")}
        return cls(**stored | ends)


def unpack(data: bytes) -> Any:
    """Return the plain data and arrays that :meth:`Bundle.pack` wrote."""
    return msgpack.unpackb(data, object_hook=_array)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"$dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "stored"):
        return value.stored()
    if is_dataclass(value):
        return {item.name: getattr(value, item.name) for item in fields(value)}
    raise TypeError(f"cannot send {value!r} to another process")


def _array(item: dict[str, Any]) -> Any:
    if "$dtype" not in item:
        return item
    return np.frombuffer(item["data"], item["$dtype"]).reshape(item["shape"]).copy()
