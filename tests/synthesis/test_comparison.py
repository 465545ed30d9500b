"""The four patterns side by side, and the value of each link."""

import json

import numpy as np
from pytest import approx

from hoplqg import compare, link_values, load_problem, synthesize

from ..support import ROOT, case, ring
from . import oracle
from .problems import plain


def test_the_papers_table():
    table = compare(case("three-player-short"), horizon="inf")
    assert {name: controller.cost_per_step for name, controller in table.items()} == approx(
        {
            "centralized-delayed": 14776.931373,
            "network": 279.420255,
            "one-step-sharing": 261.628210,
            "centralized": 188.852646,
        },
        abs=5e-7,
    )
    assert all(each.optimal and each.pattern == name for name, each in table.items())


def test_each_value_is_the_change_in_the_brute_force_optimum():
    # The players are coupled by their noise and cost alone, so any graph keeps up.
    def problem(links):
        return plain(np.diag([1.1, 0.9, 1.3]), W=np.eye(3) + 1, Qxx=np.eye(3) + 2, links=links)

    def best(links):
        finite = problem([(*pair, delay) for pair, delay in links.items()]).with_horizon(6)
        return oracle.optimum(finite, oracle.lags(finite))

    links = {(1, 2): 1, (2, 3): 1, (3, 1): 2, (2, 1): 1, (1, 3): 3}
    calls = []
    values = link_values(
        problem([(*pair, delay) for pair, delay in links.items()]),
        horizon=6,
        law="exact",
        progress=lambda *call: calls.append(call),
    )
    assert calls == [(done, 11) for done in range(1, 12)]
    assert [value.link[:2] for value in values if value.change == "added"] == [(3, 2)]
    cut = [(value.link[:2], value.change) for value in values if value.cost_per_step is None]
    assert cut == [((1, 2), "removed"), ((3, 1), "removed")]

    present = best(links)
    for value in (value for value in values if value.cost_per_step is not None):
        pair, changed = value.link[:2], dict(links)
        changed[pair] = links.get(pair, 0) + 1
        if value.change == "removed":
            del changed[pair]
        assert value.optimal
        for figure in (value.difference, value.least, value.most):
            assert figure == approx(best(changed) - present, abs=1e-8)


def test_a_removal_that_cuts_the_graph_says_so():
    value = link_values(case("three-player-stationary"), law="exact")[0]
    assert (value.change, value.difference, value.optimal) == ("removed", None, False)
    assert "not strongly connected" in value.notes[0]


def test_a_result_that_is_not_optimal_gives_a_range():
    problem = case("slow-link")
    present, values = synthesize(problem, law="exact"), link_values(problem, law="exact")
    assert not any(value.optimal for value in values)
    added = next(value for value in values if value.link[:2] == (1, 3))
    assert added.difference == approx(added.cost_per_step - present.cost_per_step)
    assert added.least <= added.difference < added.most <= 0
    slowed = next(value for value in values if value.change == "slowed")
    assert 0 == slowed.least < slowed.difference < slowed.most

    stored = json.loads(json.dumps([value.summary() for value in values], allow_nan=False))
    assert stored == [value.summary() for value in values]
    assert stored[0]["link"] == [1, 2]
    assert stored[0]["delay"] == 3


def test_links_that_are_worth_nothing_are_all_priced_by_one_law():
    values = link_values(load_problem(ROOT / "tests/fragile/slow-links.toml"))
    assert {value.law for value in values} == {"local"}
    assert [value.difference for value in values] == approx([0] * 10, abs=1e-3)


def test_no_poorer_network_shows_a_saving_and_no_richer_one_a_loss():
    problem = ring(3, links=[(1, 2, 3), (2, 3), (3, 1), (1, 3)])
    values = link_values(problem, law="local", radius=1, memory=1, punctual=True)
    costs = {(value.link[:2], value.change): value.cost_per_step for value in values}
    for value in values:
        assert value.difference <= 0 if value.change == "added" else value.difference >= 0
        if value.change == "slowed":
            assert value.cost_per_step <= costs[value.link[:2], "removed"]
