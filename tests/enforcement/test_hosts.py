"""Runs across hosts: on loopback, and with each member in a network namespace of its own."""

import shutil
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest

from hoplqg import InputError, build_problem, synthesize
from hoplqg.coordinator import audit, deploy, gather, open_run, replay, run
from hoplqg.coordinator.results.logs import ages_held
from hoplqg.faults import Loss

from ..support import as_json, command, eventually, members, paper, ring, under_way, with_policy
from .hosts import LAN, LOGS, NAMES, finish, ip


def test_members_in_their_own_namespaces_give_the_local_run(lan, start):
    as_json(
        "deploy",
        "--hosts",
        ",".join(LAN),
        "--seed",
        3,
        "--steps",
        200,
        "--loss",
        0.02,
        "--out",
        "bundles",
    )
    early = [start(number, spaces=lan) for number in (2, 0)]
    eventually(lambda: early[0].has_said("Waiting for"))
    eventually(lambda: early[1].has_said("Waiting for player 1, player 2, player 3 to join"))
    finish([*early, *(start(number, spaces=lan) for number in (3, 1))])
    assert as_json("audit", "plant", status=1)["violations"][0]["kind"] == "no-log"
    assert as_json("gather", "plant", *LOGS) == {"players_without_log": []}
    assert audit("plant").clean
    command("run", "--seed", 3, "--steps", 200, "--loss", 0.02, "--out", "local")
    assert np.array_equal(open_run("plant").x, open_run("local").x)


def test_real_time_survives_a_cut_cable(lan, start):
    deploy(ring(), LAN, "bundles", rate=50, steps=10**6, seed=1)
    plant, *players = (start(number, spaces=lan) for number in range(4))
    under_way(Path("plant"))

    def recent_misses():
        return open_run("plant").missed[-25:, 1]

    eventually(lambda: len(recent_misses()) == 25 and recent_misses().mean() < 0.5)
    ip("-n", lan[4], "link", "set", "port2", "down")
    cut = open_run("plant").steps
    eventually(lambda: open_run("plant").steps > cut + 150)
    assert recent_misses().all()
    ip("-n", lan[4], "link", "set", "port2", "up")
    eventually(lambda: recent_misses().mean() < 0.5)
    back = open_run("plant").steps
    eventually(lambda: open_run("plant").steps > back + 60)
    plant.terminate()
    assert plant.wait(30) == 130
    finish(players)
    gather("plant", LOGS)
    result = open_run("plant")
    assert audit(result).clean
    assert np.array_equal(replay(result).u, result.u)
    assert np.median(ages_held(result, result.steps - 20, result.steps)[2, :, 1]) <= 2


def test_a_player_killed_in_lock_step_rejoins_when_it_is_started_again(loopback, start):
    problem = with_policy(ring(), 1, "Slow", steps=list(range(20, 70)), seconds=0.05)
    deploy(problem, loopback, "bundles", steps=200, seed=1)
    processes = [start(number, "--allow-code") for number in range(4)]
    under_way(Path("plant"))
    members(processes[2].pid)["hoplqg-p2"].kill()  # It gets no chance to close its log.
    processes[2].communicate()
    assert open_run("plant").steps < 100
    processes[2] = start(2, out="again")
    finish(processes)
    partial = as_json("gather", "plant", LOGS[0], "again", LOGS[2])
    assert gather("plant", LOGS) == []
    verdict = audit("plant")
    assert verdict.clean
    assert partial["missing"] == [{"player": 2, "start": 0, "stop": verdict.restarts[0]["step"]}]
    assert sorted(path.name for path in Path("plant").glob("player-2-*")) == [
        "player-2-1.log",
        "player-2-2.log",
    ]
    local = run(ring(), steps=200, seed=1, backend="memory")
    assert open_run("plant").x[-1] == pytest.approx(local.x[-1], abs=1e-9)


def test_a_player_that_imports_nothing_of_ours_takes_part(loopback, start, launch):
    deploy(ring(), loopback, "bundles", steps=50, seed=1)
    script = Path(__file__).with_name("foreign_player.py")
    assert "import hoplqg" not in script.read_text() and "from hoplqg" not in script.read_text()
    foreign = launch(script, "bundles/player-3.bundle", program=[sys.executable])
    finish([foreign, *(start(number) for number in range(3))])
    twin = run(with_policy(ring(), 3, "Proportional", gain=0.4), steps=50, seed=1, backend="memory")
    assert open_run("plant").x == pytest.approx(twin.x, abs=1e-12)
    assert gather("plant", LOGS[:2]) == [3]
    assert [(v.kind, v.player) for v in audit("plant").violations] == [("no-log", 3)]


def test_a_deployed_player_holds_a_set_point_that_only_it_is_told(loopback, start):
    level = 12.3456789
    problem = build_problem(
        "[0.7 0.2 0; 0.2 0.5 0.2; 0 0.2 0.7]",
        0.5,
        W=1e-4,
        V=1e-4,
        Qxx=1,
        Quu=0.5,
        input_delay=[1, 0, 0],
        operating_point={"u": 3, "y": 10},
        limits={"u_max": 4.6},
        tracking="all",
        setpoints=[{"output": 1, "value": level, "start": 5}],
    )
    options = {"steps": 100, "seed": 1, "faults": [Loss(probability=0.1)]}
    options["controller"] = synthesize(problem, radius=1, memory=2, punctual=True, check=False)
    deploy(problem, loopback, "bundles", **options)
    bundles = [Path("bundles", f"{name}.bundle").read_bytes() for name in NAMES[1:]]
    assert [np.float64(level).tobytes() in data for data in bundles] == [True, False, False]
    finish([start(number) for number in range(4)])
    assert gather("plant", LOGS) == []
    result = open_run("plant")
    assert audit(result).clean
    assert np.array_equal(result.u, run(problem, backend="memory", **options).u)
    assert result.u.max() == 4.6
    assert result.y[-30:].mean(axis=0) == pytest.approx([level, 10, 10], abs=0.05)


def test_a_member_of_another_run_is_refused(loopback, start):
    for folder in ("bundles", "others"):
        deploy(ring(), loopback, folder)
    pair = start(0, "--wait", 5), start(1, "--wait", 5, folder="others")
    for process in pair:
        error = process.communicate(timeout=60)[1]
        assert process.returncode == 1
        assert "Refused a caller that is not of this run" in error and "waited 5 s for" in error


def test_bundles_are_private_and_hold_only_their_own_secrets():
    seed = 0xA1B2C3D4E5F61
    deploy(paper(), LAN, "bundles", seed=seed)
    paths = [Path("bundles", f"{name}.bundle") for name in NAMES]
    assert {path.stat().st_mode & 0o777 for path in paths} == {0o600}
    contents = [path.read_bytes() for path in paths]
    assert [msgpack.packb(seed) in data for data in contents] == [True, False, False, False]
    for own in contents:
        key = msgpack.unpackb(own)["bundle"]["secret_key"].encode()
        assert [data for data in contents if key in data] == [own]


def test_a_wrong_bundle_is_refused():
    deploy(with_policy(ring(), 2, "Optimal"), LAN, "bundles")
    shutil.copytree("bundles", "newer")
    path = Path("newer/player-1.bundle")
    path.write_bytes(msgpack.packb(msgpack.unpackb(path.read_bytes()) | {"wire_version": 2}))
    for role, bundle, message in [
        ("player", path, "Install the same hoplqg on every host"),
        ("plant", "bundles/player-1.bundle", "Start it with `hoplqg player`"),
        ("player", "bundles/player-2.bundle", "--allow-code"),
        ("player", "bundles/commands.txt", "is not a hoplqg bundle file"),
    ]:
        assert message in command(role, bundle, status=2).stderr


@pytest.mark.parametrize(
    ("hosts", "message"),
    [
        (["a", "b"], "Expected 4 hosts"),
        (["a", "b", "c", "d; reboot"], "is not a host"),
        (["a:5000", "a:5001", "b", "c"], "Two members would listen on tcp://a:5001"),
        (["a:65535", "b", "c", "d"], "port of a:65535"),
    ],
)
def test_bad_hosts_are_refused(hosts, message):
    with pytest.raises(InputError, match=message):
        deploy(ring(), hosts, "bundles")
    assert not Path("bundles").exists()
