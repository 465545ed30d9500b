"""The local law at work: on real processes, over long runs, and under faults."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from hoplqg import synthesize
from hoplqg.coordinator import audit, closed_loop, replay, run
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.sweeps.outcomes import outcomes
from hoplqg.faults import Crash, Delay, Loss, Outage, SensorDropout, SensorOffset
from hoplqg.launch import load_example
from hoplqg.problem.network import PATTERNS

from ..support import case, local_law, paper, quick_law, ring


@cache
def platoon():
    return load_example("platoon")


def costs(problem, controller, *faults, runs, steps):
    return outcomes(Plan.make(problem, controller, faults=faults, steps=steps), 1, runs)["cost"]


def test_no_player_reacts_before_its_delay_allows_and_no_record_leaves_the_radius():
    # Inputs that move nothing leave the links as the only way for news to travel.
    problem = replace(ring(4, links=[(1, 2, 2), (2, 3), (3, 4), (4, 1)]), W=np.eye(4) + 1)
    controller = quick_law(problem, radius=2, memory=2)
    problem = replace(problem, true_plant=replace(problem.plant, B=0 * problem.B))
    nudge = SensorOffset(player=1, value=0.25, start=3, stop=4)
    before, after = (run(problem, controller, faults=f, steps=12, seed=5) for f in ([], [nudge]))
    first = (before.u != after.u).argmax(axis=0) - 3
    assert first[:3].tolist() == [0, 2, 3]
    # Player 4 is beyond the radius, and learns only from the input of player 2, or of player 3.
    assert first[3] == 4
    log = (after.folder / "player-4-1.log").read_bytes()
    assert not any(y.tobytes() in log for y in after.y[:, 0])
    assert all(y.tobytes() in log for y in after.y[:9, 1])
    assert audit(after).clean


def test_long_runs_measure_the_exact_cost():
    problem = case("slow-link")
    controller = synthesize(problem, radius=2, punctual=True, memory=3, horizon=300)
    measured = costs(problem, controller, runs=1000, steps=300)
    error = measured.std() / len(measured) ** 0.5
    assert error < 0.005 * controller.cost_per_step
    assert measured.mean() == approx(controller.cost_per_step, abs=3 * error)


def test_faults_give_one_result_on_processes_in_a_batch_and_in_a_replay():
    problem = ring(3)
    controller = quick_law(problem, radius=2, memory=2)
    faults = [
        Loss(probability=0.4),
        SensorDropout(probability=0.2),
        Crash(player=2, start=9, stop=14),
    ]
    result = run(problem, controller, faults=faults, steps=40, seed=2)
    assert audit(result).clean
    assert np.array_equal(replay(result).u, result.u)
    assert costs(problem, controller, *faults, runs=3, steps=40)[1] == approx(result.cost_per_step)


@pytest.mark.parametrize("pattern", PATTERNS[1:])
def test_gains_for_a_baseline_fit_their_problem_and_come_close_to_its_optimum(pattern):
    controller = synthesize(ring(), law="local", punctual=True, pattern=pattern)
    assert audit(run(ring(), controller, steps=10, seed=1, backend="memory")).clean
    optimum = synthesize(ring(), pattern=pattern).cost_per_step
    assert optimum <= closed_loop(ring(), controller).cost_per_step < 1.003 * optimum


def test_a_gap_is_filled_by_the_conditional_mean():
    share, rng = local_law(paper()).share(paper(), 1), np.random.default_rng(0)
    Sigma = np.linalg.inv(share.precision) * np.outer(share.scale, share.scale)
    windows = rng.multivariate_normal(0 * share.scale, Sigma, 4).T
    gaps = rng.uniform(size=windows.shape) < [0, 0.05, 0.15, 0.3]
    gaps[share.watched[:, 1]] = False
    found = share.input(np.where(gaps, rng.choice([np.nan, np.inf], gaps.shape), windows))
    for u, window, gap in zip(found.T, windows.T, gaps.T, strict=True):
        means = Sigma[:, ~gap] @ np.linalg.solve(Sigma[~gap][:, ~gap], window[~gap])
        assert u == approx(share.weights @ means, rel=1e-7)


def test_the_papers_plant_bears_a_tenth_of_its_frames_lost():
    measured = costs(paper(), local_law(paper()), Loss(probability=0.1), runs=50, steps=300)
    assert 285 < measured.mean() < 350


def test_with_all_links_dead_the_players_run_the_law_of_radius_0():
    controller = local_law(platoon())
    alone = quick_law(platoon(), radius=0, memory=controller.ladder[0].memory)
    dead, expected = (
        run(platoon(), law, faults=[Outage()], steps=300, seed=1, backend="memory")
        for law in (controller, alone)
    )
    assert alone.cost_per_step < 1.8
    assert dead.u[-1] == approx(expected.u[-1], abs=1e-3)


@pytest.mark.parametrize("link", [(1, 2), (3, 2), (3, 4), (5, 4)])
def test_the_platoon_is_stable_with_one_link_out_of_use(link):
    loop = closed_loop(platoon(), local_law(platoon()), faults=[Delay(link=link, steps=30)])
    assert loop.stable and loop.cost_per_step < 2


@pytest.mark.parametrize(
    "fault",
    [Loss(probability=0.6), Crash(player=3, start=20, stop=35), SensorDropout(probability=0.5)],
    ids=str,
)
def test_the_platoon_keeps_its_distance_under_heavy_faults(fault):
    assert costs(platoon(), local_law(platoon()), fault, runs=3, steps=200).mean() < 2


def test_a_margin_makes_late_links_cost_nothing_more():
    late = [Delay(steps=1)]
    assert not closed_loop(paper(), local_law(paper()), faults=late).stable
    patient = synthesize(paper(), law="local", punctual=True, margin=1)
    assert patient.cost_per_step < 361
    assert closed_loop(paper(), patient, faults=late).cost_per_step == approx(patient.cost_per_step)
    runs = [run(paper(), patient, faults=f, steps=30, seed=1, backend="memory") for f in ([], late)]
    assert runs[0].u == approx(runs[1].u)


def test_the_linear_system_is_what_the_players_do_under_a_delay_that_leaves_gaps():
    problem, late = ring(3), [Delay(steps=2)]
    controller = quick_law(problem, radius=2, memory=3)
    result = run(problem, controller, faults=late, steps=15, seed=1, backend="memory")
    ages = np.hstack([3 * problem.network.hop, np.maximum(3 * problem.network.hop, 1)])
    linear = controller.linear(problem, ages)
    state = np.zeros(linear.size)
    for step, (y, u) in enumerate(zip(result.y, result.u, strict=True)):
        A, B, C, D = linear.at(step)
        assert C @ state + D @ y == approx(u)
        state = A @ state + B @ y


def test_python_control_finds_the_same_cost():
    control = pytest.importorskip("control")
    controller = local_law(paper())
    A, B, C, D = control.ssdata(closed_loop(paper(), controller).loop_system())
    cost = np.trace(C @ control.dlyap(A, B @ B.T) @ C.T + D @ D.T)
    assert cost == approx(controller.cost_per_step)
