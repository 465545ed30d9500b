"""Does a disturbance grow as it passes along a string of signals, such as cars' accelerations?

The gain from a signal a to the next one b is measured band by band, from their spectra:

    gain = |Σ B A*| / Σ |A|²

Noise in b that a did not cause averages out of this, and the scatter gives its error.
"""

from dataclasses import dataclass

import numpy as np

from hoplqg.arrays import Array
from hoplqg.problem import Problem

_LINES = 6
"""The fewest lines of the spectrum in a band."""
_WIDER = 1.25
_STIRRED = 1e-3
"""A band counts if the first signal has this share of its strongest band's power there."""
_FADE = 0.1
"""The share of the run over which signals fade out, so that their sudden end adds no spectrum."""


@dataclass(frozen=True, eq=False)
class StringGains:
    """A string is stable if no gain is above 1.

    Attributes
    ----------
    names
        The signals, front to back.
    frequencies
        The middle of each band: in Hz, or in cycles a step if the problem has no sample time.
    gains, errors
        From each signal to the next, as (bands, signals - 1), and their standard errors.
    """

    names: tuple[str, ...]
    frequencies: Array
    gains: Array
    errors: Array

    @property
    def peak(self) -> float:
        return float(self.gains.max())

    @property
    def amplifies(self) -> bool:
        """Whether some gain is above 1 by more than three times its error."""
        return bool((self.gains - 3 * self.errors > 1).any())


def measure_gains(problem: Problem, x: Array) -> StringGains | None:
    """Return the gains along ``problem.string``; None if these states cannot show them."""
    steps = len(x)
    if steps < 8 * _LINES or not np.isfinite(x).all():
        return None
    fade = np.sin(np.pi / 2 * np.minimum(np.arange(steps)[::-1] / (_FADE * steps), 1)) ** 2
    spectra = np.fft.rfft(fade[:, None] * (x - problem.point("x"))[:, problem.string], axis=0)
    edges = [1]
    while (edge := max(edges[-1] + _LINES, round(_WIDER * edges[-1]))) <= len(spectra):
        edges.append(edge)
    lines = np.diff(edges)[:, None]

    def mean(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values[: edges[-1]], edges[:-1]) / lines)

    power = mean(abs(spectra) ** 2)
    stirred = (power[:, 0] > _STIRRED * power[:, 0].max()) & power[:, :-1].all(axis=1)
    if not stirred.any():
        return None
    ahead, behind = power[stirred, :-1], power[stirred, 1:]
    gains = abs(mean(spectra[:, 1:] * spectra[:, :-1].conj()))[stirred] / ahead
    unexplained = np.maximum(behind / ahead - gains**2, 0)
    frequencies = np.fft.rfftfreq(steps, problem.sample_time or 1)
    return StringGains(
        tuple(problem.signal("x", index).name for index in problem.string),
        mean(frequencies[:, None])[stirred, 0],
        gains,
        np.sqrt(unexplained / (2 * (lines[stirred] - 1))),
    )
