"""Files of every released format open whole. Never regenerate those in tests/formats."""

import json
import shutil
from pathlib import Path

import pytest

from hoplqg import InputError, load_gains
from hoplqg.coordinator import audit, open_run, open_sweep, replay, run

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


def test_a_sweep_of_version_1():
    means = [row["mean"] for row in open_sweep(VERSION_1 / "sweep").rows]
    assert means == pytest.approx([9.576934793078854, 9.489808630073172], rel=1e-12)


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
