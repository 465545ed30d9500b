"""Long work that Ctrl-C or a cancelled task can stop cleanly."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import ContextVar
from functools import wraps
from threading import Event, Thread
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_cancelled: ContextVar[Event] = ContextVar("cancelled")


class RunInterrupted(KeyboardInterrupt):
    """Ctrl-C ended a run or a sweep. ``result`` holds what was done so far."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


def until_stopped(work: Callable[[Event], T]) -> T:
    """Do the work in a thread. Ctrl-C sets its event and waits; a second one does not wait.

    The thread also gives the work an event loop of its own, which it needs inside Jupyter.
    """
    stop = _cancelled.get(None) or Event()
    result: Future[T] = Future()

    def target() -> None:
        try:
            result.set_result(work(stop))
        except BaseException as error:
            result.set_exception(error)

    Thread(target=target, daemon=True).start()
    try:
        return _awaited(result)
    except KeyboardInterrupt:
        stop.set()
        return _awaited(result)


def _awaited(result: Future[T]) -> T:
    # On Windows, Ctrl-C cannot end a wait that has no timeout.
    while not wait([result], timeout=0.2).done:
        pass
    return result.result()


def awaitable(blocking: Callable[P, T]) -> Callable[P, Coroutine[Any, Any, T]]:
    """Return the async form of a function that uses :func:`until_stopped`."""

    @wraps(blocking)
    async def awaited(*args: P.args, **kwargs: P.kwargs) -> T:
        stop = Event()

        def call() -> T:
            _cancelled.set(stop)
            try:
                return blocking(*args, **kwargs)
            except KeyboardInterrupt:
                raise InterruptedError from None

        task = asyncio.ensure_future(asyncio.to_thread(call))
        try:
            return await asyncio.shield(task)
        except asyncio.CancelledError:
            stop.set()
            with suppress(Exception):
                await task
            raise

    awaited.__name__ = awaited.__qualname__ = f"{blocking.__name__}_async"
    return awaited
