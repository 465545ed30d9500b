"""Problems that the exact law cannot solve are refused, with the cause."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from hoplqg import InputError, SynthesisError, build_problem, synthesize
from hoplqg.problem.network import Link
from hoplqg.synthesis.effort import working_set

from ..support import case
from . import oracle
from .problems import plain, unstable_ring

PAIR = {"links": [(1, 2), (2, 1)]}
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def refusal(problem, **options):
    with pytest.raises(SynthesisError) as caught:
        synthesize(problem, law="exact", **options)
    return str(caught.value)


@pytest.mark.parametrize("pattern", ["network", "centralized-delayed"])
def test_a_missing_path_is_named(pattern):
    problem = unstable_ring(3, links=[(1, 2), (2, 3), (3, 2)], names=["hub", "east", "west"])
    message = refusal(problem, pattern=pattern)
    assert "no path of links leads from player 2 (east) to player 1 (hub)" in message


def test_patterns_with_their_own_channels_need_no_links():
    unlinked, linked = unstable_ring(3, links=[]), unstable_ring(3)
    for pattern in ("centralized", "one-step-sharing"):
        found, expected = (synthesize(each, pattern=pattern) for each in (unlinked, linked))
        assert found.cost_per_step == expected.cost_per_step


@pytest.mark.parametrize("horizon", ["inf", 1000])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"B": [1, 0]}, "not stabilizable: no input moves"),
        ({"C": [1, 0]}, "not detectable: no sensor sees"),
    ],
)
def test_a_hidden_unstable_mode_is_named(changes, cause, horizon):
    message = refusal(plain(np.diag([3, 2]), **changes, **PAIR, horizon=horizon))
    assert f"{cause} the mode with eigenvalue 2, in the states of player 2." in message


@pytest.mark.parametrize("horizon", ["inf", 200])
def test_a_mode_hidden_only_up_to_rounding_is_named(horizon):
    A, B = TURN @ np.diag([0.5, 1.5]) @ TURN.T, TURN @ np.diag([1, 0])
    message = refusal(plain(A, B, **PAIR, horizon=horizon))
    assert "no input moves the mode with eigenvalue 1.5, in the states of player 1, player 2" in (
        message
    )


def test_an_oscillating_mode_is_named():
    assert "0.72 ± 0.96j (modulus 1.2)" in refusal(plain(1.2 * TURN, 0, **PAIR))


def test_a_hidden_integrator_is_refused_only_for_ever():
    problem = plain([[0.5, 1], [0, 1]], [1, 0], **PAIR)
    assert "no input moves the mode with eigenvalue 1," in refusal(problem)
    assert synthesize(problem, horizon=1000).notes == ()


def test_over_a_short_horizon_a_hidden_mode_is_solved_and_named():
    problem = plain([[0.5, 1], [0, 2]], [1, 0], **PAIR, horizon=6)
    controller = synthesize(problem)
    assert controller.optimal
    assert controller.cost_per_step == approx(oracle.optimum(problem, oracle.lags(problem)))
    assert "not stabilizable" in controller.notes[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"Qxx": [1, 0]}, "The cost does not weigh"), ({"W": [1, 0]}, "No process noise drives")],
)
def test_a_neglected_integrator_is_named(changes, cause):
    problem = plain(np.diag([0.5, 1]), **changes, **PAIR)
    assert f"{cause} the mode with eigenvalue 1, in the states of player 2" in refusal(problem)
    assert synthesize(problem, horizon=50).optimal


@pytest.mark.parametrize("horizon", ["inf", 10])
def test_a_singular_weight_is_refused_only_if_it_leaves_a_gain_undetermined(horizon):
    problem = plain(0.5 * np.eye(2), **PAIR, horizon=horizon)
    free, blind = np.diag([1.0, 0.0]), np.diag([1.0, 0.0])
    assert synthesize(replace(problem, Quu=free, V=free)).optimal
    assert "Quu is singular" in refusal(replace(problem, Quu=free, B=blind))
    assert "V is singular" in refusal(replace(problem, V=free, C=blind))


def test_an_overflowing_cost_is_refused():
    assert "the cost overflows" in refusal(plain([[3]], sensor_delay=400))


@pytest.mark.parametrize(
    "enlarge",
    [
        lambda problem: replace(problem, horizon=10**12),
        lambda problem: replace(
            problem, horizon=10**6, network=replace(problem.network, sensor_delay=9000)
        ),
    ],
)
def test_a_huge_problem_is_refused_before_it_is_allocated(enlarge):
    problem = enlarge(case("three-player-short"))
    tracemalloc.start()
    try:
        message, (_, peak) = refusal(problem), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert "too large for memory" in message
    assert "Shorten the horizon" in message
    assert peak < 10**7


@pytest.mark.parametrize(("players", "horizon"), [(24, "inf"), (3, 5000)])
def test_the_memory_estimate_covers_what_is_used(players, horizon):
    problem = plain(0.6 * np.eye(players) + 0.3 * np.roll(np.eye(players), 1, 0), horizon=horizon)
    synthesize(plain([[1]]))  # Imports are not part of the estimate.
    tracemalloc.start()
    try:
        controller, (_, peak) = synthesize(problem), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * working_set(problem, controller.G.shape[1]) < 3 * peak


@pytest.mark.parametrize("delay", [10**5, 10**30])
def test_an_enormous_delay_is_refused(delay):
    problem = unstable_ring(2)
    slow = replace(problem.network, links=(Link(1, 2, delay), Link(2, 1)))
    late = replace(problem.network, sensor_delay=delay)
    assert "delays are too long" in refusal(replace(problem, network=slow))
    assert "delays are too long" in refusal(replace(problem, network=late), pattern="centralized")


def test_an_unknown_pattern_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'centralized'"):
        synthesize(unstable_ring(2), pattern="centralised")


def test_a_note_is_not_cut_at_a_dot_in_a_name():
    problem = build_problem(
        0.5,
        1,
        W=1,
        V=1,
        Qxx=1,
        Quu=1,
        states=[1, 1],
        names=["St. Louis", "Ft. Worth"],
        links=[(1, 2)],
    )
    note = synthesize(problem).notes[0]
    assert "(St. Louis)" in note and "(Ft. Worth)" in note
