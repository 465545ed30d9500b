"""Files of every released format open whole. Never regenerate those in tests/formats."""

import json
import shutil
from dataclasses import fields, replace
from inspect import isfunction, signature
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from typer.main import get_command

from hoplqg import Controller, InputError, UserCode, load_gains, load_problem
from hoplqg.agents.spec import PlayerSpec
from hoplqg.coordinator import audit, open_run, open_sweep, replay, run, sweep
from hoplqg.coordinator.deployments.bundle_file import read_bundle
from hoplqg.coordinator.planning.plan import Plan
from hoplqg.launch.commands import app

from ..support import ROOT, ring

VERSION_1 = ROOT / "tests/formats/1"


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


def test_a_lossy_run_of_version_1_replays_and_its_seed_gives_it_again():
    saved = open_run(VERSION_1 / "lossy")
    assert audit(saved).clean
    for again in replay(saved), run(saved.problem, **vars(saved.settings)):
        assert again.u == pytest.approx(saved.u, rel=1e-9)


def test_a_run_of_version_1_with_dropouts_audits():
    assert audit(VERSION_1 / "dropouts").clean


def test_gains_of_version_1_still_fit_their_continuous_plant():
    problem = load_problem(VERSION_1 / "quadruple-tank.toml")
    gains = load_gains(VERSION_1 / "quadruple-tank.gains")
    saved, fresh = (run(problem, g, steps=9, seed=1, backend="memory") for g in (gains, None))
    assert saved.u == pytest.approx(fresh.u, abs=1e-9)


def test_every_released_name_argument_and_flag_is_still_there():
    released = json.loads((VERSION_1 / "surface.json").read_text())
    for name, parts in released["names"].items():
        found = resolve_name(name)
        present = signature(found).parameters if isfunction(found) else dir(found)
        assert {*parts.split()} <= {*present}, name
    for name, flags in released["flags"].items():
        options = get_command(app).commands[name].params
        assert {*flags.split()} <= {x for o in options for x in o.opts + o.secondary_opts}, name


def test_the_class_controller_still_builds_the_exact_laws():
    gains = load_gains(VERSION_1 / "run/gains.npz")
    assert isinstance(gains, Controller)
    assert Controller(*(getattr(gains, item.name) for item in fields(gains))).G is gains.G


def test_a_bundle_of_version_1_tells_its_player_what_a_new_one_would():
    policies = {2: UserCode.of("hoplqg.launch.examples.local_pi:LocalPI")}
    problem = replace(load_problem(VERSION_1 / "quadruple-tank.toml"), policies=policies)
    new = Plan.make(problem, steps=5).player_spec(2)
    old = PlayerSpec.restore(read_bundle(VERSION_1 / "player-2.bundle", "player")[0].spec)
    assert (old.oldest, old.gains.player, old.policy) == (new.oldest, 2, new.policy)
    np.testing.assert_equal(vars(old.briefing), vars(new.briefing))
    np.testing.assert_allclose(old.gains.G, new.gains.G, atol=1e-9)


def test_a_sweep_of_version_1():
    means = [row["mean"] for row in open_sweep(VERSION_1 / "sweep").rows]
    assert means == pytest.approx([9.576934793078854, 9.489808630073172], rel=1e-12)


def test_such_a_sweep_is_not_resumed_and_says_so():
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
