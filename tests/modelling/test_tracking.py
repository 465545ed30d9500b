"""Names, the operating point, limits, the outputs to hold, and links that suit the plant."""

import tomllib

import numpy as np
import pytest

from hoplqg import HoplqgWarning, Problem, build_problem, load_problem, synthesize
from hoplqg.problem import storage

from ..reading.helpers import pair, refused, written

NAMES = {"inputs": ["pump 1 [V]", "pump 2 [V]"], "outputs": ["level 1 [cm]", "level 2 [cm]"]}
TANKS = """
[signals]
inputs = ["pump 1 [V]", "pump 2 [V]"]
outputs = ["level 1 [cm]", "level 2 [cm]"]
[plant]
A = "[0.5 0.2; 0.1 0.9]"
B = 1
input_delay = { "pump 2" = 2 }
[noise]
W = 1
V = 1
[cost]
Qxx = 1
Quu = 1
[operating_point]
u = 3
y = [12.4, 12.7]
[limits]
u_min = 0
u_max = [inf, 10]
[tracking]
outputs = ["level 2", 1]
drift = 0.01
[[setpoint]]
output = "level 1"
value = 14
start = 2
"""


def test_a_file_takes_signals_by_name_or_number_and_a_recording_keeps_them(tmp_path):
    loaded = load_problem(written(tmp_path / "tanks.toml", TANKS))
    storage.save(tmp_path / "kept.npz", "problem", loaded.stored())
    for problem in loaded, Problem.restore(storage.load(tmp_path / "kept.npz", "problem")):
        assert problem.signal("y", 1) == ("level 2", "cm")
        assert problem.signal("x", 1) == ("x2", "")
        assert problem.dead_time.input_delay.tolist() == [0, 2]
        assert np.array(problem.input_range).tolist() == [[0, 0], [np.inf, 10]]
        assert problem.setpoints_at(np.array([1, 2])).tolist() == [[12.4, 12.7], [14, 12.7]]
        assert problem.fingerprint() == loaded.fingerprint()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'output = "level 1"',
            'output = "levl 1"',
            "setpoint[1].output: expected an output's name",
        ),
        ('["level 2", 1]', '["level 2"]', "'level 1' is not held. Add it to tracking.outputs"),
        ("u_min = 0", "u_min = 11", "below u_max; found 11 V and 10 V for 'pump 2'"),
        ("u_min = 0", "u_min = nan", "limits.u_min: expected finite numbers"),
        ("u = 3", "u = [3, 3, 3]", "operating_point.u: expected one number, or 2"),
        ('"pump 2" = 2', '"pump 3" = 2', "plant.input_delay: expected an input's name"),
        ('"pump 2 [V]"', '"pump 1 [A]"', "signals.inputs: expected names that differ"),
        ("drift = 0.01", "drift = [0.01, 0]", "A load that cannot drift is never corrected"),
        ("u_max", "max", "Did you mean 'u_max'"),
    ],
)
def test_errors_use_the_names(tmp_path, old, new, message):
    with refused(message):
        load_problem(written(tmp_path / "tanks.toml", TANKS.replace(old, new)))


def test_what_shapes_only_a_run_leaves_the_gains_alone():
    point = {"x": 1, "u": 2, "y": 1}
    assert (
        pair(signals=NAMES, limits={"u_max": 5}, operating_point=point).fingerprint()
        == pair().fingerprint()
    )
    held = pair(tracking="all")
    assert (
        pair(tracking="all", setpoints=[{"output": 1, "value": 2}]).fingerprint()
        == held.fingerprint()
    )
    assert (
        len({p.fingerprint() for p in (pair(), held, pair(tracking=[1]), pair(input_delay=1))}) == 4
    )


def test_the_cost_says_that_it_leaves_the_limits_out():
    limited, free = synthesize(pair(limits={"u_max": 0.1})), synthesize(pair())
    assert limited.cost_per_step == free.cost_per_step
    assert "leaves the limits out" in limited.notes[-1]


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize(
    ("A", "B", "reason"),
    [
        ([[0.5, 0], [0, 0.8]], [[1, 2], [3, 6]], "'level 1' and 'level 2' cannot all be held"),
        ([[0.5, 0], [0, 0.8]], [[1, 2], [0, 0]], "'level 2' cannot be held"),
        ([[1, 0.1], [0, 0.9]], [[0, 0], [1, 2]], "'level 2' cannot be held"),
    ],
    ids=["tied", "untouched", "a rate"],
)
def test_outputs_that_cannot_be_held_are_refused_in_any_units(A, B, reason, unit):
    T = np.diag([1, unit])
    with refused("tracking.outputs", reason):
        pair(A=T @ A @ np.linalg.inv(T), B=T @ B, signals=NAMES, tracking="all")
    held = pair(A=T @ A @ np.linalg.inv(T), B=T @ [[1, 0.2], [0.1, 1]], tracking="all", links=[])
    assert held.tracking.inputs.tolist() == [0, 1]


def test_a_diagnosis_names_the_state():
    states = {"states": ["level [cm]", "heat [K]"]}
    problem = pair(A=[0.5, 2], B=[1, 0], inputs=[1, 0], input_delay=2, signals=states)
    with refused("not stabilizable", "player 2, most of all 'heat'"):
        synthesize(problem)


def test_each_held_output_needs_an_input():
    with refused("2 outputs cannot be held by 1 input"):
        pair(B=[1, 0], inputs=[1, 0], tracking="all")


def test_inputs_are_paired_by_their_relative_gains_or_by_the_user():
    crossed = {"A": [0.5, 0.5], "B": [[1, 2], [2, 1]], "links": []}
    assert pair(**crossed, tracking="all").tracking.inputs.tolist() == [1, 0]
    chosen = pair(**crossed, tracking={"outputs": [2, 1], "inputs": [2, 1]})
    assert chosen.tracking.inputs.tolist() == [0, 1]
    with refused("'u2' cannot hold 'y1'"):
        pair(A=[0.5, 0.5], tracking={"outputs": [1], "inputs": [2]})


def test_an_output_that_integrates_is_held_too():
    with pytest.warns(HoplqgWarning, match="holding 'level 2' too"):
        problem = pair(A=[[0.5, 0], [0.1, 1]], signals=NAMES, tracking=["level 1"])
    assert problem.tracking.outputs.tolist() == [0, 1]


def test_the_default_drift_follows_the_units():
    usual, scaled = pair(tracking="all"), pair(B=[1, 1e-3], Quu=[1, 1e-6], tracking="all")
    assert np.allclose(scaled.tracking.drift, usual.tracking.drift * [1, 1e6], rtol=1e-12)


def test_an_operating_point_that_may_be_a_slip_gets_a_warning():
    with pytest.warns(HoplqgWarning, match=r"add y = \[1.0, 2.0\]"):
        pair(operating_point={"x": [1, 2]})
    with pytest.warns(HoplqgWarning, match="'pump 1' cannot be at its operating point, 3 V"):
        pair(signals=NAMES, operating_point={"u": 3}, limits={"u_min": -1, "u_max": 1})


@pytest.mark.parametrize("coupling", ["B", "C"])
def test_players_coupled_through_b_or_c_are_shown_the_links_to_add(coupling):
    model = {"A": [0.5, 0.9], coupling: [[1, 0.3], [0, 1]], "names": ['the "left"', "right"]}
    with pytest.warns(HoplqgWarning, match="2 groups") as caught:
        assert pair(**model).network.links == ()
    line = str(caught[0].message).split("[network]: ")[1]
    assert pair(**model, **tomllib.loads(line)).network.missing_path() is None


@pytest.mark.filterwarnings("error")
def test_links_that_are_given_or_that_suffice_get_no_warning():
    pair(A=[0.5, 0.9], B=[[1, 0.3], [0, 1]], links=[])
    pair(B=[[1, 0.3], [0, 1]])
    pair(A=[0.5, 0.9])


@pytest.mark.parametrize("changes", [{"tracking": "all"}, {"input_delay": 1}])
def test_a_sparse_problem_is_refused_what_would_make_it_dense(changes):
    large = {"A": 0.5, "B": 1, "W": 1, "V": 1, "Qxx": 1, "Quu": 1, "states": [1] * 1001}
    assert build_problem(**large, limits={"u_max": 1}, operating_point={"u": 0.5}).limits
    with refused(next(iter(changes)), "1000 players"):
        build_problem(**large | changes)


@pytest.mark.parametrize("given", ["[2 Inf]", "[2; +inf]", [2, "Infinity"], [[2], [np.inf]]])
def test_a_limit_may_be_infinite_in_any_spelling(given):
    limits = pair(limits={"u_max": given, "u_min": "[-Inf, -1]"}).limits
    assert (limits.u_min.tolist(), limits.u_max.tolist()) == ([-np.inf, -1], [2, np.inf])
    with refused("limits.u_min"):
        pair(limits={"u_min": given})


def test_signals_without_names_go_by_what_messages_call_them():
    problem = pair(tracking={"outputs": ["y2"], "inputs": "u2"}, limits={"u_max": {"u1": 3}})
    assert (problem.tracking.outputs.tolist(), problem.limits.u_max[0]) == ([1], 3)


def test_an_output_is_held_by_an_input_that_hears_of_it():
    plant = {"A": 0.5, "B": "[1 0.3; 0 0; 0 0]", "C": "[1 0 0]", "tracking": "all"}
    plant |= {"inputs": [0, 1, 1], "outputs": [1, 0, 0]}
    problem = pair(**plant, links=[(1, 3)])
    assert problem.tracking.inputs.tolist() == [1]
    assert synthesize(problem, radius=1, punctual=True, memory=2).cost_per_step < np.inf
    with refused("the steady load on u1", "Add the link [1, 2]"):
        synthesize(pair(**plant, links=[]))
