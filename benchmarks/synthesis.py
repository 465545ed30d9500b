"""How long synthesis takes: as the problem grows, and beside a general convex solver."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import count
from statistics import median
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from hoplqg import Problem, build_problem, synthesize

from .harness import Row, interleave

T = TypeVar("T")

CHAIN_COSTS = {30: 48.81831689, 100: 163.42883169}
PAPER_TOTAL = 279036.146876
PATIENCE = 60.0


def chain(players: int, horizon: float = np.inf) -> Problem:
    """Return a slightly unstable diffusion chain."""
    A = 0.63 * np.eye(players) + 0.21 * (np.eye(players, k=1) + np.eye(players, k=-1))
    return build_problem(A, 1, W=1, V=1, Qxx=1, Quu=1, horizon=horizon)


def paper_example() -> Problem:
    identity, shift = np.eye(3), np.roll(np.eye(3), 1, axis=0)
    A, Qxx, Qxu = 2 * identity + shift, 2 * identity + 1, identity - shift
    return build_problem(A, 1, W=1, V=1, Qxx=Qxx, Qxu=Qxu, Quu=2, horizon=1000)


def _timed(job: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def _seconds(problem: Problem, cost: float | None = None) -> float:
    """Time one synthesis. A wrong answer has no time worth reporting."""
    seconds, controller = _timed(lambda: synthesize(problem))
    if not controller.optimal or (cost and abs(controller.cost_per_step / cost - 1) > 1e-9):
        raise AssertionError(f"Expected an optimal cost of {cost}; found {controller}.")
    return seconds


def _within(work: str, seconds: float, limit: float) -> Row:
    return Row(work, f"{seconds:.3g} s", f"under {limit:g} s", seconds < limit)


def scaling() -> list[Row]:
    """Time the paper's example, and the chain as its length and its horizon grow."""
    # The first stationary synthesis imports scipy, and with it a second BLAS to limit.
    synthesize(chain(2))
    with threadpool_limits(1):
        jobs: dict[str, Callable[[], float]] = {
            "paper": partial(_seconds, paper_example(), PAPER_TOTAL / 1000),
            "wide": partial(_seconds, chain(30), CHAIN_COSTS[30]),
            "long": partial(_seconds, chain(10, 1000)),
            "longer": partial(_seconds, chain(10, 10_000)),
        }
        seconds = interleave(jobs, rounds=3)
        # Tracing slows the run a little, so this time errs on the high side.
        tracemalloc.start()
        largest = _seconds(chain(100), CHAIN_COSTS[100])
        gigabytes = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
    growth = seconds["longer"] / seconds["long"]
    return [
        _within("Synthesis: the paper's example, N = 1000", seconds["paper"], 0.3),
        _within("Synthesis: chain of 30, stationary", seconds["wide"], 3),
        _within("Synthesis: chain of 100, stationary", largest, 60),
        Row("Its peak allocation", f"{gigabytes:.2f} GB", "under 2 GB", gigabytes < 2),
        _within("Synthesis: chain of 10, N = 1000", seconds["long"], 30),
        Row("Ten times that horizon", f"{growth:.1f} times as long", "at most 12", growth <= 12),
    ]


def _cvxpy_cost(problem: Problem) -> float:
    """Return the stationary optimum of a chain, by scipy's Riccati solver and cvxpy.

    cvxpy gets the same reduction to D taps that we use. The model is vectorized, with the
    recursions as equality constraints. SCS solves it faster than Clarabel or the default, OSQP.
    """
    import cvxpy as cp
    from scipy.linalg import solve_discrete_are

    A, B, C, lag = problem.A, problem.B, problem.C, problem.network.lag
    S = solve_discrete_are(A, B, problem.Qxx, problem.Quu)
    P = solve_discrete_are(A.T, C.T, problem.W, problem.V)
    H, Y = B.T @ S @ B + problem.Quu, C @ P @ C.T + problem.V
    L, Kf = -np.linalg.solve(H, B.T @ S @ A), np.linalg.solve(Y, C @ P).T
    centralized = np.trace(S @ problem.W) + np.trace(H @ L @ (P - Kf @ C @ P) @ L.T)
    root_H, root_Y = np.linalg.cholesky(H).T, np.linalg.cholesky(Y)

    # X is the state's response to an innovation, and Z(τ) = Σ_{t<τ} G(t) C A^(τ-t).
    X, Z = Kf, np.zeros(L.shape)
    terms, constraints = [], []
    for age in range(lag.max()):
        G, M, error, next_X, next_Z = (cp.Variable(A.shape) for _ in range(5))
        constraints += [
            G[lag > age] == 0,
            G + Z @ Kf == M,
            root_H @ M - (root_H @ L) @ X == error,
            next_X == A @ X + B @ M,
            next_Z == (Z + G @ C) @ A,
        ]
        terms.append(cp.sum_squares(error @ root_Y))
        X, Z = next_X, next_Z
    model = cp.Problem(cp.Minimize(sum(terms)), constraints)
    return float(centralized + model.solve(solver=cp.SCS, time_limit_secs=PATIENCE))


def against_cvxpy() -> list[Row]:
    """Lengthen the chain until cvxpy takes over a minute, and compare at the size before."""
    # Neither side pays for its imports.
    _cvxpy_cost(chain(3))
    rows: list[Row] = []
    with threadpool_limits(1):
        for players in count(10, 2):
            problem = chain(players)
            theirs, cost = _timed(partial(_cvxpy_cost, problem))
            if theirs > PATIENCE:
                break
            if abs(cost / synthesize(problem).cost_per_step - 1) > 1e-6:
                raise AssertionError(f"cvxpy finds another cost for {players} players: {cost}.")
            ours = median(_seconds(problem) for _ in range(5))
            rows = [
                Row(
                    f"Synthesis against cvxpy: chain of {players}, stationary",
                    f"{theirs / ours:.0f} times faster ({ours:.3g} s against {theirs:.3g} s)",
                    "100 times faster",
                    theirs >= 100 * ours,
                )
            ]
    return rows
