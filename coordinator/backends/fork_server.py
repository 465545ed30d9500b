"""The fork server: the process from which members are forked.

It starts as a fresh interpreter and is never given a bundle, so a player inherits no secret from
it, and its imports are paid for once however many players there are. It outlives a killed
launcher just long enough to end the members and remove their sockets.

Each request gives a member's number and its limit on open files, with its control socket attached.
"""

import gc
import os
import resource
import select
import shutil
import signal
import socket
import sys
import traceback
from contextlib import suppress
from time import monotonic

import msgpack
import numpy as np
import numpy.random

from hoplqg.agents.process import play
from hoplqg.plant.process import integrate
from hoplqg.protocol.member import Member
from hoplqg.protocol.wire import PLANT

from .spawner import CLOSING, REQUEST

if sys.platform == "linux":
    import landlockpy

    # Its first call runs a program to find the C library, which every player would repeat.
    with suppress(OSError, landlockpy.LandlockError):
        landlockpy.abi_version()

_GRACE = 1.0


def main(requests: socket.socket, socket_folder: str) -> None:
    children: dict[int, socket.socket] = {}
    plant = None
    wakeup, alarm = socket.socketpair()
    alarm.setblocking(False)
    signal.set_wakeup_fd(alarm.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    gc.freeze()  # The collector would otherwise touch, and so copy, every shared page.

    poller = select.poll()
    for source in (requests, wakeup):
        poller.register(source, select.POLLIN)

    def wait(seconds: float | None) -> bool:
        """Reap the members that end meanwhile, and return whether a request has come."""
        ready = dict(poller.poll(None if seconds is None else 1000 * seconds))
        if wakeup.fileno() in ready:
            wakeup.recv(4096)
            _reap(children)
        return requests.fileno() in ready

    try:
        while True:
            if wait(None):
                request, descriptors, _, _ = socket.recv_fds(requests, REQUEST.size, 1)
                if not request:
                    break
                number, open_files = REQUEST.unpack(request)
                # This process may have started before the launcher knew the size of the run.
                hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
                resource.setrlimit(resource.RLIMIT_NOFILE, (open_files, hard))
                control = socket.socket(fileno=descriptors[0])
                if (pid := os.fork()) == 0:
                    _become(number, control, [requests, wakeup, alarm, *children.values()])
                children[pid] = control
                plant = pid if number == PLANT else plant
    finally:
        # Members see their own lines close and leave by themselves, unless they are stuck.
        poller.unregister(requests)
        deadline = monotonic() + _GRACE
        while children and (left := deadline - monotonic()) > 0:
            before = len(children)
            wait(left)
            if len(children) < before:  # Hundreds take a while to leave.
                deadline = max(deadline, monotonic() + _GRACE / 2)
        if plant is not None and plant in children:
            os.kill(plant, signal.SIGTERM)
            os.kill(plant, signal.SIGCONT)
            deadline = monotonic() + CLOSING
            while plant in children and (left := deadline - monotonic()) > 0:
                wait(left)
        for pid in children:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
        shutil.rmtree(socket_folder, ignore_errors=True)
        os.killpg(0, signal.SIGKILL)  # This process, and any that a user's class started.


def _reap(children: dict[int, socket.socket]) -> None:
    while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        event = {"event": "exited", "code": os.waitstatus_to_exitcode(ended[1])}
        with children.pop(ended[0]) as control, suppress(OSError):
            control.send(msgpack.packb(event), socket.MSG_DONTWAIT)


def _become(number: int, control: socket.socket, inherited: list[socket.socket]) -> None:
    code = 1
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for other in inherited:
            other.close()
        np.seterr(all="ignore")  # Missing data are NaN by design, and divergence is reported.
        Member(control).serve(integrate if number == PLANT else play)
        code = 0
    except BaseException:
        with suppress(OSError):
            control.send(msgpack.packb({"event": "failed", "bug": traceback.format_exc()}))
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), sys.argv[2])
