"""Frames as bytes: how they are written, and which ones a receiver lets in.

docs/reference/wire.md describes the format for other languages.
"""

import struct
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias
from zlib import crc32

import numpy as np
from numpy import frombuffer

from ..arrays import Array, Ints
from ..errors import RunError

VERSION = 1
PLANT = 0
"""The plant's number among the members of a run. Players count from 1."""

# What a frame is for.
STEP, JOIN, STOP, CRASH = range(4)
# What a packet holds.
RECORDS, MEMO, ORDERS, INPUT, TARGETS = range(5)

LOST = -1
"""Stands for a delay where the frame never arrives."""

NO_MEASUREMENT = np.inf
"""Marks a measurement that does not exist. NaN marks one that the sender has not heard yet."""

_MEMO_LABEL = 2
"""So many numbers at the start of a memo say what it is. The audit judges it by them alone."""

_NAN = np.float64(np.nan).tobytes()
_MAGIC = b"HQ"
_HEAD = struct.Struct("<2sBBHH8sq")  # magic, version, purpose, source, target, run, step
_STEP = struct.Struct("<q")
_PACKET = struct.Struct("<HHI")  # content, age, checksum
_ADDRESS = _HEAD.size - _STEP.size
_PLAIN = struct.Struct(f"<{_ADDRESS}sqHHI")  # a header and its first packet's, at once
_BODY = slice(_PLAIN.size, None)

Packet: TypeAlias = tuple[int, int, Array]
"""Its content, the step at which it was made, and its numbers."""

Mail: TypeAlias = list[tuple[int, bytes]]
"""Frames to send, each with its target."""


@dataclass(slots=True)
class Frame:
    purpose: int
    step: int
    packets: list[Packet]
    corrupt: int = 0
    """How many packets failed their checksum and were left out."""


class Orders(NamedTuple):
    """What the plant tells a player about its links' faults at one step.

    The plant draws every fault, so a player needs no seed. An ORDERS packet stacks three numbers
    for each outgoing link, field by field, and then one for each incoming link. Each field is
    indexed by link and then by run, as an array or as lists.
    """

    delay: Any
    """Extra steps to hold this step's packets, or LOST."""
    garble: Any
    """1 to flip a bit in them."""
    copies: Any
    """How often to send this step's frame: 2 duplicates it, and 0 spares an absent player."""
    expected: Any
    """For each incoming link, 1 unless its sender is absent."""

    @classmethod
    def split(cls, values: Any, outgoing: int) -> "Orders":
        a, b, c = outgoing, 2 * outgoing, 3 * outgoing
        return cls(values[:a], values[a:b], values[b:c], values[c:])


class BadFrameError(Exception):
    """A peer's mistake. Its argument is the name under which the frame is counted."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A one-way channel of one run, and the shape of what it carries.

    Number n of a RECORDS packet made at step b is entry ``columns[n]`` of the record (y, u, r)
    at step ``b - ages[n]``. ``sizes[content]`` is how many numbers such a packet has; -1 if the
    channel carries none.
    """

    run: bytes
    source: int
    target: int
    delay: int
    columns: Ints
    ages: Ints
    sizes: list[int]
    max_bytes: int

    @property
    def hold(self) -> int:
        """The steps for which the sender keeps a packet."""
        return hold_for(self.delay)

    def address(self, purpose: int = STEP) -> bytes:
        """Return the bytes that open every such frame on this channel."""
        head = _HEAD.pack(_MAGIC, VERSION, purpose, self.source, self.target, self.run, 0)
        return head[:_ADDRESS]

    @cached_property
    def _step_address(self) -> bytes:
        return self.address()

    def decode(self, frame: bytes) -> Frame:
        """Parse any bytes, or raise ``BadFrameError``."""
        purpose, step, end = self._purpose(frame), dated(frame), len(frame)
        packets: list[Packet] = []
        corrupt, at = 0, _HEAD.size
        try:
            while at < end:
                content, age, checksum = _PACKET.unpack_from(frame, at)
                size, start = self.sizes[content], at + _PACKET.size
                data = frame[start : (at := start + 8 * size)]
                if size < 0 or age > step:
                    raise BadFrameError("malformed")
                if crc32(data) == checksum and at <= end:
                    packets.append((content, step - age, frombuffer(data)))
                else:
                    corrupt += 1
        except (struct.error, IndexError):
            raise BadFrameError("malformed") from None
        if at > end or step < 0:
            raise BadFrameError("malformed")
        return Frame(purpose, step, packets, corrupt)

    def _purpose(self, frame: bytes) -> int:
        """Return what a frame is for, or say what is wrong with its header."""
        if len(frame) > self.max_bytes:
            raise BadFrameError("oversized")
        if len(frame) < _HEAD.size or not frame.startswith(_MAGIC):
            raise BadFrameError("malformed")
        if frame.startswith(self._step_address):
            return STEP
        _, version, purpose, source, target, run, _ = _HEAD.unpack_from(frame)
        if version != VERSION:
            raise BadFrameError("wrong-version")
        if run != self.run:
            raise BadFrameError("wrong-run")
        allowed = CRASH if source == PLANT else JOIN
        if (source, target) != (self.source, self.target) or purpose > allowed:
            raise BadFrameError("malformed")
        return int(purpose)


def hold_for(delay: int) -> int:
    """A packet made at a tick holds the step before, so one step of the delay has passed."""
    return max(delay - 1, 0)


def frame_bytes(*sizes: int) -> int:
    """Return the length of a frame whose packets hold this many numbers each."""
    return _HEAD.size + sum(_PACKET.size + 8 * size for size in sizes)


def encode(address: bytes, step: int, packets: list[Packet]) -> bytes:
    """Write a frame; ``address`` comes from :meth:`Channel.address`."""
    if len(packets) == 1:
        content, made, values = packets[0]
        data = values.tobytes()
        return _PLAIN.pack(address, step, content, step - made, crc32(data)) + data
    frame = address + _STEP.pack(step)
    for content, made, values in packets:
        data = values.tobytes()
        frame += _PACKET.pack(content, step - made, crc32(data)) + data
    return frame


def garbled(step: int, packets: list[Packet]) -> bytes:
    """Write packets, to follow a frame's others, with one bit flipped after each checksum."""
    written = (encode(b"", step, [packet])[_PLAIN.size - _PACKET.size :] for packet in packets)
    return b"".join(data[:-1] + bytes([data[-1] ^ 0x40]) for data in written)


def abridged(data: bytes, frame: Frame) -> bytes:
    """Return a sound frame's bytes with NaN for all of each memo but its label."""
    end = _HEAD.size
    for content, made, values in frame.packets:
        start, end = end + _PACKET.size, end + _PACKET.size + values.nbytes
        if content == MEMO:
            numbers = data[start : start + 8 * _MEMO_LABEL] + _NAN * (len(values) - _MEMO_LABEL)
            head = _PACKET.pack(MEMO, frame.step - made, crc32(numbers))
            data = data[: start - _PACKET.size] + head + numbers + data[end:]
    return data


def dated(frame: bytes) -> int:
    """Return the step that a frame claims, unchecked; -1 if it is too short to have one."""
    return _STEP.unpack_from(frame, _ADDRESS)[0] if len(frame) >= _HEAD.size else -1


def same_heading(frame: bytes, other: bytes) -> bool:
    """Say whether two frames agree in channel, purpose and step."""
    return frame[: _HEAD.size] == other[: _HEAD.size]


class Gate:
    """The receiving end of a channel. It lets each step's frame in once, and counts the rest."""

    def __init__(self, channel: Channel, dropped: Counter[str]) -> None:
        self.channel = channel
        self.joined = False
        self._dropped = dropped
        self._newest, self._frame = -1, Frame(STEP, -1, [])
        self._content = INPUT if channel.target == PLANT else RECORDS
        self._length, self._address = frame_bytes(channel.sizes[self._content]), channel.address()
        # Making an array costs more than all the checks, so one array serves every plain frame.
        self._bytes = memoryview(bytearray(8 * max(channel.sizes[self._content], 0)))
        self._numbers = frombuffer(self._bytes)

    def admit(self, data: bytes, now: int) -> Frame | None:
        """Return the frame, or None if it is dropped, as one dated after ``now`` is.

        The next call may overwrite the frame and its numbers.
        """
        # Nearly every frame is one sound, new packet, which is quick to know.
        if len(data) == self._length and self.joined:
            address, step, content, age, checksum = _PLAIN.unpack_from(data)
            plain = address == self._address and content == self._content and not age
            if plain and self._newest < step <= now and crc32(numbers := data[_BODY]) == checksum:
                self._bytes[:] = numbers
                frame = self._frame
                self._newest = frame.step = step
                frame.packets = [(content, step, self._numbers)]
                return frame
        try:
            frame = self.channel.decode(data)
            if frame.purpose == STEP:
                if frame.step <= self._newest:
                    raise BadFrameError("repeated")
                if frame.step > now:
                    raise BadFrameError("future-dated")
                self._newest = frame.step
        except BadFrameError as error:
            self._drop(error.args[0], data)
            return None
        if frame.corrupt:
            self._dropped["corrupt"] += 1
        self.joined = True
        return frame

    def _drop(self, reason: str, data: bytes) -> None:
        self._dropped[reason] += 1
        # Once the peer has joined, a bad frame is noise. Before that it is a wrong set-up.
        if reason == "wrong-version" and not self.joined:
            peer = f"player {self.channel.source}" if self.channel.source else "the plant"
            raise RunError(
                f"{peer} speaks version {data[len(_MAGIC)]} of the wire format, and this member "
                f"version {VERSION}. Install the same hoplqg on every host."
            )
