"""However a run ends, it ends soon, says why, keeps its data and leaves nothing behind."""

import json
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from hoplqg import InputError, RunError
from hoplqg.coordinator import audit, open_run, run
from hoplqg.errors import how_it_ended

from ..support import alive, command, eventually, members, paper, under_way, with_policy

FOREVER = ("run", "platoon", "--steps", 10**9, "--out", "run")


@pytest.fixture
def running(launch, sockets):
    """Start a run and wait for its first steps. Afterwards, nothing of it may remain."""
    family = []

    def start(*arguments):
        launcher = launch(*FOREVER, *arguments, warm=True)
        under_way(Path("run"))
        family.extend(psutil.Process(launcher.pid).children(recursive=True))
        assert len(family) == 7  # The fork server, the plant and five players.
        return launcher

    yield start
    eventually(lambda: not any(map(alive, family)) and not any(sockets.iterdir()), 10)
    kept = open_run("run")
    assert len(kept.x) - 1 == len(kept.u) > 0
    assert audit(kept).clean


@pytest.mark.parametrize(
    ("name", "label", "transport"),
    [
        ("hoplqg-p2", "player 2", "ipc"),
        ("hoplqg-p2", "player 2", "direct"),
        ("hoplqg-plant", "plant", "ipc"),
    ],
)
def test_a_dead_member_ends_the_run_with_its_name(running, name, label, transport):
    launcher = running("--transport", transport)
    members(launcher.pid)[name].kill()
    error = launcher.communicate(timeout=20)[1]
    assert launcher.returncode == 1
    assert label in error and "killed by SIGKILL" in error and "Traceback" not in error


def test_a_dead_fork_server_ends_the_run(running):
    launcher = running()
    [fork_server] = psutil.Process(launcher.pid).children()
    fork_server.kill()
    assert "was killed" in launcher.communicate(timeout=20)[1]
    assert launcher.returncode == 1


def test_a_stuck_member_ends_the_run_with_its_name(running):
    launcher = running("--timeout", 2)
    members(launcher.pid)["hoplqg-p3"].suspend()
    error = launcher.communicate(timeout=20)[1]
    assert launcher.returncode == 1
    assert "player 3" in error and "is stuck" in error


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_steps_done(running, number):
    launcher = running("--json")
    launcher.send_signal(number)
    summary = json.loads(launcher.communicate(timeout=20)[0])
    assert launcher.returncode == 130
    assert summary["steps"] == len(np.load("run/trajectory.npz")["u"]) > 0


def test_a_killed_launcher_leaves_nothing_even_with_a_stuck_member(running):
    launcher = running()
    members(launcher.pid)["hoplqg-p1"].suspend()
    launcher.kill()
    assert launcher.wait() == -signal.SIGKILL


def test_a_launcher_killed_just_after_its_fork_server_leaves_no_sockets():
    script = """
import os, signal
from hoplqg.coordinator.backends.spawner import Spawner

spawner, killpg = Spawner(), os.killpg
spawner.socket_folder.mkdir()
print(spawner.socket_folder, end="", flush=True)
os.killpg = lambda *group: (killpg(*group), signal.raise_signal(signal.SIGKILL))
spawner.close()
"""
    launcher = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert launcher.returncode == -signal.SIGKILL
    assert not Path(launcher.stdout).exists()


def test_tcp_binds_only_loopback_and_frees_its_ports(running):
    launcher = running("--transport", "tcp")
    family = [psutil.Process(launcher.pid), *members(launcher.pid).values()]
    bound = {c.laddr for p in family for c in p.net_connections("tcp") if c.status == "LISTEN"}
    assert {address.ip for address in bound} == {"127.0.0.1"}
    launcher.terminate()
    launcher.communicate(timeout=20)
    for address in bound:
        socket.create_server(tuple(address)).close()


def test_a_crash_fault_really_kills_the_process(launch):
    Path("crash.toml").write_text('[[fault]]\nkind = "crash"\nplayer = 2\nstart = 50\nstop = 70\n')
    Path("stable.toml").write_text(
        '[plant]\nA = "[0.6 0.3; 0.3 0.6]"\nB = 1\n'
        "[noise]\nW = 1\nV = 1\n[cost]\nQxx = 1\nQuu = 1\n"
    )
    options = "--faults", "crash.toml", "--rate", 50, "--steps", 250, "--seed", 1
    launcher = launch("run", "stable.toml", *options, "--out", "run", warm=True)
    first = eventually(lambda: members(launcher.pid).get("hoplqg-p2"))
    eventually(lambda: members(launcher.pid).get("hoplqg-p2", first).pid != first.pid)
    assert not alive(first)
    assert launcher.wait(30) == 0
    missed = open_run("run").missed[:, 1]
    assert missed[50:70].all() and not missed[70:].all()


@pytest.mark.usefixtures("warm_fork_server")
def test_a_policy_that_hangs_or_exits_is_named():
    hanging = with_policy(paper(), 2, "AtStep", step=3, expression="time.sleep(600)")
    with pytest.raises(RunError, match="player 2 is stuck"):
        run(hanging, timeout=1.5)
    with pytest.raises(RunError, match="player 1 died: it exited with status 7"):
        run(with_policy(paper(), 1, "AtStep", step=3, expression="os._exit(7)"))


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [("os.kill(os.getpid(), 9)", "player 2 died"), ("os.write(-1, b'')", "cannot write its log")],
)
@pytest.mark.usefixtures("warm_fork_server")
def test_a_player_that_fails_after_its_last_input_is_named_and_breaks_no_audit(mishap, cause):
    journal = "__import__('hoplqg.protocol.journal').protocol.journal.Journal"
    on_closing = f"setattr({journal}, 'note', lambda *_: time.sleep(0.1) or {mishap})"
    doomed = with_policy(paper(), 2, "AtStep", step=9, expression=f"{on_closing} or view.optimal")
    with pytest.raises(RunError, match=cause) as failure:
        run(doomed, steps=10)
    assert failure.value.result.steps == 10
    assert audit(failure.value.result).clean


UNTIMELY = """
import signal
from hoplqg.launch import __main__ as command, commands

class Untimely:
    def __{}__(self, *_): signal.raise_signal(signal.SIGINT)

def extension():  # Loading one may replace the interrupt with an error that does not name it.
    try: Untimely()()
    except KeyboardInterrupt: pass
    raise ImportError

app = commands.app
commands.app = lambda **options: [bool({}), app(**options)]
command.main()
"""


@pytest.mark.parametrize(
    ("method", "moment"),
    [
        ("del", "Untimely()"),
        ("set_name", "type('T', (), {'a': Untimely()})"),
        ("call", "extension()"),
    ],
    ids=["finalizer", "class", "extension"],
)
def test_ctrl_c_ends_the_command_wherever_it_falls(launch, method, moment):
    Path("untimely.py").write_text(UNTIMELY.format(method, moment))
    launcher = launch(*FOREVER, "--backend", "memory", program=[sys.executable, "untimely.py"])
    assert "Traceback" not in launcher.communicate(timeout=20)[1]
    assert launcher.returncode == 130


def test_a_bug_is_not_taken_for_ctrl_c(launch):
    Path("faulty.py").write_text(UNTIMELY.format("call", "1 / 0"))
    launcher = launch(*FOREVER, "--backend", "memory", program=[sys.executable, "faulty.py"])
    assert "ZeroDivisionError" in launcher.communicate(timeout=20)[1]
    assert launcher.returncode == 1


def test_a_death_by_a_signal_that_has_no_name_is_put_in_words_too():
    assert how_it_ended(-40) == "it was killed by signal 40"


@pytest.mark.usefixtures("warm_fork_server")
def test_step_0_waits_for_a_player_that_is_slow_to_start():
    Path("late.py").write_text(
        "import time\ntime.sleep(1)\nclass Late:\n    def act(self, view): return view.optimal"
    )
    late = with_policy(paper(), 3, "Late", file=Path("late.py").absolute())
    result = run(late, steps=20, seed=1)
    assert np.array_equal(result.x, run(late, steps=20, seed=1, backend="memory").x)


def test_a_long_temporary_path_is_no_obstacle(tmp_path, monkeypatch):
    (long := tmp_path / ("x" * 120)).mkdir()
    monkeypatch.setenv("TMPDIR", str(long))
    assert run(paper(), steps=3, out=long / "run").steps == 3


def test_an_existing_folder_loses_nothing():
    first = run(paper(), steps=5, backend="memory", out="run")
    before = {path: path.read_bytes() for path in first.folder.iterdir()}
    with pytest.raises(InputError, match="Nothing was overwritten"):
        run(paper(), steps=9, out="run")
    assert {path: path.read_bytes() for path in first.folder.iterdir()} == before


@pytest.mark.parametrize("backend", ["processes", "memory"])
def test_a_full_disk_ends_the_run_and_keeps_what_was_written(backend):
    small_files = {resource.RLIMIT_FSIZE: (200_000, 200_000)}
    error = command(*FOREVER, "--backend", backend, status=1, limits=small_files).stderr
    assert "Make room" in error and "Traceback" not in error
    assert open_run("run").steps > 100


def test_a_full_disk_spares_the_old_gain_file():
    tiny_files = {resource.RLIMIT_FSIZE: (1000, 1000)}
    command("synth", "--horizon", 5, "--out", "gains.npz")
    before = Path("gains.npz").read_bytes()
    assert "Make room" in command("synth", "--out", "gains.npz", status=2, limits=tiny_files).stderr
    assert [path.read_bytes() for path in Path().iterdir()] == [before]
