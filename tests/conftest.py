import gc
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

from hoplqg.coordinator.backends import spawner

from .support import HOPLQG, Forked, ForkedCommand

# Several tests run at once, and idle BLAS threads spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)

# Without bytecode, each of some hundred processes would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


def pytest_collection_finish():
    gc.freeze()  # Each full collection would go through every library that a test imports.


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def warm_fork_server(monkeypatch):
    """Spare each run on processes the imports of its fork server.

    The fork server is the real one, forked from an interpreter that has imported it and nothing
    else. Tests of what members inherit, or of how they are started and ended, do without this.
    """

    def start(words, env, pass_fds, **_):
        module, *arguments = words[words.index("-m") + 1 :]
        descriptors = {1: 2, 2: 2} | {number: number for number in pass_fds}
        return Forked([module, *arguments], (module,), env | {"PYTHONUNBUFFERED": "1"}, descriptors)

    monkeypatch.setattr(
        spawner, "subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": start})
    )


@pytest.fixture
def sockets():
    """Where the commands of ``launch`` put their sockets: a short path, used by nothing else."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


@pytest.fixture
def loopback():
    """Four addresses of this machine that no other test uses, or free ports where it has one."""
    if sys.platform == "linux":
        return [f"127.{1 + os.getpid() // 250 % 250}.{os.getpid() % 250}.{n + 1}" for n in range(4)]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return [f"127.0.0.1:{probe.getsockname()[1] + 4 * n}" for n in range(4)]


@pytest.fixture
def launch(sockets):
    """Start a command in the background. It is killed at the end if it still runs.

    A ``warm`` one does not wait for its imports, and what it prints waits in files. It may be put
    in the network namespace ``space``.
    """
    started = []

    def start(*arguments, prefix=(), program=HOPLQG, warm=False, space=None):
        environment = os.environ | {"TMPDIR": str(sockets)}
        if warm:
            process = ForkedCommand(arguments, environment, space=space)
        else:
            process = subprocess.Popen(
                [*prefix, *program, *map(str, arguments)],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                env=environment,
            )
        started.append(process)
        return process

    yield start
    for process in started:
        with process:
            process.kill()
