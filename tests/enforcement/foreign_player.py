"""A player written from docs/reference/wire.md, with nothing of hoplqg's. Its law is u = -0.4 y.

Usage: python foreign_player.py BUNDLE
"""

import struct
import sys
from math import isnan, nan
from pathlib import Path
from zlib import crc32

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

STEP, JOIN = 0, 1
RECORDS, INPUT = 0, 3
HEAD, PACKET = struct.Struct("<2sBBHH8sq"), struct.Struct("<HHI")

bundle = msgpack.unpackb(Path(sys.argv[1]).read_bytes())["bundle"]
spec, context, known = bundle["spec"], zmq.Context(), {}


class Only:
    def __init__(self, key):
        self.key = key.encode()

    def callback(self, domain, key):
        return key == self.key


def open_end(kind, end):
    socket = context.socket(kind)
    socket.curve_secretkey = bundle["secret_key"].encode()
    socket.curve_publickey = bundle["public_key"].encode()
    if kind == zmq.PULL:
        socket.curve_server, socket.zap_domain = True, str(end["peer"]).encode()
        doorman.configure_curve_callback(str(end["peer"]), Only(end["key"]))
        socket.bind(end["endpoint"])
    else:
        socket.curve_serverkey = end["key"].encode()
        socket.connect(end["endpoint"])
    return socket


def entries(channel, made):
    """Return the (column, step) of each number in a records packet."""
    columns, ages = (memoryview(channel[key]["data"]).cast("q") for key in ("columns", "ages"))
    return [(column, made - age) for column, age in zip(columns, ages, strict=True)]


def send(socket, channel, purpose, step, content=None, numbers=()):
    frame = HEAD.pack(b"HQ", 1, purpose, channel["source"], channel["target"], channel["run"], step)
    if content is not None:
        data = struct.pack(f"<{len(numbers)}d", *numbers)
        frame += PACKET.pack(content, 0, crc32(data)) + data
    socket.send(frame)


def receive(socket, channel, step):
    """Take frames until that of this step; return False if the run is over instead."""
    while True:
        frame, at = socket.recv(), HEAD.size
        _, _, purpose, _, _, _, dated = HEAD.unpack_from(frame)
        while at < len(frame):
            content, age, _ = PACKET.unpack_from(frame, at)
            numbers = struct.unpack_from(f"<{channel['sizes'][content]}d", frame, at + PACKET.size)
            at += PACKET.size + 8 * len(numbers)
            if content == RECORDS:
                pairs = zip(entries(channel, dated - age), numbers, strict=True)
                known.update((entry, number) for entry, number in pairs if not isnan(number))
        if purpose > JOIN or (purpose, dated) == (STEP, step):
            return purpose == STEP


doorman = ThreadAuthenticator(context)
doorman.start()
ticks, *news = zip(
    [open_end(zmq.PULL, e) for e in bundle["incoming"]], spec["incoming"], strict=True
)
inputs, *links = zip(
    [open_end(zmq.PUSH, e) for e in bundle["outgoing"]], spec["outgoing"], strict=True
)
for link in links:
    send(*link, JOIN, 0)
for socket, _ in (ticks, *news):
    socket.recv()
send(*inputs, JOIN, 0)

own, step = sum(spec["outputs"][: spec["number"] - 1]), 0
while receive(*ticks, step):
    for socket, channel in links:  # These links have a delay of 1, so nothing need be held.
        numbers = [known.get(entry, nan) for entry in entries(channel, step)]
        send(socket, channel, STEP, step, RECORDS, numbers)
    for link in news:
        receive(*link, step)
    send(*inputs, STEP, step, INPUT, [-0.4 * known[own, step]])
    step += 1
doorman.stop()
context.destroy(linger=0)
