"""How fast a player may move a set point for the sake of an input's limit.

Let h(t) be the input's response to a unit step in the set point. At a limit, the player changes
the set point by s(k) = (limit - input asked for) / gain. With gain = h(0) the input is then just
at its limit, and the loop stays linear. That needs a response that begins at once and has a
stable inverse. Otherwise the set point moves in smaller steps, towards the steady state.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, Ints
from ...loop.feedback import Feedback

_SETTLED = 1e-4
_LONGEST = 4096
_DOUBLINGS = 12
_MOST_TOGETHER = 100
"""Past this many limited inputs, checking them all at once would delay the run."""


@dataclass(frozen=True)
class Pair:
    """How a set point gives way to the limits of its input; by default, not at all.

    ``age`` is that of the newest input that the set point's owner has. ``Share`` has the rest.
    """

    limited: bool = False
    slow: bool = False
    age: int = 0
    gain: float = 1.0
    pull: float = 0.0

    @classmethod
    def of(cls, h: Array, age: int) -> "Pair":
        gain = _safe_gain(np.pad(h, (age, 0)))
        pull = float(abs(h[h != 0][0])) if age else 0.0
        return cls(True, bool(age or gain != h[0]), age, gain, pull)


def together(pairs: list[Pair], h: Array) -> list[Pair]:
    """Slow the pairs down if they would oscillate with all their inputs at a limit at once.

    ``h[t, m, n]`` is the response of pair m's input to a step in pair n's set point.
    """
    limited = np.flatnonzero([pair.limited for pair in pairs])
    if not 1 < len(limited) <= _MOST_TOGETHER:
        return pairs
    gains, ages = np.array([(pairs[n].gain, pairs[n].age) for n in limited]).T
    angles = np.concatenate([[0], np.geomspace(1e-4, 0.05, 60), np.linspace(0.06, np.pi, 200)])
    z, h = 1.002 * np.exp(1j * angles)[:, None, None], h[:, limited[:, None], limited]
    # The transform of h, whose last value lasts for ever, as the owners hear of it.
    heard = np.tensordot(z[:, 0] ** -np.arange(len(h)), h, 1) + h[-1] * z ** (1 - len(h)) / (z - 1)
    earlier = heard * z ** -ages[:, None] - np.where(ages[:, None] == 0, h[0], 0)
    for factor in 2 ** np.arange(4):
        loop = np.diag(factor * gains) + earlier
        # Each pair is stable alone, so dividing by its own loop leaves the turns as they are.
        if _no_turn(np.linalg.slogdet(loop / loop.diagonal(0, 1, 2)[..., None]).sign):
            slowed = [
                replace(p, gain=float(factor * p.gain), slow=True) if p.limited else p
                for p in pairs
            ]
            return pairs if factor == 1 else slowed
    return pairs


def responses(loop: Feedback, changes: Ints, least: int, settle: bool) -> Array:
    """Run the ordinary problem's loop from a unit change in each set point.

    ``changes`` gives the outputs that measure the changes. It runs at ``least`` so many steps, and
    until it has come to rest if asked to ``settle``. The result is the ordinary inputs, as
    (steps, inputs, set points).
    """
    plant = loop.plant
    assert plant.rare_noise is not None
    start = plant.rare_noise @ plant.C[changes].T
    start /= (plant.C[changes] @ start).diagonal()
    most = _LONGEST if plant.horizon == "inf" else min(plant.horizon, _LONGEST)
    inputs, peak = [], abs(start)
    for u, x in loop.response(start):
        inputs.append(u)
        peak = np.maximum(peak, abs(x))
        if len(inputs) >= least and not (settle and len(inputs) < most and _moving(x, peak)):
            break
    return np.array(inputs)


def _moving(x: Array, peak: Array) -> bool:
    return bool((abs(x) > _SETTLED * peak.max(axis=1, keepdims=True)).any())


def _safe_gain(h: Array) -> float:
    """Return the gain for a step response, as the set point's owner hears of it."""
    lag = int(h.nonzero()[0][0])
    at_once = [h[0]] if lag == 0 else []
    if at_once and _settles(h[0], h):
        return float(h[0])
    # An input that fills a store returns to where it was, so its first move gives the direction.
    direction = np.sign(h[-1] if abs(h[-1]) > 100 * _SETTLED * abs(h).max() else h[lag])
    slower = direction * abs(h).max() * max(1, 2 * lag) * 2.0 ** np.arange(_DOUBLINGS)
    safe = (gain for gain in slower if _settles(gain, h) and _settles(gain / 2, h))
    return float(next(safe, [*at_once, slower[0]][0]))


def _settles(gain: float, h: Array) -> bool:
    """Say whether gain s(k) + Σ_{t>0} h(t) s(k-t) = 0 is stable, by Nyquist's criterion."""
    terms = np.pad(h, (0, max(2 * _LONGEST - len(h), 0)), "edge")
    terms[0] = gain
    # The circle is a little wider than the unit one, so that the sum converges.
    values = np.fft.rfft(terms * np.exp(-np.linspace(0, 16, len(terms))), 4 * len(terms))
    return _no_turn(values)


def _no_turn(values: np.ndarray) -> bool:
    """Say whether values along the upper half of a circle end without having gone round zero."""
    return bool(abs(np.angle(values[1:] / values[:-1]).sum()) < np.pi / 2)
