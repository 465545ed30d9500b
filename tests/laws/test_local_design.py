"""The local law's weights and costs, against calculations that share no code with the tuner."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import block_diag, solve_discrete_lyapunov

from hoplqg import SynthesisError, link_values, load_gains, synthesize
from hoplqg.comparison import Comparison
from hoplqg.launch.text.designs import quality
from hoplqg.laws.local.player import precision_of, statistics
from hoplqg.loop.dense import Lyapunov
from hoplqg.loop.evaluator import Objective
from hoplqg.loop.windows import Windows

from ..support import case, local_law, paper, ring
from ..synthesis import oracle
from ..synthesis.problems import plain, random_problem, unstable_ring

ONE_WAY = [(1, 2, 2), (2, 3), (1, 3, 5), (4, 3)]


def awkward(seed=3, **options):
    """Unequal and empty blocks, coupling through B and C, a cross term, and no way back."""
    sizes = [2, 1, 1, 2], [1, 0, 2, 1], [2, 1, 0, 1]
    problem = random_problem(seed, *sizes, ONE_WAY, coupling=(2, 1, 1), sensor_delay=1, **options)
    return replace(problem, A=0.9 * problem.A / abs(np.linalg.eigvals(problem.A)).max())


def windows_of(problem, memory):
    network = problem.network
    return Windows.of(problem.inputs, problem.outputs, network.heard, network.sensor_delay, memory)


def register_loop(problem, windows, weights):
    """Return F, G and the maps to (x, u) and to the records, with the records kept in the state.

    The state is x(k), r(k-1), r(k-2) and so on, and the noise is w, v and the dither.
    """
    (p, n), q, width = problem.C.shape, len(problem.Quu), windows.width
    size = n + (windows.depth - 1) * width
    x, past, w, v, dither = np.split(np.eye(size + n + p + q), np.cumsum([n, size - n, n, p]))
    y = problem.C @ x + v
    lagged = np.vstack([y, 0 * dither, past])[windows.ages * width + windows.columns]
    u = block_diag(*(windows.block(weights, i) for i in range(problem.players))) @ lagged + dither
    after = np.vstack([problem.A @ x + problem.B @ u + w, y, u, past])[:size]
    return after[:, :size], after[:, size:], np.vstack([x, u]), y, lagged


def weight_of(problem):
    return np.block([[problem.Qxx, problem.Qxu], [problem.Qxu.T, problem.Quu]])


def test_the_cost_and_the_covariances_are_those_of_a_loop_that_keeps_the_records():
    problem, rng = awkward(), np.random.default_rng(0)
    windows = windows_of(problem, 2)
    weights = 0.02 * rng.normal(size=len(windows.weight_rows))
    objective = Objective(0.9, rng.uniform(size=4), rng.uniform(size=4))
    F, G, xu, y, lagged = register_loop(problem, windows, weights)
    noise = block_diag(problem.W, problem.V, np.diag(objective.dither))
    both = block_diag(solve_discrete_lyapunov(0.9**0.5 * F, 0.9 * G @ noise @ G.T), noise)
    cost = np.vdot(weight_of(problem), xu @ both @ xu.T) + objective.penalty @ np.diag(
        y @ both @ y.T
    )

    loop = Lyapunov(problem).close(windows, weights, objective)
    assert loop.cost == approx(cost, rel=1e-10)
    for group, blocks in zip(windows.groups, loop.covariances(windows), strict=True):
        assert blocks == approx(lagged[group.entries] @ both @ lagged[group.entries].mT, abs=1e-9)


def test_the_gradient_matches_finite_differences():
    problem, rng = awkward(), np.random.default_rng(1)
    windows = windows_of(problem, 2)
    weights = 0.02 * rng.normal(size=len(windows.weight_rows))
    objective = Objective(0.95, rng.uniform(size=4), rng.uniform(size=4))

    def close(change):
        return Lyapunov(problem).close(windows, weights + change, objective)

    slopes = [(close(h).cost - close(-h).cost) / 2e-6 for h in 1e-6 * np.eye(len(weights))]
    assert close(0).gradient() == approx(slopes, rel=1e-5, abs=1e-6)


def test_each_player_gets_the_inverse_of_its_own_covariance():
    problem = awkward()
    windows = windows_of(problem, 2)
    objective = Objective(1, np.ones(4), np.zeros(4))
    loop = Lyapunov(problem).close(windows, np.zeros(len(windows.weight_rows)), objective)
    covariances = loop.covariances(windows)
    scales, precisions = statistics(windows, covariances)
    for group, blocks in zip(windows.groups, covariances, strict=True):
        for player, scale, Sigma in zip(group.players, scales[group.entries], blocks, strict=True):
            correlation = np.linalg.inv(precision_of(windows, precisions, player))
            assert correlation == approx(Sigma / np.outer(scale, scale), abs=2e-4)


def test_a_window_begins_at_the_age_at_which_each_record_arrives():
    problem = awkward()
    windows, lag = windows_of(problem, 2), oracle.lags(problem)
    own = slice(windows.starts[2], windows.starts[3])
    newest = {0: lag[2, 0], 1: lag[2, 0], 2: lag[2, 1], 3: lag[2, 3], 4: 3, 5: 1, 6: 1, 7: 1}
    expected = [(column, age + older) for column, age in newest.items() for older in (0, 1)]
    assert list(zip(windows.columns[own], windows.ages[own], strict=True)) == expected
    assert windows.lengths[1] == 0


def test_a_finite_horizon_gets_the_exact_cost_of_the_constant_gains():
    problem = random_problem(2, [1, 2], [1, 1], [1, 1], [(1, 2), (2, 1, 2)], coupling=(1, 0, 0))
    controller = synthesize(problem, horizon=11, radius=1, punctual=True, memory=2)
    F, G, xu, _, _ = register_loop(problem, controller.windows, controller.weights)
    noise = block_diag(problem.W, problem.V, np.zeros((2, 2)))
    X, total = block_diag(problem.P0, np.zeros((len(F) - 3, len(F) - 3))), 0
    for _ in range(11):
        total += np.vdot(weight_of(problem), xu @ block_diag(X, noise) @ xu.T)
        X = F @ X @ F.T + G @ noise @ G.T
    assert controller.cost_per_step == approx((total + np.vdot(problem.Q0, X[:3, :3])) / 11)
    optimum = oracle.optimum(problem.with_horizon(11), oracle.lags(problem))
    assert controller.lower_bound_per_step == approx(optimum)


@pytest.mark.parametrize("seed", range(4))
def test_it_comes_close_to_the_optimum_where_that_is_known(seed):
    sizes, links = ([2, 1, 1], [1, 2, 0], [1, 0, 2]), [(1, 2), (2, 3), (3, 1), (2, 1)]
    options = {"coupling": (1, 0, 0), "singular": seed % 2, "sensor_delay": seed // 2}
    problem = random_problem(seed, *sizes, links, horizon="inf", **options)
    exact, local = synthesize(problem), local_law(problem)
    assert exact.optimal
    assert exact.cost_per_step <= local.cost_per_step < 1.003 * exact.cost_per_step


def test_the_papers_plant_is_stabilized_from_zero_weights_and_not_called_optimal():
    controller = local_law(paper())
    assert 279.420254 < controller.cost_per_step < 279.420255 * 1.001
    assert controller.lower_bound_per_step == approx(279.420255)
    assert not controller.optimal


def test_it_beats_the_exact_law_where_the_dynamics_outrun_a_link():
    laws = Comparison(case("slow-link").with_design(punctual=True)).laws()
    assert laws["exact"].cost_per_step == approx(2085.01, abs=0.01)
    assert laws["local"].lower_bound_per_step == approx(314.456, abs=1e-3)
    assert laws["local"].cost_per_step < 338
    radii, _, costs = zip(*laws["local"].ladder, strict=True)
    assert radii == (0, 1, 2) and costs[0] > costs[1] > costs[2] >= laws["local"].cost_per_step
    assert quality(laws["local"]) == "at most 6.8% above the best possible"


def test_units_change_nothing():
    problem, rng = paper(), np.random.default_rng(0)
    (x, u, y), both = 10 ** rng.uniform(-5, 5, (3, 3)), np.outer
    scaled = replace(
        problem,
        A=problem.A * both(x, 1 / x), B=problem.B * both(x, 1 / u), C=problem.C * both(y, 1 / x),
        W=problem.W * both(x, x), V=problem.V * both(y, y),
        Qxx=problem.Qxx / both(x, x), Qxu=problem.Qxu / both(x, u), Quu=problem.Quu / both(u, u),
    )  # fmt: skip
    found, expected = synthesize(scaled, law="local", punctual=True), local_law(problem)
    assert found.choices() == expected.choices()
    assert found.cost_per_step == approx(expected.cost_per_step, rel=1e-4)


@pytest.mark.parametrize(
    "changes", [{"W": 0}, {"W": 1e-6}, {"Qxx": 0}, {"V": 0}, {"C": 0, "A": [[0.5]]}]
)
def test_it_finds_the_optimum_with_no_noise_no_weight_or_no_information(changes):
    problem = plain(**{"A": [[2.0]]} | changes)
    exact, local = synthesize(problem), synthesize(problem, law="local")
    assert exact.law == "exact"
    assert local.cost_per_step == approx(exact.cost_per_step, rel=2e-3)


def test_a_loop_whose_spectral_radius_is_zero_needs_no_discount():
    assert synthesize(plain([[0.0]]), law="local", punctual=True).cost_per_step == approx(1)


def test_a_graph_that_the_exact_law_refuses_gets_the_local_one_and_a_reason():
    controller = synthesize(ring(2, links=[(1, 2)]))
    assert controller.law == "local"
    assert "not strongly connected" in controller.notes[0]
    assert controller.lower_bound_per_step <= controller.cost_per_step


def test_a_fixed_mode_is_refused_with_the_link_that_would_free_it():
    # Only player 1 sees the unstable state, and only player 2 can move it.
    def problem(links):
        B, C = [[0, 1], [0, 0]], [[1, 0], [0, 0]]
        return plain(np.diag([1.5, 0.5]), B, C, links=links)

    with pytest.raises(SynthesisError, match=r"eigenvalue 1\.5(.|\n)*Add the link \[1, 2\]"):
        synthesize(problem([(2, 1)]))
    assert synthesize(problem([(1, 2)]), law="local", punctual=True, memory=2).radius == 1


def test_a_law_that_is_too_small_to_stabilize_is_refused():
    with pytest.raises(SynthesisError, match=r"No local law .* radius 0 and memory 1"):
        synthesize(plain([[2, 1], [0, 2]], [0, 1], [1, 0], states=[2]), radius=0, memory=1)


@pytest.mark.parametrize("late", [{"memory": 1000}, {"margin": 200, "radius": 2}])
def test_a_size_that_would_take_too_long_is_refused(late):
    with pytest.raises(SynthesisError, match="would take too long"):
        synthesize(unstable_ring(3), law="local", **late)


def test_a_link_is_priced_even_if_the_graph_falls_apart_without_it():
    problem = ring(2, links=[(1, 2), (2, 1)])
    removed = link_values(problem)[2]
    assert (removed.link[:2], removed.change, removed.law) == ((2, 1), "removed", "local")
    present = synthesize(problem, law="local", punctual=True)
    assert removed.difference == approx(removed.cost_per_step - present.cost_per_step)
    assert removed.cost_per_step == synthesize(ring(2, links=[(1, 2)])).cost_per_step
    assert 0 <= removed.least <= removed.difference <= removed.most


def test_a_gain_file_holds_the_whole_law_in_a_few_arrays():
    controller = local_law(paper())
    controller.save("gains.npz")
    loaded = load_gains("gains.npz")
    assert json.dumps(loaded.summary()) == json.dumps(controller.summary())
    for name, value in vars(controller.share(paper(), 2)).items():
        assert np.array_equal(getattr(loaded.share(paper(), 2), name), value)
    with np.load("gains.npz") as archive:
        assert set(archive.files) == {"header", "weights", "fallback", "scales", "precisions"}
