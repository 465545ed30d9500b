"""The launcher's handle on the fork server, and what the system must offer for one.

It imports little, so that it can start first.
"""

import atexit
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from struct import Struct

from hoplqg.errors import InputError, warn

_NO_PROCESSES = "A process for each player needs Linux, macOS or another Unix (on Windows, use WSL)"

_UNIX_CALLS = (
    *((os, "fork"), (os, "killpg"), (select, "poll"), (signal, "SIGKILL")),
    *((socket, "AF_UNIX"), (socket, "send_fds")),
)
_OVERHEAD = 48
"""The descriptors that a process needs apart from its channels."""

# Members start with only these variables: any other might hold the seed.
_INHERITED = (
    *("PATH", "HOME", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"),
    *("PYTHONPATH", "PYTHONHOME", "PYTHONUSERBASE", "PYTHONDONTWRITEBYTECODE"),
    *("PYTHONPYCACHEPREFIX", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"),
)
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
# A socket's path may have 103 bytes at most on some systems; our part takes up to 40.
_LONGEST_TEMP = 60

REQUEST = Struct("<iq")
CLOSING = 5.0
"""The seconds that a plant which is slow to leave gets to make its rig safe."""

_warm: list["Spawner"] = []


class Spawner:
    """Starts members, and ends them all on :meth:`close`.

    Attributes
    ----------
    socket_folder
        Where ipc sockets go. The fork server removes it even if this process is killed.
    """

    def __init__(self) -> None:
        temp = os.environ.get("TMPDIR", "/tmp")
        usable = len(os.fsencode(temp)) <= _LONGEST_TEMP and os.access(temp, os.W_OK)
        self.socket_folder = Path(temp if usable else "/tmp", f"hoplqg-{os.urandom(8).hex()}")
        self.socket_folder = self.socket_folder.absolute()
        self._requests, theirs = socket.socketpair()
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        module = [sys.executable, "-P", "-u", "-m", "hoplqg.coordinator.backends.fork_server"]
        with theirs:
            self._process = subprocess.Popen(
                [*module, str(theirs.fileno()), str(self.socket_folder)],
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a user's class prints must not spoil --json.
                env=environment | ONE_THREAD,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C reaches only the launcher, which winds down.
            )

    @classmethod
    def warm_up(cls) -> None:
        """Start a fork server now for the next run, so that its imports overlap the caller's."""
        if _has_processes():
            _warm.append(cls())
            atexit.register(_warm[-1].close)

    @classmethod
    def take(cls) -> "Spawner":
        return _warm.pop() if _warm else cls()

    def spawn(self, number: int, control: socket.socket) -> None:
        """Start the plant (0) or a player on this end of a line, with our limit on open files."""
        import resource

        request = REQUEST.pack(number, resource.getrlimit(resource.RLIMIT_NOFILE)[0])
        socket.send_fds(self._requests, [request], [control.fileno()])

    def has_died(self) -> bool:
        """The fork server never writes, so there is something to read only once it is gone."""
        poller = select.poll()
        poller.register(self._requests, select.POLLIN)
        return bool(poller.poll(0))

    def dismiss(self) -> None:
        """Have the fork server kill whichever members have not left within a second."""
        self._requests.close()

    def close(self) -> None:
        # The folder goes first: if we are killed meanwhile, the fork server is there to finish.
        shutil.rmtree(self.socket_folder, ignore_errors=True)
        self.dismiss()
        if self._process.returncode is None:  # Until it is reaped, its group is still ours.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def _has_processes() -> bool:
    """Say whether this system can fork members and hand them descriptors."""
    with suppress(ImportError):
        return all(hasattr(*call) for call in _UNIX_CALLS) and find_spec("resource") is not None
    return False


def require_processes(remedy: str) -> None:
    if not _has_processes():
        raise InputError(f"{_NO_PROCESSES}. {remedy}")


def usable_backend(asked: str | None, real_time: bool) -> str:
    """Return the backend asked for. The default is processes, wherever there are any."""
    if asked == "processes":
        require_processes("Use --backend memory.")
    elif asked is None and not _has_processes():
        if real_time:
            require_processes("Real time needs them, so drop the rate.")
        warn(f"{_NO_PROCESSES}, so this run is in memory.")
        return "memory"
    return asked or "processes"


def member_descriptors(incoming: int, outgoing: int, transport: str) -> int:
    """Return how many files a member with this many channels keeps open."""
    if transport == "direct":
        return incoming + outgoing
    # Each ZeroMQ socket has a mailbox, and a monitor is two more sockets.
    mailbox = 1 if hasattr(os, "eventfd") else 2
    sender = 3 if transport == "tcp" else 1
    return incoming * (2 + 3 * mailbox) + outgoing * (1 + sender * mailbox)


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
