"""An interpreter that imports some modules once, and then forks to act as ``python -m``.

Arguments: the socket on which requests come, and the modules. It ends when that socket closes.
``support.Forked`` is the other end.
"""

import ctypes
import fcntl
import gc
import json
import os
import resource
import runpy
import socket
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path


def serve(requests):
    """Return only in a new process, with the descriptors of the request that it is for."""
    while descriptors := socket.recv_fds(requests, 1, 16)[1]:
        if os.fork() == 0:
            requests.close()
            return descriptors
        for descriptor in descriptors:
            os.close(descriptor)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    os._exit(0)


def report_the_end(pid, line):
    """Reap the program only once the test stops writing, so that until then its id is its own."""
    with suppress(OSError):
        line.recv(1)
        line.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    os._exit(0)


def renumber(descriptors, numbers):
    copies = [fcntl.fcntl(each, fcntl.F_DUPFD, max(numbers) + 1) for each in descriptors]
    for descriptor in descriptors:
        os.close(descriptor)
    for copy, number in zip(copies, numbers, strict=True):
        os.dup2(copy, number)
        os.close(copy)


def enter(space):
    """Move to a network namespace that ``ip netns add`` has made."""
    with Path("/run/netns", space).open() as handle:
        if ctypes.CDLL(None, use_errno=True).setns(handle.fileno(), 0):
            raise OSError(ctypes.get_errno(), f"Cannot enter {space}")


def main():
    for name in sys.argv[2:]:
        with suppress(ImportError):  # The program will fail by itself if it needs the module.
            import_module(name)
    gc.freeze()
    first, *descriptors = serve(socket.socket(fileno=int(sys.argv[1])))
    with socket.socket(fileno=first) as line:
        with line.makefile() as request:
            folder, environment, limits, space, numbers, sys.argv = json.loads(request.readline())
        if pid := os.fork():
            for descriptor in descriptors:
                os.close(descriptor)
            report_the_end(pid, line)
        os.setsid()
        line.send(b"%d" % os.getpid())
    renumber(descriptors, numbers)
    for limit in limits:
        resource.setrlimit(*limit)
    if space:
        enter(space)
    os.chdir(folder)
    os.environ.update(environment)
    sys.modules.pop(sys.argv[0], None)  # Its imports stay.
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
