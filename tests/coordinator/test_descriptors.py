"""Limits on open files, high descriptors, and handing descriptors to a member."""

import os
import resource
import socket
from pathlib import Path

import pytest

from hoplqg.coordinator import run
from hoplqg.coordinator.backends.spawner import Spawner

from ..support import as_json, command, ring, with_policy

SOFT, HARD = resource.getrlimit(resource.RLIMIT_NOFILE)


def limit(soft, hard):
    return {"limits": {resource.RLIMIT_NOFILE: (soft, hard)}}


@pytest.mark.parametrize("transport", ["ipc", "tcp", "direct"])
def test_a_low_limit_is_refused_and_the_number_asked_for_reaches_the_members(transport):
    arguments = "run", "platoon", "--steps", 5, "--transport", transport
    error = command(*arguments, "--out", "refused", status=2, **limit(32, 32)).stderr
    assert "the system allows 32" in error and not Path("refused").exists()
    needed = int(error.split("needs ")[1].split()[0])
    assert as_json(*arguments, **limit(32, needed))["steps"] == 5


@pytest.mark.skipif(0 <= HARD < 2048, reason="needs more than 1024 open files")
def test_real_time_works_with_descriptors_past_1024():
    Path("hoard.py").write_text(
        "import os\n"
        "class Hoard:\n"
        "    def __init__(self): self.files = [os.dup(0) for _ in range(1030)]\n"
        "    def act(self, view): return view.optimal\n"
    )
    problem = with_policy(ring(), 1, "Hoard", file=Path("hoard.py").absolute())
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(SOFT, 2048), HARD))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        assert run(problem, steps=10, rate=100).steps == 10
    finally:
        for descriptor in held:
            os.close(descriptor)
        resource.setrlimit(resource.RLIMIT_NOFILE, (SOFT, HARD))


def test_no_descriptor_is_closed_while_it_is_in_transit(monkeypatch):
    """macOS may discard such a one. The fork server is still importing when these are sent."""
    send_fds, spawn, sent, still_open = socket.send_fds, Spawner.spawn, {}, []

    def remember(line, data, descriptors):
        sent.update({number: os.fstat(number).st_ino for number in descriptors})
        return send_fds(line, data, descriptors)

    def check(self, *arguments):
        still_open.extend(os.fstat(number).st_ino == inode for number, inode in sent.items())
        spawn(self, *arguments)

    monkeypatch.setattr(socket, "send_fds", remember)
    monkeypatch.setattr(Spawner, "spawn", check)
    run(ring(), steps=1)
    assert still_open and all(still_open)
