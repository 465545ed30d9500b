"""Set points and loads as ramps and as profiles, in Python and from files."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from hoplqg import HoplqgWarning, InputError, build_problem, load_problem
from hoplqg.coordinator import open_run, replay, run
from hoplqg.problem import schedules

WAVE = [10.5, 11.25, 12.0, 11.5]


def tanks(**changes):
    options = {
        "continuous": True,
        "sample_time": 2,
        "signals": {"outputs": ["left [cm]", "right [cm]"], "states": ["left", "right"]},
        "operating_point": {"x": 10, "y": 10},
        "tracking": "all",
    }
    A = [[-0.1, 0.05], [0.05, -0.1]]
    return build_problem(A, 0.5, W=1e-4, V=1e-4, Qxx=1, Quu=1, **options | changes)


def left(problem, steps):
    return problem.setpoints_at(np.arange(steps))[:, 0].tolist()


def loads(problem, steps):
    factors, rows = problem.load_schedule
    return factors.at(np.arange(steps)) @ rows


def test_a_ramp_goes_by_its_rate_a_unit_of_time_from_wherever_the_set_point_is():
    up = {"output": 1, "value": 11.75, "start": 2, "rate": 0.25}
    assert left(tanks(setpoints=[up]), 8) == [10, 10, 10.5, 11, 11.5, 11.75, 11.75, 11.75]
    back = {"output": 1, "value": 9, "start": 4, "rate": 0.5}
    other = {"output": 2, "value": 0, "start": 3}
    assert left(tanks(setpoints=[back, other, up]), 8) == [10, 10, 10.5, 11, 10, 9, 9, 9]
    assert left(tanks(setpoints=[up | {"rate": 1e9}]), 4) == [10, 10, 11.75, 11.75]


def test_a_ramp_of_any_length_is_two_lines():
    slow = tanks(setpoints=[{"output": 1, "value": 11, "rate": 5e-10}])
    assert len(slow.setpoint_schedule.starts) == 2
    assert slow.setpoints_at(np.array([5 * 10**8, 10**11]))[:, 0] == pytest.approx([10.5, 11])


def test_loads_add_up_as_steps_ramps_and_profiles():
    given = [
        {"value": [4, -2], "start": 1, "stop": 6, "rate": 0.5},
        {"player": 2, "profile": [1, 2, 3], "start": 2},
        {"value": [1e15, 0], "stop": 1},
    ]
    expected = [[1e15, 0], [1, -0.5], [2, 0], [3, 0.5], [4, 1], [4, 1], [0, 3], [0, 3]]
    problem = tanks(loads=given, continuous=False)
    assert loads(problem, 8).tolist() == expected
    assert loads(tanks(loads=problem.loads, continuous=False), 8).tolist() == expected


@pytest.mark.parametrize("law", ["exact", "local"])
def test_a_run_is_that_with_every_step_listed(law):
    wave, steps = np.sin(np.arange(140) / 9), 150
    shaped = tanks(
        setpoints=[{"output": 1, "value": 12, "rate": 0.05}, {"output": 2, "profile": 10 + wave}],
        loads=[{"profile": np.outer(wave, [0.1, 0.2]), "start": 3, "stop": 135}],
    )
    listed = tanks(
        setpoints=[{"output": 1, "value": 10.1 + 0.1 * k, "start": k} for k in range(20)]
        + [{"output": 2, "value": 10 + value, "start": k} for k, value in enumerate(wave)],
        loads=[
            {"value": [0.1 * value, 0.2 * value], "start": k, "stop": k + 1}
            for k, value in enumerate(wave[:132], 3)
        ],
    )
    options = {"steps": steps, "backend": "memory", "law": law, "seed": 1}
    options |= {"radius": 1, "memory": 1} if law == "local" else {}
    ours = run(shaped, out="run", **options)
    theirs = run(listed, ours.controller, steps=steps, backend="memory", seed=1)
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-9)
    assert ours.cost_per_step == pytest.approx(theirs.cost_per_step, rel=1e-9)
    assert (open_run("run").setpoints == ours.setpoints).all()
    assert (replay("run").u == ours.u).all()


def test_a_late_move_of_a_profile_is_no_sign_that_the_run_went_wrong():
    late = {"output": 1, "profile": [10] * 150 + [1000]}
    problem = tanks(setpoints=[late])
    assert len(problem.setpoint_schedule.starts) == 2
    result = run(problem, steps=260, backend="memory", seed=1)
    assert result.stage_costs[150:].mean() > 1e6 * result.stage_costs[:150].mean()
    assert result.trouble is None


def test_a_schedule_is_made_once_however_often_it_is_read(monkeypatch):
    problem = tanks(setpoints=[{"output": 1, "value": 11}], loads=[{"value": [1, 1]}])
    expected = left(problem, 3), loads(problem, 3).tolist()
    monkeypatch.setattr(schedules, "_lines", None)
    assert (left(problem, 3), loads(problem, 3).tolist()) == expected


def from_file(text, **keys):
    Path("wave.csv").write_text(text, "utf-8")
    return left(tanks(setpoints=[{"output": 1, "file": "wave.csv", **keys}]), 5)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("10.5\n11.25\n12\n11.5\n", {}),
        ("level\n10,5\n11,25\n12\n11,5\n", {}),
        ("time [s];level\n0;10,5\n2;11,25\n4;12\n6;11,5\n", {}),
        (",0\n0,10.5\n1,11.25\n2,12\n3,11.5\n", {}),
        ("right,left [cm]\n0,10.5\n0,11.25\n0,12\n0,11.5\n", {}),
        ("Monday\nshift,by,h\nA,me,10.5\nA,me,11.25\nB,me,12\nB,me,11.5\n", {"column": "h"}),
        ("t,h\n[s],[cm]\n0,10.5\n2,11.25\n4,12\n6,11.5\n", {"column": "h"}),
        ("T,LEFT\ns,cm\n0,10.5\n2,11.25\n4,12\n6,11.5\n", {}),
        ("7 10.5\n7 11.25\n7 12\n7 11.5\n", {"column": 2}),
    ],
)
def test_a_profile_is_read_from_a_table_and_its_last_value_holds(text, keys):
    assert from_file(text, **keys) == [*WAVE, WAVE[-1]]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("a,b\n1,2\n3,4\n", {}, "Choose with the key column"),
        ("level,b\n1,2\n3,4\n", {"column": "levle"}, "Did you mean 'level'"),
        ("h\n\n1\n3\n", {}, "line 2 is blank"),
        ("left\nunknown\n1\n3\n", {}, "line 2: expected a number for the first step"),
        ("t,left\n0,1,5\n2,2,5\n", {}, "line 2: expected an entry for each"),
        ("h\n1\n\n3\n", {}, "line 3 is blank"),
        ("t,h\n0,1\n2,\n4,3\n", {}, "line 3: expected a number; found a gap"),
        ("t,h\n0,1\n2,nan\n", {}, "line 3: expected a finite number"),
        ("t,h\n0,1\n2,1\n4,1\n60,3\n", {}, "line 5: expected 't' to rise evenly"),
        ("day,h\nMo,1\nTu,2\nTotal,3\n", {"column": "h"}, "line 4 sums up"),
        ("1\n", {"value": 1}, "either value or file"),
        ("1\n", {"rate": 1}, "takes no rate"),
    ],
)
def test_a_doubtful_profile_is_refused(text, keys, message):
    with pytest.raises(InputError, match=message):
        from_file(text, **keys)


@pytest.mark.parametrize("times", [("0", "1"), ("2024-05-01 10:00", "2024-05-01 10:01")])
def test_rows_that_are_not_a_sample_apart_draw_a_warning(times):
    with pytest.warns(HoplqgWarning, match="rises by (1|60) a row, where one step would be 2"):
        from_file(f"time,h\n{times[0]},1\n{times[1]},2\n")


@pytest.mark.parametrize("rate", [0, -1, "fast", float("nan")])
def test_a_rate_is_above_zero(rate):
    with pytest.raises(InputError, match=r"setpoints\[1\].rate: expected a number above 0"):
        tanks(setpoints=[{"output": 1, "value": 1, "rate": rate}])


def test_a_matlab_file_may_hold_a_row_or_many_long_columns():
    savemat("day.mat", {"row": WAVE, "log": np.outer(np.resize(WAVE, 3000), np.arange(5))})
    for keys in {"file": "day.mat:row", "column": 1}, {"file": "day.mat:log", "column": 2}:
        assert left(tanks(setpoints=[{"output": 1, **keys}]), 4) == WAVE


def test_a_problem_file_finds_its_profiles_beside_it():
    Path("plant").mkdir()
    np.savez("plant/day.npz", both=np.column_stack([np.arange(4), WAVE]))
    Path("plant/leak.csv").write_text("time [s],leak\n0,-1\n30,-2\n")
    Path("plant/tank.toml").write_text(
        '[plant]\nA = 0.5\nB = 1\nsample_time = 0.5\ntime_unit = "min"\ncontinuous = false\n'
        "[noise]\nW = 1\nV = 1\n[cost]\nQxx = 1\nQuu = 1\n[tracking]\noutputs = 1\n"
        '[[setpoint]]\noutput = 1\nfile = "day.npz:both"\ncolumn = 2\nstart = 1\n'
        '[[load]]\nfile = "leak.csv"\nstop = 3\n'
    )
    problem = load_problem("plant/tank.toml")
    assert left(problem, 5) == [0, *WAVE]
    assert loads(problem, 4).ravel().tolist() == [-1, -2, -2, 0]
    assert (problem.sample_time, problem.sample_seconds) == (0.5, 30)
