"""Spread batches of runs over this machine's cores or a Dask cluster.

A job and its answer are bytes, and the same bytes wherever the job runs.
"""

import os
import subprocess
import sys
from collections.abc import Generator, Iterable
from contextlib import ExitStack, suppress
from itertools import islice
from select import select
from typing import IO, TypeAlias

from threadpoolctl import threadpool_limits

from hoplqg.arrays import Array
from hoplqg.errors import InputError, RunError
from hoplqg.protocol.packing import pack, unpack

from ..backends.spawner import ONE_THREAD
from ..batch import simulate
from ..plan import Plan

Job: TypeAlias = tuple[Plan, int, int]
"""A plan, the first seed and the number of runs."""
Answers: TypeAlias = Generator[tuple[int, Array], None, None]
"""Each job's position and costs, in the order in which they finish."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def here(jobs: Iterable[Job]) -> Answers:
    with threadpool_limits(1):
        for index, job in enumerate(jobs):
            yield index, simulate(*job)


def on_cores(jobs: Iterable[Job], count: int) -> Answers:
    """Workers are fresh interpreters, so the caller's script needs no guard around its sweep."""
    waiting = enumerate(jobs)
    busy: dict[IO[bytes], tuple[int, IO[bytes]]] = {}

    def assign(requests: IO[bytes], answers: IO[bytes]) -> None:
        for index, job in islice(waiting, 1):
            busy[answers] = index, requests
            with suppress(BrokenPipeError):
                _send(requests, pack(job))

    with ExitStack() as workers:
        for pipes in [_start_worker(workers) for _ in range(count)]:
            assign(*pipes)
        while busy:
            for answers in select(list(busy), [], [])[0]:
                index, requests = busy.pop(answers)
                if not (answer := _receive(answers)):
                    raise RunError("A worker died, perhaps for lack of memory. Try fewer workers.")
                assign(requests, answers)
                yield index, _costs(answer)


def on_cluster(jobs: Iterable[Job], scheduler: str) -> Answers:
    try:
        from distributed import Client, KilledWorker, as_completed
        from distributed.comm import parse_address
        from distributed.comm.registry import get_backend
    except ImportError:
        raise InputError("A cluster needs Dask. Install hoplqg's `dask` extra.") from None
    try:
        get_backend(parse_address(scheduler)[0])  # A client with a bad scheme hangs as it closes.
        client = Client(scheduler, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check its address."
        ) from None
    with client:
        futures = {client.submit(work, pack(job), pure=False): n for n, job in enumerate(jobs)}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], _costs(future.result())
            except (ImportError, KilledWorker) as error:
                raise RunError(
                    f"A Dask worker failed ({error}). Each needs this version of hoplqg."
                ) from None


def work(job: bytes) -> bytes:
    stored, first_seed, runs = unpack(job)
    try:
        [(_, costs)] = here([(Plan.restore(stored, allow_code=True), first_seed, runs)])
    except RunError as error:
        return pack(str(error))
    return pack(costs)


def _costs(answer: bytes) -> Array:
    costs: Array | str = unpack(answer)
    if isinstance(costs, str):
        raise RunError(costs)
    return costs


def _start_worker(workers: ExitStack) -> tuple[IO[bytes], IO[bytes]]:
    worker = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD,
        start_new_session=True,  # Ctrl-C is for the launcher, which then ends its workers.
    )
    workers.enter_context(suppress(BrokenPipeError))
    workers.enter_context(worker)
    workers.callback(worker.kill)
    assert worker.stdin and worker.stdout
    return worker.stdin, worker.stdout


def _send(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8, "little") + data)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8), "little")
    return data if len(data := pipe.read(size)) == size else b""


def _serve() -> None:
    from queue import SimpleQueue
    from threading import Thread

    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's class prints must not reach the pipe.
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
