"""Runs across hosts whose names are slow or odd, and whose ports others answer."""

import socket
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from hoplqg.coordinator import deploy, open_run

from ..support import eventually, ring, under_way
from .hosts import finish

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's loopback range")


@pytest.mark.parametrize(
    "answer",
    [b"HTTP/1.1 400 Bad Request\r\n\r\n", b"\xff" + bytes(8) + b"\x7f\x03\x01" + bytes(52)],
    ids=["a web server", "another kind of ZeroMQ socket"],
)
def test_a_channel_comes_back_after_another_program_has_answered(loopback, start, answer):
    deploy(ring(1), [loopback[0], f"{loopback[1]}:27100"], "bundles", steps=20)
    with socket.create_server((loopback[1], 27100)) as other:
        other.settimeout(30)
        plant = start(0, "--wait", 10)
        with other.accept()[0] as call, suppress(ConnectionError):
            call.sendall(answer)
            while call.recv(4096):
                pass
    finish([plant, start(1, "--wait", 10)])
    assert open_run("plant").steps == 20


def test_names_are_found_whatever_their_addresses_and_a_slow_one_stalls_nobody(start, machine):
    """The name server never answers, so each lookup outside the hosts file takes a long time."""
    hosts = Path("hosts")
    known = "::1 rig.test\n127.0.0.2 left.test\n::1 left.test\n"
    hosts.write_text(known)
    deploy(ring(2), ["rig.test", "left.test", "right.test"], "bundles", rate=20, steps=10**6)
    plant = start(0, prefix=machine)
    start(1, "--bind", "[::1]", prefix=machine)  # Not the first address of its name.
    assert any("Cannot find the address of right.test" in line for line in plant.stderr)
    hosts.write_text(f"{known}127.0.0.3 right.test\n")
    right = start(2, prefix=machine)
    under_way(Path("plant"))
    hosts.write_text(known)
    right.kill()
    eventually(lambda: open_run("plant").missed[-5:, 1].all())
    dead = open_run("plant").steps
    eventually(lambda: open_run("plant").steps > dead + 40)
    assert open_run("plant").missed[dead:, 0].mean() < 0.5
    hosts.write_text(f"{known}127.0.0.4 right.test\n")  # It comes back with another address.
    start(2, prefix=machine, out="again")
    eventually(lambda: not open_run("plant").missed[-5:, 1].any())
