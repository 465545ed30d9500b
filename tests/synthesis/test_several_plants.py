"""One law for the model and its variants, judged on plants that are built apart from those."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from hoplqg import (
    HoplqgWarning,
    SynthesisError,
    build_problem,
    load_problem,
    on_variants,
    synthesize,
)
from hoplqg.coordinator import closed_loop
from hoplqg.modelling.variants import blend, the_model
from hoplqg.several_plants import with_instability_warning

from ..support import ROOT

FRAGILE = ROOT / "tests/fragile"


def scalar(A=2, **options):
    return build_problem(A, 1, W=1, V=1e-8, Qxx=1, Quu=1, **options)


def oscillator(stiffness=1, **options):
    A = [[0, 1], [-stiffness, -0.05]]
    noises = {"Wuu": 1, "V": 0.01, "continuous": True, "sample_time": 0.5}
    return build_problem(A, [[0], [1]], [[1, 0]], **noises, Qyy=1, Quu=1, states=[2], **options)


def test_the_mean_cost_is_that_of_the_best_gain_by_a_formula():
    """With an exact sensor and no memory, the law is u = -k y but for the use of the last input."""
    gains = np.array([1, 0.8, 1.2])

    def mean_cost(k):
        return np.mean((1 + k**2) / (1 - (2 - gains * k) ** 2))

    problem = scalar(uncertainty={"input_gain": 0.2})
    controller = synthesize(problem, law="local", memory=1)
    costs = [controller.cost_per_step, *(v.cost_per_step for v in on_variants(problem, controller))]
    best = minimize_scalar(mean_cost, bounds=(1.3, 2.4))
    assert np.mean(costs) == approx(best.fun, rel=0.02)
    assert np.mean(costs) <= best.fun * 1.001
    assert controller.cost_per_step == approx(closed_loop(scalar(), controller).cost_per_step)
    assert controller.ladder[-1].cost_per_step == approx(controller.cost_per_step)
    assert controller.lower_bound_per_step == approx(synthesize(scalar()).cost_per_step)


def test_doyles_plant_is_served_between_its_variants_and_a_little_past_them():
    problem = load_problem(FRAGILE / "doyle.toml")
    with pytest.warns(HoplqgWarning, match="unstable on the variant 'gain 0.85'.*best"):
        assert "'gain 1.15'" in synthesize(problem).warnings[0]
    controller = synthesize(problem, memory=4, check=False)
    costs = [controller.cost_per_step, *(v.cost_per_step for v in on_variants(problem, controller))]
    assert np.mean(costs) < 1.1 * np.mean([11814, 14942, 13293])
    K = closed_loop(problem, controller).controller_system()
    for gain in np.linspace(0.835, 1.165, 34):
        A, B, C = problem.A, gain * problem.B, problem.C
        loop = np.block([[A + B @ K.D @ C, B @ K.C], [K.B @ C, K.A]])
        assert abs(np.linalg.eigvals(loop)).max() < 1


def test_a_plant_between_that_fails_is_added():
    """A dead time of a whole period looks like none, but half of it reverses the feedback."""
    problem = oscillator(9.87, uncertainty={"input_delay": 2})
    exact = synthesize(problem, law="exact")
    assert on_variants(problem, exact)[0].stable
    assert "% of the way from the model to 'dead time +2'" in exact.warnings[0]
    controller = synthesize(problem, memory=2, check=False)
    for delay in np.linspace(0, 2, 9):
        assert closed_loop(oscillator(9.87, true_plant={"input_delay": delay}), controller).stable


def test_a_plant_between_has_the_mean_stiffness_and_dead_time():
    problem = oscillator(variants=[{"A": [[0, 1], [-9, -0.05]], "input_delay": 1.4}])
    between = blend(problem, "", [(0.5, the_model(problem)), (0.5, problem.variants[0])])
    expected = oscillator(5, input_delay=0.7).dead_time.model
    for name in "ABC":
        np.testing.assert_allclose(getattr(between.dead_time.model, name), getattr(expected, name))


def test_best_keeps_an_optimal_law_that_is_stable_on_all():
    controller = synthesize(scalar(0.9, uncertainty={"input_gain": 0.1}), law="best")
    assert controller.optimal and controller.law == "exact" and not controller.warnings


def test_best_passes_over_an_optimal_law_that_is_unstable_on_one():
    controller = synthesize(scalar(uncertainty={"input_gain": 0.4}), law="best", check=False)
    assert (controller.law, controller.warnings) == ("local", ())
    assert "The exact law is unstable on the variant 'gain 0.6'" in controller.notes[0]


@pytest.mark.parametrize("place", [0, 2])
def test_a_refusal_names_the_variant_at_fault(place):
    variants = [{"name": "weak", "B": 0.6}, {"name": "strong", "B": 1.1}]
    variants.insert(place, {"name": "dead", "B": 0})
    with pytest.raises(SynthesisError, match="the variant 'dead' together with the model\\. "):
        synthesize(scalar(variants=variants), law="best", memory=1)


def test_gains_from_before_the_variants_are_not_said_to_have_been_searched_for_them():
    model = {"A": 2, "B": 1, "W": 1, "V": 0.01, "Qxx": 1, "Quu": 1}
    gains = synthesize(build_problem(**model), law="local", check=False)
    doubted = build_problem(**model, uncertainty={"input_gain": 0.4})
    [warning] = with_instability_warning(doubted, gains).warnings
    assert "unstable on the variant 'gain 0.6'" in warning and "design them again" in warning


@pytest.mark.parametrize("angle", [0.2, 0.3, 0.7, 1.1])
def test_rounding_does_not_make_an_undamped_variant_stable(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    blind = {"name": "blind", "A": turn, "C": [[0, 0]]}
    shares = {"states": [2], "inputs": [1], "outputs": [1]}
    problem = build_problem(
        0.9 * turn, [[1], [0]], [[1, 0]], W=1, V=1, Qxx=1, Quu=1, variants=[blind], **shares
    )
    controller = synthesize(problem, law="exact", check=False)
    assert on_variants(problem, controller)[0].stable is False
    assert "unstable on the variant 'blind'" in controller.warnings[0]
