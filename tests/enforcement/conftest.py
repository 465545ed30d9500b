import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from .hosts import NAMES, ip


@pytest.fixture
def namespaces():
    """Makes this many network namespaces, and returns their names."""

    def make(count):
        spaces = [f"hoplqg-test-{os.getpid()}-{n}" for n in range(count)]
        try:
            for space in spaces:
                ip("netns", "add", space)
                made.callback(ip, "netns", "delete", space)
            ip("-n", spaces[-1], "link", "add", "name", "hub", "up", "type", "bridge")
        except (FileNotFoundError, subprocess.CalledProcessError):
            if os.environ.get("HOPLQG_REQUIRE_NAMESPACES"):
                raise
            pytest.skip("needs iproute2, and the right to make network namespaces")
        return spaces

    with ExitStack() as made:
        yield make


@pytest.fixture
def lan(namespaces):
    """The names of four namespaces on a bridge, and last that of the bridge's own."""
    *spaces, hub = namespaces(5)
    for n, space in enumerate(spaces):
        ip("-n", hub, "link", "add", f"port{n}", "type", "veth", "peer", "eth0", "netns", space)
        ip("-n", hub, "link", "set", f"port{n}", "master", "hub", "up")
        ip("-n", space, "address", "add", f"10.9.0.{n + 1}/24", "dev", "eth0")
        ip("-n", space, "link", "set", "eth0", "up")
    return [*spaces, hub]


@pytest.fixture
def machine(namespaces, launch):
    """The prefix of a command on a lone machine, whose hosts file is ./hosts.

    Its name server never answers, so the lookup of any other name takes two seconds and fails.
    """
    [space] = namespaces(1)
    ip("-n", space, "link", "set", "lo", "up")
    files = {
        "hosts": "",
        "resolv.conf": "nameserver 127.0.0.1\nsearch .\noptions timeout:2 attempts:1\n",
        "nsswitch.conf": "hosts: files dns\n",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    mounts = "".join(f"mount --bind {name} /etc/{name} && " for name in files)
    prefix = ["ip", "netns", "exec", space, "unshare", "-m", "sh", "-c", mounts + 'exec "$@"', "sh"]
    deaf = "s = socket.socket(type=socket.SOCK_DGRAM); s.bind(('127.0.0.1', 53)); signal.pause()"
    launch("-c", f"import signal, socket; {deaf}", program=[sys.executable], prefix=prefix)
    return prefix


@pytest.fixture
def start(launch):
    def member(number, *options, spaces=None, prefix=(), folder="bundles", out=None):
        name = NAMES[number]
        bundle = f"{folder}/{name}.bundle"
        arguments = name.split("-")[0], bundle, "--out", out or name, *options
        return launch(*arguments, prefix=prefix, warm=not prefix, space=spaces and spaces[number])

    return member
