import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from .support import HOPLQG

# Two tests run at once, and idle BLAS threads spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sockets():
    """Where the commands of ``launch`` put their sockets: a short path, used by nothing else."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


@pytest.fixture
def launch(sockets):
    """Start a command in the background. It is killed at the end if it still runs."""
    started = []

    def start(*arguments, prefix=(), program=HOPLQG):
        process = subprocess.Popen(
            [*prefix, *program, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": str(sockets)},
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with process:
            process.kill()
