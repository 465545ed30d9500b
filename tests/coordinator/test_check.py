"""A check's figures hold in runs, its warnings are due, and its loop goes to python-control."""

import json
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest

from hoplqg import HoplqgWarning, InputError, RunError, build_problem, load_problem, synthesize
from hoplqg.coordinator import check, closed_loop, export, random_faults, run
from hoplqg.faults import Crash, Delay, Loss, Outage, SensorOffset
from hoplqg.launch import load_example, report
from hoplqg.problem import sizes
from hoplqg.problem.model import Load

from ..support import ROOT, as_json, command, paper, ring

LOCAL = {"law": "local", "radius": 1, "memory": 1, "punctual": True}


@cache
def fragile(name):
    return replace(load_problem(ROOT / "tests" / "fragile" / f"{name}.toml"), variants=())


@pytest.mark.parametrize(
    ("problem", "gains", "alone", "together"),
    [
        (paper(), [0.8548, 1.3016], [0.3113] * 3, 0.1543),
        (fragile("doyle"), [0.9286, 1.0111], [0.01103], 0.01103),
        (fragile("wood-berry"), [0, 1.523], [0.7267, 0.4069], 0.4007),
    ],
    ids=["paper", "doyle", "column"],
)
def test_known_margins(problem, gains, alone, together):
    found = check(problem)
    assert found.gain_range == pytest.approx(gains, rel=1e-3)
    assert [each.disk_margin for each in found.inputs] == pytest.approx(alone, rel=1e-3)
    assert found.disk_margin == pytest.approx(together, rel=1e-3)
    assert found.warnings == synthesize(problem).warnings != ()


def free_growth(problem, controller, steps=300, **options):
    """Return how much a run with no noise grows a step, in its second half."""
    pushed = replace(problem, x0=np.arange(1.0, 1 + sum(problem.states)))
    try:
        x = run(pushed, controller, steps=steps, noise=False, backend="memory", **options).x
    except RunError as diverged:
        x = diverged.result.x
    _, _, third, last = (abs(part).max() for part in np.array_split(x, 4))
    return (last / third) ** (4 / len(x))


@pytest.mark.parametrize("design", [{}, LOCAL], ids=["exact", "local"])
def test_a_run_fades_just_inside_each_margin_and_grows_just_outside(design):
    def plant(**truth):
        A = [[1.05, 0.1], [0.1, 0.9]]
        return build_problem(A, 1, W=1, V=1, Qxx=1, Quu=8, true_plant=truth or None)

    controller = synthesize(plant(), **design)
    found = check(plant(), controller)
    (low, high), steps = found.gain_range, found.dead_time_margin
    for inside in {"B": 1.02 * low}, {"B": high / 1.01}, {"input_delay": steps}:
        assert free_growth(plant(**inside), controller) < 1
    for outside in {"B": low / 1.02}, {"B": 1.01 * high}, {"input_delay": steps + 1}:
        assert free_growth(plant(**outside), controller) > 1
    for gain in found.inputs[0].gain_range:
        assert free_growth(plant(B=[gain, 1]), controller) < 1


@pytest.mark.parametrize(
    ("problem", "design"),
    [(ring(sensor_delay=1), {}), (ring(2, tracking="all"), {}), (ring(), LOCAL), (paper(), {})],
    ids=["exact", "set points", "local", "unstable"],
)
def test_late_and_dead_links_do_in_a_run_what_the_check_says(problem, design):
    """The cost is the energy of the responses to each noise, which runs with one load give."""
    controller = synthesize(problem, **design)
    found = check(problem, controller)
    for fault, loop in (Delay(steps=2), found.late[2]), (Outage(), found.dead_links):
        growth = free_growth(problem, controller, 60 if loop.stable else 300, faults=[fault])
        assert loop.stable == (growth < 1)
        if not loop.stable:
            assert growth == pytest.approx(loop.spectral_radius, rel=0.1)
            continue
        calm = replace(problem, V=0 * problem.V, W=np.diag(np.eye(problem.players)[0]))
        alone = check(replace(problem, true_plant=calm.model), controller)
        kick = Load(np.eye(problem.players)[0], start=20, stop=21)
        response = run(
            replace(problem, loads=(kick,)),
            controller,
            steps=140,
            noise=False,
            faults=[fault],
            backend="memory",
        )
        expected = alone.dead_links if isinstance(fault, Outage) else alone.late[2]
        energy = 2 * (response.x**2).sum() + (response.u**2).sum()
        assert energy == pytest.approx(expected.cost_per_step, rel=1e-6)


def test_a_sound_design_gets_no_warning_and_each_missing_figure_a_note():
    found = check(ring(horizon=20, limits={"u_max": 5}))
    assert found.warnings == () == synthesize(ring()).warnings
    assert found.on_time.cost_per_step == pytest.approx(synthesize(ring()).cost_per_step)
    notes = " ".join(found.notes)
    assert "stationary gains" in notes and "limits are left out" in notes
    assert all(
        key in notes for key, value in found.summary().items() if value is None and key != "folder"
    )


def test_gains_for_a_finite_horizon_are_judged_by_the_stationary_ones():
    controller = synthesize(paper(), horizon=5)
    assert controller.warnings == synthesize(paper()).warnings
    assert check(paper(), controller).disk_margin == pytest.approx(0.1543, rel=1e-3)
    assert synthesize(paper(), check=False).warnings == ()


def test_a_loop_that_is_unstable_on_its_true_plant_has_no_margins():
    problem = replace(paper(), true_plant=replace(paper().plant, B=0.5 * np.eye(3)))
    found = check(problem)
    assert found.on_time.stable is False
    assert found.gain_range is found.disk_margin is found.inputs is found.dead_time_margin is None
    assert "unstable on the true plant" in found.warnings[0]
    assert found.warnings == synthesize(problem).warnings


def test_export_warns_of_gains_that_were_saved_without_warnings():
    controller = synthesize(fragile("doyle"), law="local", radius=0, memory=4, check=False)
    with pytest.warns(HoplqgWarning, match="disk margin"):
        result = export(fragile("doyle"), controller, out="c")
    assert any("input_gain" in each for each in result.summary()["warnings"])


def test_variants_that_came_after_the_gains_are_tried():
    doubted = load_problem(ROOT / "tests" / "fragile" / "doyle.toml")
    found = check(doubted, synthesize(fragile("doyle")))
    assert [each.stable for each in found.variants] == [False, False]
    assert sum("gain 0.85" in warning for warning in found.warnings) == 1


def test_a_large_loop_gets_estimates_and_says_so(monkeypatch):
    problem = ring(6)
    controller = synthesize(problem, **LOCAL)
    exact = check(problem, controller)
    monkeypatch.setattr(sizes, "MAX_CHECKED_LOOP", 0)
    found = check(problem, controller)
    assert found.disk_margin == pytest.approx(exact.disk_margin, rel=5e-3)
    assert found.gain_range == pytest.approx(exact.gain_range, rel=0.02)
    assert found.late[3].cost_per_step == pytest.approx(exact.late[3].cost_per_step, rel=1e-3)
    assert "estimated" in found.notes[0]
    monkeypatch.setattr(sizes, "MAX_CHECKED_PLAYERS", 0)
    monkeypatch.setattr(sizes, "MAX_DISK_WORK", 0)
    monkeypatch.setattr(random_faults, "_MOST_WORK", 1)
    found = check(problem, controller, faults=[Loss(probability=0.1)])
    assert (
        found.disk_margin is found.gain_range is found.mean_square is found.late[2].stable is None
    )
    assert {"disk_margin", "gain_range", "mean_square", "late[2]"} <= found.left_out.keys()


def test_steady_delays_are_exact_and_faults_that_pass_are_named():
    passing = Crash(player=1, start=5, stop=9), SensorOffset(player=1, value=1)
    found = check(ring(), faults=[Delay(steps=2, start=7), *passing])
    assert found.mean_square.cost_per_step == pytest.approx(found.late[2].cost_per_step)
    assert found.mean_square.growth_error == 0
    assert "crash" in found.notes[1] and "sensor_offset" in found.notes[1]


def test_the_command_shows_one_screen_and_a_report(tmp_path):
    screen = command("check", "--out", "paper").stdout.splitlines()
    assert len(screen) < 30 and max(map(len, screen)) <= 80
    assert "0.154" in screen[3]
    found = json.loads((tmp_path / "paper" / "check.json").read_text())
    assert found["dead_time_margin"] == 0 and found["dead_links"]["stable"] is False
    assert [(each["steps"], each["stable"]) for each in found["late"]] == [
        (n, False) for n in (1, 2, 3, 4)
    ]
    assert found["inputs"][0].keys() == {"name", "disk_margin", "gain_range", "phase_degrees"}
    assert as_json("synth")["warnings"] == found["warnings"]
    assert "Nothing was overwritten" in command("check", "--out", "paper", status=2).stderr


def test_a_report_keeps_names_as_text():
    problem = build_problem(0.9, 1, W=1, V=1, Qxx=1, Quu=1, signals={"inputs": ["<b>valve"]})
    page = report(check(problem, out="check")).read_text()
    assert "&lt;b&gt;valve" in page and "<b>" not in page and "sound" in page


def test_a_finite_horizon_with_no_stationary_gains_is_refused():
    problem = build_problem([2, 0.5], [[0], [1]], W=1, V=1, Qxx=1, Quu=1, states=[2], horizon=4)
    with pytest.raises(InputError, match="stationary gains"):
        check(problem, synthesize(problem))


# Back into python-control.


@pytest.mark.parametrize(
    "name", ["three-player", "power-grid", "platoon", "held-tank", "mass-chain"]
)
def test_the_norm_of_the_loop_is_the_cost(name):
    loop = closed_loop(load_example(name))
    assert control.norm(loop.loop_system(), 2) ** 2 == pytest.approx(loop.cost_per_step, rel=1e-9)


def test_that_cost_includes_a_weight_on_moves():
    loop = closed_loop(ring(2, Qdu=3, input_delay=1))
    assert control.norm(loop.loop_system(), 2) ** 2 == pytest.approx(loop.cost_per_step, rel=1e-9)


def test_signals_keep_their_names_both_ways():
    names = {"inputs": ["valve", "pump"], "outputs": ["level", "heat"], "states": ["a", "b"]}
    plant = control.ss([[0.9, 0.2], [0.1, 1.1]], np.eye(2), np.eye(2), 0, 0.5, **names)
    problem = build_problem(plant, W=1, V=1, Qxx=1, Quu=1)
    assert problem.signal("u", 1).name == "pump" and problem.signal("x", 0).name == "a"
    loop = closed_loop(problem)
    joined = control.interconnect(
        [plant, loop.controller_system()], inplist=["valve"], outlist=["level"]
    )
    assert abs(joined.poles()).max() == pytest.approx(loop.spectral_radius)
    assert loop.loop_system().output_labels == ["a", "b", "valve", "pump"]

    renamed = build_problem(plant, W=1, V=1, Qxx=1, Quu=1, signals={"inputs": ["St. A [V]", "b"]})
    assert closed_loop(renamed).controller_system().output_labels == ["St_ A", "b"]
    lag = control.tf(1, [2, 1], inputs="flow")
    sampled = build_problem(lag, sample_time=0.1, Wuu=1, V=1, Qyy=1, Quu=1)
    assert sampled.signals == {"u": ("flow",)}


def test_the_broken_loop_has_the_margins_of_the_check():
    problem = fragile("doyle")
    L = closed_loop(problem).broken_loop_system()
    for gain in 0.9286, 1.0111:
        assert abs(control.feedback(gain * L).poles()).max() == pytest.approx(1, abs=1e-3)
    assert abs(control.feedback(L).poles()).max() < 0.99
