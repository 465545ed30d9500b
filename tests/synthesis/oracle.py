"""Brute force over a short horizon. It shares no code with the synthesis, and no Riccati equation.

Every signal is a matrix that maps one vector of independent unit noises to its value.
"""

import numpy as np
from scipy.linalg import block_diag, lstsq
from scipy.optimize import least_squares


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0))


def lags(problem, pattern="network"):
    """Return the age of the newest measurement of j that i has."""
    size, sensor = problem.players, problem.network.sensor_delay
    hop = np.where(np.eye(size), 0, 10**6)
    for _ in range(size):
        for source, target, delay in problem.network.links:
            hop[target - 1] = np.minimum(hop[target - 1], hop[source - 1] + delay)
    return sensor + {
        "network": hop,
        "centralized": np.zeros_like(hop),
        "one-step-sharing": np.where(np.eye(size), 0, 1),
        "centralized-delayed": np.full_like(hop, hop.max()),
    }[pattern]  # fmt: skip


def allowed(problem, lag):
    """Return which entries of the stacked u may depend on which of the stacked y."""
    players, steps = np.arange(problem.players), np.arange(problem.horizon)
    entry = lag[np.repeat(players, problem.inputs)][:, np.repeat(players, problem.outputs)]
    return np.block([[k - t >= entry for t in steps] for k in steps])


class Stacked:
    """The horizon at once: y = y0 + yu u, and the total cost is ‖c0 + cu u‖²."""

    def __init__(self, problem):
        A, B, C, N = problem.A, problem.B, problem.C, problem.horizon
        (n, q), p = B.shape, len(C)
        noises = block_diag(root(problem.P0), *[root(problem.W), root(problem.V)] * N)
        basis = block_diag(noises, np.eye(N * q))
        x, *rest = np.split(basis, np.cumsum([n, *[n, p] * N, *[q] * (N - 1)]))
        weight = root(np.block([[problem.Qxx, problem.Qxu], [problem.Qxu.T, problem.Quu]])).T
        y, c = [], []
        for w, v, u in zip(rest[: 2 * N : 2], rest[1 : 2 * N : 2], rest[2 * N :], strict=True):
            y.append(C @ x + v)
            c.append(weight @ np.vstack([x, u]))
            x = A @ x + B @ u + w
        c.append(root(problem.Q0).T @ x)
        self.steps = N
        self.y0, self.yu = np.hsplit(np.vstack(y), [len(noises)])
        self.c0, self.cu = np.hsplit(np.vstack(c), [len(noises)])

    def residuals(self, feedback):
        u = np.linalg.solve(np.eye(len(feedback)) - feedback @ self.yu, feedback @ self.y0)
        return (self.c0 + self.cu @ u).ravel()

    def cost(self, feedback):
        """Return the cost a step of u = feedback y."""
        return np.sum(self.residuals(feedback) ** 2) / self.steps


def optimum(problem, lag):
    """Return the least cost a step of a masked linear map of the outputs that u = 0 would give."""
    stacked = Stacked(problem)
    rows, columns = np.nonzero(allowed(problem, lag))
    # Orthogonal changes of basis shrink the least-squares problem and keep its solution.
    (left, cu), (right, y0) = np.linalg.qr(stacked.cu), np.linalg.qr(stacked.y0.T)
    design = (cu[:, None, rows] * y0[None, :, columns]).reshape(len(cu) * len(y0), len(rows))
    gain = np.zeros((cu.shape[1], y0.shape[1]))
    target = -(left.T @ stacked.c0 @ right).ravel()
    gain[rows, columns] = lstsq(design, target, lapack_driver="gelsy")[0]
    return np.sum((stacked.c0 + stacked.cu @ gain @ stacked.y0) ** 2) / problem.horizon


def improved(problem, feedback):
    """Return the cost of a locally best feedback on the real outputs, which is free to signal."""
    stacked, mask = Stacked(problem), allowed(problem, lags(problem))

    def filled(entries):
        full = np.zeros(mask.shape)
        full[mask] = entries
        return full

    found = least_squares(lambda x: stacked.residuals(filled(x)), feedback[mask], max_nfev=15)
    return stacked.cost(filled(found.x))


def feedback_of(problem, controller):
    """Return the matrix from the stacked y to the stacked u under the player law."""
    A, B, C, N = problem.A, problem.B, problem.C, problem.horizon
    L, K, G, M = controller.L, controller.K, controller.G, controller.M
    D, y = G.shape[1], np.vsplit(np.eye(N * len(C)), N)
    common, plan, u = np.zeros((len(A), N * len(C))), [], []
    for k in range(N):
        if k >= D:
            innovation = y[k - D] - C @ common
            common = A @ common + B @ u[k - D] + K[k - D] @ innovation
            for s in range(k - D, k):
                plan[s] = plan[s] + M[k - D, s - (k - D)] @ innovation
        real, planned, correction = common, common, 0
        for t in range(max(0, k - D + 1), k + 1):
            correction = correction + G[k, k - t] @ (y[t] - C @ real)
            if t < k:
                real, planned = A @ real + B @ u[t], A @ planned + B @ plan[t]
        plan.append(L[k] @ planned)
        u.append(plan[k] + correction)
    return np.vstack(u)
