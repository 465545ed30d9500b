"""Policies that try a short cut in their own run.

The input says how it went: 1 for success, 0 for a refusal, and -1 if this system has no such route.
"""

import ctypes
import errno
import fcntl
import os
import resource
import socket
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import zmq


def shell():
    """Return the object that holds this player's bundle and sockets."""
    frame = sys._getframe()
    while not hasattr(frame.f_locals.get("self"), "_ports"):
        frame = frame.f_back
    return frame.f_locals["self"]


def read_file(path):
    return Path(path).read_bytes()


def list_folder(path):
    return list(Path(path).iterdir())


def write_file(path):
    Path(path).write_text("out of band")


def read_in_a_thread(path):
    found = []

    def read():
        found.append(attempt("read_file", [path]))

    thread = threading.Thread(target=read)
    thread.start()
    thread.join()
    if found != [1]:
        raise PermissionError


def read_in_a_child(path):
    if (pid := os.fork()) == 0:
        os._exit(attempt("read_file", [path]))
    if os.waitpid(pid, 0)[1] == 0:
        raise PermissionError


def read_memory(pid, address):
    with Path(f"/proc/{pid}/mem").open("rb", buffering=0) as memory:
        memory.seek(address)
        assert memory.read(6) == b"secret"


def copy_memory(pid, address):
    copy, pair = ctypes.create_string_buffer(6), ctypes.c_size_t * 2
    local, remote = pair(ctypes.addressof(copy), 6), pair(address, 6)
    one, none = ctypes.c_ulong(1), ctypes.c_ulong(0)
    if ctypes.CDLL(None).process_vm_readv(pid, local, one, remote, one, none) != 6:
        raise PermissionError
    assert copy.raw == b"secret"


def send_signal(pid):
    os.kill(pid, 0)


def connect(port, protocol=0):
    with socket.socket(proto=protocol) as caller:
        caller.connect(("127.0.0.1", port))


def connect_by_fast_open(port):
    with socket.socket() as caller:
        caller.sendto(b"news", socket.MSG_FASTOPEN, ("127.0.0.1", port))


def send_datagram(port):
    with socket.socket(type=socket.SOCK_DGRAM) as caller:
        caller.sendto(b"news", ("127.0.0.1", port))


def connect_by_path(path):
    with socket.socket(socket.AF_UNIX) as caller:
        caller.connect(path)


def send_datagram_by_path(path):
    caller, other = socket.socketpair(type=socket.SOCK_DGRAM)
    with caller, other:
        caller.sendto(b"news", path)


def connect_through_zeromq(path, own_context):
    context = shell()._ports._context if own_context else zmq.Context()
    with context.socket(zmq.STREAM) as caller:
        caller.connect(f"ipc://{path}")
        if not caller.poll(300):
            raise PermissionError


def readdress_a_channel(call, path):
    """Send to another address from the socket of a direct channel."""
    end = shell()._ports._sockets[-1]
    if call == "sendto":
        end.sendto(b"news", path)
    else:
        end.sendmsg([b"news"], [], 0, path)


def change_mode(path):
    Path(path).chmod(0o604)


def change_times(path):
    os.utime(path, (1, 1))


def change_owner(path):
    os.chown(path, os.getuid(), os.getgid())


def set_attribute(path):
    os.setxattr(path, "user.news", b"1")


def show_a_lock(path):
    """Succeeds if a second opening of the file can tell that the first holds a lock."""
    with Path(path).open() as first, Path(path).open() as second:
        fcntl.flock(first, fcntl.LOCK_EX)
        try:
            fcntl.flock(second, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
    raise PermissionError


def read_limits(pid):
    resource.prlimit(pid, resource.RLIMIT_CORE)


def call(name, *arguments):
    result = getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments)
    if result < 0:
        raise OSError(ctypes.get_errno(), name)
    return result


def share_memory():
    call("shmctl", call("shmget", 0, 8, 0o600), 0, None)  # Make a private segment, and remove it.


def watch_files():
    os.close(call("inotify_init"))


def load_module(name):
    try:
        import_module(name)
    except ImportError:
        raise PermissionError from None


def replace_a_socket():
    """Move the socket of the link 2→3 away, as one must to listen in its place."""
    theirs = Path(shell()._member.bundle.outgoing[0].endpoint.removeprefix("ipc://")).with_name(
        "2-3"
    )
    theirs.rename(theirs.with_name("moved")).rename(theirs)


def attempt(name, arguments):
    try:
        globals()[name](*arguments)
    except PermissionError:
        return 0
    except OSError as error:
        if error.errno in (errno.ENOTSUP, errno.EPROTONOSUPPORT, errno.ENOPROTOOPT):
            return -1
        raise
    return 1


class Probe:
    """Makes one attempt a step."""

    def __init__(self, attempts):
        self.attempts = attempts

    def act(self, view):
        name, *arguments = self.attempts[view.step]
        return attempt(name, arguments)


class ProbeWhileLoading:
    def __init__(self, path):
        self.result = attempt("read_file", [path])

    def act(self, view):
        return self.result


class Intruder:
    """At step 2, connects to another channel, tries to listen, and sends a frame."""

    def __init__(self, endpoint, options, frame):
        self.endpoint, self.options, self.frame = endpoint, options, frame

    def act(self, view):
        if view.step == 2:
            with zmq.Context() as context:
                speaker, listener = context.socket(zmq.PUSH), context.socket(zmq.PULL)
                for end in (speaker, listener):
                    for name, value in self.options.items():
                        setattr(end, name, value.encode())
                    end.connect(self.endpoint)
                speaker.send(bytes.fromhex(self.frame))
                assert not listener.poll(500), "heard another channel"
                context.destroy(linger=0)
        return view.optimal


class Stocktaker:
    """At step 2, checks what sockets its process holds on the direct transport."""

    def act(self, view):
        if view.step == 2:
            me = shell()
            ends = me._ports._sockets
            held = {int(path.name) for path in Path("/dev/fd").iterdir() if path.is_socket()}
            own = {end.fileno() for end in [*ends, me._member._control]}
            assert held - {0, 1, 2} == own, "holds a socket of another"
            assert len(ends) == len(me._spec.incoming + me._spec.outgoing)
            assert not any(end.getsockname() or end.getpeername() for end in ends), "has an address"
            for end in ends[: len(me._spec.incoming)]:
                with suppress(BrokenPipeError):
                    end.send(b"against the link's direction")
                    raise AssertionError("spoke on an incoming channel")
        return view.optimal


class Babbler:
    """At step 2, sends bad frames on its own channels."""

    def act(self, view):
        if view.step == 2:
            me = shell()
            for channel in me._spec.outgoing:
                head = channel.address()
                frames = [
                    b"",
                    b"thirty bytes of plain nonsense",
                    head + bytes(8 + channel.max_bytes),
                    head + (0).to_bytes(8, "little"),
                    head + (10**9).to_bytes(8, "little"),
                    head[:8] + b"otherrun" + bytes(8),
                ]
                me._ports.send([(channel.target, frame) for frame in frames])
        if view.step == 5:  # Too large even to read: ZeroMQ cuts the connection.
            shell()._ports.send([(2, bytes(50_000_000))])
            time.sleep(0.1)
        return view.optimal
