"""Our two searches beside general solvers that are given the same problem."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from statistics import median
from typing import Any

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.linalg import LinearOperator, lsqr
from threadpoolctl import threadpool_limits

from hoplqg import Problem, synthesize
from hoplqg.arrays import Array
from hoplqg.launch import load_example
from hoplqg.laws.local.tuning import Tuner
from hoplqg.loop.dense import Lyapunov
from hoplqg.loop.windows import Windows

from .harness import Row
from .networks import chain, mesh
from .synthesis import timed

PATIENCE = 60.0
CLOSE = 1.001


class Reduction:
    """The stationary optimum as least squares in D taps G: the reduction that we use ourselves.

    X is the state's response to an innovation, and Z(τ) = Σ_{t<τ} G(t) C A^(τ-t).
    """

    def __init__(self, problem: Problem) -> None:
        self.A, self.B, self.C = A, B, C = problem.A, problem.B, problem.C
        S = linalg.solve_discrete_are(A, B, problem.Qxx, problem.Quu)
        P = linalg.solve_discrete_are(A.T, C.T, problem.W, problem.V)
        H, Y = B.T @ S @ B + problem.Quu, C @ P @ C.T + problem.V
        self.L, self.Kf = L, Kf = -np.linalg.solve(H, B.T @ S @ A), np.linalg.solve(Y, C @ P).T
        self.centralized = np.trace(S @ problem.W) + np.trace(H @ L @ (P - Kf @ C @ P) @ L.T)
        self.root_H, self.root_Y = np.linalg.cholesky(H).T, np.linalg.cholesky(Y)
        lag = problem.network.lag
        self.free = lag <= np.arange(lag.max())[:, None, None]

    def errors(self, unknowns: Array, X: Any = 0) -> Array:
        """Return the residuals for the free entries of G, or for a batch of them, from this X."""
        taps = np.zeros(unknowns.shape[:-1] + self.free.shape)
        taps[..., self.free] = unknowns
        X, Z, errors = X + np.zeros(self.A.shape), np.zeros(self.L.shape), []
        for G in np.moveaxis(taps, -3, 0):
            M = G + Z @ self.Kf
            errors.append(self.root_H @ (M - self.L @ X) @ self.root_Y)
            X, Z = self.A @ X + self.B @ M, (Z + G @ self.C) @ self.A
        return np.stack(errors, axis=-3).reshape(*unknowns.shape[:-1], -1)

    def transposed(self, residuals: Array) -> Array:
        by_X, by_Z, by_G = np.zeros(self.A.shape), np.zeros(self.L.shape), []
        for error in residuals.reshape(self.free.shape)[::-1]:
            E = self.root_H.T @ error @ self.root_Y.T
            by_M, by_Z = E + self.B.T @ by_X, by_Z @ self.A.T
            by_G.append(by_M + by_Z @ self.C.T)
            by_X, by_Z = self.A.T @ by_X - self.L.T @ E, by_Z + by_M @ self.Kf.T
        return np.array(by_G[::-1])[self.free]


def _least_squares(problem: Problem, tolerance: float | None) -> float:
    model = Reduction(problem)
    unknowns = int(model.free.sum())
    offset = model.errors(np.zeros(unknowns), model.Kf)
    if tolerance:
        operator = LinearOperator((len(offset), unknowns), model.errors, model.transposed)
        taps = lsqr(operator, -offset, atol=tolerance, btol=0)[0]
    else:
        taps = linalg.lstsq(model.errors(np.eye(unknowns)).T, -offset, lapack_driver="gelsy")[0]
    return float(model.centralized + (model.errors(taps, model.Kf) ** 2).sum())


def _cvxpy(problem: Problem) -> float:
    """The recursions are equality constraints. SCS is faster here than Clarabel or OSQP."""
    import cvxpy as cp

    model = Reduction(problem)
    X, Z = model.Kf, np.zeros(model.L.shape)
    terms, constraints = [], []
    for free in model.free:
        G, M, error, next_X, next_Z = (cp.Variable(model.A.shape) for _ in range(5))
        constraints += [
            G[~free] == 0,
            G + Z @ model.Kf == M,
            model.root_H @ M - (model.root_H @ model.L) @ X == error,
            next_X == model.A @ X + model.B @ M,
            next_Z == (Z + G @ model.C) @ model.A,
        ]
        terms.append(cp.sum_squares(error @ model.root_Y))
        X, Z = next_X, next_Z
    program = cp.Problem(cp.Minimize(sum(terms)), constraints)
    return float(model.centralized + program.solve(solver=cp.SCS, time_limit_secs=PATIENCE))


def _exact_against(name: str, problem: Problem, theirs: float, cost: float) -> Row:
    solves = [timed(partial(synthesize, problem, law="exact", check=False)) for _ in range(3)]
    if abs(cost / solves[0][1].cost_per_step - 1) > 1e-6:
        raise AssertionError(f"{name} finds another cost for {problem.players} players: {cost}.")
    ours = median(seconds for seconds, _ in solves)
    work = f"Exact law against {name}: chain of {problem.players}, stationary"
    return Row(work, _speed(ours, theirs))


def _speed(ours: float, theirs: float) -> str:
    verdict = "faster" if ours <= theirs else "slower"
    ratio = max(ours / theirs, theirs / ours)
    return f"{ratio:.3g} times {verdict} ({ours:.3g} s against {theirs:.3g} s)"


def against_cvxpy() -> list[Row]:
    """Lengthen the chain until cvxpy takes over a minute, and compare at the size before."""
    _cvxpy(chain(3))  # Neither side pays for its imports.
    rows: list[Row] = []
    with threadpool_limits(1):
        for problem in map(chain, count(10, 2)):
            seconds, cost = timed(partial(_cvxpy, problem))
            if seconds > PATIENCE:
                break
            rows = [_exact_against("cvxpy", problem, seconds, cost)]
    return rows


def against_least_squares() -> Iterator[Row]:
    """Compare with a dense solve, and with LSQR on the recursions and their adjoint."""
    with threadpool_limits(1):
        for name, players in [("lstsq", 10), ("lstsq", 18), ("lsqr", 30), ("lsqr", 60)]:
            problem = chain(players)
            optimum = synthesize(problem, law="exact").cost_per_step
            # LSQR is timed at the loosest tolerance that gives the six digits which we certify.
            for tolerance in np.logspace(-4.5, -9, 10) if name == "lsqr" else [None]:
                seconds, cost = timed(partial(_least_squares, problem, tolerance))
                if cost <= optimum * (1 + 1e-6):
                    break
            yield _exact_against(f"scipy's `{name}`", problem, seconds, cost)


def against_minimize() -> Iterator[Row]:
    """Tune one law from one stabilizing start, with the same cost and the same exact gradient.

    scipy's clock stops as soon as it is within 0.1% of our cost. Ours runs until we have finished.
    """
    problems = {name: load_example(name) for name in ("platoon", "power-grid")}
    with threadpool_limits(1), np.errstate(all="ignore"):
        for name, problem in (problems | {"mesh of 4 × 4": mesh(4)}).items():
            yield _local_against_minimize(name, problem)


def _local_against_minimize(name: str, problem: Problem) -> Row:
    evaluator = Lyapunov(problem)
    alone, windows = (
        Windows.of(problem.inputs, problem.outputs, replace(problem.network, radius=r).heard, 0, 3)
        for r in (0, 1)
    )
    start = Tuner(evaluator).tune(alone)
    ours, tuned = timed(partial(Tuner(evaluator).tune, windows, start))
    close = partial(evaluator.close, windows, objective=tuned.objective)
    weights, best = windows.adopt(alone, start.weights), close(tuned.weights).cost
    cost, theirs, method = min(
        (*_minimize(close, weights, CLOSE * best, method), method)
        for method in ("BFGS", "L-BFGS-B")
    )
    measured = _speed(ours, theirs)
    if cost > CLOSE * best:
        measured = f"{ours:.2g} s; scipy ends {cost / best - 1:.1%} higher after {theirs:.2g} s"
    return Row(f"Local law against scipy's {method}: {name}, radius 1, memory 3", measured)


def _minimize(
    close: Callable[[Array], Any], weights: Array, goal: float, method: str
) -> tuple[float, float]:
    """Return the cost reached, or the goal if that was passed, and the seconds taken."""
    began, level = time.perf_counter(), np.log(close(weights).cost)
    wall = level + 1  # Its line searches need a finite value where the loop is unstable.

    def objective(weights: Array) -> tuple[float, Array]:
        loop = close(weights)
        if not loop.cost < np.inf:
            return wall, np.zeros_like(weights)
        return np.log(loop.cost), loop.gradient() / loop.cost

    def is_done(level: float) -> bool:
        return bool(level <= np.log(goal) or time.perf_counter() - began > PATIENCE)

    def check(intermediate_result: Any) -> None:
        if is_done(intermediate_result.fun):
            raise StopIteration

    # It starts again whenever it gives up, for as long as that gains anything.
    before = np.inf
    while level < before and not is_done(level):
        found = optimize.minimize(objective, weights, (), method, True, tol=1e-14, callback=check)
        before, level, weights = level, found.fun, found.x
    return max(float(np.exp(level)), goal), time.perf_counter() - began
