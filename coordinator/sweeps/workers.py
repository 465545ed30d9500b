"""Spread batches of runs over this machine's cores or a Dask cluster.

A job and its answer are bytes, and the same bytes wherever the job runs.
"""

import os
import subprocess
import sys
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, suppress
from queue import SimpleQueue
from threading import Thread
from typing import IO, TypeAlias

from threadpoolctl import threadpool_limits

from hoplqg.errors import RunError
from hoplqg.protocol.packing import pack, unpack

from ..backends.spawner import ONE_THREAD
from ..plan import Plan
from . import cluster
from .outcomes import Outcomes, outcomes

Job: TypeAlias = tuple[Plan, int, int]
"""A plan, the first seed and the number of runs."""
Answers: TypeAlias = Generator[tuple[int, Outcomes], None, None]
"""Each job's position and outcomes, in the order in which they finish."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def here(jobs: Iterable[Job]) -> Answers:
    with threadpool_limits(1):
        for index, job in enumerate(jobs):
            yield index, outcomes(*job)


def on_cores(jobs: Iterable[Job], count: int) -> Answers:
    """Workers are fresh interpreters, so the caller's script needs no guard around its sweep."""
    idle: SimpleQueue[tuple[IO[bytes], IO[bytes]]] = SimpleQueue()

    def ask(job: Job) -> bytes:
        requests, answers = pipes = idle.get()
        try:
            with suppress(OSError):  # A dead worker shows in the empty answer.
                _send(requests, pack(job))
            return _receive(answers)
        finally:
            idle.put(pipes)

    # A thread waits on each worker, since Windows has no other way to wait on several pipes.
    threads = ThreadPoolExecutor(count)
    with ExitStack() as cleanup:
        workers = [_start_worker(cleanup) for _ in range(count)]
        cleanup.callback(threads.shutdown)
        for worker in workers:
            assert worker.stdin and worker.stdout
            cleanup.callback(worker.terminate)
            idle.put((worker.stdin, worker.stdout))
        cleanup.callback(threads.shutdown, wait=False, cancel_futures=True)
        futures = {threads.submit(ask, job): index for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            if not (answer := future.result()):
                raise RunError("A worker died, perhaps for lack of memory. Try fewer workers.")
            yield futures.pop(future), _unpacked(answer)


def on_cluster(jobs: Iterable[Job], scheduler: str) -> Answers:
    with closing(cluster.answers(f"{__name__}:work", map(pack, jobs), scheduler)) as answers:
        for index, answer in answers:
            yield index, _unpacked(answer)


def work(job: bytes) -> bytes:
    stored, first_seed, runs = unpack(job)
    try:
        [(_, found)] = here([(Plan.restore(stored, allow_code=True), first_seed, runs)])
    except RunError as error:
        return pack(str(error))
    return pack(found)


def _unpacked(answer: bytes) -> Outcomes:
    found: Outcomes | str = unpack(answer)
    if isinstance(found, str):
        raise RunError(found)
    return found


def _start_worker(cleanup: ExitStack) -> subprocess.Popen[bytes]:
    worker = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD,
        # Ctrl-C is for the launcher, which then ends its workers. The flag is Windows's way.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    cleanup.enter_context(suppress(BrokenPipeError))
    return cleanup.enter_context(worker)


def _send(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8, "little") + data)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8), "little")
    return data if len(data := pipe.read(size)) == size else b""


def _serve() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's class prints must not reach the pipe.
    # On Windows, loading a library hangs while another thread reads the standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    jobs: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        while job := _receive(requests):
            jobs.put(job)
        os._exit(0)  # The launcher is gone, even if it was killed, so stop in mid-job.

    Thread(target=listen, daemon=True).start()
    while True:
        _send(answers, work(jobs.get()))


if __name__ == "__main__":
    _serve()
