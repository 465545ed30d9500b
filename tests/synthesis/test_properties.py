"""What must hold on any graph, for any delays and block sizes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

from hoplqg import HoplqgWarning, synthesize
from hoplqg.problem.network import PATTERNS

from ..support import case
from . import oracle
from .problems import examples, plain, problems, random_problem

exact_law = partial(synthesize, law="exact", check=False)


def assert_the_law_delivers(problem, controller):
    """The gains, run as a player would, cost what is claimed and use no forbidden data."""
    feedback = oracle.feedback_of(problem, controller)
    assert oracle.Stacked(problem).cost(feedback) == approx(controller.cost_per_step, rel=1e-8)
    forbidden = ~oracle.allowed(problem, oracle.lags(problem, controller.pattern))
    assert_allclose(feedback[forbidden], 0, atol=1e-10 * abs(feedback).max())


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("seed", range(3))
def test_every_pattern_equals_brute_force(seed, pattern):
    links = [(1, 2), (2, 3), (3, 4), (4, 1), (3, 1, 2)]
    shape = [2, 1, 1, 2], [1, 2, 0, 1], [1, 0, 2, 1]
    problem = random_problem(
        seed, *shape, links, coupling=(1, 0, 0), sensor_delay=seed % 2, horizon=7
    )
    controller, lag = exact_law(problem, pattern=pattern), oracle.lags(problem, pattern)
    assert controller.optimal
    assert (controller.usable == lag).all()
    assert (controller.network.lag == lag).all()
    assert controller.cost_per_step == approx(oracle.optimum(problem, lag), rel=1e-9)
    assert_the_law_delivers(problem, controller)


@examples(60)
@given(problems())
def test_the_optimum_equals_brute_force(problem):
    controller, best = exact_law(problem), oracle.optimum(problem, oracle.lags(problem))
    assert controller.optimal
    assert controller.cost_per_step == approx(best, rel=1e-9)
    assert controller.lower_bound_per_step == approx(best, rel=1e-9)
    assert controller.G.shape[1] == max(1, controller.usable.max())
    assert_the_law_delivers(problem, controller)


@examples(30)
@given(problems(nested=False, players=(2, 4), horizon=(4, 7)), st.sampled_from(PATTERNS))
def test_outrun_links_still_give_a_working_controller(problem, pattern):
    controller, lag = exact_law(problem, pattern=pattern), oracle.lags(problem, pattern)
    assert controller.optimal == (controller.usable == lag).all()
    assert controller.cost_per_step == approx(oracle.optimum(problem, controller.usable), rel=1e-9)
    assert_the_law_delivers(problem, controller)


@examples(10)
@given(st.integers(0, 2**32), st.integers(2, 4), st.integers(1, 4))
def test_no_controller_beats_the_lower_bound(seed, there, back):
    links = [(1, 2, there), (2, 1, back)]
    problem = random_problem(seed, [1, 2], [1, 1], [1, 1], links, coupling=(9, 9, 9), horizon=4)
    controller = exact_law(problem)
    assert not controller.optimal
    rival = oracle.improved(problem, oracle.feedback_of(problem, controller))
    assert controller.lower_bound_per_step <= rival * (1 + 1e-9)


def test_signalling_can_beat_the_controller_but_not_the_bound():
    problem = plain([[1, 1], [1, 1]], links=[(1, 2, 4), (2, 1, 4)], V=0.1, horizon=6)
    controller = exact_law(problem)
    rival = oracle.improved(problem, oracle.feedback_of(problem, controller))
    assert controller.lower_bound_per_step < rival < 0.99 * controller.cost_per_step
    # An input shows in the other player's measurement two steps later.
    signalled = np.array([[0, 2], [2, 0]])
    assert controller.lower_bound_per_step == approx(oracle.optimum(problem, signalled), rel=1e-9)


@examples(30)
@given(problems(players=(2, 4), horizon=(6, 12)), st.integers(0, 9))
def test_a_faster_link_never_raises_the_optimum(problem, choice):
    links = list(problem.network.links)
    slow = [index for index, link in enumerate(links) if link.delay > 1]
    assume(slow)
    index = slow[choice % len(slow)]
    links[index] = links[index]._replace(delay=links[index].delay - 1)
    faster = exact_law(replace(problem, network=replace(problem.network, links=tuple(links))))
    assert faster.optimal
    assert faster.cost_per_step <= exact_law(problem).cost_per_step * (1 + 1e-9)


@examples(15)
@given(problems(players=(1, 3), least=1))
def test_the_finite_horizon_tends_to_the_stationary_cost(problem):
    stationary, short, long = (exact_law(problem, horizon=N) for N in ("inf", 300, 600))
    assert (stationary.optimal, short.optimal, long.optimal) == (True, True, True)
    # The ends cost the same over both horizons, so the difference is all stationary steps.
    added = 600 * long.cost_per_step - 300 * short.cost_per_step
    assert added / 300 == approx(stationary.cost_per_step, rel=1e-7)
    assert_allclose(long.G[300], stationary.G[0], atol=1e-4 * abs(stationary.G).max())


def test_the_slow_link_is_named_with_a_delay_that_would_do():
    problem = replace(case("slow-link"), names=("north", "south", "west"))
    with pytest.warns(HoplqgWarning, match="6.63 times the lower bound"):
        note, *_, advice = synthesize(problem).notes
    assert advice.endswith('try law="best".')
    assert "1→2 from player 1 (north) to player 2 (south) is too slow at 3 steps" in note
    assert "a delay of 2 would do" in note
    assert exact_law(plain(problem.A, links=[(1, 2, 2), (2, 3), (3, 1)])).optimal
