"""A variant is the plant that ``true_plant`` would make of the same keys."""

import control
import numpy as np
import pytest

from hoplqg import InputError, Problem, build_problem, load_problem, on_variants, synthesize
from hoplqg.coordinator import closed_loop, open_run, run, sweep

from ..support import ROOT, as_json, command

FRAGILE = ROOT / "tests/fragile"
LAG = {"num": 2, "den": [3, 1]}
SECOND_ORDER = {"num": 2, "den": [1.5, 3.5, 1]}


def tank(**options):
    plant = {"transfer": LAG, "input_delay": 0.7, "continuous": True, "sample_time": 0.5}
    held = {"tracking": "all", "setpoints": [{"output": 1, "value": 1, "start": 5}]}
    return build_problem(**plant | held | options, Wuu=0.1, V=0.01, Qyy=1, Quu=2)


def pair(**options):
    plant = {"A": [[-1, 0.5], [0.5, -1]], "B": 1, "continuous": True, "sample_time": 0.2}
    loads = [{"value": [1, 0], "start": 3}]
    return build_problem(**plant | options, W=1, V=0.1, Qxx=1, Quu=0.1, loads=loads)


@pytest.mark.parametrize(
    ("build", "keys"),
    [
        (tank, {"transfer": SECOND_ORDER}),
        (tank, {"input_delay": 1.1, "output_delay": 0.2, "Wuu": 0.3}),
        (pair, {"A": [[-3, 0], [1, 0.5]], "V": 0.3}),
        (pair, {"B": 0.5, "input_delay": [0.1, 0.3]}),
    ],
)
def test_a_variant_equals_the_true_plant_of_the_same_keys(build, keys):
    listed, true = build(variants=[{"name": "other"} | keys]), build(true_plant=keys)
    assert listed.true_plant is None and listed.fingerprint() == true.fingerprint()
    controller = synthesize(true)
    [figures] = on_variants(Problem.restore(listed.stored()), controller)
    assert (
        figures.summary()
        == {"name": "other", "cost_error": 0} | closed_loop(true, controller).summary()
    )
    options = {"steps": 20, "seed": 1, "backend": "memory"}
    ours = run(listed, controller, variant="other", **options)
    np.testing.assert_array_equal(ours.x, run(true, controller, **options).x)
    assert open_run(ours.folder).settings.variant == "other"


def test_the_figures_of_a_scalar_plant_follow_from_a_formula():
    """With an exact sensor the law is u = -L x, and x has the variance 1 / (1 - (a - b L)²)."""
    problem = build_problem(2, 1, W=1, V=1e-10, Qxx=1, Quu=1, uncertainty={"input_gain": 0.5})
    L = (1 + 5**0.5) / 2
    weak, strong = on_variants(problem, synthesize(problem, law="exact"))
    assert (weak.name, weak.stable, weak.cost_per_step) == ("gain 0.5", False, None)
    assert weak.spectral_radius == pytest.approx(2 - 0.5 * L)
    assert strong.cost_per_step == pytest.approx((1 + L**2) / (1 - (2 - 1.5 * L) ** 2))


def test_a_finite_horizon_has_its_own_cost_and_the_stationary_stability():
    problem = build_problem(0.9, 1, W=1, V=1, Qxx=1, Quu=1, variants=[{}, {"B": -3}])
    controller = synthesize(problem, horizon=5, law="exact")
    same, reversed_ = on_variants(problem, controller)
    assert same.stable and same.cost_per_step == pytest.approx(controller.cost_per_step)
    assert (reversed_.name, reversed_.stable) == ("variant 2", False)


def test_uncertainty_adds_to_each_entry_of_the_dead_time(tmp_path):
    file = tmp_path / "column.toml"
    added = "\n[uncertainty]\ninput_gain = 0.2\ninput_delay = 60\n"
    file.write_text((FRAGILE / "wood-berry.toml").read_text() + added)
    problem = load_problem(file)
    weak, _, late = problem.variants
    np.testing.assert_allclose(weak.model.B, 0.8 * problem.B)
    np.testing.assert_array_equal(late.dead_time.input_delay, problem.dead_time.input_delay + 1)
    assert problem.fingerprint() == load_problem(FRAGILE / "wood-berry.toml").fingerprint()
    found = as_json("synth", file, "--law", "exact")["variants"]
    assert [(each["name"], each["stable"]) for each in found] == [
        ("gain 0.8", True),
        ("gain 1.2", True),
        ("dead time +60", False),
    ]
    assert found[2]["spectral_radius"] == pytest.approx(1.046, abs=1e-3)
    assert "dead time +60  unstable" in command("synth", file, "--law", "exact").stdout


def test_a_variant_may_be_an_object_of_python_control():
    system = control.tf(*SECOND_ORDER.values())
    problem = tank(variants=[system, {"name": "named", "system": system}])
    expected = tank(true_plant=system).true_plant
    for variant in problem.variants:
        np.testing.assert_array_equal(variant.model.A, expected.A)


def test_a_sweep_takes_a_variant():
    options = {"steps": 10, "runs": 2, "workers": 1, "law": "exact"}
    ours = sweep(pair(variants=[{"name": "weak", "B": 0.5}]), variant="weak", **options)
    np.testing.assert_array_equal(ours.costs, sweep(pair(true_plant={"B": 0.5}), **options).costs)


@pytest.mark.parametrize(
    ("build", "given", "message"),
    [
        (pair, {"variants": [{"name": "big", "A": np.eye(3)}]}, r"variant\['big'\].A: .*2×2.*3×3"),
        (pair, {"variants": [{"name": "a", "Quu": 1}]}, r"variant\['a'\]: unknown key 'Quu'"),
        (pair, {"variants": [{"name": "a", "A": 1e4}]}, r"variant\['a'\]: sample_time"),
        (pair, {"variants": [{"name": "a"}, {"name": "a"}]}, "names that differ"),
        (pair, {"variants": [{"name": 3}]}, r"variants\[1\].name"),
        (pair, {"variants": [3]}, r"variant\['variant 1'\]: expected a table"),
        (tank, {"variants": [{"name": "a", "transfer": [[LAG, LAG]]}]}, r"\['a'\].transfer: .*1×2"),
        (tank, {"variants": [{"name": "a", "B": 1}]}, r"\['a'\]: expected a transfer function"),
        (pair, {"uncertainty": {"input_gain": 20}}, "input_gain: .*0.2 for 20%"),
        (pair, {"uncertainty": {"input_delay": -1}}, "uncertainty.input_delay: .*from 0 up"),
    ],
)
def test_a_bad_variant_is_named(build, given, message):
    with pytest.raises(InputError, match=message):
        build(**given)


def test_a_run_names_the_variants_that_there_are():
    answer = command("run", FRAGILE / "doyle.toml", "--variant", "gain 0.8", status=2)
    assert "no variant 'gain 0.8'. Did you mean 'gain 0.85'?" in answer.stderr
