"""What the process backend asks of the operating system. This module imports on any."""

import os
import select
import signal
import socket
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from hoplqg.errors import InputError, warn

NO_PROCESSES = "A process for each player needs Linux, macOS or another Unix (on Windows, use WSL)"

_UNIX_CALLS = (
    *((os, "fork"), (os, "killpg"), (select, "poll"), (signal, "SIGKILL")),
    *((socket, "AF_UNIX"), (socket, "send_fds")),
)
_OVERHEAD = 48
"""The descriptors that a process needs apart from its channels."""


def has_processes() -> bool:
    """Say whether this system can fork members and hand them descriptors."""
    with suppress(ImportError):
        return all(hasattr(*call) for call in _UNIX_CALLS) and find_spec("resource") is not None
    return False


def require_processes(remedy: str) -> None:
    if not has_processes():
        raise InputError(f"{NO_PROCESSES}. {remedy}")


def usable_backend(asked: str | None, real_time: bool) -> str:
    """Return the backend asked for. The default is processes, wherever there are any."""
    if asked == "processes":
        require_processes("Use --backend memory.")
    elif asked is None and not has_processes():
        if real_time:
            require_processes("Real time needs them, so drop the rate.")
        warn(f"{NO_PROCESSES}, so this run is in memory.")
        return "memory"
    return asked or "processes"


def member_descriptors(incoming: int, outgoing: int, tcp: bool) -> int:
    """Return how many files a member with this many channels keeps open."""
    # Each ZeroMQ socket has a mailbox, and a monitor is two more sockets.
    mailbox = 1 if hasattr(os, "eventfd") else 2
    return incoming * (2 + 3 * mailbox) + outgoing * (1 + (3 if tcp else 1) * mailbox)


def allow_open_files(member: int, launcher: int) -> None:
    """Raise the limit on open files, which members inherit, or refuse if it cannot go high enough.

    ``member`` is what the busiest member needs, and ``launcher`` what this process is to open.
    """
    import resource

    needed = max(member, launcher + len(list(Path("/dev/fd").glob("*")))) + _OVERHEAD
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Twice as many leave room for connections that are being replaced. macOS has a ceiling that
    # lies below its hard limit.
    for limit in (2 * needed, hard, needed):
        if soft == resource.RLIM_INFINITY or soft >= limit >= needed:
            return
        if limit >= needed:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
                return
    raise InputError(
        f"This run needs {needed:,} open files in one process, and the system allows "
        f"{soft if hard == resource.RLIM_INFINITY else hard:,}. Have the hard limit raised "
        "(`ulimit -Hn` shows it), or use the memory backend."
    )
