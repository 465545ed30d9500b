"""Hardware in the loop: a plant class that keeps its own state and its own time."""

import re
import shlex
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hoplqg import HoplqgWarning, RunError, UserCode, build_problem
from hoplqg.coordinator import audit, open_run, run, sweep
from hoplqg.faults import SensorDropout

from ..support import ROOT, command, eventually, members, under_way, with_policy
from .rigs import Lags

pytestmark = pytest.mark.usefixtures("warm_fork_server")


def lags(rig=None, **options):
    """The model, with a rig of these parameters as its plant if any are given."""
    options = {"Qyy": 1, "x0": [1, 0, -2, 1], "links": [(1, 2), (2, 1)], "states": 2} | options
    code = None if rig is None else UserCode.of(Lags, **rig)
    return build_problem(Lags.A, Lags.B, Lags.C, W=1, V=0.1, Quu=1, plant_class=code, **options)


def diary():
    lines = Path("diary").read_text().splitlines()
    return [(call, float(moment)) for call, moment in map(str.split, lines)]


def calls(name):
    return [moment for call, moment in diary() if call == name]


def test_the_rig_of_the_manual_is_held_at_its_set_points_and_left_cold():
    page = (ROOT / "docs/how-to/rigs.md").read_text("utf-8")
    for name, text in re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)^```", page, re.M | re.S):
        Path(name).write_text(text)
    [line] = re.findall("^hoplqg (.*)", page, re.M)
    said = command(*shlex.split(line), "--fallback", "hold").stderr
    result = open_run("plates")
    assert result.y[0].tolist() == [20, 20]
    assert np.median(result.y[-15:], axis=0) == pytest.approx([25, 22], abs=0.3)
    assert "left at the power 0.0 0.0" in said


def test_the_sensors_are_read_when_the_tick_is_due_and_not_after_the_input():
    result = run(lags({}), steps=6, rate=20)
    read = np.array(calls("measure"))
    assert [call for call, _ in diary()] == ["measure", "step"] * 6 + ["measure", "close", "closed"]
    # A reading comes after its tick is due and before that leaves, however busy the machine is.
    earliest_start = read[0] - result.timing[0, 0]
    assert (read - earliest_start >= 0.05 * np.arange(7)).all()


@pytest.mark.parametrize("backend", ["memory", "processes"])
def test_a_cost_on_the_outputs_needs_no_state(backend):
    options = {"steps": 12, "seed": 1}
    rig = run(lags({}, true_plant={"V": 0}, horizon=12), backend=backend, **options)
    model = run(lags(horizon=12), noise=False, backend="memory", **options)
    assert rig.y == pytest.approx(model.y, abs=1e-12)
    assert rig.cost_per_step == pytest.approx(model.cost_per_step, rel=1e-12)
    assert rig.x[:, ::2] == pytest.approx(model.x[:, ::2]) and not rig.x[:, 1::2].any()


def test_what_needs_a_state_is_named():
    with pytest.warns(HoplqgWarning, match="weighs states that the outputs do not show"):
        run(lags({}, Qxx=1), steps=2)
    with pytest.raises(RunError, match="no load can be added"):
        run(lags({}, loads=[{"value": [1] * 4}]), steps=2, backend="memory")


@pytest.mark.parametrize(
    ("options", "law", "late"),
    [({}, "exact", 0), ({"tracking": "all"}, "local", 0), ({"output_delay": 2}, "exact", 2)],
)
def test_nan_is_a_dropout(options, law, late):
    how = {"steps": 20, "noise": False, "backend": "memory", "law": law}
    how |= {"radius": 1, "memory": 2, "punctual": True} if law == "local" else {}
    rig = run(lags({"dropouts": [3, 4]}, **options), **how)
    dropout = SensorDropout(player=1, probability=1, start=3 + late, stop=5 + late)
    model = run(lags(**options), faults=dropout, **how)
    assert np.isnan(rig.y).nonzero()[0].tolist() == [3 + late, 4 + late]
    assert rig.u == pytest.approx(model.u, abs=1e-12)
    assert np.isfinite(rig.cost_per_step) and audit(rig).clean


@pytest.mark.parametrize(
    ("mishaps", "backend", "cause"),
    [
        ({"measure 0": "1 / 0"}, "memory", "failed at step 0"),
        ({"step 2": "1 / 0"}, "memory", "failed at step 2"),
        ({"step 2": "1 / 0"}, "processes", "failed at step 2"),
        ({"step 2": "self.x += 1e30"}, "memory", "diverged"),
        ({"step 2": "time.sleep(600)"}, "processes", "the plant is stuck"),
    ],
)
def test_it_is_closed_once_however_the_run_fails(mishaps, backend, cause):
    with pytest.raises(RunError, match=cause):
        run(lags({"mishaps": mishaps}), steps=9, backend=backend, timeout=2)
    assert len(calls("close")) == len(calls("closed")) == 1


def test_it_is_closed_when_a_player_cannot_start_and_after_each_run_of_a_sweep():
    with pytest.raises(RunError, match="could not be built"):
        run(with_policy(lags({}), 1, "Optimal", unknown=1), backend="memory")
    sweep(lags({}), runs=2, steps=3, workers=1)
    assert len(calls("closed")) == 3


@pytest.mark.parametrize(
    ("victim", "number"),
    [(None, signal.SIGINT), (None, signal.SIGKILL), ("hoplqg-plant", signal.SIGTERM)],
)
def test_a_slow_close_is_finished_whoever_is_told_to_end(launch, victim, number):
    Path("rig.toml").write_text(
        f"[players]\nstates = 2\n[plant]\nA = {Lags.A.tolist()}\nB = {Lags.B.tolist()}\n"
        f"C = {Lags.C.tolist()}\n[noise]\nW = 1\nV = 1\n[cost]\nQyy = 1\nQuu = 1\n"
        "[network]\nlinks = [[1, 2], [2, 1]]\n[true_plant]\n"
        f"class = '{ROOT}/tests/plant/rigs.py:Lags'\n"
        "parameters.mishaps.close = 'time.sleep(1.7)'"
    )
    launcher = launch("run", "rig.toml", "--allow-code", "--rate", 50, "--out", "run", warm=True)
    under_way(Path("run"))
    (members(launcher.pid)[victim] if victim else launcher).send_signal(number)
    assert len(eventually(lambda: calls("closed"))) == 1


def test_a_failure_to_close_is_told_and_hides_no_earlier_cause():
    with pytest.raises(RunError, match="failed to close") as raised:
        run(lags({"mishaps": {"close": "1 / 0"}}), steps=3, backend="memory")
    assert raised.value.result.steps == 3
    both = lags({"mishaps": {"step 2": "[][0]", "close": "1 / 0"}})
    with (
        pytest.warns(HoplqgWarning, match="failed to close"),
        pytest.raises(RunError, match="Index"),
    ):
        run(both, steps=9)


def test_no_comparison_moves_the_rig_again():
    problem = replace(with_policy(lags({}), 1, "Optimal"), horizon=4)
    summary = run(problem, rate=100, faults=SensorDropout(probability=0.5)).summary()
    assert summary["twin_cost_per_step"] is summary["optimum_cost_per_step"] is None
    assert len(calls("step")) == 4
