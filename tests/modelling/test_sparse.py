"""Large problems stay sparse, and mean the same as dense ones."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from hoplqg import InputError, Problem, build_problem, compare, link_values
from hoplqg.errors import HoplqgWarning
from hoplqg.problem import storage
from hoplqg.protocol.packing import pack, unpack
from hoplqg.sparse import is_sparse, root

MATRICES = ("A", "B", "C", "W", "V", "P0", "Qxx", "Qxu", "Quu", "Q0")


def banded(size, beside):
    return sp.diags_array([beside, 1.0, beside], offsets=[-1, 0, 1], shape=(size, size))


def test_the_root_of_a_covariance_has_its_rank_whatever_the_units():
    units = sp.diags_array(np.logspace(-9, 9, 60))
    thin = sp.eye_array(60, 20) + sp.eye_array(60, 20, k=-1) + sp.eye_array(60, 20, k=-30)
    for M, rank in [(banded(60, 0.4), 60), (thin @ thin.T, 20), (0 * banded(60, 0), 0)]:
        G = units.power(-1) @ root(units @ M @ units)
        assert G.shape == (60, rank)
        np.testing.assert_allclose((G @ G.T).toarray(), M.toarray(), atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError):
        root(banded(60, 0.51))


def chain(size, **changes):
    given = {"A": 0.6 * banded(size, 0.3), "B": 1, "W": 1, "V": 1, "Qxx": 1, "Quu": 1}
    return build_problem(**given | changes)


@pytest.mark.parametrize(
    ("size", "states", "large"), [(1000, 1, False), (1001, 1, True), (2002, 7, True)]
)
def test_matrices_are_dense_up_to_the_released_limits(size, states, large):
    problem = chain(size, states=states, inputs=states)
    assert {is_sparse(getattr(problem, name)) for name in MATRICES} == {large}
    assert (0.6 * banded(size, 0.3) != problem.sparse.A).nnz == 0


def test_every_form_of_matrix_stays_sparse_at_fifty_thousand_states():
    n, players = 50_000, 10_000
    tracemalloc.start()
    problem = chain(
        n,
        B=sp.kron(sp.eye_array(players), np.ones((5, 1))),
        W=banded(n, 0.4),
        V={"diag": np.full(n, 2.0)},
        Qxx={"diag": [sp.eye_array(n - 2), [[2, 1], [1, 2]]]},
        Qxu=0.1 * sp.eye_array(n, players),
        states=5,
        x0=np.ones(n),
        loads=[{"player": 2, "value": [1, 2, 3, 4, 5]}],
        true_plant={"V": 3},
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert (problem.V[7, 7], problem.Q0[n - 1, n - 2], problem.plant.V[7, 7]) == (2, 1, 3)
    assert problem.loads[0].value[4:11].tolist() == [0, 1, 2, 3, 4, 5, 0]
    assert problem.network.links[:3] == ((1, 2, 1), (2, 1, 1), (2, 3, 1))
    assert len(problem.network.links) == 2 * (players - 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"W": banded(2100, 0.51)}, "W: expected a positive semidefinite"),
        ({"W": sp.eye_array(2100) + sp.eye_array(2100, k=5)}, "1 at row 1, column 6"),
        ({"Qxu": 1.1}, "Qxu: expected .* semidefinite"),
        ({"V": sp.coo_array(([np.nan], ([4], [6])), (2100, 2100))}, "nan at row 5, column 7"),
        ({"B": sp.eye_array(2100, 2101)}, "2100×2101|2101"),
        ({"D": 1}, "D = 0"),
        ({"continuous": True, "sample_time": 1}, 'sampling = "per-player"'),
    ],
)
def test_a_large_problem_is_checked_like_any_other(changes, message):
    with pytest.raises(InputError, match=message):
        chain(2100, **changes)


@pytest.mark.parametrize("job", [compare, link_values])
def test_a_job_for_every_pair_of_players_is_refused_with_the_way_out(job):
    with pytest.raises(InputError, match="on a part of"):
        job(chain(5000))


def test_a_large_problem_survives_storing_and_packing(tmp_path):
    problem = chain(1001, true_plant={"W": banded(1001, 0.4)})
    storage.save(tmp_path / "problem.npz", "problem", problem.stored())
    for stored in storage.load(tmp_path / "problem.npz", "problem"), unpack(pack(problem)):
        copy = Problem.restore(stored)
        assert copy.fingerprint() == problem.fingerprint()
        assert (copy.plant.W != problem.plant.W).nnz == 0
    others = [chain(1001, V=1.001), *(chain(1001, C=sp.eye_array(1001, k=k)) for k in (1, -1))]
    assert len({each.fingerprint() for each in (problem, *others)}) == 4


def test_per_player_samples_of_a_large_plant_are_those_of_a_small_one():
    def sampled(players):
        own, pull = [[0, 1], [-2, -0.5]], [[0, 0], [0.7, 0]]
        A = sp.kron(sp.eye_array(players), own) + sp.kron(sp.eye_array(players, k=1), pull)
        timing = {"continuous": True, "sample_time": 0.3, "sampling": "per-player"}
        loads = [{"player": 1, "value": [0, 1]}]
        return chain(2 * players, A=A, states=2, inputs=2, loads=loads, **timing)

    with pytest.warns(HoplqgWarning, match="a run too holds"):
        large = sampled(1001)
    small = sampled(20)
    for name in ("A", "B", "W", "V"):
        np.testing.assert_allclose(getattr(large, name)[:40, :40].toarray(), getattr(small, name))
    assert large.A.nnz < 8 * 1001
