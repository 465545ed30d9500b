"""The large networks of the benchmarks, and what centralized control would cost on a mesh."""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from hoplqg import Problem, build_problem

STEP = 0.2


def chain(players: int, horizon: float = np.inf) -> Problem:
    """Return a slightly unstable diffusion chain."""
    A = sparse.diags_array([0.21, 0.63, 0.21], offsets=[-1, 0, 1], shape=(players, players))
    return build_problem(A, 1, W=1, V=1, Qxx=1, Quu=1, horizon=horizon)


def mesh_model(side: int) -> dict[str, Any]:
    """Return A, B and C of a square grid of masses and springs, numbered row by row.

        θ_i(k+1) = θ_i + 0.2 ω_i
        ω_i(k+1) = ω_i + 0.2 (Σ_j k_ij (θ_j - θ_i) - d_i ω_i) / m_i + u_i

    After Wang and Matni, "Localized LQG Optimal Control for Large-Scale Systems".
    """
    random, players = np.random.default_rng(0), side**2
    grid = np.arange(players).reshape(side, side)
    ends = np.r_[grid[:, :-1].flat, grid[:-1].flat], np.r_[grid[:, 1:].flat, grid[1:].flat]
    springs = sparse.csr_array((random.uniform(0.5, 1, len(ends[0])), ends), (players, players))
    springs += springs.T
    stiffness = sparse.diags_array(springs.sum(axis=1)) - springs
    per_mass = sparse.diags_array(random.uniform(0, 2, players))
    damping = sparse.diags_array(random.uniform(1, 1.5, players))

    each = sparse.eye_array(players)
    angle, speed = sparse.csr_array([[1.0, 0]]), sparse.csr_array([[0, 1.0]])
    theta, omega = sparse.kron(each, angle, "csr"), sparse.kron(each, speed, "csr")
    rates = theta.T @ omega - omega.T @ per_mass @ (stiffness @ theta + damping @ omega)
    return {"A": (sparse.eye_array(2 * players) + STEP * rates).tocsr(), "B": omega.T, "C": theta}


def mesh(side: int) -> Problem:
    return build_problem(**mesh_model(side), W=1, V=1, Qxx=1, Quu=1, states=2)


def centralized_cost(side: int, core: int = 8, margin: int = 2) -> float:
    """Return the cost a step of centralized control of a mesh.

    A player's share of it hardly depends on distant players. So each ``core`` × ``core`` patch is
    solved with a ``margin`` around it. That is exact where ``core`` is the whole side.
    """
    model, grid = mesh_model(side), np.arange(side**2).reshape(side, side)
    A, B, C = (model[name].tocsr() for name in "ABC")
    cost = 0.0
    for corner in product(range(0, side, core), repeat=2):
        inner = grid[tuple(slice(at, at + core) for at in corner)]
        patch = grid[tuple(slice(max(at - margin, 0), at + core + margin) for at in corner)].ravel()
        x = (2 * patch[:, None] + [0, 1]).ravel()
        shares = _shares(A[x][:, x], B[x][:, patch], C[patch][:, x])
        cost += shares[np.isin(patch, inner)].sum()
    return cost


def _shares(A: Any, B: Any, C: Any) -> Any:
    """Return each player's part of tr(S W) + tr(H L Σ Lᵀ), with all weights and covariances I."""
    (S, _), (_, error) = _riccati(A, B), _riccati(A.T, C.T)
    H = np.eye(B.shape[1]) + B.T @ S @ B
    L = np.linalg.solve(H, B.T @ S @ A)
    return S.diagonal().reshape(-1, 2).sum(axis=1) + (H @ L @ error @ L.T).diagonal()


def _riccati(A: Any, B: Any) -> tuple[Any, Any]:
    """Return S = I + Aᵀ M A and M = S - S B (I + BᵀS B)⁻¹ BᵀS."""
    S = identity = np.eye(A.shape[0])
    while True:
        moved = B.T @ S
        M = S - moved.T @ np.linalg.solve(np.eye(len(moved)) + moved @ B, moved)
        before, S = S, identity + A.T @ (M + M.T) @ A / 2
        if abs(S.trace() / before.trace() - 1) < 1e-7:
            return S, M
