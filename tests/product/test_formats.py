"""Files of every released format open whole. Never regenerate those in tests/formats."""

import json
import lzma
import re
import runpy
import shutil
import subprocess
from dataclasses import fields, replace
from functools import partial
from inspect import isfunction, signature
from pathlib import Path
from pkgutil import resolve_name

import msgpack
import numpy as np
import pytest
from typer.main import get_command
from typer.testing import CliRunner

from hoplqg import Controller, InputError, UserCode, load_gains, load_problem
from hoplqg.agents.spec import PlayerSpec
from hoplqg.coordinator import audit, export, open_run, open_sweep, replay, run, sweep
from hoplqg.coordinator.hosts import read_bundle
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.replaying import why_different
from hoplqg.faults import Loss
from hoplqg.launch.commands import app

from ..codegen.problems import cc
from ..support import ROOT, ring

VERSION_1 = ROOT / "tests/formats/1"
VERSION_2 = ROOT / "tests/formats/2"
EXPECTED = json.loads((VERSION_2 / "expected.json").read_text())
SURFACE = json.loads((VERSION_2 / "surface.json").read_text())


def members(kind):
    """Return the names of a class's methods, properties, fields and attributes."""
    declared = [name for base in kind.__mro__ for name in getattr(base, "__annotations__", ())]
    makers = [base.__init__ for base in kind.__mro__ if isfunction(base.__init__)]
    assigned = [name for maker in makers for name in maker.__code__.co_names]
    return {*dir(kind), *declared, *assigned}


def printed(line):
    done = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def test_a_run_of_version_1():
    saved = open_run(VERSION_1 / "run")
    assert (saved.status, saved.steps, saved.problem.names) == ("done", 8, ("a", "b", "c"))
    assert [fault.kind for fault in saved.settings.faults] == ["loss", "crash"]
    assert saved.cost_per_step == pytest.approx(8.918813007021923, rel=1e-12)
    verdict = audit(saved)
    assert verdict.clean and verdict.records_checked > 100
    assert replay(saved).x == pytest.approx(saved.x, abs=1e-10)


def test_gains_of_version_1_still_fit_their_problem():
    gains = load_gains(VERSION_1 / "run/gains.npz")
    assert gains.cost_per_step == pytest.approx(8.902725342492976, rel=1e-12)
    saved, fresh = (run(ring(horizon=8), g, seed=1, backend="memory") for g in (gains, None))
    assert saved.u == pytest.approx(fresh.u, abs=1e-9)


@pytest.mark.parametrize("name", ["1/lossy", *(f"2/{name}" for name in EXPECTED["runs"])])
def test_a_recording_audits_and_replays_and_its_seed_gives_it_again(name):
    saved = open_run(VERSION_1.parent / name)
    assert audit(saved).clean
    # Synthesis may improve, so only the oldest recording is held to fresh gains.
    gains = None if name == "1/lossy" else saved.controller
    # That release integrated an offset, which is now learned two steps after it comes.
    offsets = [fault.start + 2 for fault in saved.settings.faults if fault.kind == "input_offset"]
    alike = min(offsets, default=None)
    for again in replay(saved), run(saved.problem, gains, **vars(saved.settings)):
        assert again.u[:alike] == pytest.approx(saved.u[:alike], rel=1e-9)
    assert ("integrated the offset" in why_different(saved)) == bool(offsets)


@pytest.mark.parametrize(("name", "cost"), EXPECTED["runs"].items())
def test_a_recording_of_version_2_keeps_its_cost(name, cost):
    summary = open_run(shutil.copytree(VERSION_2 / name, Path(name))).summary()
    assert (summary["status"], summary["steps"]) == ("done", 24)
    assert summary["cost_per_step"] == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize(("name", "expected"), EXPECTED["gains"].items())
def test_gains_of_version_2_still_fit_their_problem_file(name, expected):
    problem = load_problem(VERSION_2 / f"{name.partition('-')[0]}.toml")
    path = VERSION_2 / f"{name}.gains"
    if not path.exists():  # A large file is kept compressed.
        packed, path = path.with_suffix(".gains.xz"), Path("gains")
        path.write_bytes(lzma.decompress(packed.read_bytes()))
    gains = load_gains(path)
    assert (gains.law, gains.cost_per_step) == (expected["law"], expected["cost"])
    result = run(problem, gains, steps=9, seed=1, backend="memory")
    assert result.cost_per_step == pytest.approx(expected["measured"], rel=1e-9)


def test_a_run_of_version_1_with_dropouts_audits():
    assert audit(VERSION_1 / "dropouts").clean


def test_gains_of_version_1_still_fit_their_continuous_plant():
    problem = load_problem(VERSION_1 / "quadruple-tank.toml")
    gains = load_gains(VERSION_1 / "quadruple-tank.gains")
    saved, fresh = (run(problem, g, steps=9, seed=1, backend="memory") for g in (gains, None))
    assert saved.u == pytest.approx(fresh.u, abs=1e-9)


@pytest.mark.parametrize("version", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_every_released_name_argument_and_flag_is_still_there(version):
    released = json.loads((version / "surface.json").read_text())
    for name, parts in released["names"].items():
        found = resolve_name(name)
        present = signature(found).parameters if isfunction(found) else dir(found)
        if version == VERSION_2 and isinstance(found, type):
            present = members(found)
        assert {*parts.split()} <= {*present}, name
    for name, flags in released["flags"].items():
        options = get_command(app).commands[name].params
        assert {*flags.split()} <= {x for o in options for x in o.opts + o.secondary_opts}, name


def test_released_arguments_keep_their_places():
    """A star marks an argument that was taken by keyword alone."""
    for name, arguments in SURFACE["arguments"].items():
        present = signature(resolve_name(name)).parameters
        assert {*arguments.replace("*", "").split()} <= {*present}, name
        released = [argument for argument in arguments.split() if "*" not in argument]
        placed = [p.name for p in present.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
        assert placed[: len(released)] == released, name


def test_results_keep_their_attributes():
    """Users do not import these classes, so the reference says where they are today."""
    places = runpy.run_path(str(ROOT / "scripts/reference.py"))["RESULTS"]
    for name, attributes in SURFACE["results"].items():
        assert {*attributes.split()} <= members(resolve_name(places[name])), name


def test_commands_keep_their_json_keys():
    for name in ("ring.toml", "tanks.toml"):
        shutil.copy(VERSION_2 / name, name)
    for line, keys in SURFACE["keys"].items():
        assert {*keys.split()} <= {*printed(line)}, line


def readdressed(bundle, host):
    """Copy a bundle with another host in its endpoints, and every other byte as it was saved."""

    def endpoint(found):
        return msgpack.packb(f"tcp://{host}:{int(found[1])}")

    copy = Path(bundle.name)
    copy.write_bytes(re.sub(rb"\xb5tcp://127\.0\.0\.1:(\d{5})", endpoint, bundle.read_bytes()))
    return copy


def test_bundles_of_version_2_run_across_hosts_and_print_their_json_keys(launch, loopback):
    host = loopback[0].partition(":")[0]  # Their ports are fixed, so the address is our own.
    keys, started = SURFACE["keys across hosts"], {}
    for name in ("plant", "player-1", "player-2"):
        role = name.partition("-")[0]
        bundle = readdressed(VERSION_2 / f"bundles/{name}.bundle", host)
        assert f"tcp://{host}:".encode() in bundle.read_bytes()
        started[name] = launch(role, bundle, "--out", name, "--wait", 30, "--json", warm=True)
    for name, process in started.items():
        output, errors = process.communicate(timeout=60)
        assert process.returncode == 0, errors
        assert {*keys[name].split()} <= {*json.loads(output)}, name
    assert {*keys["gather"].split()} <= {*printed("gather plant player-1 player-2")}
    assert audit("plant").clean
    assert open_run("plant").u == pytest.approx(open_run(VERSION_2 / "tanks-local").u, rel=1e-9)


def test_a_program_for_the_header_of_version_2_builds_and_gives_the_same_inputs():
    gains = load_gains(VERSION_2 / "tanks-local.gains")
    export(load_problem(VERSION_2 / "tanks.toml"), gains, out="c")
    released, today = (
        {*re.findall(r"\bplayer1_\w+", (folder / "player-1.h").read_text("utf-8"), re.IGNORECASE)}
        for folder in (VERSION_2, Path("c"))
    )
    assert released <= today
    # Away from the old header, which the compiler would otherwise prefer.
    cc(shutil.copy(VERSION_2 / "device.c", "c"), "c/player-1.c", "-o", "device")
    lines = subprocess.check_output(["./device"], text=True).splitlines()
    assert np.loadtxt(lines) == pytest.approx(np.loadtxt(VERSION_2 / "device.txt"), rel=1e-9)


def test_the_class_controller_still_builds_the_exact_laws():
    gains = load_gains(VERSION_1 / "run/gains.npz")
    assert isinstance(gains, Controller)
    assert Controller(*(getattr(gains, item.name) for item in fields(gains))).G is gains.G


def test_a_bundle_of_version_1_tells_its_player_what_a_new_one_would():
    policies = {2: UserCode.of("hoplqg.launch.examples.local_pi:LocalPI")}
    problem = replace(load_problem(VERSION_1 / "quadruple-tank.toml"), policies=policies)
    new = Plan.make(problem, steps=5).player_spec(2)
    bundle, _ = read_bundle(VERSION_1 / "player-2.bundle", "player")
    old = PlayerSpec.restore(bundle.spec, allow_code=True)
    assert (old.oldest, old.gains.player, old.policy) == (new.oldest, 2, new.policy)
    np.testing.assert_equal(vars(old.briefing), vars(new.briefing))
    np.testing.assert_allclose(old.gains.G, new.gains.G, atol=1e-9)


@pytest.mark.parametrize(
    ("version", "means"),
    [(VERSION_1, [9.576934793078854, 9.489808630073172]), (VERSION_2, EXPECTED["sweep"])],
)
def test_a_sweep_opens(version, means):
    rows = open_sweep(version / "sweep").rows
    assert [row["mean"] for row in rows] == pytest.approx(means, rel=1e-12)


def unfinished_sweep(log=None):
    folder = shutil.copytree(VERSION_2 / "sweep", Path("sweep"))
    first = (folder / "costs.log").read_text().splitlines(keepends=True)[0]
    (folder / "costs.log").write_text(log or first)
    options = {"faults": [[], Loss(probability=0.2)], "runs": 3, "steps": 10, "workers": 1}
    return partial(sweep, **options, out=folder)


@pytest.mark.parametrize("law", [None, "best"])
def test_an_unfinished_sweep_of_version_2_resumes(law):
    seen, problem = [], load_problem(VERSION_2 / "ring.toml")
    rows = unfinished_sweep()(problem, law=law, progress=lambda done, _: seen.append(done)).rows
    assert seen == [3, 6]
    assert [row["mean"] for row in rows] == pytest.approx(EXPECTED["sweep"], rel=1e-9)
    assert [row["wrong_share"] for row in rows] == [None, 0]


def test_it_resumes_though_the_problem_has_gained_safe_ranges():
    Path("ring.toml").write_text((VERSION_2 / "ring.toml").read_text() + "[safe]\nx_max = 1e-3\n")
    rows = unfinished_sweep()(load_problem("ring.toml")).rows
    assert [row["unsafe_share"] for row in rows] == [None, 1]


def test_it_does_not_resume_once_a_new_key_is_set():
    resume, text = unfinished_sweep(), (VERSION_2 / "ring.toml").read_text()
    Path("ring.toml").write_text(text + "[uncertainty]\ninput_gain = 0.1\n")
    with pytest.raises(InputError, match="holds another sweep"):
        resume(load_problem("ring.toml"))


def test_it_does_not_resume_if_its_runs_would_now_cost_otherwise():
    resume = unfinished_sweep("[0, 0, [5.2, 6.4, 6.3]]\n")
    with pytest.raises(InputError, match=r"the seed 0 cost 5\.2 a step, and now costs 5\.1095"):
        resume(load_problem(VERSION_2 / "ring.toml"))


def test_a_sweep_of_version_1_is_not_resumed_and_says_so():
    with pytest.raises(InputError, match="can be read but not resumed"):
        sweep(ring(), runs=2, out=shutil.copytree(VERSION_1 / "sweep", Path("sweep")))


def test_a_later_version_asks_for_an_upgrade():
    manifest = shutil.copytree(VERSION_1 / "run", Path("run")) / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade hoplqg"):
        open_run("run")


@pytest.mark.parametrize("name", ["run.json", "problem.npz", "gains.npz", "trajectory.npz"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_file_is_named(name, kept):
    path = shutil.copytree(VERSION_1 / "run", Path("run")) / name
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        audit("run")


def test_a_recording_without_its_trajectory_is_not_called_clean():
    (shutil.copytree(VERSION_1 / "run", Path("run")) / "trajectory.npz").unlink()
    with pytest.raises(InputError, match=r"trajectory\.npz is missing"):
        audit("run")
