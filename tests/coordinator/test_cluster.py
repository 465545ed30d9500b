"""Whatever is wrong with a Dask cluster, a sweep says so and keeps what it has finished."""

import socket
import subprocess
import sys

import cloudpickle
import dask
import numpy as np
import pytest
from distributed import LocalCluster

from hoplqg import HoplqgWarning, InputError, RunError
from hoplqg.coordinator import open_sweep, sweep
from hoplqg.coordinator.sweeps import cluster
from hoplqg.faults import Loss

from ..support import paper

BATCHES = {"faults": [Loss(probability=0.05)], "runs": 1000, "steps": 10, "out": "sweep"}


@pytest.fixture
def threads(monkeypatch):
    """A cluster of one worker, on loopback and inside this process."""
    monkeypatch.setattr(cluster, "_CHECK_EVERY", 0.1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as started:
        yield started


@pytest.mark.parametrize("listening", [False, True], ids=["refused", "silent"])
def test_no_scheduler(monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            sweep(paper(), scheduler=f"tcp://127.0.0.1:{port.getsockname()[1]}", **BATCHES)


def test_a_scheduler_that_goes_leaves_the_finished_batches(threads):
    def stop_scheduler(done, total):
        if done:
            threads.close()

    with pytest.raises(RunError, match=r"Lost the Dask scheduler.*same --out"):
        sweep(paper(), scheduler=threads.scheduler_address, progress=stop_scheduler, **BATCHES)
    assert 0 < np.isfinite(open_sweep("sweep").costs).sum() < 1000


def test_no_workers(threads):
    threads.scale(0)
    threads.sync(threads._correct_state)
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "200ms"}),
        pytest.warns(HoplqgWarning, match="has no workers"),
        pytest.raises(RunError, match="dask worker tcp://"),
    ):
        sweep(paper(), scheduler=threads.scheduler_address, **BATCHES)


def test_a_worker_without_this_version(threads, monkeypatch):
    with pytest.raises(RunError, match="A Dask worker cannot import hoplqg"):
        list(cluster.answers("absent_module:work", [b""], threads.scheduler_address))
    monkeypatch.setattr(cluster, "__version__", "99")
    with pytest.raises(RunError, match=r"has hoplqg \d.*Install hoplqg 99 on every worker"):
        sweep(paper(), scheduler=threads.scheduler_address, **BATCHES)


def test_a_task_loads_where_hoplqg_is_not_installed_as_on_a_scheduler():
    script = (
        "import pickle, sys; sys.modules['hoplqg'] = None; task = pickle.load(sys.stdin.buffer)"
    )
    task = cloudpickle.dumps(cluster._task("hoplqg:work", "1"))
    said = subprocess.check_output(
        [sys.executable, "-c", f"{script}; print(task(b''))"], input=task
    )
    assert said.startswith(b"cannot import hoplqg")
