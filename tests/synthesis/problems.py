"""The problems that the synthesis tests share."""

from dataclasses import replace

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from hoplqg import build_problem

from . import oracle


def plain(A, B=1, C=None, **changes):
    """Return a problem with unit noises and weights."""
    return build_problem(A, B, C, **{"W": 1, "V": 1, "Qxx": 1, "Quu": 1} | changes)


def unstable_ring(players, **changes):
    return plain(2 * np.eye(players) + np.roll(np.eye(players), 1, axis=0), **changes)


def transformed(problem, T, inverse, inputs=1.0, outputs=1.0):
    """Return the same problem in the states T x, with u and y multiplied by these factors."""
    u, y = inputs * np.ones(len(problem.Quu)), outputs * np.ones(len(problem.V))

    def congruent(M, by):
        product = by @ M @ by.T
        return (product + product.T) / 2

    return replace(
        problem,
        A=T @ problem.A @ inverse,
        B=T @ problem.B / u,
        C=y[:, None] * problem.C @ inverse,
        W=congruent(problem.W, T),
        V=problem.V * np.outer(y, y),
        P0=congruent(problem.P0, T),
        Qxx=congruent(problem.Qxx, inverse.T),
        Qxu=inverse.T @ problem.Qxu / u,
        Quu=problem.Quu / np.outer(u, u),
        Q0=congruent(problem.Q0, inverse.T),
    )


def rescaled(problem, seed):
    """Return the same problem in units that are spread over 20 orders of magnitude."""
    rng = np.random.default_rng(seed)
    x, u, y = (10 ** rng.uniform(-10, 10, len(M)) for M in (problem.A, problem.Quu, problem.V))
    return transformed(problem, np.diag(x), np.diag(1 / x), u, y)


def examples(count):
    return settings(max_examples=count, derandomize=True, database=None, deadline=None)


def random_problem(seed, states, inputs, outputs, links, *, coupling, singular=False, **options):
    """Return a problem with correlated noise and a cross term.

    ``coupling`` gives, for A, B and C, the largest hop count at which a block is nonzero.
    """
    rng, players = np.random.default_rng(seed), np.arange(len(states))
    shape = {"states": states, "inputs": inputs, "outputs": outputs, "links": links}
    n, q, p = sum(states), sum(inputs), sum(outputs)
    hop = oracle.lags(plain(np.eye(n), np.ones((n, q)), np.ones((p, n)), **shape))

    def blocks(rows, columns, hops):
        near = hop[np.repeat(players, rows)][:, np.repeat(players, columns)] <= hops
        return rng.normal(size=near.shape) * near

    def gram(size, rank):
        factor = rng.normal(size=(size, rank))
        return factor @ factor.T / size

    A, B, C = map(blocks, (states, states, outputs), (states, inputs, states), coupling)
    A *= rng.uniform(0.5, 1.4) / abs(np.linalg.eigvals(A)).max()
    if singular:
        A[:, 0] = 0
    rank = max(1, n - 2) if singular else n + 2
    Q = gram(n + q, rank) + np.diag([0] * n + [0.3] * q)
    return build_problem(
        A, B, C, W=gram(n, rank), V=gram(p, p) + 0.3 * np.eye(p), P0=gram(n, rank),
        Qxx=Q[:n, :n], Qxu=Q[:n, n:], Quu=Q[n:, n:], Q0=gram(n, rank), **shape, **options,
    )  # fmt: skip


def sizes(players, least):
    return st.lists(st.integers(least, 2), min_size=players, max_size=players).filter(any)


@st.composite
def graphs(draw, players):
    """Draw a ring in any order, which makes the graph strongly connected, and some chords."""
    order = draw(st.permutations(range(1, players + 1)))
    pairs = {(order[k - 1], order[k]) for k in range(players)}
    pairs |= draw(st.sets(st.tuples(st.sampled_from(order), st.sampled_from(order)), max_size=3))
    return [(*pair, draw(st.integers(1, 3))) for pair in sorted(pairs) if pair[0] != pair[1]]


@st.composite
def problems(draw, *, nested=True, players=(1, 4), horizon=(1, 7), least=0):
    """Draw a problem. ``nested`` keeps its dynamics from outrunning its links."""
    count = draw(st.integers(*players))
    # B and C together may span one hop, since an input takes a step to show.
    couplings = [(1, 0, 0), (1, 1, 0), (1, 0, 1)] if nested else [(99, 0, 0), (2, 2, 1)]
    return random_problem(
        draw(st.integers(0, 2**32)),
        *(draw(sizes(count, smallest)) for smallest in (1, least, least)),
        draw(graphs(count)),
        coupling=draw(st.sampled_from(couplings)),
        singular=draw(st.booleans()),
        sensor_delay=draw(st.integers(0, 2)),
        horizon=horizon[1] - draw(st.integers(0, horizon[1] - horizon[0])),
    )
