"""Set points are held, and limits are kept without wind-up, by both laws on every backend."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hoplqg import RunError, build_problem, synthesize
from hoplqg.coordinator import audit, closed_loop, open_run, replay, run, sweep
from hoplqg.coordinator.backends.batch import Batch
from hoplqg.coordinator.plan import Plan
from hoplqg.faults import Crash, Loss, SensorDropout
from hoplqg.protocol.packing import pack

pytestmark = pytest.mark.usefixtures("warm_fork_server")

A = np.array([[0.7, 0.2, 0], [0.2, 0.5, 0.2], [0, 0.2, 0.7]])
CHAIN = [(1, 2), (2, 1), (2, 3), (3, 2)]
USUAL = {"A": A, "B": 0.5, "W": 0.1, "V": 0.05, "Qxx": 1, "Quu": 0.5, "links": CHAIN}
PLANTS = {
    "chain": {"tracking": {"outputs": "all", "drift": 0.01}},
    "sensor delay": {"sensor_delay": 2},
    "dead time": {"input_delay": [2, 0, 3], "output_delay": [1, 2, 0]},
    "outrun": {"A": A - np.eye(3), "continuous": True, "sample_time": 1},
    "more measured": {"tracking": [1, 3], "V": 0.04 * np.eye(3) + 0.01},
    "no actuator": {
        "B": "[0 0; 0.5 0; 0 0.5]",
        "inputs": [0, 1, 1],
        "tracking": [1, 3],
        "Quu": 0.02,
    },
    "two actuators": {"B": "[0.5 0.2 0 0; 0 0 0.5 0; 0 0 0 0.5]", "inputs": [2, 1, 1]},
    "one player": {"states": 3, "inputs": 3, "links": [], "sensor_delay": 1},
}
LOAD = [{"value": [0.1, -0.2, 0.15]}]
both_laws = pytest.mark.parametrize("law", ["exact", "local"])


def plant(name="chain", *setpoints, **changes):
    listed = [{"output": output, "value": value, "start": k} for output, value, k in setpoints]
    return build_problem(**USUAL | {"tracking": "all"} | PLANTS[name] | changes, setpoints=listed)


@cache
def gains(name, law):
    return synthesize(plant(name), law=law, punctual=True, check=False)


def response(problem, controller, steps, **options):
    """Return y and u without noise, and with no recording."""
    batch = Batch(Plan.make(problem, controller, steps=steps, noise=False, **options), 1, None)
    rows = np.array(list(batch.rows()))
    return rows[:, batch.plant.fields["y"]], rows[:, batch.plant.fields["u"]]


def test_the_cost_is_that_of_the_problem_with_a_drifting_load():
    problem = plant("chain", (1, 5, 0))
    assert synthesize(problem).cost_per_step == pytest.approx(0.69623071, abs=1e-8)
    centralized = synthesize(problem, pattern="centralized")
    assert centralized.cost_per_step == pytest.approx(0.67930427, abs=1e-8)
    assert 0.69623071 < gains("chain", "local").cost_per_step < 0.69623071 + 1e-4


@both_laws
@pytest.mark.parametrize("output", [1, 2])
def test_a_step_is_quick_and_leaves_the_others_alone(law, output):
    y, _ = response(plant("chain", (output, 1, 0)), gains("chain", law), 40)
    assert y[4:, output - 1].min() > 0.95
    assert y.max() < 1.02
    assert abs(np.delete(y, output - 1, axis=1)).max() < 0.053


@both_laws
@pytest.mark.parametrize("name", PLANTS)
def test_no_error_remains_under_a_load_and_a_wrong_model(name, law):
    stated = plant(name)
    wrong = {"B": 1.3 * (0.5 * np.eye(3) if name == "outrun" else stated.B), "C": [0.9, 1.1, 1]}
    problem = plant(name, (1, 1, 3), (3, -2, 0), loads=LOAD, true_plant=wrong)
    y, _ = response(problem, gains(name, law), 450 if name == "no actuator" else 250)
    held = problem.tracking.outputs
    assert np.allclose(y[-1, held], np.array([1, 0, -2])[held], atol=1e-5, rtol=0)


@both_laws
def test_recovery_from_a_limit_does_not_depend_on_how_long_it_lasted(law):
    """It undershoots no further than the linear loop does from the level that the limit allows."""
    linear, _ = response(plant("chain", (1, 5 / 3, 0), (1, 0.5, 200)), gains("chain", law), 260)
    undershoot = 0.5 - linear[200:, 0].min()
    assert undershoot == pytest.approx({"exact": 0, "local": 0.0022}[law], abs=5e-4)
    for steps in (20, 200):
        problem = plant("chain", (1, 20, 0), (1, 0.5, steps), limits={"u_max": 1})
        y, u = response(problem, gains("chain", law), steps + 60)
        assert np.allclose(u[:steps, 0], 1, atol=1e-12, rtol=0)
        assert abs(y[:, 1:]).max() < 0.053
        assert 0.5 - y[steps:, 0].min() < undershoot + 1e-9
        assert abs(y[steps:] - [0.5, 0, 0]).sum() < 2.3


@both_laws
@pytest.mark.parametrize("name", list(PLANTS)[1:])
def test_an_unreachable_set_point_does_not_upset_the_other_outputs(name, law):
    problem = plant(name, (1, -50, 0), (1, 0.5, 100), limits={"u_min": {1: -1}})
    y, u = response(problem, gains(name, law), 200)
    assert u[99, 0] == pytest.approx(-1, abs=1e-2)
    assert abs(y[99, 2]) < 1e-2
    assert y[100:, 0].max() - 0.5 < 0.02 * (0.5 - y[99, 0])
    assert y[-1, 0] == pytest.approx(0.5, abs=1e-2)


@pytest.mark.parametrize("pattern", ["centralized", "centralized-delayed"])
def test_the_baselines_hold_set_points_too(pattern):
    problem = plant("chain", (1, 20, 0), (1, 0.5, 60), limits={"u_max": 1}, loads=LOAD)
    y, u = response(problem, None, 180, pattern=pattern)
    assert u[59, 0] == pytest.approx(1, abs=1e-2)
    assert np.allclose(y[-1], [0.5, 0, 0], atol=1e-6)


@both_laws
def test_pools_that_integrate_are_held_against_an_off_take(law):
    size = {"radius": 1, "memory": 3, "punctual": True} if law == "local" else {}
    pools = {"A": 1, "B": "[0.07 -0.06 0; 0 0.02 -0.015; 0 0 0.07]", "states": [1, 1, 1]}
    pools |= {"input_delay": np.diag([1, 3, 1]), "W": 1e-4, "V": 1e-4, "Quu": 0.1}
    off_take = [{"player": 3, "value": -0.007}]
    problem = plant("chain", (2, 0.2, 0), **pools, loads=off_take, limits={"u_max": 0.3})
    y, u = response(problem, None, 600, law=law, **size)
    assert u.max() == pytest.approx(0.3)
    assert np.allclose(y[-1], [0, 0.2, 0], atol=1e-5)
    assert np.allclose(u[-1], [0.075 * 6 / 7, 0.075, 0.1], atol=1e-4)


def test_a_set_point_gives_way_slowly_where_its_input_first_moves_the_wrong_way():
    """With one input the zero is the plant's unstable pole, so a prompt change would diverge."""
    setpoints = [{"output": 1, "value": 50}]
    problem = build_problem(
        1.1, 1, W=1, V=1, Qxx=1, Quu=1, tracking="all", setpoints=setpoints, limits={"u_min": -1}
    )
    y, _ = response(problem, None, 400)
    assert 9 < y[-1, 0] <= 10


@pytest.mark.parametrize("tracking", [None, "all"])
def test_the_exact_law_s_forecast_does_not_wind_up(tracking):
    model = {"A": "[0.9 0.3 0; -0.3 0.9 0.1; 0 0.1 0.5]", "B": 1, "Quu": 0.01}
    slow = [(*link, 2) for link in CHAIN]
    overload = [{"value": [30, 30, 30], "stop": 200}]
    limits = {"u_min": -1, "u_max": 1}
    problem = plant(**model, links=slow, tracking=tracking, loads=overload, limits=limits)
    y, u = response(problem, None, 600, law="exact")
    assert abs(u[199]).max() == pytest.approx(1)
    assert abs(y[-1]).max() < 1e-3


def test_a_plant_comes_back_after_all_its_inputs_were_at_their_limits():
    """Each of these players could give up set point promptly, but together they would oscillate."""
    coupled = """[0.59 -0.1 0.11 -0.17 0 0; -0.17 0.17 0.08 0.05 0 0; -0.16 0.03 0.78 0 -0.18 -0.03;
        0.12 0.03 -0.46 0.15 0.08 0.12; 0 0 0.07 0.28 0.58 -0.41; 0 0 -0.02 -0.05 0.11 0.77]"""
    B = {"diag": ["[0.08; -0.11]", "[1.3; -2.07]", "[-1.93; -1.14]"]}
    problem = plant(
        **{"A": coupled, "B": B, "C": np.eye(6)[::2], "states": 2, "Quu": 1, "tracking": "all"},
        links=[(1, 2, 2), (2, 3), (2, 1), (3, 2, 2)],
        sensor_delay=1,
        limits={"u_min": -1, "u_max": 1},
        loads=[{"value": [0.8, -1.1, 13, -20.7, -19.3, -11.4], "stop": 100}],
    )
    y, u = response(problem, None, 700, law="exact")
    assert abs(u[:100]).max(axis=0) == pytest.approx(1)
    assert abs(y[-20:]).max() < 1e-2


@both_laws
def test_a_player_learns_another_s_set_point_only_through_the_links(law):
    quiet, moved = plant("chain"), plant("chain", (1, 1.2345, 5))
    _, u = response(moved, gains("chain", law), 10)
    first = [np.argmax(inputs != 0) if inputs.any() else np.inf for inputs in u.T]
    assert first[:2] == [5, 6]
    assert first[2] >= 7

    def bundle(problem, player):
        return pack(replace(Plan.make(problem, gains("chain", law)), run=b"").player_spec(player))

    assert [bundle(quiet, n) == bundle(moved, n) for n in (1, 2, 3)] == [False, True, True]


@pytest.mark.parametrize(("name", "law"), [("more measured", "local"), ("dead time", "exact")])
def test_the_measured_cost_is_the_exact_one_whatever_the_set_points_and_loads(name, law):
    problem = plant(name, (1, 0.3, 0), loads=[{"value": [0.05, 0, 0]}])
    exact = closed_loop(problem, gains(name, law)).cost_per_step
    costs = Batch(Plan.make(problem, gains(name, law), steps=500), 1, 60).costs()
    assert costs.mean() == pytest.approx(exact, abs=4 * costs.std() / 60**0.5)
    assert exact < gains(name, law).cost_per_step


POINT = {"x": [10, 20, 30], "u": [3, 4, 5], "y": [5, 10, 15]}
NAMES = {
    "states": ["level 1 [cm]", "=2+2", "third"],
    "inputs": ["pump 1 [V]", "pump 2 [V]", "pump 3 [V]"],
    "outputs": ["level 1 [cm]", "level 2 [cm]", "level 3 [cm]"],
}
FAULTS = [
    Loss(probability=0.2),
    Crash(player=2, start=20, stop=25),
    SensorDropout(player=2, start=40, stop=43),
]


def real(name, **changes):
    setpoints = ("level 1", 25, 5), ("level 1", 5.5, 30)
    limits = {"u_min": 0, "u_max": {"pump 1": 4}}
    return plant(name, *setpoints, signals=NAMES, operating_point=POINT, limits=limits, **changes)


@pytest.mark.parametrize(("name", "law"), [("more measured", "exact"), ("dead time", "local")])
def test_processes_memory_replay_and_sweeps_agree_in_the_user_s_values(name, law, tmp_path):
    options = {"steps": 60, "seed": 3, "faults": FAULTS, "fallback": "zero"}
    problem, controller = real(name), gains(name, law)
    first = run(problem, controller, out=tmp_path / "run", **options)
    assert audit(first).clean
    for again in (
        run(problem, controller, backend="memory", **options),
        replay(open_run(first.folder)),
    ):
        assert np.array_equal(again.u, first.u)
    design = {"law": law, "punctual": True}
    swept = sweep(problem, [FAULTS], runs=2, steps=60, seed=3, fallback="zero", workers=1, **design)
    assert swept.costs[0, 0] == pytest.approx(first.cost_per_step, rel=1e-9)
    assert swept.rows[0]["exact_cost_per_step"] is None

    limits = {"u_min": [-3, -4, -5], "u_max": {1: 1}}
    deviations = plant(name, (1, 20, 5), (1, 0.5, 30), limits=limits)
    plain = run(deviations, controller, backend="memory", **options)
    for kind, point in POINT.items():
        ours, theirs = getattr(first, kind), getattr(plain, kind)
        assert np.allclose(ours - point, theirs, atol=1e-9, rtol=0, equal_nan=True)
    assert first.cost_per_step == pytest.approx(plain.cost_per_step, rel=1e-9)
    assert first.at_limit["pump 1"] == np.isclose(first.u[:, 0], 4).mean() >= 0.4
    assert (first.at_limit["pump 3"], first.given_up["level 3"]) == (0, 0)
    assert first.given_up["level 1"] >= 25 / 60


def test_a_set_point_is_not_given_up_merely_because_its_owner_is_down():
    problem = plant("chain", (2, 0.1, 22), limits={"u_max": 100})
    result = run(problem, gains("chain", "exact"), steps=30, faults=FAULTS[1], backend="memory")
    assert result.announced[22:26, 1].tolist() == [0, 0, 0, 0.1]
    assert not any(result.given_up.values())


def test_the_audit_compares_announced_set_points_with_the_plant_s_record(tmp_path):
    result = run(
        real("chain"), gains("chain", "exact"), steps=20, backend="memory", out=tmp_path / "r"
    )
    with np.load(archive := result.folder / "trajectory.npz") as stored:
        signals = dict(stored)
    signals["r"][10, 0] += 1
    np.savez(archive, **signals)
    violations = audit(result.folder).violations
    assert [(v.kind, v.player, v.step) for v in violations] == [
        ("wrong", 1, 11),
        ("wrong", 2, 11),
        ("wrong", 3, 12),
    ]
    assert "r(10) of player 1" in violations[0].message


class Greedy:
    def act(self, view):
        assert (view.output_names, view.input_names) == (["level 1"], ["pump 1"])
        assert view.units == {"level 1": "cm", "pump 1": "V"}
        assert (view.u_min, view.u_rest, view.u_max) == (0, 3, 4)
        assert view.y("level 1") == view.y()[0]
        assert view.has("level 2") == (view.step > 0)
        return view.u_rest + 100 * (view.setpoint - view.y())


class Obedient:
    def act(self, view):
        return view.optimal


def test_a_policy_sees_names_and_set_points_and_is_bound_by_the_limits():
    options = {"steps": 40, "seed": 1, "backend": "memory"}
    controller = gains("chain", "exact")
    result = run(real("chain", policies={1: Greedy}), controller, **options)
    assert np.array_equal(
        result.u[:, 0], np.clip(3 + 100 * (result.setpoints - result.y)[:, 0], 0, 4)
    )
    assert np.array_equal(result.announced[:, 0], result.setpoints[:, 0])
    copied = run(real("chain", policies={1: Obedient}), controller, **options)
    assert np.allclose(copied.u, run(real("chain"), controller, **options).u, atol=1e-12, rtol=0)


def test_names_appear_in_a_csv_file_and_in_a_divergence(tmp_path):
    problem = real("outrun")
    result = run(problem, gains("outrun", "exact"), steps=8, backend="memory")
    result.save_csv(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open(newline="") as file:
        headings, *rows = csv.reader(file)
    assert headings[:4] == ["step", "time [s]", "level 1 (state) [cm]", "'=2+2"]
    columns = dict(zip(headings, np.array(rows, float).T, strict=True))
    assert np.allclose(columns["pump 2 [V]"], result.u[:, 1], rtol=1e-11)
    assert np.allclose(columns["level 1 (measured) [cm]"], result.y[:, 0], rtol=1e-11)
    assert columns["level 1 (set point) [cm]"].tolist() == [5] * 5 + [25] * 3
    with pytest.raises(RunError, match=r"'level 1' of player 1 reached \S+ cm"):
        run(plant(tracking=None, signals=NAMES, true_plant={"A": [9, 0, 0]}), backend="memory")
