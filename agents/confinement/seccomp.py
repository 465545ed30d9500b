"""Seccomp filters that close the routes between two policies which Landlock leaves open.

A filter binds the thread that loads it, and the threads and processes which that one starts.
"""

import errno
import fcntl
import socket

from pyseccomp import (
    ALLOW,
    ERRNO,
    GT,
    MASKED_EQ,
    NE,
    Arch,
    Arg,
    SyscallFilter,
    resolve_syscall,
)

_REFUSE, _ABSENT, _IGNORE = ERRNO(errno.EPERM), ERRNO(errno.ENOSYS), ERRNO(0)

_REFUSED = (
    # What a file carries besides its contents
    "chmod fchmod fchmodat chown fchown lchown fchownat chown32 fchown32 lchown32",
    "utime utimes futimesat utimensat utimensat_time64",
    "setxattr lsetxattr fsetxattr removexattr lremovexattr fremovexattr",
    # Watching which files others open
    "inotify_init inotify_init1 fanotify_init",
    # The kernel's shared memory, queues, semaphores and keys
    "shmget shmat shmctl msgget msgsnd msgrcv msgctl semget semop semtimedop semctl",
    "mq_open mq_unlink add_key request_key keyctl",
    # Its operations bypass every filter.
    "io_uring_setup",
)
# Calls from Linux 6.6 on, such as fchmodat2 and setxattrat, which libseccomp may not know by name.
# Their numbers are alike on all common processors, and libraries do without them.
_RECENT = range(452, 512)
_SET_FILE_FLAGS = (0x40086602, 0x40046602, 0x401C5820)  # FS_IOC_SETFLAGS twice, FS_IOC_FSSETXATTR
_LOCKS = (fcntl.F_SETLK, fcntl.F_SETLKW, fcntl.F_OFD_SETLK, fcntl.F_OFD_SETLKW)
_SOCKET_TYPE = 0xF


def restrict_player(tcp: bool) -> None:
    """Close the routes that no part of a player needs. ZeroMQ keeps its one kind of socket."""
    rules = SyscallFilter(ALLOW)
    for name in " ".join(_REFUSED).split():
        if resolve_syscall(Arch.NATIVE, name) != -1:
            rules.add_rule(_REFUSE, name)
    for number in _RECENT:
        rules.add_rule(_ABSENT, number)
    for request in _SET_FILE_FLAGS:
        rules.add_rule(_REFUSE, "ioctl", _equals(1, request))
    rules.add_rule(_REFUSE, "prlimit64", Arg(0, NE, 0))
    # Readers of HDF5 and SQLite files insist on a lock, so a lock succeeds but leaves no mark.
    rules.add_rule(_IGNORE, "flock")
    for command in _LOCKS:
        rules.add_rule(_IGNORE, "fcntl", _equals(1, command))
    for command in (fcntl.F_SETLEASE, fcntl.F_NOTIFY):
        rules.add_rule(_REFUSE, "fcntl", _equals(1, command))
    for call in ("socket", "socketpair"):
        for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW, socket.SOCK_SEQPACKET):
            rules.add_rule(_REFUSE, call, Arg(1, MASKED_EQ, _SOCKET_TYPE, kind))
    if tcp:
        rules.add_rule(_REFUSE, "socket", _equals(0, socket.AF_UNIX))
        rules.add_rule(_REFUSE, "socket", Arg(0, GT, socket.AF_INET6))
        rules.add_rule(_REFUSE, "socket", Arg(2, GT, socket.IPPROTO_TCP))
    else:
        rules.add_rule(_REFUSE, "socket", Arg(0, NE, socket.AF_UNIX))
    rules.load()


def restrict_policy(datagrams: bool) -> None:
    """Forbid every new connection. ZeroMQ's threads, which make the player's, must be running.

    A socket for ``datagrams`` can reach any address with no connection, so that goes too.
    """
    rules = SyscallFilter(ALLOW)
    for name in ("socket", "connect", "bind", "listen"):
        rules.add_rule(_REFUSE, name)
    if datagrams:
        rules.add_rule(_REFUSE, "sendto", Arg(4, NE, 0))
        for name in ("sendmsg", "sendmmsg"):  # A filter cannot see the address in these.
            rules.add_rule(_REFUSE, name)
    rules.load()


def _equals(position: int, value: int) -> Arg:
    """The kernel reads only the low half of these arguments, so the high half must not count."""
    return Arg(position, MASKED_EQ, 0xFFFFFFFF, value)
