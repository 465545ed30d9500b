"""The search for the local law ends at one cost, whatever the units and the rounding."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from hoplqg import load_problem, synthesize
from hoplqg.laws.local.imitation import imitation
from hoplqg.loop.dense import Lyapunov
from hoplqg.loop.evaluator import Objective
from hoplqg.loop.windows import Windows

from ..support import ROOT, paper, ring
from ..synthesis.problems import rescaled


def fragile(name):
    return load_problem(ROOT / "tests" / "fragile" / f"{name}.toml")


@pytest.mark.parametrize(("name", "optimum"), [("units-1", 1_572_128), ("units-4", 7619.7)])
def test_a_hard_plant_comes_near_its_optimum_in_other_units(name, optimum):
    controller = synthesize(rescaled(fragile(name), 0), law="local", punctual=True, check=False)
    assert controller.cost_per_step == approx(optimum, rel=0.005)
    assert "converged" not in " ".join(controller.warnings)


def test_an_imitation_of_the_centralized_law_stabilizes_the_papers_plant_untuned():
    problem = replace(paper(), network=paper().network.for_pattern("one-step-sharing"))
    windows = Windows.of(problem.inputs, problem.outputs, problem.network.heard, 0, 8)
    cost, _ = Lyapunov(problem).judge(windows, imitation(problem, windows))
    assert cost < 1.5 * synthesize(problem).cost_per_step


def test_the_hessian_is_the_second_derivative_where_the_weights_close_no_loop():
    # The inputs move only what no sensor sees, so the cost is quadratic in the weights on y.
    A, B = [[0.5, 0, 0], [0, 0.3, 0], [1, 0.5, 0.2]], [[0, 0], [0, 0], [1, -0.5]]
    problem = replace(ring(), A=np.array(A), B=np.pad(B, ((0, 0), (0, 1))), C=np.diag([1.0, 1, 0]))
    windows = Windows.of(problem.inputs, problem.outputs, problem.network.heard, 0, 2)
    on_y = windows.columns[windows.weight_entries] < 3
    h = on_y * np.random.default_rng(0).normal(size=len(on_y))
    below, at, above = (
        Lyapunov(problem).close(windows, n * h, Objective.plain(windows, 0.9)) for n in (-1, 0, 1)
    )
    assert h @ at.hessian() @ h == approx((above.cost + below.cost) / 2 - at.cost, rel=0.005)


def test_a_search_that_is_cut_off_while_the_cost_falls_says_so(monkeypatch):
    monkeypatch.setattr("hoplqg.laws.local.tuning._ROUNDS", 1)
    monkeypatch.setattr(
        "hoplqg.laws.local.tuning.Tuner._stabilize",
        lambda _, windows, weights, loop: (weights, Objective.plain(windows), loop),
    )
    monkeypatch.setattr("hoplqg.laws.local.growth._NEAR", np.inf)
    controller = synthesize(ring(), radius=0, memory=1, punctual=True)
    assert "has not converged" in controller.warnings[0]


def test_a_note_names_a_horizon_that_is_too_short_for_constant_weights():
    short = synthesize(fragile("short-horizon"), radius=1, memory=6, punctual=True, check=False)
    assert "The horizon is the cause" in short.notes[0]
    assert not synthesize(ring(horizon=7), radius=1, memory=1, punctual=True).notes
