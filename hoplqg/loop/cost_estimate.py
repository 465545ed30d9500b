"""The verdict on a tuned law: is it stable, and what does it cost on probes that are new to it?"""

from collections.abc import Callable, Iterator
from math import inf, log
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Ints
from ..problem import Horizon
from .probes import Noises, Signals
from .responses import THREADED_WORK, Recursion, Tally, each

GROWING = 1.001
"""An estimated growth a step above this is beyond doubt."""

_REPEATS = 16
_STUDENT = 5.24
"""The mean of that many repeats strays by more standard errors than this once in 10,000 times."""
_TAIL = 1e-6
"""The share of the cost that may be left when a response is cut off."""
_STARTS = 4
_GONE = 1e-3
"""The norm to which the free responses from so many starts must fall."""
_WORK = 6e10
"""The most that a check or an estimate may take, in the units of ``step_work``."""


def _free_decay(loop: Recursion) -> Iterator[tuple[int, float, float]]:
    """Yield the steps done, the logarithm of the free responses' norm, and its growth a step."""
    leg: Array = np.random.default_rng(0).standard_normal((loop.past, loop.size, _STARTS))
    norm, stride = np.linalg.norm(leg), max(8, loop.past)
    levels = [log(norm)]
    for legs in range(1, 2 + int(_WORK / loop.work(_STARTS) / stride)):
        leg = loop.extend(leg[-loop.past :] / norm, stride)
        norm = np.linalg.norm(leg[-loop.past :])
        if not 0 < norm < inf:
            yield (legs * stride, -inf, 0.0) if norm == 0 else (legs * stride, inf, 1e20)
            return
        levels.append(levels[-1] + log(norm))
        rise = (levels[-1] - levels[legs // 2]) / (legs - legs // 2)
        yield legs * stride, levels[-1], np.exp(rise / stride)


def growth(loop: Recursion) -> float:
    """Return an estimate of the spectral radius, which is the finer the nearer that is to 1."""
    for steps, _, rate in _free_decay(loop):
        if steps >= 4096 or (steps >= 96 and steps * abs(1 - rate) > 1):
            break
    return rate


def decay(loop: Recursion) -> float | None:
    """Return the rate at which a stable loop settles, or None if it is not seen to.

    Let l be the unit left eigenvector of a mode that does not decay. Then ‖z(t)‖ ≥ |lᵀ z(0)| for
    ever, however little the noises excite that mode or the cost sees it. From normally distributed
    starts, the chance that all begin within ``_GONE`` of 0 along l is below 1e-12.
    """
    for steps, level, rate in _free_decay(loop):
        if level < log(_GONE) and rate < 1:
            return rate
        if level > 100 or (steps > 2000 and rate > GROWING):
            break
    return None


class _Term(NamedTuple):
    """Noises, and how often the stage cost and the final cost count their response t steps on."""

    noises: Noises
    stage: Callable[[Ints], Array]
    final: Callable[[Ints], Array] | None = None


def _terms(signals: Signals, horizon: Horizon) -> list[_Term]:
    if horizon == "inf":
        return [_Term(noises, np.ones_like) for noises in (signals.v, signals.w)]
    N, start = horizon, signals.noises(signals.problem.sparse.P0, signals.x)
    return [
        _Term(start, lambda t: np.where(t < N, 1 / N, 0), lambda t: np.where(t == N, 1 / N, 0)),
        _Term(signals.v, lambda t: np.maximum(N - t, 0) / N, lambda t: np.where(t <= N, 1 / N, 0)),
        # w(k) shows in x(k+1).
        _Term(
            signals.w, lambda t: np.maximum(N - 1 - t, 0) / N, lambda t: np.where(t < N, 1 / N, 0)
        ),
    ]


def estimate(
    signals: Signals, loop: Recursion, horizon: Horizon, spacing: float, random: np.random.Generator
) -> tuple[float, float]:
    """Return the cost a step, inf if the loop is not stable, and a bound on its relative error."""
    rate = decay(loop)
    if rate is None:
        return inf, 0.0
    Q, Q0 = signals.Q, signals.placed(signals.problem.sparse.Q0, signals.x, signals.x)
    scale = Q.diagonal() if horizon == "inf" else Q.diagonal() + Q0.diagonal() / horizon

    def respond(term: _Term, kicks: Array, work: float) -> tuple[float, float]:
        """Return the cost of one response, and what its tail may add."""
        stage, final = Tally(Q), Tally(Q0)
        for leg in loop.respond(kicks):
            stage.add(leg, loop.past)
            t = np.arange(len(stage.costs))
            cost = float(term.stage(t) @ stage.costs)
            if term.final:
                final.add(leg, loop.past)
                cost += float(term.final(t) @ final.costs)
            if horizon != "inf" and t[-1] >= horizon:
                return cost, 0
            # Energy falls by rate² a step. That is an estimate, so allow for twice the tail.
            tail = stage.left * (scale @ stage.sizes) / (1 - rate)
            if not tail > _TAIL * cost or len(t) * loop.work(kicks.shape[1]) > work:
                break
        return cost, tail

    costs, tails = np.zeros(_REPEATS), 0.0
    for term in (term for term in _terms(signals, horizon) if term.noises.count):
        noises, probes = term.noises, term.noises.needed(spacing)
        # Where it is no more work, each noise gets a probe of its own, and nothing is random.
        repeats, probes = (
            (1, noises.count) if noises.count <= _REPEATS * probes else (_REPEATS, probes)
        )
        noises.probes(probes, random)  # The threads then find the colours made.

        def repeat(own: np.random.Generator) -> tuple[float, float]:
            return respond(term, noises.probes(probes, own), _WORK / 2 / repeats)  # noqa: B023

        found = np.array(each(repeat, random.spawn(repeats), loop.work(probes) > THREADED_WORK))
        costs, tails = costs + found[:, 0], tails + found[:, 1].max()
    cost, error = costs.mean(), _STUDENT * costs.std(ddof=1) / np.sqrt(_REPEATS) + tails
    return float(cost), float(error / cost + 1e-9) if cost else 0.0
