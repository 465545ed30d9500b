"""The lower bound for any graph, and the modes that no law on a graph can move."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import eye_array

from hoplqg import synthesize
from hoplqg.errors import UnsuitedError
from hoplqg.launch import load_example
from hoplqg.synthesis.bound import lower_bound
from hoplqg.synthesis.diagnosis import fixed_mode
from hoplqg.synthesis.effort import require_affordable

from ..support import case
from . import oracle
from .problems import plain, random_problem, rescaled


def linked(problem, links):
    return replace(problem, network=replace(problem.network, links=tuple(links)))


@pytest.mark.parametrize("name", ["three-player-stationary", "three-player-blocks", "ring-5"])
def test_the_bound_of_a_nested_problem_is_its_optimum(name):
    problem = case(name)
    assert lower_bound(problem) == approx(synthesize(problem).cost_per_step, rel=1e-9)


@pytest.mark.parametrize("late", [0, 2])
@pytest.mark.parametrize("links", [[], [(1, 2), (2, 3, 2)], [(1, 2), (3, 2)]])
def test_the_bound_equals_brute_force_where_the_dynamics_follow_one_way_links(links, late):
    shape = [2, 1, 2], [1, 0, 2], [1, 2, 1]
    problem = random_problem(3, *shape, links, coupling=(1, 0, 0), sensor_delay=late, horizon=6)
    assert lower_bound(problem) == approx(oracle.optimum(problem, oracle.lags(problem)), rel=1e-9)


def test_no_controller_that_signals_through_the_plant_beats_the_bound():
    problem = plain([[1, 1], [1, 1]], links=[], V=0.1, horizon=6)
    rival = oracle.improved(problem, np.zeros((12, 12)))
    centralized = synthesize(problem, pattern="centralized").cost_per_step
    assert 1.1 * centralized < lower_bound(problem) < rival


def test_more_effort_gives_a_higher_bound_from_the_centralized_cost_up():
    platoon = load_example("platoon").with_horizon("inf")
    one_way = linked(platoon, [link for link in platoon.network.links if link[0] < link[1]])
    none, little, more = (lower_bound(one_way, effort) for effort in (0, 0.002, 0.05))
    assert none == approx(synthesize(platoon, pattern="centralized").cost_per_step)
    # A local law on this graph costs 0.80743.
    assert none < little < 0.8 < more < 0.80743


def test_there_is_no_bound_without_a_centralized_controller_or_the_memory():
    assert lower_bound(plain(np.diag([3, 2]), B=[1, 0], links=[])) is None
    assert lower_bound(plain([[0.5]], horizon=10**11)) is None


CROSSED = {"A": [0.5, 1.5], "B": [[1, 0], [1, 0]], "C": [[1, 0], [0, 1]], "links": []}


@pytest.mark.parametrize("seed", range(3))
def test_a_fixed_mode_is_named_with_the_link_that_frees_it(seed):
    problem = rescaled(plain(**CROSSED, names=["pump", "tank"]), seed)
    message = fixed_mode(problem, [[0], [1]])
    assert "eigenvalue 1.5, in the states of player 2 (tank)." in message
    assert "measurements of player 2 (tank) and yields to the inputs of player 1 (pump)" in message
    assert message.endswith("Add the link [2, 1].")
    assert fixed_mode(problem, [[0], [0, 1]]) == message
    assert fixed_mode(problem, [[0, 1], [1]]) is None


def test_a_mode_that_can_be_signalled_or_is_stable_is_not_named():
    assert fixed_mode(plain(**CROSSED | {"A": [1.5, 0.5]}), [[0], [1]]) is None
    # Player 2 sees the mode, and can show it to player 1 by moving state 1.
    assert fixed_mode(plain(**CROSSED | {"B": [[1, 1], [1, 0]]}), [[0], [1]]) is None


def test_a_forwarded_input_carries_news_beyond_the_radius():
    problem = plain([0.5, 0.5, 1.5], [[0, 0, 0], [0, 1, 0], [1, 0, 0]], links=[(3, 2), (2, 1)])
    assert fixed_mode(problem, [[0, 1], [1, 2], [2]]) is None
    assert fixed_mode(problem, [[0], [1], [2]]).endswith("[3, 1], or widen the radius.")


def test_repeated_fixed_modes_are_all_freed():
    double = np.array([[1, 0.1], [0, 1]])
    crossed = np.kron([[0, 1], [1, 0]], [[0], [1]])
    own = np.kron(np.eye(2), [[1, 0]])
    shape = {"states": 2, "inputs": 1, "outputs": 1, "links": []}
    problem = plain(np.kron(np.eye(2), double), crossed, own, **shape)
    # The two loops in series hold both double integrators.
    assert fixed_mode(problem, [[0], [1]]) is None
    shape = {"states": 2, "inputs": [0, 1, 1], "outputs": [1, 1, 0], "links": []}
    A = np.kron(np.diag([1, 1, 0.5]), double)
    problem = plain(
        A, np.vstack([crossed[:, ::-1], [[0, 0]] * 2]), np.c_[own, [[0, 0]] * 2], **shape
    )
    message = fixed_mode(problem, [[0], [1], [2]])
    assert "eigenvalue 1," in message and "Add the link" in message


def test_a_state_out_of_reach_in_other_units_makes_no_mode_look_fixed():
    A = [[1.5, 0, 1e15], [0, 0.5, 0], [0, 0, 0.5]]
    assert fixed_mode(plain(A, [1, 1, 0], links=[]), [[0], [1], [2]]) is None
    assert fixed_mode(plain([0.5, 0.5], 0, links=[]), [[0], [1]]) is None


def test_a_plant_of_thousands_of_states_is_passed_over():
    problem = plain(1.5 * eye_array(5000, format="csr"), links=[])
    assert lower_bound(problem) is None
    assert fixed_mode(problem, problem.network.heard) is None


def test_the_exact_law_steps_aside_where_it_would_take_too_long():
    def chain(n):
        return plain(0.5 * np.eye(n) + 0.2 * (np.eye(n, k=1) + np.eye(n, k=-1)))

    require_affordable(chain(200))
    with pytest.raises(UnsuitedError, match=r"299 steps to cross.*--law exact"):
        require_affordable(chain(300))


def test_a_mode_that_nobody_can_move_is_not_blamed_on_the_links():
    assert "not stabilizable" in fixed_mode(plain([3, 2], B=[1, 0], links=[]), [[0], [1]])
