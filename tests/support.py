"""What many tests share: small problems, the command line, and watching processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from unittest.mock import patch

import numpy as np
import psutil

from hoplqg import UserCode, build_problem, load_problem, synthesize
from hoplqg.coordinator import run
from hoplqg.faults import SensorOffset

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
HOPLQG = [sys.executable, "-m", "hoplqg"]
COMMANDS_IMPORT = (
    *("hoplqg.launch.commands", "hoplqg.launch.text", "hoplqg.coordinator.running"),
    *("hoplqg.modelling.problem_file", "hoplqg.design", "scipy.linalg", "scipy.special"),
    *("hoplqg.launch.experiment", "hoplqg.laws.exact.design", "hoplqg.laws.local.design"),
    *("hoplqg.coordinator.sweeps.sweep", "scipy.optimize", "typer._adapters"),
)
PER_TEST = "PYTEST_CURRENT_TEST", "TMPDIR"
"""Variables that no import reads, so one warm interpreter serves all their values."""


@cache
def case(name):
    return load_problem(CASES / f"{name}.toml")


def paper():
    """The paper's unstable example, with constant gains."""
    return case("three-player-stationary")


@cache
def local_law(problem):
    return synthesize(problem, law="local", punctual=True)


def quick_law(problem, radius, memory):
    """A local law for a test of something else: no trials, and no bound, which takes longest."""
    with patch("hoplqg.laws.local.design.lower_bound", return_value=None):
        return synthesize(problem, radius=radius, memory=memory, punctual=True, check=False)


def ring(players=3, **options):
    """A stable plant on a one-way ring, which survives any fault."""
    A = 0.6 * np.eye(players) + 0.3 * np.roll(np.eye(players), 1, axis=0)
    return build_problem(A, 1, W=1, V=0.5, Qxx=2, Quu=1, **options)


def with_policy(problem, player, name, file="agents/policies.py", **parameters):
    code = UserCode.of(f"{ROOT / 'tests' / file}:{name}", **parameters)
    return replace(problem, policies=problem.policies | {player: code})


def first_changes(problem, source, controller=None, **options):
    """Change one measurement; return how many steps later each player's y, and u, first differs."""
    controller, at = controller or synthesize(problem, check=False), 3
    options |= {"steps": at + int(controller.usable.max()) + 3, "seed": 5}
    change = SensorOffset(player=source, value=0.25, start=at, stop=at + 1)
    before, after = (run(problem, controller, faults=f, **options) for f in ([], [change]))

    def first(differs, sizes):
        shares = (own.any(axis=1) for own in np.split(differs, np.cumsum(sizes)[:-1], axis=1))
        return np.array([steps.argmax() - at if steps.any() else np.inf for steps in shares])

    return first(before.y != after.y, problem.outputs), first(before.u != after.u, problem.inputs)


@cache
def warm_interpreter(imports, environment):
    """Start an interpreter for these modules and variables; return the socket to it, and it."""
    ours, theirs = socket.socketpair()
    program = [sys.executable, "-P", ROOT / "tests/warm_interpreter.py"]
    with theirs:
        return ours, subprocess.Popen(
            [*program, str(theirs.fileno()), *imports],
            stdin=subprocess.DEVNULL,
            env=dict(environment),
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )


class Forked:
    """``python -m`` in a process and session of its own, without the wait for its ``imports``.

    ``descriptors`` maps the numbers that it is to have open to ours, and ``limits`` maps resources
    to their soft and hard limits. ``space`` names its network namespace. The methods are Popen's.
    """

    def __init__(self, arguments, imports, environment, descriptors, limits=(), space=None):
        lasting = {item for item in environment.items() if item[0] not in PER_TEST}
        requests, _ = warm_interpreter(imports, frozenset(lasting))
        setting = str(Path.cwd()), dict(environment), [*dict(limits).items()], space
        request = *setting, [*descriptors], arguments
        self._line, theirs = socket.socketpair()
        self._line.settimeout(120)
        with theirs:
            socket.send_fds(requests, [b"f"], [theirs.fileno(), *descriptors.values()])
        self._line.sendall(json.dumps(request).encode() + b"\n")
        self.pid, self.returncode = int(self._line.recv(32)), None

    def wait(self, timeout=None):
        if self.returncode is None:
            self._line.settimeout(timeout)
            self._line.shutdown(socket.SHUT_WR)
            self.returncode = int(self._line.recv(32))
            self._line.close()
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class ForkedCommand(Forked):
    """A command of hoplqg. What it prints waits in files, and leaving a ``with`` kills it."""

    def __init__(self, arguments, environment, limits=(), space=None):
        self._files = TemporaryFile("a+"), TemporaryFile("a+")  # noqa: SIM115
        streams = {number: file.fileno() for number, file in enumerate(self._files, 1)}
        words = ["hoplqg.__main__", *map(str, arguments)]
        super().__init__(words, COMMANDS_IMPORT, environment, streams, limits, space)

    def has_said(self, words):
        """Whether these words are on its standard error so far."""
        return words.encode() in os.pread(self._files[1].fileno(), 100_000, 0)

    def communicate(self, timeout=None):
        self.wait(timeout)
        for file in self._files:
            file.seek(0)
        return [file.read() for file in self._files]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.wait()
        for file in self._files:
            file.close()


def command(*arguments, status=0, fresh=False, limits=(), **options):
    """Run a command in a real process.

    It is forked from a warm interpreter, unless it must be ``fresh`` because the test is about
    how it starts or what it imports, or has ``options`` of subprocess.run.
    """
    words = [*HOPLQG, *map(str, arguments)]
    if fresh or options or not hasattr(os, "fork"):
        assert not limits
        done = subprocess.run(words, capture_output=True, text=True, timeout=120, **options)
    else:
        with ForkedCommand(arguments, os.environ, limits) as process:
            said = process.communicate(timeout=120)
        done = subprocess.CompletedProcess(words, process.returncode, *said)
    assert done.returncode == status, done.stderr
    return done


def as_json(*arguments, **options):
    return json.loads(command(*arguments, "--json", **options).stdout)


def eventually(condition, seconds=30):
    """Wait until a condition holds. One that is costly to check is checked less often."""
    deadline = time.monotonic() + seconds
    while True:
        began = time.thread_time()
        if result := condition():
            return result
        assert time.monotonic() < deadline, f"{condition} never held"
        time.sleep(min(0.02 + 10 * (time.thread_time() - began), 0.25))


def members(pid):
    """Return a launcher's descendants by name: hoplqg-plant, hoplqg-p1 and so on."""
    found = {}
    for process in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            found[process.name()] = process
    return found


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def under_way(folder):
    """Wait until the plant has written some steps."""
    log = folder / "plant.log"
    eventually(lambda: log.exists() and log.stat().st_size > 500)
