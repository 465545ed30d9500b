"""Large problems stay sparse, and mean the same as dense ones."""

import numpy as np
import pytest
import scipy.sparse as sp

from hoplqg.sparse import root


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
