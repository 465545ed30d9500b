"""Everything that one member of a run is given, and nothing more."""

from dataclasses import dataclass, field
from typing import Any

from ..problem.stored import Stored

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
class Bundle(Stored):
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
    slowness: float = 1.0
    """Stretches the heartbeat and the short waits, where they would be in the way."""
    readable: list[str] | None = None
    """What a confined player may read besides Python; None leaves it unconfined."""
    restartable: bool = False
    """Whether the run may outlive this member, whose log must then lose nothing to a kill."""
    direct: bool = False
    """Whether the channels are the launcher's socket pairs, which need no endpoint and no key."""
    environment: list[tuple[bytes, bytes]] = field(default_factory=list, repr=False)
    """The user's variables. Only the plant gets them, from its supervisor; no file holds them."""

    @property
    def label(self) -> str:
        return self.labels[self.number]
