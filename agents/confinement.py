"""A player locks itself in with Landlock, before any user code loads."""

import os
import site
import sys
import sysconfig
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from hoplqg.protocol.bundle import Bundle
from hoplqg.usercode import UserCode

_SYSTEM = (
    *("/usr/lib", "/usr/lib64", "/usr/local/lib", "/lib", "/lib64", "/etc/ld.so.cache"),
    *("/dev/urandom", "/dev/random", "/etc/localtime"),
    *("/etc/hosts", "/etc/resolv.conf", "/etc/nsswitch.conf", "/etc/gai.conf"),
)

# What the kernel cannot restrict below each version of Landlock.
_GAPS = {
    1: "This system has no Landlock, so players can read any file and process of this user.",
    3: "This kernel's Landlock lets players truncate files (Linux 6.2 stops it).",
    4: "This kernel's Landlock lets players open TCP connections (Linux 6.7 stops it).",
    6: "This kernel's Landlock lets players signal other processes (Linux 6.12 stops it).",
}


def python_paths() -> list[Path]:
    """Return what every player may read: Python, its libraries, and this package's code.

    The folders on ``sys.path`` are not among them, since a recording may lie in one.
    """
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
    libraries += [*site.getsitepackages(), site.getusersitepackages(), f"{sys.base_prefix}/lib"]
    # In a checkout the package's parts lie side by side.
    ours = ["hoplqg", *(f"hoplqg.{part}" for part in ("agents", "plant", "coordinator", "launch"))]
    return [*map(Path, [*_SYSTEM, *libraries]), *(p for name in ours for p in _module_paths(name))]


def _module_paths(module: str) -> list[Path]:
    """Return the files of a module or package, without importing it."""
    spec = find_spec(module)
    if spec is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or [spec.origin or os.devnull]]


def confine(bundle: Bundle, policy: UserCode | None) -> list[str]:
    """Restrict this thread and those it starts; return what is not enforced, in sentences.

    Landlock binds thread by thread, so call this before ZeroMQ starts its own.
    """
    if bundle.readable is None:
        return ["Confinement is off, so players can read any file and process of this user."]
    if sys.platform != "linux":
        return [_GAPS[1]]
    from landlockpy import AccessFS, AccessNet, LandlockError, Ruleset, Scope

    try:
        rules = Ruleset(scoped=Scope.SIGNAL | Scope.ABSTRACT_UNIX_SOCKET)
    except LandlockError:
        return [_GAPS[1]]
    readable = [*python_paths(), *map(Path, bundle.readable)]
    if policy:
        package = policy.origin.partition(".")[0]
        readable += [Path(policy.origin)] if policy.source else _module_paths(package)
    with rules:
        for path in readable:
            with suppress(FileNotFoundError, PermissionError):
                listing = AccessFS.READ_DIR if path.is_dir() else AccessFS.NONE
                rules.allow_path(path, AccessFS.READ_FILE | listing)
        rules.allow_path(os.devnull, AccessFS.READ_FILE | AccessFS.WRITE_FILE)
        for end in bundle.outgoing:
            transport, _, place = end.endpoint.partition("://")
            if transport == "tcp":
                rules.allow_port(int(place.rpartition(":")[2]), AccessNet.CONNECT_TCP)
                rules.allow_port(53, AccessNet.CONNECT_SEND_UDP)  # To look up hosts' names.
                rules.allow_port(0, AccessNet.BIND_UDP)
            else:
                rules.allow_path(place, AccessFS.RESOLVE_UNIX)
        rules.restrict()
        return [gap for version, gap in _GAPS.items() if rules.abi_version < version]
