"""Late records cost little more than none. The players' own runs judge that, and not the trial."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from hoplqg import build_problem, load_gains, synthesize
from hoplqg.coordinator import closed_loop, run
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.sweeps.outcomes import outcomes
from hoplqg.faults import Delay, Jitter, Loss, Outage
from hoplqg.laws.local import retuning
from hoplqg.laws.local.lateness import Condition
from hoplqg.laws.local.trial import Trial
from hoplqg.loop.dense import Lyapunov
from hoplqg.loop.evaluator import Objective
from hoplqg.loop.feedback import Feedback

from ..support import as_json, local_law, paper, ring

RANDOM = [Jitter(steps=1), Jitter(steps=3), Loss(probability=0.3)]


@cache
def safe_law():
    return synthesize(paper(), law="local")


@pytest.fixture(autouse=True)
def shorter_trials(monkeypatch):
    monkeypatch.setattr("hoplqg.laws.local.trial._RUNS", 200)


def measured(problem, controller, fault, runs=40, steps=40):
    return outcomes(Plan.make(problem, controller, faults=[fault], steps=steps), 1, runs)[
        "cost"
    ].mean()


def late_warnings(controller):
    return [warning for warning in controller.warnings if "late" in warning.lower()]


def assert_promise_is_kept(problem, controller):
    dead, *late = (
        closed_loop(problem, controller, faults=[Delay(steps=steps)]).cost_per_step
        for steps in (8, 1, 2, 3, 4)
    )
    assert max(late) <= 1.5 * dead
    dead = measured(problem, controller, Outage())
    assert max(measured(problem, controller, fault) for fault in RANDOM) <= 1.5 * dead


def unstable_ring(seed, **options):
    """Three unstable players, each of whom pushes the next, and can talk only to that one."""
    random = np.random.default_rng(seed)
    A = np.diag(random.uniform(1.6, 2.2, 3)) + np.roll(np.diag(random.uniform(0.7, 1.2, 3)), 1, 0)
    V, Quu = random.uniform(0.3, 1, 2)
    return build_problem(A, 1, W=1, V=V, Qxx=1, Quu=Quu, horizon="inf", **options)


def test_the_papers_plant_is_tuned_again():
    punctual, safe = local_law(paper()), safe_law()
    assert measured(paper(), punctual, Jitter(steps=3)) > 1e6
    assert_promise_is_kept(paper(), safe)
    assert measured(paper(), safe, Loss(probability=0.1)) < 350
    assert punctual.cost_per_step < safe.cost_per_step <= 1.02 * punctual.cost_per_step
    assert safe.cost_per_step == approx(closed_loop(paper(), safe).cost_per_step)
    assert "bears late records" in safe.notes[0] and not late_warnings(safe)


def test_the_papers_plant_is_stable_with_one_link_out_of_use():
    assert closed_loop(paper(), safe_law(), faults=[Delay(link=(1, 2), steps=30)]).stable


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (3, {"input_delay": [1, 0, 0]})])
def test_random_plants_keep_the_promise(seed, options):
    problem = unstable_ring(seed, **options).with_design(radius=2, memory=3)
    punctual, safe = synthesize(problem, punctual=True), synthesize(problem)
    assert not np.array_equal(safe.weights, punctual.weights)
    assert safe.cost_per_step <= 1.02 * punctual.cost_per_step and not late_warnings(safe)
    assert_promise_is_kept(problem, safe)


def test_the_promise_holds_for_a_step_in_a_set_point_with_limits_and_dead_time():
    random = np.random.default_rng(5)
    A = np.diag(random.uniform(0.8, 1.5, 3)) + np.roll(np.diag(random.uniform(0.3, 0.8, 3)), 1, 0)
    problem = build_problem(
        A, 1, W=0.1, V=0.1, Qxx=1, Quu=random.uniform(0.1, 1), horizon="inf", input_delay=1,
        tracking={"outputs": [1, 2, 3]}, setpoints=[{"output": 1, "value": 30, "start": 10}],
        limits={"u_min": -80, "u_max": 80},
    ).with_design(radius=1, memory=3)  # fmt: skip
    punctual, safe = synthesize(problem, punctual=True), synthesize(problem)
    most, late = 1.5 * measured(problem, safe, Outage(), 2), [Delay(steps=n) for n in (1, 2, 3)]
    assert measured(problem, punctual, late[-1], 2) > most
    assert max(measured(problem, safe, fault, 4) for fault in (*late, *RANDOM)) <= most


def test_the_c_and_a_gain_file_keep_the_patience_that_was_tuned_for():
    safe_law().save("gains.npz")
    loaded = load_gains("gains.npz")
    assert loaded.share(paper(), 1).watched.shape[1] == safe_law().patience != 4
    options = {"faults": [Jitter(steps=3)], "steps": 60, "seed": 1, "backend": "memory"}
    own, compiled = (
        run(paper(), safe_law(), **options),
        run(paper(), loaded, compiled=True, **options),
    )
    assert compiled.u == approx(own.u, rel=1e-6, abs=1e-6)


def test_a_law_that_passes_stays_as_it_is():
    tried, punctual = (synthesize(ring(), law="local", punctual=each) for each in (False, True))
    assert np.array_equal(tried.weights, punctual.weights)
    assert np.array_equal(tried.precisions, punctual.precisions)
    assert not tried.notes and not tried.warnings


@pytest.mark.parametrize("margin", [0, 1])
def test_the_trial_costs_what_the_players_do_with_relays_and_detours(margin):
    problem = replace(paper(), network=ring(links=[(1, 2), (2, 3), (3, 1), (1, 3, 3)]).network)
    problem = replace(problem, A=0.5 * problem.A)
    controller = synthesize(problem, radius=2, memory=2, margin=margin, punctual=True)
    trial = Trial(problem, controller, exact=True)
    for steps in (1, 2, 3):
        expected = closed_loop(problem, controller, faults=[Delay(steps=steps)]).cost_per_step
        assert Feedback(
            problem, trial.law(Condition(delay=steps))
        ).stationary().cost_per_step == approx(expected)


def test_the_trial_draws_jitter_and_loss_as_a_run_does():
    trial = Trial(paper(), safe_law(), exact=True)
    conditions = [Condition(jitter=1), Condition(jitter=3), Condition(loss=0.3)]
    found = trial.costs(conditions, runs=200, steps=60, drawn=60).mean(axis=1)
    expected = [measured(paper(), safe_law(), fault, 200, 60) for fault in RANDOM]
    assert found == approx(expected, rel=0.06)


def test_a_trial_by_simulation_alone_finds_a_delay_that_destabilizes():
    verdict = Trial(paper(), local_law(paper()), exact=False).verdict()
    assert verdict.ratio > 1e6
    assert Trial(paper(), safe_law(), exact=False).verdict().passed


def test_the_gradient_for_late_records_matches_finite_differences():
    controller, evaluator = safe_law(), Lyapunov(paper())
    search = retuning.Retuning(paper(), evaluator, controller)
    weights, objective = controller.weights, Objective.plain(paper())
    for term in search._terms.values():
        term.review(weights)
    h = 1e-7 * np.random.default_rng(0).normal(size=len(weights))
    below, at, above = (search._close(weights + n * h, objective, 1) for n in (-1, 0, 1))
    assert at.gradient() @ h == approx((above.cost - below.cost) / 2, rel=1e-4)


def test_where_players_cannot_do_without_each_other_synth_and_export_warn(tmp_path):
    # Only player 1 sees the unstable state, and only player 2 can move it.
    (tmp_path / "p.toml").write_text(
        'horizon = "inf"\nplant = {A = "[1.5 0; 0 0.5]", B = "[0 1; 0 0]", C = "[1 0; 0 0]"}\n'
        "noise = {W = 1, V = 1}\ncost = {Qxx = 1, Quu = 1}\nnetwork.links = [[1, 2]]\n"
    )
    for words in (["synth"], ["export", "--out", "c"]):
        warnings = as_json(*words, tmp_path / "p.toml", "--radius", 1, "--memory", 2)["warnings"]
        assert any("nothing to fall back on" in each and "--margin" in each for each in warnings)


def test_where_no_remedy_is_found_the_punctual_law_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr("hoplqg.laws.local.safeguard.Safeguard._remedy", lambda _: None)
    controller = synthesize(paper(), radius=1, memory=2)
    assert "Late records can be worse than none" in controller.warnings[0]


def test_a_safe_law_that_costs_more_than_the_allowance_says_so(monkeypatch):
    monkeypatch.setattr("hoplqg.laws.local.safeguard.ALLOWANCE", 1.0001)
    monkeypatch.setattr("hoplqg.laws.local.safeguard._IMPATIENT", ())
    monkeypatch.setattr("hoplqg.laws.local.safeguard._PATIENT", ())
    monkeypatch.setattr(retuning, "_CAUTIONS", 1)
    controller = synthesize(paper(), radius=2, memory=3)
    assert "--punctual" in controller.warnings[0]
    assert closed_loop(paper(), controller, faults=[Delay(steps=1)]).stable
