"""Makes a Python on Linux as like one on Windows as it can be. Workers inherit it by PYTHONPATH."""

import os
import select
import selectors
import signal
import socket
import stat
import sys
from contextlib import suppress
from pathlib import Path

MODULES = "fcntl resource pwd grp termios tty pty syslog landlockpy pyseccomp"
CALLS = {
    os: "fork forkpty killpg setsid getpgid mkfifo eventfd O_NONBLOCK O_CLOEXEC fchmod chown "
    "getloadavg sched_getaffinity sched_setaffinity sched_setscheduler sched_param sched_yield",
    select: "poll epoll",
    selectors: "PollSelector EpollSelector",
    signal: "SIGKILL SIGCHLD SIGALRM SIGHUP SIGPIPE SIGSTOP SIGUSR1 alarm setitimer pause",
    socket: "send_fds recv_fds MSG_DONTWAIT",
}

for name in MODULES.split():
    sys.modules[name] = None
for module, names in CALLS.items():
    for name in names.split():
        vars(module).pop(name, None)
selectors.DefaultSelector = selectors.SelectSelector
# Without AF_UNIX, a pair of sockets needs its family spelled out.
_pair, _unix = socket.socketpair, vars(socket).pop("AF_UNIX")
socket.socketpair = lambda *_: _pair(_unix)


def _select_on_sockets(readers, writers, others, timeout=None, real=select.select):
    for item in (*readers, *writers, *others):
        if not stat.S_ISSOCK(os.fstat(item if isinstance(item, int) else item.fileno()).st_mode):
            raise OSError("select() takes only sockets")
    return real(readers, writers, others, timeout)


select.select = _select_on_sockets


def _is_open(path):
    found = set()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            found.add(link.readlink())
    return Path(os.fsdecode(path)).resolve() in found


def _refuse_what_windows_would(event, arguments):
    if event in ("os.remove", "os.rename"):
        if any(map(_is_open, arguments[: 2 if event == "os.rename" else 1])):
            raise PermissionError(13, "The file is open", arguments[0])
    elif event == "open" and isinstance(arguments[0], str | Path):
        path, _, flags = arguments
        if flags & os.O_CREAT and set(Path(path).name) & set('<>:"|?*'):
            raise OSError(22, "Windows forbids this name", path)


sys.addaudithook(_refuse_what_windows_would)
