"""The floor: bare blocking pyzmq over ipc, with no checks, no log and trivial arithmetic.

It takes two short cuts that hoplqg may not. The plant has one inbox for all players, so it cannot
tell who sent a frame. And a player replies and then relays at once, so its neighbour holds the
measurement a step early. With HOLD = 1 it gives up the second, which shows what that rule costs.

Usage: python -m benchmarks.peers.floor PLAYERS STEPS [RATE [HOLD]]
"""

import sys
from select import select
from struct import Struct
from tempfile import TemporaryDirectory
from time import monotonic, sleep, time

import zmq

from . import job

_FRAME = Struct("<qqd")  # step, player, value
_POLLIN = int(zmq.POLLIN)
_GRACE, _MAX_LAG = 0.9, 0.05  # hoplqg's own rule for the deadline after a late tick
_context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()


def _socket(kind: int, folder: str, name: str) -> zmq.Socket[bytes]:
    socket = _context.socket(kind)
    (socket.bind if kind == zmq.PULL else socket.connect)(f"ipc://{folder}/{name}")
    return socket


def plant(players: int, steps: int, rate: float = 0, hold: int = 0) -> None:
    with TemporaryDirectory() as folder:
        inbox = _socket(zmq.PULL, folder, "u")
        ticks = [_socket(zmq.PUSH, folder, f"y{i}") for i in range(players)]
        arguments = [(folder, i, players, steps, hold) for i in range(players)]
        children = [job.start(__spec__.name, "player", *each) for each in arguments]
        for socket in ticks:
            socket.send(b"")
        for _ in ticks:
            inbox.recv()
        x, missed, started, start = [0.0] * players, 0, time(), monotonic()
        for step in range(steps):
            if rate:
                due = start + step / rate
                sleep(max(due - monotonic(), 0))
                deadline = max(due + 1 / rate, min(monotonic() + _GRACE / rate, due + _MAX_LAG))
            for socket, y in zip(ticks, x, strict=True):
                socket.send(_FRAME.pack(step, 0, y))
            u = [0.0] * players
            for count in range(players):
                frame = _input_by(inbox, step, deadline) if rate else inbox.recv()
                if frame is None:
                    missed += players - count
                    break
                _, index, u[index] = _FRAME.unpack(frame)
            x = job.move(x, u, step)
        job.report(x, steps, started, monotonic() - start, missed)
        for child in children:
            child.wait()


def _input_by(socket: zmq.Socket[bytes], step: int, deadline: float) -> bytes | None:
    while True:
        while not int(socket.get(zmq.EVENTS)) & _POLLIN:
            if (left := deadline - monotonic()) <= 0:
                return None
            select([socket.fileno()], [], [], left)
        if _FRAME.unpack(frame := socket.recv())[0] == step:
            return frame


def player(folder: str, index: int, players: int, steps: int, hold: int) -> None:
    ticks, news = _socket(zmq.PULL, folder, f"y{index}"), _socket(zmq.PULL, folder, f"r{index}")
    inputs = _socket(zmq.PUSH, folder, "u")
    relay = _socket(zmq.PUSH, folder, f"r{(index + 1) % players}")
    relay.send(b"")
    news.recv()
    inputs.send(ticks.recv())
    held = _FRAME.pack(-1, index, 0.0)
    if not hold:
        relay.send(held)
    for _ in range(steps):
        step, _, y = _FRAME.unpack(tick := ticks.recv())
        if hold:
            relay.send(held)
            held = tick
        inputs.send(_FRAME.pack(step, index, job.law(y, _FRAME.unpack(news.recv())[2])))
        if not hold:
            relay.send(tick)
    if not hold:
        relay.close(linger=0)  # Nobody needs the last measurement.
    _context.destroy(linger=1000)


if __name__ == "__main__":
    if sys.argv[1] == "player":
        player(sys.argv[2], *map(int, sys.argv[3:]))
    else:
        plant(*map(int, sys.argv[1:]))
