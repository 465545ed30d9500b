"""From a problem and an information pattern to a checked controller."""

import numpy as np

from ..arrays import Array, Ints, owners
from ..controller import Controller
from ..problem import Horizon, Problem
from .centralized import Centralized, solve_centralized
from .information import Information
from .taps import Taps


def _solve(centralized: Centralized, lag: Ints) -> tuple[Array, Array, float, float]:
    problem = centralized.problem
    depth = max(1, int(lag.max()))
    taps = Taps(centralized, depth if problem.horizon == "inf" else min(depth, problem.horizon))
    ages = lag[np.ix_(owners(problem.inputs), owners(problem.outputs))]
    forbidden = np.arange(taps.depth)[:, None, None, None] < ages
    E = np.zeros(taps.shape)
    ideal = taps.gains(E)
    residual = -ideal * forbidden
    multipliers, direction = np.zeros(taps.shape), residual
    size = first = np.vdot(residual, residual)
    for _ in range(2000):
        if size <= 1e-30 * first:
            break
        image = taps.gains_transposed(direction)
        length = size / np.vdot(image, image)
        multipliers += length * direction
        residual = residual - length * forbidden * taps.gains(image, linear=True)
        before, size = size, np.vdot(residual, residual)
        direction = residual + size / before * direction
    E = taps.gains_transposed(multipliers)
    G = taps.gains(E) * ~forbidden
    cost = centralized.cost + np.sum(taps.errors(G) ** 2)
    bound = centralized.cost - 2 * np.vdot(multipliers, ideal) - np.vdot(E, E)
    padding = ((0, 0), (0, depth - taps.depth), (0, 0), (0, 0))
    G, M = (np.pad(array.swapaxes(0, 1), padding) for array in (G, taps.responses(G)))
    return G, M, float(cost / taps.steps), float(min(cost, bound) / taps.steps)


def synthesize(
    problem: Problem, *, pattern: str = "network", horizon: Horizon | None = None
) -> Controller:
    """Return the best controller for an information pattern, with its exact cost."""
    problem = problem.with_horizon(horizon)
    network = problem.network.for_pattern(pattern)
    centralized, information = solve_centralized(problem), Information(problem)
    usable = information.usable(network)
    G, M, cost, bound = _solve(centralized, usable)
    notes = []
    if cost - bound > 1e-6 * cost:
        notes.append("The solver did not reach the optimum.")
    if (usable != network.lag).any():
        bound = _solve(centralized, information.relaxed(network))[3]
        notes.append(information.outrun_note(network))
    L, K, Y = centralized.regulator.L, centralized.K, centralized.kalman.H
    return Controller(
        pattern, problem.horizon, cost, bound, not notes, tuple(notes),
        *map(np.ascontiguousarray, (L, K, Y, G, M)), usable, network, problem.fingerprint(),
    )  # fmt: skip
