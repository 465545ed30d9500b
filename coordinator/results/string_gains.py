"""Does a disturbance grow as it passes along a string of signals, such as cars' accelerations?

The gain from a signal a to the next one b is measured band by band. With A and B their spectra
and δ the distance from the band's middle, least squares fits

    B = (G + G₁ δ + G₂ δ²) A

The gain is |G|. Noise in b that a did not cause averages out, and its scatter gives the error.
"""

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from hoplqg.arrays import Array
from hoplqg.problem import Problem

_LINES = 8
"""The fewest lines of the spectrum in a band."""
_WIDER = 1.25
_STIRRED = 1e-3
"""A band counts if the first signal has this share of its strongest band's power there."""
_SURE = 4
"""How many standard errors are beyond chance. There are many bands, and some have few lines."""
_PRECISE = 0.03
"""A gain with no more error than this is worth showing even if it is close to 1."""
_ALIASED = 1e-3
"""The least error. Samples miss what happens between them, even with no noise."""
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
        From each signal to the next, as (bands, signals - 1), and their standard errors. A gain
        is NaN where noise hides whether it is above 1.
    """

    names: tuple[str, ...]
    frequencies: Array
    gains: Array
    errors: Array

    @property
    def peak(self) -> float:
        return float(np.nanmax(self.gains))

    @property
    def peak_at(self) -> tuple[int, int]:
        """Its row and column."""
        return divmod(int(np.nanargmax(self.gains)), len(self.names) - 1)

    @property
    def amplifies(self) -> bool:
        """Whether some gain is above 1 by more than chance would put it."""
        return bool((self.gains - _SURE * self.errors > 1).any())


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
    bands = [slice(*ends) for ends in pairwise(edges)]
    power = np.array([np.mean(abs(spectra[band, 0]) ** 2) for band in bands])
    bands = list(compress(bands, power > _STIRRED * power.max()))
    if not (bands and spectra[:, :-1].any(axis=0).all()):
        return None
    fits = np.array([[_fit(*pair) for pair in pairwise(spectra[band].T)] for band in bands])
    gains, errors = fits[..., 0], np.maximum(fits[..., 1], _ALIASED)
    gains[(errors > _PRECISE) & (abs(gains - 1) < _SURE * errors)] = np.nan
    if np.isnan(gains).all():
        return None
    frequencies = np.fft.rfftfreq(steps, problem.sample_seconds or 1)
    return StringGains(
        tuple(problem.signal("x", index).name for index in problem.string),
        np.array([frequencies[band].mean() for band in bands]),
        gains,
        errors,
    )


def _fit(A: NDArray[np.complex128], B: NDArray[np.complex128]) -> tuple[float, float]:
    """Return the gain in one band, and its standard error."""
    terms = A[:, None] * np.vander(np.linspace(-1, 1, len(A)), 3, increasing=True)
    inverse = np.linalg.pinv(terms)
    G = inverse @ B
    scatter = np.linalg.norm(B - terms @ G) / np.sqrt(2 * (len(A) - len(G)))
    return float(abs(G[0])), float(scatter * np.linalg.norm(inverse[0]))
