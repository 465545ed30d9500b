"""The one loop: where it turns from dense to sparse, who is late, and its break at the inputs."""

from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hoplqg import InputError, load_gains, synthesize
from hoplqg.coordinator import closed_loop, run
from hoplqg.coordinator.analysis import analyse
from hoplqg.faults import Delay
from hoplqg.launch import load_example
from hoplqg.laws.setpoints.tables import Layers
from hoplqg.loop import feedback
from hoplqg.loop.feedback import Feedback, evaluators, true_plant
from hoplqg.problem import Design, storage
from hoplqg.problem.network import NEVER

from ..support import local_law, paper, ring
from .test_probing import banded, chain


def loop_of(problem, controller, late=0):
    law = Layers(problem, controller, controller.network).linear(late)
    return Feedback(true_plant(problem), law)


@cache
def small_chain():
    problem = chain(8)
    return problem, synthesize(problem, radius=1, punctual=True, memory=1)


def test_the_loop_of_a_sparse_chain_has_its_cost():
    """Its players are apart and alike, so each costs what a chain of one does."""
    one, many = chain(1, A=[[0.63]]), chain(1201, A=banded(1201, 0.63, 0))
    alone = synthesize(one, radius=0, memory=1)
    network = replace(many.network, radius=0)
    tiled = {key: np.tile(getattr(alone, key), 1201) for key in ("weights", "scales", "precisions")}
    sizes = {"inputs": many.inputs, "outputs": many.outputs, "fingerprint": many.fingerprint()}
    loop = closed_loop(many, replace(alone, network=network, **sizes, **tiled))
    assert loop.stable and 0 < loop.cost_error < 1e-5
    assert loop.cost_per_step == approx(1201 * alone.cost_per_step, rel=loop.cost_error)
    assert loop.spectral_radius == approx(closed_loop(one, alone).spectral_radius, abs=0.01)


@pytest.mark.parametrize("late", [0, 1, NEVER])
def test_the_figures_agree_on_both_sides_of_the_largest_dense_loop(late, monkeypatch):
    loop = loop_of(*small_chain(), late)
    states = max(8, loop.law.size)
    monkeypatch.setattr(feedback, "MAX_DENSE_LOOP", states)
    exact = loop.stationary()
    monkeypatch.setattr(feedback, "MAX_DENSE_LOOP", states - 1)
    estimated = loop.stationary()
    assert exact.cost_error == 0 < estimated.cost_error < 1e-5
    assert estimated.cost_per_step == approx(exact.cost_per_step, rel=estimated.cost_error)
    assert estimated.spectral_radius == approx(exact.spectral_radius, abs=0.02)
    assert loop.cost_over(5) is None


def test_past_that_size_instability_is_found_and_matrices_are_refused(monkeypatch):
    problem, controller = small_chain()
    wrong = replace(problem, true_plant=replace(problem.plant, A=2 * problem.A))
    exact = closed_loop(wrong, controller)
    monkeypatch.setattr(feedback, "MAX_DENSE_LOOP", 2)
    loop = closed_loop(wrong, controller)
    assert (loop.stable, loop.cost_per_step) == (False, None)
    assert loop.spectral_radius == approx(exact.spectral_radius, rel=0.01)
    for too_large in loop.loop_system, loop.controller_system, lambda: closed_loop(ring()):
        with pytest.raises(InputError, match="stops at 2"):
            too_large()


@pytest.mark.parametrize(
    ("players", "states", "exact"),
    [
        (25, 125, [True]),
        (25, 126, [False, True]),
        (24, 129, [True]),
        (25, 825, [False, True]),
        (25, 826, [False]),
    ],
)
def test_every_size_has_a_form_to_tune_in(players, states, exact):
    shares = [1] * (players - 1) + [states - players + 1]
    matrices = {"A": np.eye(states) / 2, "B": np.eye(states, players), "C": np.eye(players, states)}
    problem = chain(players, **matrices, states=shares, inputs=[1] * players, outputs=[1] * players)
    assert [form.exact for form in evaluators(problem)] == exact


def test_with_dead_links_the_local_law_costs_what_that_of_radius_0_does():
    controller = local_law(paper())
    cost = loop_of(paper(), controller, NEVER).stationary().cost_per_step
    assert cost == approx(controller.ladder[0].cost_per_step)


@pytest.mark.parametrize("law", ["exact", "local"])
def test_the_loop_at_the_inputs_closes_as_a_gain_on_the_plant_does(law):
    problem = load_example("held-tank")
    size = {"radius": 1, "memory": 1} if law == "local" else {}
    loop = loop_of(problem, synthesize(problem, law=law, **size))
    A, B, C, _ = loop.dense().at_inputs()
    for gain in 1, 1.3:
        stronger = replace(loop, plant=replace(loop.plant, B=gain * loop.plant.B))
        assert A + gain * B @ C == approx(stronger.dense().F)


def test_the_gain_at_the_inputs_that_the_papers_plant_can_stand():
    A, B, C, _ = loop_of(paper(), synthesize(paper(), horizon="inf")).dense().at_inputs()
    radii = [abs(np.linalg.eigvals(A + g * B @ C)).max() for g in (0.854, 0.856, 1.301, 1.303)]
    assert [radius < 1 for radius in radii] == [False, True, True, False]


@pytest.mark.parametrize("law", [{"law": "exact"}, {"radius": 1, "memory": 2}])
@pytest.mark.parametrize("late", [0, 1])
def test_a_response_is_a_run_without_noise(law, late):
    problem = ring(3, horizon=12)
    problem, controller = replace(problem, x0=np.ones(len(problem.A))), synthesize(problem, **law)
    result = run(problem, controller, faults=[Delay(steps=late)], noise=False, backend="memory")
    response = loop_of(problem, controller, late).response(problem.x0[:, None])
    assert np.array([u[:, 0] for u, _ in islice(response, 12)]) == approx(result.u)


def test_saved_gains_keep_their_margin():
    problem = load_example("three-player").with_horizon(30)
    controller = synthesize(problem, margin=1)
    controller.save("new")
    as_released = {key: value for key, value in controller.stored().items() if key != "design"}
    storage.save(Path("old"), "gain", as_released)
    assert load_gains("new").design == load_gains("old").design == Design(margin=1)

    gains = load_gains("old")
    result = run(problem, gains, faults=[Delay(steps=1)], seed=1, backend="memory")
    loop = analyse(result.plan)
    assert loop["stable"] and loop["cost_per_step"] == approx(gains.cost_per_step)
    with pytest.raises(InputError, match="for the margin 1, not 2"):
        run(problem, gains, margin=2)
