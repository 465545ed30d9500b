"""The command line: the names that scripts rely on, and its errors."""

import json
import os
import pty
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from hoplqg import InputError
from hoplqg.launch.commands import app
from hoplqg.problem.network import PATTERNS

from ..support import HOPLQG, ROOT, as_json, command


def call(*arguments):
    """Run a command in this process, which is quicker; errors come out as exceptions."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_main_job_needs_no_arguments():
    done = command("run", fresh=True)
    assert "1,000/1,000 steps" in done.stderr
    assert "Measured cost" in done.stdout
    assert "279.036 a step (optimal)" in done.stdout
    assert "none early and none missing" in done.stdout
    [folder] = Path("hoplqg-runs").iterdir()
    verdict = as_json("audit", folder, fresh=True)
    assert verdict["violations"] == [] and verdict["records_checked"] > 0


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    options = {
        "stdout": subprocess.DEVNULL,
        "stderr": theirs,
        "env": os.environ | {"TERM": "xterm"},
    }
    subprocess.run([*HOPLQG, "run", "--steps", "20"], check=True, timeout=60, **options)
    assert b"20/20" in os.read(ours, 65_536)
    for descriptor in (ours, theirs):
        os.close(descriptor)


def test_json_keys():
    synth = json.loads(call("synth", "--json"))
    assert synth["cost_per_step"] == pytest.approx(279.036146876)
    assert (synth["optimal"], synth["lower_bound_per_step"]) == (True, pytest.approx(279.036146876))
    compared = json.loads(call("compare", "--horizon", "inf", "--links", "--json"))
    assert tuple(compared["patterns"]) == PATTERNS
    assert compared["patterns"]["centralized"]["cost_per_step"] == pytest.approx(188.852646)
    assert len(compared["links"]) == 9
    run = as_json(
        "run", "--steps", 20, "--seed", 4, "--transport", "tcp", "--pattern", "centralized"
    )
    assert (run["steps"], run["seed"], run["missed_deadlines"]) == (20, 4, 0)
    assert (
        min(run[key] for key in ("cost_per_step", "expected_cost_per_step", "steps_per_second")) > 0
    )


def test_saved_gains_give_the_same_run_and_fit_no_other_problem():
    call("synth", "platoon", "--pattern", "one-step-sharing", "--out", "platoon.gains")
    common = "run", "platoon", "--steps", 20, "--seed", 1, "--backend", "memory"
    call(*common, "--gains", "platoon.gains", "--out", "saved")
    call(*common, "--pattern", "one-step-sharing", "--out", "fresh")
    assert np.array_equal(*(np.load(f"{name}/trajectory.npz")["u"] for name in ("saved", "fresh")))
    with pytest.raises(InputError, match="made for another problem"):
        call("run", "--gains", "platoon.gains")


def test_gains_replace_gains_and_nothing_else():
    call("examples", "platoon")
    call("run", "--steps", 2, "--backend", "memory", "--out", "run")
    for horizon in (3, 4):
        call("synth", "--horizon", horizon, "--out", "gains")
    for path in ("platoon.toml", "run/gains.npz", "."):
        with pytest.raises(InputError, match="exists"):
            call("synth", "--out", path)
    assert "over the first 2 of the gains' 4 steps" in call("run", "--gains", "gains", "--steps", 2)
    with pytest.raises(InputError, match="for the horizon 4"):
        call("run", "--gains", "gains", "--horizon", "inf")


def test_a_flag_replaces_an_experiments_fault_and_shows_in_the_results():
    path = ROOT / "experiments/platoon-loss.toml"
    text = call(
        "sweep", path, "--loss", 0.1, "--runs", 2, "--steps", 5, "--workers", 1, "--out", "s"
    )
    assert "2 cases" in text and "In every case: loss, probability 0.1." in text
    assert Path("s/results.csv").read_text().count("loss, probability 0.1") == 2


def test_a_result_that_is_not_optimal_is_never_called_so():
    text = call("synth", ROOT / "tests/cases/slow-link.toml")
    assert "above the best possible" in text and "(optimal)" not in text and "too slow" in text


def test_a_true_plant_is_reported():
    assert "On the true plant  stable" in call("synth", "power-grid")


def test_an_example_is_listed_written_and_run():
    assert "quadruple-tank" in call("examples")
    assert "hoplqg run quadruple-tank.toml" in call("examples", "quadruple-tank")
    assert call("synth", "quadruple-tank.toml") == call("synth", "quadruple-tank")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "experiments").glob("*.toml")), ids=lambda p: p.stem
)
def test_shipped_experiments_run(path):
    [line] = [line for line in path.read_text().splitlines() if line.startswith("#   hoplqg")]
    name = line.split()[2]
    assert line.endswith(f"experiments/{path.name}")
    fewer = ["--runs", 2, "--steps", 20, "--workers", 1] if name == "sweep" else []
    summary = json.loads(call(name, path, *fewer, "--json"))
    assert summary.get("finished") or (summary["status"], summary["missed_inputs"]) == ("done", 15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run three-players", "Did you mean 'three-player'"),
        ("run --steps 0", "steps: expected a whole number from 1"),
        ("run --seed -1", "seed: expected a whole number from 0"),
        ("run --backend memroy", "Did you mean 'memory'"),
        ("run --pattern central", "Did you mean 'centralized'"),
        ("run --rate 0", "rate: expected a number from"),
        ("run --rate 10 --backend memory", "Real time needs real processes"),
        ("run --loss 5", "from 0 to 1"),
        ("run --horizon 5 --steps 9", "--horizon or --steps alone"),
        ("run --faults absent.toml", "absent.toml"),
        ("run --gains absent.npz", "Cannot read absent.npz"),
        ("run --policy absent.py:Mine", "Cannot read the Python file"),
        ("run --policy Mine", "file.py:ClassName"),
        (f"run --policy {ROOT}/tests/agents/policies.py:Optimum", "Did you mean 'Optimal'"),
        ("run --allow-read absent", "does not exist"),
        (f"run {ROOT}/experiments/platoon-loss.toml", "Use `hoplqg sweep`"),
        ("synth --horizon soon", "horizon must be"),
        ("sweep --loss 0,some", "--loss: expected numbers"),
        ("audit .", "holds no recorded run"),
        ("report . --figures gif", "png or svg"),
        ("examples power", "power-grid"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(arguments, message):
    with pytest.raises(InputError, match=message):
        call(*arguments.split())
    assert not any(Path().iterdir())


@pytest.mark.parametrize("arguments", [["run", "nothing"], ["run", "--steps", "many"]])
def test_bad_input_exits_with_2_and_one_json_object(arguments):
    done = command(*arguments, "--json", status=2)
    assert "error" in json.loads(done.stdout)
    assert "Error" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("name", [entry.callback.__name__ for entry in app.registered_commands])
def test_every_command_has_help_and_a_place_in_the_docs(name):
    assert f"{name} [OPTIONS]" in call(name, "--help")
    pages = [page for page in ROOT.glob("docs/*/*.md") if page.parent.name != "reference"]
    assert any(f"hoplqg {name}" in page.read_text("utf-8") for page in pages)
