"""A start for the search that owes nothing to smaller laws: an imitation of the centralized one.

    K_i = E[u_i φ_iᵀ] E[φ_i φ_iᵀ]⁻¹

is the best guess, from player i's window, of the input that the centralized controller would give.
"""

import numpy as np

from ...arrays import Array
from ...loop.dense import DenseLoop
from ...loop.evaluator import Objective
from ...loop.windows import Realization, Windows
from ...problem import Problem
from ...synthesis.riccati import solve_centralized
from .tuning import inverse

_DITHER = 10
"""In costs. With little, past inputs would betray measurements that the player cannot have."""


def imitation(problem: Problem, windows: Windows) -> Array:
    """Return the weights. It raises ``LinAlgError`` if there is no centralized controller."""
    best = solve_centralized(problem.with_horizon("inf"))
    A, B, C, L, K, Kf = problem.A, problem.B, problem.C, best.regulator.L[0], best.K[0], best.Kf[0]
    observer = Realization(A - K @ C, np.hstack([K, B]), L - L @ Kf @ C, L @ Kf)
    H = best.regulator.H[0].diagonal()
    dither = _DITHER * best.cost / np.where(H > 0, H, np.inf)
    loop = DenseLoop(problem, observer, Objective(1, dither, np.zeros(len(C))))
    weights = loop.with_inputs(windows)
    for group, Sigma in zip(windows.groups, loop.covariances(windows), strict=True):
        weights[group.weights] = weights[group.weights] @ inverse(Sigma)
    return weights
