"""The floor: bare blocking pyzmq over ipc, with no checks, no log and trivial arithmetic.

Usage: python -m benchmarks.peers.floor PLAYERS STEPS [RATE]
"""

import sys
from select import select
from struct import Struct
from tempfile import TemporaryDirectory
from time import monotonic, sleep, time

import zmq

from . import job

_FRAME = Struct("<qd")
_POLLIN = int(zmq.POLLIN)
_GRACE, _MAX_LAG = 0.9, 0.05  # hoplqg's own rule for the deadline after a late tick
_context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()


def _socket(kind: int, folder: str, name: str) -> zmq.Socket[bytes]:
    socket = _context.socket(kind)
    (socket.bind if kind == zmq.PULL else socket.connect)(f"ipc://{folder}/{name}")
    return socket


def plant(players: int, steps: int, rate: float = 0) -> None:
    with TemporaryDirectory() as folder:
        inputs = [_socket(zmq.PULL, folder, f"u{i}") for i in range(players)]
        ticks = [_socket(zmq.PUSH, folder, f"y{i}") for i in range(players)]
        children = [
            job.start(__spec__.name, "player", folder, i, players, steps) for i in range(players)
        ]
        for socket in ticks:
            socket.send(b"")
        for socket in inputs:
            socket.recv()
        x, missed, started, start = [0.0] * players, 0, time(), monotonic()
        for step in range(steps):
            if rate:
                due = start + step / rate
                sleep(max(due - monotonic(), 0))
                deadline = max(due + 1 / rate, min(monotonic() + _GRACE / rate, due + _MAX_LAG))
            for socket, y in zip(ticks, x, strict=True):
                socket.send(_FRAME.pack(step, y))
            if rate:
                got = [_input_by(socket, step, deadline) for socket in inputs]
                missed += got.count(None)
                u = [value or 0.0 for value in got]
            else:
                u = [_FRAME.unpack(socket.recv())[1] for socket in inputs]
            x = job.move(x, u, step)
        job.report(x, steps, started, monotonic() - start, missed)
        for child in children:
            child.wait()


def _input_by(socket: zmq.Socket[bytes], step: int, deadline: float) -> float | None:
    while True:
        while not int(socket.get(zmq.EVENTS)) & _POLLIN:
            if (left := deadline - monotonic()) <= 0:
                return None
            select([socket.fileno()], [], [], left)
        dated, value = _FRAME.unpack(socket.recv())
        if dated == step:
            return float(value)


def player(folder: str, index: int, players: int, steps: int) -> None:
    ticks, news = _socket(zmq.PULL, folder, f"y{index}"), _socket(zmq.PULL, folder, f"r{index}")
    inputs = _socket(zmq.PUSH, folder, f"u{index}")
    relay = _socket(zmq.PUSH, folder, f"r{(index + 1) % players}")
    relay.send(b"")
    news.recv()
    inputs.send(ticks.recv())
    held = _FRAME.pack(-1, 0.0)
    for _ in range(steps):
        tick = ticks.recv()
        relay.send(held)
        step, y = _FRAME.unpack(held := tick)
        inputs.send(_FRAME.pack(step, job.law(y, _FRAME.unpack(news.recv())[1])))
    _context.destroy(linger=1000)


if __name__ == "__main__":
    if sys.argv[1] == "player":
        player(sys.argv[2], *map(int, sys.argv[3:]))
    else:
        plant(*map(int, sys.argv[1:]))
