"""The exact law's input where records are late, against the same mean found the long way."""

import numpy as np
import pytest

from hoplqg import synthesize
from hoplqg.coordinator import run
from hoplqg.faults import Crash, Loss, SensorDropout
from hoplqg.launch import load_example
from hoplqg.laws.exact import common_state
from hoplqg.laws.exact.smoother import Smoother

from ..support import paper, ring


def filtered(law, first, rows, e):
    """Return the rows completed by the common filter, with these e for the missing y."""
    g, n, p, record, rows = law.gains, law.n, law.p, law.record_size, rows.copy()
    for row in range(1, len(rows)):
        t, state, y, u = first + row - 1, rows[row - 1, record:], rows[row, :p], rows[row, p:record]
        y[:] = np.where(np.isnan(y), g.C @ state[:n] + e[row - 1], y)
        expected = state[n : n + law.q] + g.M[law.at(t), 0] @ (y - g.C @ state[:n])
        u[:] = np.where(np.isnan(u), expected, u)
        law.advance(t, np.concatenate([state, y, u]), rows[row, record:])
    return rows


def mean_input(law, k, rows):
    """Condition all the window's innovations on its known measurements at once."""
    g, p, record, steps = law.gains, law.p, law.record_size, len(rows) - 1
    first = k - steps + 1
    inputs = filtered(law, first, rows, np.zeros((steps, p)))[1:, p:record]
    xi, on_e = rows[0, record : record + law.n], np.zeros((law.n, steps * p))
    free, T, Y = [], [], np.zeros((steps * p, steps * p))
    for row, e in enumerate(np.eye(steps * p).reshape(steps, p, -1)):
        free.append(g.C @ xi)
        T.append(g.C @ on_e + e)
        Y += e.T @ g.Y[law.at(first + row)] @ e
        xi, on_e = g.A @ xi + g.B @ inputs[row], g.A @ on_e + g.K[law.at(first + row)] @ e
    surprise = rows[1:, :p].ravel() - np.concatenate(free)
    known = ~np.isnan(surprise)
    T = np.vstack(T)[known]
    e = Y @ T.T @ np.linalg.solve(T @ Y @ T.T, surprise[known])
    rows = filtered(law, first, rows, e.reshape(steps, p))
    return law.decide(k, rows[-1 - law.ages, law.columns])[1:]


@pytest.mark.parametrize("largest_table", [0, 10**6])
@pytest.mark.parametrize(
    ("problem", "pattern"),
    [
        (paper, "network"),
        (paper, "centralized"),
        (lambda: paper().with_horizon(90), "network"),
        (lambda: load_example("power-grid").with_horizon(90), "network"),
    ],
)
def test_the_weights_give_the_mean_under_any_gaps(monkeypatch, problem, pattern, largest_table):
    monkeypatch.setattr(common_state, "_TABLE_ENTRIES", largest_table)
    share = synthesize(problem := problem(), pattern=pattern).share(problem, 2, window=4)
    law, random = share.formulas, np.random.default_rng(1)
    for steps in law.D, law.D + 3:
        missing = random.random((steps, law.record_size)) < 0.4
        for k in 5, 44, 47, 88, 89:  # The same gaps where the gains vary, and where they do not.
            rows = random.normal(size=(steps + 1, law.record_size + law.state_size))
            rows[1:, : law.record_size][missing] = rows[1:, law.record_size :] = np.nan
            found = share.smoother.input(k, rows.ravel()[law.record_size :])
            assert found == pytest.approx(mean_input(law, k, rows), rel=1e-9)


@pytest.mark.parametrize("problem", [ring, lambda: ring().with_horizon(400)])
def test_gaps_that_come_again_need_no_new_table(monkeypatch, problem):
    steps, tabulate = [], Smoother._tabulate_input
    monkeypatch.setattr(
        Smoother, "_tabulate_input", lambda *given: steps.append(given[1]) or tabulate(*given)
    )
    run(problem(), faults=Crash(player=2, start=100, stop=250), seed=1, steps=400, backend="memory")
    assert 0 < len(steps) < 40


@pytest.mark.parametrize(
    ("faults", "cost"),
    [
        ([Loss(probability=0.2), SensorDropout(probability=0.2)], 0.33629444641013895),
        ([Loss(probability=0.2), Crash(player=3, start=10, stop=35)], 0.3748350579548447),
    ],
)
def test_a_run_with_gaps_costs_what_it_did_in_release_0_2_0(faults, cost):
    result = run(load_example("platoon"), faults=faults, steps=60, seed=2, backend="memory")
    assert result.cost_per_step == pytest.approx(cost, rel=1e-11)
