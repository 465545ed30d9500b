"""A player locks itself in with Landlock and seccomp, before any user code loads."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from hoplqg.problem.usercode import UserCode
from hoplqg.protocol.bundle import Bundle
from hoplqg.protocol.zeromq import start_zeromq

from .import_paths import module_paths, python_paths

_OFF = "Confinement is off, so players can read any file and process of this user."
_NO_LANDLOCK = "This system has no Landlock, so players can read any file and process of this user."
_NO_SECCOMP = (
    "This system has no seccomp filter (install libseccomp), so policies can talk through MPTCP, "
    "UDP, Unix sockets, shared memory, locks, and the modes and attributes of files."
)
# What the kernel cannot restrict below each version of Landlock.
_BELOW_VERSION = {
    3: "This kernel's Landlock lets players truncate files (Linux 6.2 stops it).",
    4: "This kernel's Landlock lets players open TCP connections (Linux 6.7 stops it).",
    6: "This kernel's Landlock lets players signal other processes (Linux 6.12 stops it).",
}
_UNIX_PATHS_VERSION = 9
_UNIX_PATHS = (
    "A policy that takes over its player's ZeroMQ context can connect to a Unix socket by its "
    "path (Linux 7.1 stops it, and so do the transports tcp and direct)."
)


def confine(bundle: Bundle, policy: UserCode | None) -> list[str]:
    """Restrict this thread and those it starts; return what is not enforced, in sentences.

    Landlock and seccomp bind thread by thread, so call this before ZeroMQ starts its own.
    """
    if bundle.readable is None:
        return [_OFF]
    if sys.platform != "linux":
        return [_NO_LANDLOCK]
    readable = python_paths()
    filtered = False
    if policy:
        package = policy.origin.partition(".")[0]
        readable += [Path(policy.origin)] if policy.source else module_paths(package)
        readable += map(Path, bundle.readable)
        # A filter slows every system call a little, so a player with no user code has none.
        filtered = _filter_calls(bundle)
    version = _apply_landlock(bundle, readable)
    left_open = [line for needed, line in _BELOW_VERSION.items() if version < needed]
    if not version:
        left_open = [_NO_LANDLOCK]
    if filtered:
        from .seccomp import restrict_policy

        if not bundle.direct:
            start_zeromq(bundle)
        restrict_policy(datagrams=bundle.direct)
        if version < _UNIX_PATHS_VERSION and not (bundle.secret_key or bundle.direct):
            left_open.append(_UNIX_PATHS)
    elif policy:
        left_open.append(_NO_SECCOMP)
    return left_open


def _filter_calls(bundle: Bundle) -> bool:
    """Return whether this system has libseccomp, and lets a process load a filter."""
    try:
        from .seccomp import restrict_player

        restrict_player(tcp=bool(bundle.secret_key))
    except (ImportError, OSError, RuntimeError):
        return False
    return True


def _apply_landlock(bundle: Bundle, readable: list[Path]) -> int:
    """Return the kernel's version of Landlock, or 0 if it has none."""
    from landlockpy import AccessFS, AccessNet, LandlockError, Ruleset, Scope

    try:
        rules = Ruleset(scoped=Scope.SIGNAL | Scope.ABSTRACT_UNIX_SOCKET)
    except LandlockError:
        return 0
    with rules:
        for path in readable:
            with suppress(FileNotFoundError, PermissionError):
                listing = AccessFS.READ_DIR if path.is_dir() else AccessFS.NONE
                rules.allow_path(path, AccessFS.READ_FILE | listing)
        for folder in filter(os.path.isdir, sys.path):  # An import lists these to find its module.
            rules.allow_path(folder, AccessFS.READ_DIR)
        rules.allow_path(os.devnull, AccessFS.READ_FILE | AccessFS.WRITE_FILE)
        for end in bundle.outgoing:
            transport, _, place = end.endpoint.partition("://")
            if transport == "tcp":
                rules.allow_port(int(place.rpartition(":")[2]), AccessNet.CONNECT_TCP)
            elif transport == "ipc":
                rules.allow_path(place, AccessFS.RESOLVE_UNIX)
        rules.restrict()
        return rules.abi_version
