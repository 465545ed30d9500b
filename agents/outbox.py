"""The sending end of a link. The sender holds the data until the link's delay has passed."""

import numpy as np

from hoplqg.arrays import Array
from hoplqg.protocol.wire import Channel, Packet


class Outbox:
    """Packets wait here, filed under the step at which they may leave."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        # A packet made at a tick holds the step before, so one step of the delay has passed.
        self._hold = max(channel.delay - 1, 0)
        self._held: dict[int, list[Packet]] = {}
        self._step = -1

    def post(self, step: int, packets: list[Packet], extra: Array | None = None) -> list[Packet]:
        """Take this step's packets, and return those that leave now.

        ``extra`` is a fault's further delay, one for each run; a negative one loses them.
        """
        if extra is None and not self._hold:
            return packets
        held = self._held
        if step != self._step + 1:  # What fell due during a stall never leaves.
            held = self._held = {due: waiting for due, waiting in held.items() if due >= step}
        self._step = step
        delays = {0} if extra is None else set(extra.reshape(-1).tolist())
        for delay in delays:
            if delay >= 0:
                mask = 1.0 if len(delays) == 1 else np.where(extra == delay, 1.0, np.nan)
                waiting = held.setdefault(step + self._hold + int(delay), [])
                waiting += [(content, made, values * mask) for content, made, values in packets]
        return held.pop(step, [])
