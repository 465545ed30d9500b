"""The figures that docs/first-steps/examples.md quotes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_discrete_lyapunov

from benchmarks.baselines import BASELINES, costs
from hoplqg import UserCode, load_problem, on_variants, synthesize
from hoplqg.coordinator import sweep
from hoplqg.coordinator.backends.batch import Batch
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.results.run import simulated
from hoplqg.faults import Delay
from hoplqg.launch import load_example, write_example
from hoplqg.launch.examples.cacc import Standard

from ..support import ROOT, quick_law

PAGE = (ROOT / "docs/first-steps/examples.md").read_text("utf-8")


def simulate(problem, controller=None, policy=None, **options):
    acting = [player for player, inputs in enumerate(problem.inputs, 1) if inputs]
    policies = dict.fromkeys(acting, UserCode.of(policy)) if policy else {}
    return simulated(Plan.make(replace(problem, policies=policies), controller, **options), "")


def gains_of(baseline):
    return np.array(baseline.policy.gains, float)[..., None]


@pytest.mark.parametrize("name", BASELINES)
def test_no_baseline_gains_by_a_change_of_one_gain(name):
    baseline = BASELINES[name]()
    gains = gains_of(baseline)
    changes = 0.2 * np.eye(gains.size).reshape(*gains.shape[:-1], -1)
    tuned, *others = costs(baseline, gains * (1 + np.r_["-1", 0 * gains, changes, -changes]))
    assert tuned * (1 - 1e-4) < min(others) < max(others)


def test_the_search_sees_the_cost_that_a_run_does():
    baseline = BASELINES["feedforward"]()._replace(steps=150)
    result = simulate(baseline.problem, policy=baseline.policy, steps=150, seed=3)
    assert costs(baseline, gains_of(baseline), range(3, 4)) == approx(result.cost_per_step)


def test_the_tanks_hold_their_levels():
    result = simulate(load_example("held-tank"), steps=800, noise=False)
    assert result.y[[499, 799]] == approx(np.array([[15, 12.7]] * 2), abs=1e-3)


def test_the_canal_without_integral_action_has_the_known_optimum():
    controller = synthesize(replace(load_example("canal"), tracking=None, setpoints=()))
    assert controller.optimal and controller.cost_per_step == approx(0.0100805415, rel=1e-8)


def test_the_canal_holds_its_levels_and_costs_less_than_local_loops():
    canal = load_example("canal")
    levels = simulate(canal, steps=700, noise=False).x
    assert 1.5 - levels[:400, [3, 1]].min(axis=0) == approx([0.18, 0.10], abs=0.005)
    assert np.argmax(levels[400:, 2] > 1.785) == 21
    assert levels[-1] == approx([1.5, 1.5, 1.8, 1.5, 1.5], abs=1e-4)
    rivals = [BASELINES[name]() for name in ("canal", "feedforward")]
    found = [costs(rival, gains_of(rival), range(20))[0] for rival in rivals]
    [ours] = sweep(canal, runs=20, workers=1).costs
    assert [ours.mean(), *found] == approx([0.0251, 0.0323, 0.0252], abs=5e-5)


def test_the_column_s_law_holds_every_variant_where_loops_for_the_model_do_not():
    column = load_example("wood-berry")
    controller = synthesize(column, check=False)
    assert [each.stable for each in on_variants(column, controller)] == [True] * 3
    y = simulate(column, controller, steps=500, noise=False).y
    assert abs(y[200:350, 1] - 0.5).max() == approx(0.08, abs=0.01)
    assert y[-1] == approx([97, 0.5], abs=1e-3)
    rivals = [BASELINES[name]() for name in ("column", "decoupled")]
    for variant, expected in [(None, [0.046, 0.067, 0.036]), ("gain 0.8", [0.050, 0.083, 0.136])]:
        problem = column.with_variant(variant)
        ours = Batch(Plan.make(problem, controller, steps=500), 0, 20).costs().mean()
        found = [costs(r._replace(problem=problem), gains_of(r), range(20))[0] for r in rivals]
        assert [ours, *found] == approx(expected, abs=1e-3)
    result = simulate(column, controller, rivals[1].policy, steps=500, seed=3)
    assert costs(rivals[1], gains_of(rivals[1]), range(3, 4)) == approx(result.cost_per_step)


def test_a_leader_that_announces_its_plan_keeps_the_gap_behind_it():
    file, _ = write_example("convoy", ".")
    plan = re.search(r"\[\[disturbance]][^`]*", PAGE)[0]
    file.write_text(file.read_text("utf-8") + plan, "utf-8")
    convoy = load_problem(file)
    result = simulate(convoy, quick_law(convoy, radius=1, memory=4), steps=100, noise=False)
    assert abs(result.x[:, 2]).max() == approx(0.14, abs=0.01)


def test_our_convoy_is_string_stable_and_the_standard_one_not_on_a_slow_radio():
    file, _ = write_example("convoy", ".")
    tap = re.search(r"\[\[load]]\nplayer[^`]*", PAGE)[0]
    file.write_text(file.read_text("utf-8") + tap, "utf-8")
    convoy = load_problem(file)
    controller = synthesize(convoy, check=False)
    assert controller.cost_per_step < 1.002 * controller.lower_bound_per_step
    string = simulate(convoy, controller, steps=2000, noise=False).string_gains
    assert string.peak == approx(0.997, abs=5e-4) and not string.amplifies
    options = {"steps": 5000, "seed": 1, "faults": [Delay(steps=2)]}
    result = simulate(load_example("convoy"), controller, Standard, **options)
    assert [result.cost_per_step, result.string_gains.peak] == approx([0.170, 1.131], abs=6e-4)
    assert result.string_gains.amplifies


def test_the_grid_swings_without_its_stabilizers():
    grid = load_example("ieee39")
    modes = np.angle(np.linalg.eigvals(grid.A)) / (2 * np.pi * grid.sample_time)
    assert np.sort(modes)[[-9, -1]] == approx([0.6, 1.5], abs=0.05)
    assert np.vdot(grid.Qxx, solve_discrete_lyapunov(grid.A, grid.W)) == approx(22.1, abs=0.05)
