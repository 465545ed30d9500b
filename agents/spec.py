"""All that one player is told."""

from dataclasses import dataclass
from typing import Any

from hoplqg.laws.interface import Share
from hoplqg.protocol.wire import Channel
from hoplqg.usercode import UserCode


@dataclass(frozen=True, eq=False)
class PlayerSpec:
    """It holds no seed and nothing about faults."""

    number: int
    label: str
    names: list[str]
    inputs: list[int]
    outputs: list[int]
    output_ages: list[int]
    """For each player, the age of its newest measurement here without faults, or NEVER."""
    input_ages: list[int]
    sample_time: float | None
    steps: int
    window: int
    """How many steps a record is sent again and waited for; 1 where nothing can be lost."""
    gains: Share
    incoming: list[Channel]
    """The plant's channel, then the links."""
    outgoing: list[Channel]
    policy: UserCode | None

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "PlayerSpec":
        rebuilt: dict[str, Any] = {
            "gains": Share.restore(stored["gains"]),
            "incoming": [Channel(**channel) for channel in stored["incoming"]],
            "outgoing": [Channel(**channel) for channel in stored["outgoing"]],
            "policy": stored["policy"] and UserCode(**stored["policy"]),
        }
        return cls(**stored | rebuilt)
