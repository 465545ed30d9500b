"""Run jobs on a Dask cluster, and say plainly what is wrong when that does not work."""

import asyncio
import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

from hoplqg import __version__
from hoplqg.errors import InputError, RunError, warn

from ..stopping import until_stopped

CONNECT_TIMEOUT = 5.0
_SILENCE_TIMEOUT = 30.0
"""The seconds to wait for a scheduler's answer, and by default for a first worker."""

_CHECK_EVERY = 1.0
_RESUME = "The finished batches are kept: repeat the sweep with the same --out to resume."


def answers(
    worker: str, jobs: Iterable[bytes], scheduler: str
) -> Generator[tuple[int, bytes], None, None]:
    """Yield each job's position and answer. ``worker`` names a function as ``module:name``."""
    task = _task(worker, __version__)
    with _client(scheduler) as client:
        from distributed import KilledWorker

        try:
            futures = {client.submit(task, job, pure=False): n for n, job in enumerate(jobs)}
            for future in _as_completed(client, list(futures), scheduler):
                if future.status == "error":
                    error = future.exception()
                    cause = "kept dying, perhaps for lack of memory"
                    cause = cause if isinstance(error, KilledWorker) else f"failed with {error!r}"
                    raise RunError(f"A Dask worker {cause}. {_RESUME}")
                if isinstance(answer := future.result(), str):
                    raise RunError(
                        f"A Dask worker {answer}. Install hoplqg {__version__} on every worker. "
                        f"{_RESUME}"
                    )
                yield futures[future], answer
        except RunError:
            raise
        except Exception as error:  # A closed client raises errors of many types, some bare.
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise RunError(f"Lost the Dask scheduler at {scheduler}. {_RESUME}") from None


def _task(worker: str, version: str) -> Callable[[bytes], bytes | str]:
    """Dask sends a nested function whole, so a scheduler without hoplqg can pass it on."""

    def hoplqg_batch(job: bytes) -> bytes | str:
        from pkgutil import resolve_name

        try:
            if (found := resolve_name("hoplqg:__version__")) != version:
                return f"has hoplqg {found}"
            work = resolve_name(worker)
        except (ImportError, AttributeError) as error:
            return f"cannot import hoplqg ({error})"
        return bytes(work(job))

    return hoplqg_batch


def _as_completed(client: Any, futures: list[Any], scheduler: str) -> Iterator[Any]:
    """Unlike Dask's own, this gives up on a silent scheduler and on a cluster with no workers."""
    from dask.config import get
    from dask.utils import parse_timedelta

    setting = get("distributed.scheduler.no-workers-timeout", None)
    patience = parse_timedelta(setting) if setting else _SILENCE_TIMEOUT
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left, idle_since = len(futures), None
    while left:
        with suppress(Empty):
            yield done.get(timeout=_CHECK_EVERY)
            left, idle_since = left - 1, None
            continue
        if client.status != "running":
            raise ConnectionError
        if client.sync(client.scheduler.ncores, callback_timeout=_SILENCE_TIMEOUT):
            idle_since = None
        elif idle_since is None:
            idle_since = monotonic()
            warn(f"The Dask cluster at {scheduler} has no workers. Waiting {patience:g} s for one.")
        elif monotonic() - idle_since > patience:
            raise RunError(
                f"The Dask cluster at {scheduler} had no workers for {patience:g} s. "
                f"Start some with `dask worker {scheduler}`. {_RESUME}"
            )


@contextmanager
def _client(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask. Install hoplqg's `dask` extra.") from None
    with ExitStack() as cleanup:
        # Dask logs a traceback for each failure that we report in a sentence.
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado")):
            cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            # A client that fails to start can hang, so first see that a scheduler is there.
            until_stopped(lambda _: asyncio.run(_greet(scheduler)))
            client = Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except Exception as error:  # What is not a scheduler may answer with anything.
            cause = str(error) if isinstance(error, OSError | ValueError) else ""
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({cause or 'none answered'}). "
                "Check its address, and that it is running."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=CONNECT_TIMEOUT)


async def _greet(scheduler: str) -> None:
    from distributed import Security, rpc

    options = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_TIMEOUT), rpc(scheduler, connection_args=options) as peer:
        if (kind := (await peer.identity())["type"]) != "Scheduler":
            raise ValueError(f"that is a {kind}")
