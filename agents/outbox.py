"""The sending end of a link. The sender holds the data until the link's delay has passed."""

from itertools import repeat
from typing import TypeAlias

import numpy as np

from hoplqg.protocol.wire import LOST, ORDERS, Channel, Orders, Packet

Departure: TypeAlias = tuple[int, list[Packet], list[Packet], int]
"""What leaves on a link at one step: its target, the sound packets, those that a fault garbles,
and how many copies of the frame."""


class Outbox:
    """Every fault of a link takes effect here, on every backend."""

    def __init__(self, channel: Channel) -> None:
        self._target, self._hold = channel.target, channel.hold
        self._sound, self._garbled = _Queue(), _Queue()

    def post(self, step: int, packets: list[Packet]) -> Departure:
        """Take this step's packets in a run with no faults."""
        if self._hold:
            self._sound.add(step + self._hold, packets)
            packets = self._sound.release(step)
        return self._target, packets, [], 1

    def post_under_faults(
        self, step: int, packets: list[Packet], delay: list[float], garble: list[float], copies: int
    ) -> Departure:
        """Take this step's packets, and this link's part of the ``Orders`` for each run."""
        if not (self._hold or any(delay) or any(garble) or self._sound.held or self._garbled.held):
            return self._target, packets, [], copies
        if any(garble):
            self._delay(self._garbled, step, packets, np.where(garble, delay, LOST).tolist())
            delay = np.where(garble, LOST, delay).tolist()
        self._delay(self._sound, step, packets, delay)
        return self._target, self._sound.release(step), self._garbled.release(step), copies

    def _delay(self, queue: "_Queue", step: int, packets: list[Packet], extra: list[float]) -> None:
        delays, due = set(extra), packets
        for delay in delays - {LOST}:
            if len(delays) > 1:  # Runs with another delay get NaN, which says nothing.
                mask = np.where(np.equal(extra, delay), 1.0, np.nan)
                due = [(content, made, values * mask) for content, made, values in packets]
            queue.add(step + self._hold + int(delay), due)


def dispatch(
    outboxes: list[Outbox],
    neighbours: list[int],
    step: int,
    news: list[list[Packet]],
    tick: list[Packet],
) -> tuple[list[Departure], list[int]]:
    """Post each link's news, under any orders in the plant's tick.

    Return what leaves now, and the neighbours that will send a frame at this step.
    """
    if not tick or tick[-1][0] != ORDERS:
        return list(map(Outbox.post, outboxes, repeat(step), news)), neighbours
    orders = tick[-1][2]
    by_run = orders.tolist() if orders.ndim > 1 else orders[:, None].tolist()
    delay, garble, copies, expected = Orders.split(by_run, len(news))
    departures = [
        outbox.post_under_faults(step, news[n], delay[n], garble[n], int(copies[n][0]))
        for n, outbox in enumerate(outboxes)
    ]
    return departures, [other for n, other in enumerate(neighbours) if expected[n][0]]


class _Queue:
    """Packets, filed under the step at which they may leave."""

    def __init__(self) -> None:
        self.held: dict[int, list[Packet]] = {}
        self._step = -1

    def add(self, due: int, packets: list[Packet]) -> None:
        self.held.setdefault(due, []).extend(packets)

    def release(self, step: int) -> list[Packet]:
        if step != self._step + 1:  # What fell due during a stall never leaves.
            self.held = {due: waiting for due, waiting in self.held.items() if due >= step}
        self._step = step
        return self.held.pop(step, [])
