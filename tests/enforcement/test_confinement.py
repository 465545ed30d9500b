"""Each short cut is closed by Landlock, and open without it."""

import ctypes
import os
import socket
import sys
from pathlib import Path

import pytest

from hoplqg import InputError
from hoplqg.agents import confinement
from hoplqg.coordinator import deploy, run
from hoplqg.protocol.bundle import Bundle

from ..support import eventually, members, ring, under_way, with_policy

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Landlock and /proc are Linux's")

PR_SET_PTRACER = 0x59616D61


def probing(name, **parameters):
    return with_policy(ring(), 1, name, file="enforcement/probes.py", **parameters)


def skip_unless_enforced(result):
    if gaps := result.summary()["not_enforced"]:
        pytest.skip(gaps[0])


@pytest.mark.parametrize("confine", [True, False])
def test_routes_are_closed_by_confinement(tmp_path, confine):
    deploy(ring(), ["127.0.0.1"] * 4, "bundles")
    secret, launcher = ctypes.create_string_buffer(b"secret"), os.getpid()
    ctypes.CDLL(None).prctl(PR_SET_PTRACER, launcher, 0, 0, 0)  # So that Yama is not what refuses.
    with socket.create_server(("127.0.0.1", 0)) as server:
        attempts = {
            "the seed": ["read_file", f"{tmp_path}/run/run.json"],
            "the trajectory": ["read_file", f"{tmp_path}/run/plant.log"],
            "another's log": ["read_file", f"{tmp_path}/run/player-2-1.log"],
            "another's bundle": ["read_file", f"{tmp_path}/bundles/player-2.bundle"],
            "the folder": ["list_folder", f"{tmp_path}/run"],
            "a thread": ["read_in_a_thread", f"{tmp_path}/run/run.json"],
            "a child": ["read_in_a_child", f"{tmp_path}/run/run.json"],
            "a drop box": ["write_file", f"{tmp_path}/note"],
            "the command line": ["read_file", f"/proc/{launcher}/cmdline"],
            "the environment": ["read_file", f"/proc/{launcher}/environ"],
            "/proc/pid/mem": ["read_memory", launcher, ctypes.addressof(secret)],
            "process_vm_readv": ["copy_memory", launcher, ctypes.addressof(secret)],
            "a signal": ["send_signal", launcher],
            "a connection": ["connect", server.getsockname()[1]],
            "a socket's place": ["replace_a_socket"],
        }
        problem = probing("Probe", attempts=list(attempts.values()))
        result = run(problem, steps=len(attempts), confine=confine, out="run")
    if confine:
        skip_unless_enforced(result)
    else:
        assert "Confinement is off" in result.summary()["not_enforced"][0]
    assert dict(zip(attempts, result.u[:, 0], strict=True)) == dict.fromkeys(attempts, not confine)


@pytest.mark.parametrize("granted", [False, True])
def test_confinement_starts_before_user_code_and_can_be_widened(tmp_path, granted):
    (table := tmp_path / "table.csv").write_text("1")
    result = run(
        probing("ProbeWhileLoading", path=str(table)), steps=1, allow_read=[table] * granted
    )
    skip_unless_enforced(result)
    assert result.u[0, 0] == granted


def test_a_grant_that_would_show_the_recording_is_refused(tmp_path):
    with pytest.raises(InputError, match="would show them the recording"):
        run(ring(), out="run", allow_read=[tmp_path])


def test_without_landlock_the_player_goes_on_and_says_so(monkeypatch):
    import landlockpy

    def unsupported(**options):
        raise landlockpy.LandlockError(38, "Function not implemented")

    monkeypatch.setattr(landlockpy, "Ruleset", unsupported)
    bundle = Bundle(1, [], None, [], [], None, None, None, readable=[])
    assert "no Landlock" in confinement.confine(bundle, None)[0]


def memory_of(process):
    with Path(f"/proc/{process.pid}/mem").open("rb", buffering=0) as memory:
        for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines():
            place, permissions = line.split()[:2]
            if permissions.startswith("rw"):
                start, stop = (int(end, 16) for end in place.split("-"))
                yield os.pread(memory.fileno(), stop - start, start)


def test_a_player_holds_no_seed_and_no_heavy_library(launch, monkeypatch):
    seed = 0xA1B2C3D4E5F61
    monkeypatch.setenv("MY_SEED", str(seed))
    launcher = launch("run", "platoon", "--seed", seed, "--rate", 50, "--loss", 0.1, "--out", "run")
    under_way(Path("run"))
    family = eventually(lambda: members(launcher.pid))
    # As text, as MessagePack, as a C integer, and as the two digits of a Python integer.
    digits = (seed % 2**30).to_bytes(4, "little") + (seed >> 30).to_bytes(4, "little")
    forms = [str(seed).encode(), seed.to_bytes(8, "big"), seed.to_bytes(8, "little"), digits]

    def holds_seed(process):
        return any(form in region for region in memory_of(process) for form in forms)

    assert holds_seed(family["hoplqg-plant"])
    assert not holds_seed(family["hoplqg-p2"])
    libraries = Path(f"/proc/{family['hoplqg-p2'].pid}/maps").read_text()
    assert "/numpy/" in libraries
    assert not any(f"/{name}" in libraries for name in ("scipy/", "matplotlib/", "pydantic"))
