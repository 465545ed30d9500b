"""Devices that share no clock, and step numbers that go wrong."""

import re
import socket
import subprocess
from contextlib import ExitStack
from ctypes import CDLL, byref, c_double, c_int64, create_string_buffer
from functools import cache
from math import inf
from pathlib import Path

import numpy as np
import pytest

from hoplqg import build_problem
from hoplqg.coordinator import export

from ..support import quick_law
from .problems import cc

PERIOD, LATENCY, STEPS = 0.01, 0.0005, 850
HERE = Path(__file__).parent
BOTH_WAYS, SLOW, ONE_WAY = ((1, 2), (2, 1)), ((1, 2, 3), (2, 1, 3)), ((1, 2),)


@cache
def pair(links, **more):
    A = [[0.8, 0.15], [0.3, 0.7]]
    options = {"sample_time": PERIOD, "continuous": False, "links": links} | more
    problem = build_problem(A, 1, W=1, V=0.1, Qxx=1, Quu=1, **options)
    return problem, quick_law(problem, radius=1, memory=4)


def build_board(number):
    """Put the manual's loop, word for word but for the players' numbers, on the test's hardware."""
    manual = (HERE.parents[1] / "docs/how-to/export.md").read_text("utf-8")
    loop = re.search(r"```c\n(.*?void control.*?)```", manual, re.DOTALL)[1]
    loop = re.sub(r"(&player, |transmit\()2,", rf"\g<1>{3 - number},", loop)
    for name, text in {"loop.c": loop, "board.c": (HERE / "board.c").read_text()}.items():
        Path(name).write_text(re.sub("(?i)(player-?)1", rf"\g<1>{number}", text))
    cc("-Ic", "board.c", f"c/player-{number}.c", "-o", f"board-{number}")


class Board:
    """A process that runs until it has to wait."""

    def __init__(self, stack, number, wire, speed, start):
        command = [f"./board-{number}", *map(str, (wire.fileno(), 3 - number, speed, STEPS))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        process = subprocess.Popen(command, pass_fds=[wire.fileno()], **pipes)
        self.process, self.wire, self.start = stack.enter_context(process), wire, start
        self.steps, self.arrivals = [], []
        self.read()
        self.alarm = start

    @property
    def wakes(self):
        return min([self.alarm, *self.arrivals]) if self.alarm < inf else inf

    def wake(self):
        """Return when the datagrams that it sent will arrive."""
        time = self.wakes
        arrived = sum(arrival <= time for arrival in self.arrivals)
        del self.arrivals[:arrived]
        self.process.stdin.write(f"{time!r} {arrived}\n")
        return [time + LATENCY] * self.read()

    def read(self):
        sent, self.alarm = 0, inf
        for word, *numbers in map(str.split, self.process.stdout):
            sent += word == "sent"
            if word == "step":
                self.steps.append([*map(float, numbers)])
            if word == "wait":
                self.alarm = float(numbers[0])
                break
        return sent


def run_boards(speeds, starts):
    """Return the time and the status of each step of each board."""
    with ExitStack() as stack:
        wires = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
        for wire in wires:
            wire.bind(("127.0.0.1", 0))
        for wire, other in zip(wires, reversed(wires), strict=True):
            wire.connect(other.getsockname())
        boards = [Board(stack, n + 1, wires[n], speeds[n], starts[n]) for n in range(2)]
        while all(board.alarm < inf for board in boards):
            board, other = sorted(boards, key=lambda board: board.wakes)
            for arrival in board.wake():
                if arrival < other.start:  # It is still switched off.
                    other.wire.recv(2**16)
                else:
                    other.arrivals.append(arrival)
    return [np.array(board.steps) for board in boards]


@pytest.mark.parametrize("links", [BOTH_WAYS, SLOW, ONE_WAY])
def test_two_programs_with_their_own_clocks_have_every_record(links):
    """The clocks are 0.3% apart. Each in turn is the faster one, and the one to start late."""
    export(*pair(links), out="c")
    for number in 1, 2:
        build_board(number)
    for starts in (0, 0.137), (0.137, 0):
        for speeds in (1.003, 1), (1, 1.003):
            for times, statuses in map(np.transpose, run_boards(speeds, starts)):
                assert len(times) > 0.95 * STEPS
                assert (statuses == 0).mean() >= 0.95
                # They do not hurry each other on. On a one-way link the faster one takes an extra
                # step whenever it has gained half of one, which doubles its 0.3%.
                assert np.diff(times).mean() == pytest.approx(PERIOD, rel=0.0065)


class Device:
    """Player 1 of a pair that holds its outputs, so that its law adds up its moves."""

    def __init__(self):
        self.c, self.state = CDLL(str(Path("library").absolute())), create_string_buffer(2**16)
        self.c.player1_init(self.state)

    def begin(self, step, applied=None):
        return self.c.player1_begin(self.state, c_int64(step), applied and byref(c_double(applied)))

    def receive(self, stamp):
        length = int(re.search(r"FROM_2 (\d+)", Path("c/player-1.h").read_text())[1])
        values = (c_double * length)(*[0.1] * length)
        return self.c.player1_receive(self.state, 2, c_int64(stamp), values, length)

    def step(self, y):
        u = c_double()
        self.c.player1_measure(self.state, byref(c_double(y)))
        return self.c.player1_step(self.state, None, byref(u)), u.value

    def send(self):
        return self.c.player1_send(self.state, 2, 0, byref(c_int64()), (c_double * 1000)())


@pytest.fixture
def _library():
    export(*pair(BOTH_WAYS, tracking="all"), out="c", window=1)
    cc("-shared", "-fPIC", "c/player-1.c", "-o", "library")


@pytest.mark.usefixtures("_library")
def test_a_message_that_is_a_little_early_is_kept():
    def answers(early):
        device, found = Device(), []
        for stamp in range(early):
            device.begin(0)
            assert device.receive(stamp) == (-1 if stamp else 0)
        for step in range(12):
            device.begin(step)
            assert device.receive(step + early) == (-1 if early else 0)
            found.append(device.step(np.sin(step)))
        assert device.receive(14) == -1
        return found

    assert answers(0) == answers(1) == answers(2)
    assert {status for status, _ in answers(2)} == {0}


@pytest.mark.usefixtures("_library")
def test_a_counter_that_wraps_or_sticks_holds_the_input_until_the_player_starts_again():
    for wrong in [0, 1, 2], [-32768, -32767], [32767, 32767]:
        device = Device()
        for step in range(32750, 32768):
            assert device.begin(step) == 0 and device.receive(step) == 0
            status, held = device.step(np.sin(step))
        assert status == 0 and device.send()
        for step in wrong:
            assert (device.begin(step), device.send(), device.step(5.0)) == (-1, 0, (-1, held))
        device.c.player1_init(device.state)
        assert device.begin(3, applied=held) == 0
        status, u = device.step(0.0)
        assert status >= 0 and u == held and device.send()
