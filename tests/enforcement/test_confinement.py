"""Each short cut is closed by confinement, and open without it."""

import ctypes
import os
import socket
import subprocess
import sys
import sysconfig
import venv
from contextlib import ExitStack
from pathlib import Path

import pytest

from hoplqg import InputError
from hoplqg.agents.confinement import sandbox
from hoplqg.coordinator import deploy, run
from hoplqg.protocol.bundle import Bundle

from ..support import ROOT, eventually, members, ring, under_way, with_policy

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Landlock and /proc are Linux's")

PR_SET_PTRACER = 0x59616D61


def probing(name, **parameters):
    return with_policy(ring(), 1, name, file="enforcement/probes.py", **parameters)


def landlock_version():
    """Ask the kernel itself: a test that took the run's word would skip when it should fail."""
    return ctypes.CDLL(None).syscall(444, None, ctypes.c_size_t(0), 1)


def needs_landlock(version):
    old = sys.platform != "linux" or landlock_version() < version
    return pytest.mark.skipif(old, reason=f"the kernel lacks version {version} of Landlock")


def outcomes(attempts, **options):
    problem = probing("Probe", attempts=list(attempts.values()))
    result = run(problem, steps=len(attempts), out="run", **options)
    return dict(zip(attempts, result.u[:, 0], strict=True)), result.summary()["not_enforced"]


@pytest.fixture
def listeners(sockets):
    """Something for each kind of socket to reach."""
    with ExitStack() as opened:

        def bound(family, kind, address):
            server = opened.enter_context(socket.socket(family, kind))
            server.bind(address)
            if kind == socket.SOCK_STREAM:
                server.listen()
            return address if family == socket.AF_UNIX else server.getsockname()[1]

        yield {
            "tcp": bound(socket.AF_INET, socket.SOCK_STREAM, ("127.0.0.1", 0)),
            "udp": bound(socket.AF_INET, socket.SOCK_DGRAM, ("127.0.0.1", 0)),
            "stream": bound(socket.AF_UNIX, socket.SOCK_STREAM, f"{sockets}/stream"),
            "datagram": bound(socket.AF_UNIX, socket.SOCK_DGRAM, f"{sockets}/datagram"),
        }


@pytest.mark.parametrize("transport", ["ipc", "direct"])
@pytest.mark.parametrize("confine", [pytest.param(True, marks=needs_landlock(1)), False])
def test_routes_are_closed_by_confinement(tmp_path, listeners, confine, transport):
    deploy(ring(), ["127.0.0.1"] * 4, "bundles")
    secret, launcher = ctypes.create_string_buffer(b"secret"), os.getpid()
    ctypes.CDLL(None).prctl(PR_SET_PTRACER, launcher, 0, 0, 0)  # So that Yama is not what refuses.
    Path(shared := f"{tmp_path}/shared").touch()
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
        "TCP": ["connect", listeners["tcp"]],
        "MPTCP": ["connect", listeners["tcp"], socket.IPPROTO_MPTCP],
        "TCP Fast Open": ["connect_by_fast_open", listeners["tcp"]],
        "UDP": ["send_datagram", listeners["udp"]],
        "a Unix socket": ["connect_by_path", listeners["stream"]],
        "a Unix datagram": ["send_datagram_by_path", listeners["datagram"]],
        "a new ZeroMQ context": ["connect_through_zeromq", listeners["stream"], False],
        "a file's mode": ["change_mode", shared],
        "a file's times": ["change_times", shared],
        "a file's owner": ["change_owner", shared],
        "an extended attribute": ["set_attribute", shared],
        "a lock": ["show_a_lock", shared],
        "watching files": ["watch_files"],
        "shared memory": ["share_memory"],
        "another's limits": ["read_limits", launcher],
    }
    if transport == "ipc":
        attempts["a socket's place"] = ["replace_a_socket"]
    else:
        for call in "sendto", "sendmsg":
            attempts[f"a channel's {call}"] = ["readdress_a_channel", call, listeners["datagram"]]
    if landlock_version() >= 6:
        attempts["a signal"] = ["send_signal", launcher]
    found, not_enforced = outcomes(
        attempts, confine=confine, transport=transport, allow_read=[shared]
    )
    if confine:
        assert found == dict.fromkeys(attempts, 0)
        assert not any("no Landlock" in line or "no seccomp" in line for line in not_enforced)
        assert transport == "ipc" or not any("ZeroMQ" in line for line in not_enforced)
    else:
        assert "Confinement is off" in not_enforced[0]
        optional = {"MPTCP", "TCP Fast Open", "an extended attribute"}
        assert 0 not in found.values() and {k for k in found if found[k] != 1} <= optional


@needs_landlock(1)
@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_the_route_through_the_players_own_context_is_closed_or_declared(listeners, transport):
    attempt = {"route": ["connect_through_zeromq", listeners["stream"], True]}
    found, not_enforced = outcomes(attempt, transport=transport)
    assert found["route"] == any("Unix socket" in line for line in not_enforced)
    assert transport == "ipc" or not found["route"]


@needs_landlock(1)
@pytest.mark.parametrize("granted", [False, True])
def test_confinement_starts_before_user_code_and_can_be_widened(tmp_path, granted):
    (table := tmp_path / "table.csv").write_text("1")
    result = run(
        probing("ProbeWhileLoading", path=str(table)), steps=1, allow_read=[table] * granted
    )
    assert result.u[0, 0] == granted


@needs_landlock(1)
def test_a_policy_imports_what_is_installed_in_place_and_sees_no_recording_there(tmp_path):
    """One project is on the path by a .pth file, and holds the recording. One has a finder."""
    venv.create("env")
    [packages] = Path("env").absolute().glob("lib/python*/site-packages")
    hooked = f"{tmp_path}/other/hooked/__init__.py"
    files = {
        f"{packages}/ours.pth": f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})",
        f"{packages}/project.pth": f"# A comment\n{tmp_path}/project",
        "project/single.py": "",
        "project/notes.txt": "",
        "project/space/inner/__init__.py": "",
        "project/tables/__init__.py": "open(__path__[0] + '/gains.csv').close()",
        "project/tables/gains.csv": "",
        "project/studies/__init__.py": "from . import tools",
        "project/studies/tools.py": "",
        f"{packages}/hooked.pth": "import finder",
        f"{packages}/finder.py": (
            "import sys, importlib.util as util\n"
            "class Finder:\n"
            "    def find_spec(name, path, target=None):\n"
            "        if name == 'hooked':\n"
            f"            return util.spec_from_file_location(name, {hooked!r})\n"
            "sys.meta_path.append(Finder)"
        ),
        f"{packages}/Some_Name-1.dist-info/direct_url.json": '{"dir_info": {"editable": true}}',
        f"{packages}/Some_Name-1.dist-info/top_level.txt": "hooked\n",
        hooked: "",
        "other/hooked/part.py": "",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    modules = ["single", "space.inner", "tables", "studies", "hooked.part"]
    secrets = ["studies/run/run.json", "notes.txt"]
    attempts = [["load_module", name] for name in modules]
    attempts += [["read_file", f"{tmp_path}/project/{name}"] for name in secrets]
    script = (
        "from tests.enforcement.test_confinement import probing, run\n"
        f"problem = probing('Probe', attempts={attempts})\n"
        f"print(*run(problem, steps=7, out={str(tmp_path / 'project/studies/run')!r}).u[:, 0])"
    )
    printed = subprocess.check_output([tmp_path / "env/bin/python", "-c", script], cwd=ROOT)
    assert list(map(float, printed.split())) == [1] * len(modules) + [0] * len(secrets)


def test_a_grant_that_would_show_the_recording_is_refused(tmp_path):
    with pytest.raises(InputError, match="would show them the recording"):
        run(ring(), out="run", allow_read=[tmp_path])


def test_without_landlock_the_player_goes_on_and_says_so(monkeypatch):
    import landlockpy

    def unsupported(**options):
        raise landlockpy.LandlockError(38, "Function not implemented")

    monkeypatch.setattr(landlockpy, "Ruleset", unsupported)
    bundle = Bundle(1, [], None, [], [], None, None, None, readable=[])
    assert "no Landlock" in sandbox.confine(bundle, None)[0]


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
