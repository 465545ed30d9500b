"""An engineer's figures and the safe ranges, against formulas and the recorded signals."""

import json
from pathlib import Path

import numpy as np
import pytest

from hoplqg import HoplqgWarning, InputError, build_problem
from hoplqg.coordinator import open_run, open_sweep, run, sweep
from hoplqg.coordinator.recording import trajectory
from hoplqg.coordinator.results.responses import responses_of
from hoplqg.faults import SensorDropout
from hoplqg.launch import report, text


def tanks(**changes):
    options = {
        "continuous": True,
        "sample_time": 0.5,
        "time_unit": "min",
        "signals": {"outputs": ["<left> [cm]", "right [cm]"], "inputs": ["a [V]", "b [V]"]},
        "operating_point": {"x": 10, "y": 10, "u": 3},
        "tracking": "all",
        "setpoints": [{"output": 1, "value": 8, "start": 10}],
        "loads": [{"value": [0, 0.3], "start": 60, "stop": 110}],
    }
    A = [[-0.1, 0.05], [0.05, -0.1]]
    return build_problem(A, 0.5, W=1e-4, V=1e-4, Qxx=1, Quu=3, **options | changes)


def quiet(problem, **options):
    return run(problem, **{"steps": 160, "noise": False, "backend": "memory"} | options)


class Recorded:
    """Stands for a trajectory, and gives its signals seven steps at a time."""

    def __init__(self, **signals):
        self.signals, self.steps = signals, len(signals["y"])

    def read(self, name, start, stop):
        return self.signals[name][start:stop]

    def stretch(self, name, start, stop):
        return ((k, self.read(name, k, min(k + 7, stop))) for k in range(start, stop, 7))


def test_the_figures_of_a_second_order_response_are_the_textbooks():
    h, damping = 0.01, 0.5
    t = h * np.arange(-100, 2000).clip(0)
    root = np.sqrt(1 - damping**2)
    error = np.exp(-damping * t) * np.sin(root * t + np.arccos(damping)) / root
    y = np.column_stack([8 + 2 * error, 10 + t * np.exp(-t)])
    u = np.column_stack([3 + np.minimum(t, 1), 3 + np.sin(np.pi * t.clip(0, 2))])
    problem = tanks(sample_time=h, setpoints=[{"output": 1, "value": 8, "start": 100}], loads=[])
    [response] = responses_of(problem, Recorded(y=y, u=u), noise=False)
    left, right = response.outputs
    assert (response.start, response.stop, response.changes) == (
        100,
        2100,
        ["<left> is set to 8 cm"],
    )
    assert left.overshoot == pytest.approx(np.exp(-np.pi * damping / root), rel=1e-4)
    assert (left.settling_time, left.band) == pytest.approx((8.076, 0.04), abs=h)
    assert left.integrated_error == pytest.approx(2 * 1.713, abs=2 * h)
    assert right.overshoot is None
    assert (right.peak_error, right.integrated_error) == pytest.approx((1 / np.e, 1), rel=1e-4)
    assert response.travel == pytest.approx({"a": 1, "b": 4})


def test_an_output_that_keeps_swinging_or_ramping_has_not_settled():
    k = np.arange(200)
    ramp = {"output": 2, "value": 20, "rate": 0.02}
    problem = tanks(setpoints=[{"output": 1, "value": 8}, ramp], loads=[])
    y = np.column_stack([8 + np.sin(np.pi * (k + 1) / 20), problem.setpoints_at(k)[:, 1]])
    [response] = responses_of(problem, Recorded(y=y, u=y), noise=False)
    assert [output.settling_time for output in response.outputs] == [None, None]


@pytest.mark.parametrize("law", ["exact", "local"])
def test_each_change_of_a_run_has_its_figures(law):
    size = {"radius": 1, "memory": 2, "punctual": True} if law == "local" else {}
    result = quiet(tanks(), law=law, **size)
    summary = json.loads(json.dumps(result.summary()))
    assert summary["time_unit"] == "min"
    responses = summary["responses"]
    assert [(r["start"], r["stop"]) for r in responses] == [(10, 60), (60, 110), (110, 160)]
    for response in responses:
        start, stop = response["start"], response["stop"]
        error = abs(result.y - result.setpoints)[start:stop]
        found = [output["integrated_error"] for output in response["outputs"]]
        assert found == pytest.approx(0.5 * error.sum(axis=0))
        moves = abs(np.diff(result.u[start - 1 : stop], axis=0)).sum(axis=0)
        assert list(response["travel"].values()) == pytest.approx(moves)


def test_a_disturbance_has_ramps_profiles_and_figures_too():
    Path("feed.csv").write_text("time [min],other,feed\n0,9,0.1\n0.5,9,0.3\n1,9,0.2\n")
    feed = {"name": "feed [l/min]", "B": [0, 1], "player": 2, "input_delay": 0.75}
    shaped = [
        {"value": 0.25, "rate": 0.2, "start": 5, "stop": 40},
        {"file": "feed.csv", "start": 80},
    ]
    steps = [(0.1, 5, 6), (0.2, 6, 7), (0.25, 7, 40), (0.1, 80, 81), (0.3, 81, 82), (0.2, 82, None)]
    listed = [dict(zip(("value", "start", "stop"), each, strict=True)) for each in steps]
    ours, theirs = (
        quiet(tanks(disturbances=[feed], loads=[{"disturbance": "feed"} | each for each in loads]))
        for loads in (shaped, listed)
    )
    np.testing.assert_allclose(ours.y, theirs.y, rtol=1e-12)
    assert [response.start for response in ours.responses] == [5, 10, 40, 80]
    assert ours.responses[0].changes == ["a change of 0.25 l/min in feed ramps up"]
    peak = abs(ours.y[80:, 1] - 10).max()
    assert ours.responses[-1].outputs[1].peak_error == peak > 0.01


def test_a_profile_is_one_change_even_if_it_is_written_out():
    listed = [{"output": 1, "value": 10 + k / 10, "start": k} for k in range(5, 30)]
    for setpoints in listed, [{"output": 1, "profile": np.arange(5, 30) / 10 + 10, "start": 5}]:
        [response] = quiet(tanks(setpoints=setpoints, loads=[]), steps=50).responses
        assert (response.start, response.outputs[0].overshoot) == (5, None)


def test_a_run_names_its_first_breach_and_the_report_shows_all_this(monkeypatch):
    monkeypatch.setattr(trajectory, "_PIECE_NUMBERS", 100)
    safe = {"y_min": {"<left>": 8.5}, "x_max": [np.inf, 10.1]}
    result = quiet(tanks(safe=safe), out="run", faults=[SensorDropout(probability=0.1)], seed=1)
    first = int((result.y[:, 0] < 8.5).argmax())
    unsafe = open_run("run").summary()["unsafe"]
    assert (unsafe["signal"], unsafe["step"], unsafe["others"]) == ("<left>", first, 1)
    assert unsafe["worst"] == np.nanmin(result.y[:, 0]) == result.y[unsafe["worst_step"], 0]
    assert f"<left> left its safe range at step {first} ({first / 2:g} min)" in text.run_breach(
        result
    )
    monkeypatch.setattr("hoplqg.launch.reports.page._rendered", lambda figure, kind: b"")
    page = report(result).read_text("utf-8")
    for words in "should be at least 8.5 cm", "settling time [min]", "&lt;left&gt; is set to 8 cm":
        assert words in page
    assert "<left>" not in page
    result.save_csv("run.csv")
    assert Path("run.csv").read_text("utf-8").startswith("step,time [min],")


@pytest.mark.parametrize("safe", [{"x_max": {"x2": 10.03}}, {"y_min": 9.955}])
def test_a_sweep_gives_the_share_of_runs_that_are_unsafe(safe):
    problem, fault = tanks(safe=safe, setpoints=[], loads=[]), SensorDropout(probability=0.2)
    result = sweep(problem, fault, runs=8, steps=30, workers=1)
    unsafe = [
        bool(quiet(problem, faults=fault, steps=30, seed=n, noise=True).unsafe) for n in range(8)
    ]
    assert 0 < sum(unsafe) < 8
    assert result.flags["unsafe"][0].tolist() == unsafe
    assert open_sweep(result.folder).rows[0]["unsafe_share"] == sum(unsafe) / 8
    assert "of the runs left a safe range" in " ".join(text.sweep_notes(result))


def test_a_safe_range_changes_neither_the_gains_nor_the_run():
    plain, watched = tanks(), tanks(safe={"x_min": 7, "y_max": 12})
    assert plain.fingerprint() == watched.fingerprint()
    result = quiet(watched)
    assert result.summary()["unsafe"] is None
    assert (result.u == quiet(plain).u).all()
    assert ("Safe ranges", "kept") in text.run_facts(result, None)


def test_the_last_state_is_watched_too():
    drifting = tanks(safe={"x_max": 11}, loads=[{"value": [100, 0], "start": 4}])
    assert quiet(drifting, steps=5).unsafe.step == 5
    shares = [sweep(drifting, runs=1, steps=n, workers=1).rows[0]["unsafe_share"] for n in (4, 5)]
    assert shares == [0, 1]


def test_a_range_must_make_sense():
    with pytest.raises(InputError, match=r"safe.y_min: .* found 11 and 9 for 'right'"):
        tanks(safe={"y_min": [0, 11], "y_max": [20, 9]})
    with pytest.warns(HoplqgWarning, match="'x1' is unsafe at its operating point, 10"):
        tanks(safe={"x_min": -1, "x_max": 1})


def test_a_plant_in_minutes_is_the_same_plant_in_seconds():
    ramp = {"output": 1, "value": 8, "start": 10}
    minutes = tanks(setpoints=[ramp | {"rate": 0.6}], input_delay=0.75, loads=[])
    A, rest = np.array([[-0.1, 0.05], [0.05, -0.1]]), {"x": 10, "y": 10, "u": 3}
    seconds = build_problem(
        A / 60,
        0.5 / 60,
        W=1e-4 / 60,
        V=1e-4 * 60,
        Qxx=1,
        Quu=3,
        continuous=True,
        sample_time=30,
        input_delay=45,
        operating_point=rest,
        tracking="all",
        setpoints=[ramp | {"rate": 0.01}],
    )
    ours, theirs = quiet(minutes), quiet(seconds)
    np.testing.assert_allclose(ours.y, theirs.y, rtol=1e-7)
    times = [each.responses[0].outputs[0].settling_time for each in (ours, theirs)]
    assert 60 * times[0] == times[1]
    with pytest.raises(InputError, match="time_unit: expected one of s, min, h"):
        tanks(time_unit="days")
