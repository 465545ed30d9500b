"""The integrals that sample dx/dt = F x + w, each computed in two ways that must agree.

Van Loan's block exponentials come first, because the fingerprints of gain files rest on their
last digits. They fail where the states have very different units or speeds, and Taylor's series
then takes over: in floats if that is enough, and otherwise in 50 digits.
"""

from decimal import Context, Decimal, localcontext
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..problem.model import Model

_HARMLESS, _ROUNDING = 1e-9, 1e-13
"""An error above the first is never accepted, and one below the second always is."""
_DIGITS = 50
_MOST_DECIMAL_PRODUCTS = 1e7
"""A few seconds."""


class Integrals(NamedTuple):
    """exp(F h), Γ = ∫ exp(F t) dt and ∫ exp(F t) W exp(Fᵀ t) dt, with t from 0 to h."""

    transition: Array
    hold: Array
    noise: Array


class Inexact(ArithmeticError):
    """Rounding decides the result."""


def integrate(plant: Model, h: float) -> Integrals:
    """Return the integrals of F = plant.A and its W, which are not finite if they overflow.

    The sensors, whose V is that of one sample, decide how many digits of the noise matter.
    """
    F, W = plant.A, plant.W
    doublings = max(0, int(np.frexp(np.linalg.norm(F, 1) * h)[1]))
    usual = _van_loan(F, W, h, doublings)
    series, peak = _taylor(F, W, h, doublings + 8, terms=7)
    if _harmless(_error(usual, series, peak, plant, h), series):
        return usual
    # Another number of doublings makes every rounding error fall differently.
    error = _error(_taylor(F, W, h, doublings + 11, terms=7)[0], series, peak, plant, h)
    if not _harmless(1e3 * error, series) and _affordable(F, doublings):
        series, peak = _taylor_in_decimals(F, W, h, doublings + 16)
        error = _error(_taylor_in_decimals(F, W, h, doublings + 17)[0], series, peak, plant, h)
        if _harmless(_error(usual, series, peak, plant, h), series):
            return usual
    if all(np.isfinite(M).all() for M in series) and not error <= _HARMLESS:
        raise Inexact
    return series


def _van_loan(F: Array, W: Array, h: float, doublings: int) -> Integrals:
    from scipy.linalg import expm

    # Van Loan's matrix holds exp(-F t), which swamps the answer when a mode is fast. So
    # integrate over a short time, and double that up to h.
    t, n, size = h / 2.0**doublings, len(F), np.abs(W).max() or 1.0
    zero = np.zeros((n, n))
    held = expm(np.block([[F * t, np.eye(n)], [zero, zero]]))
    noisy = expm(np.block([[-F * t, W / size], [zero, F.T * t]]))
    # Rounding must not couple states that the plant leaves apart: the zeros are the graph.
    reaches = _reachable(F)
    transition, hold = np.where(reaches, held[:n, :n], 0), np.where(reaches, held[:n, n:], 0) * t
    noise = transition @ noisy[:n, n:] * size * t
    for _ in range(doublings):
        hold = hold + transition @ hold
        noise = noise + transition @ noise @ transition.T
        transition = transition @ transition
    return Integrals(transition, hold, (noise + noise.T) / 2)


def _reachable(F: Array) -> Mask:
    """Return where exp(F t) can be nonzero."""
    paths = (F != 0) | np.eye(len(F), dtype=bool)
    for _ in range(len(F).bit_length()):
        paths = paths.astype(float) @ paths > 0
    return np.asarray(paths)


def _taylor(F: Any, W: Any, h: Any, doublings: int, terms: int) -> tuple[Integrals, Array]:
    """Return the integrals, and the largest size that each entry of exp(F t) takes on the way.

    Only sums and products occur, so units do not matter, and the numbers may be of any type.
    """
    identity, t = np.eye(len(F), dtype=F.dtype), h / 2**doublings
    step, mean, noise = F * t, identity, W
    for k in range(terms, 1, -1):
        mean = identity + step @ mean / k
        moved = step @ noise / k
        noise = W + moved + moved.T
    # exp(F t) - I is kept in place of exp(F t), in which a slow mode would be rounded away.
    change, hold, noise = step @ mean, mean * t, noise * t
    peak = abs(change)
    for _ in range(doublings):
        transition = identity + change
        hold = hold + transition @ hold
        noise = noise + transition @ noise @ transition.T
        change = 2 * change + change @ change
        peak = np.maximum(peak, abs(change))
    results = identity + change, hold, (noise + noise.T) / 2
    return Integrals(*(M.astype(float) for M in results)), peak.astype(float)


def _affordable(F: Array, doublings: int) -> bool:
    return (4 * doublings + 90) * len(F) ** 3 <= _MOST_DECIMAL_PRODUCTS


def _taylor_in_decimals(F: Array, W: Array, h: float, doublings: int) -> tuple[Integrals, Array]:
    exact = np.frompyfunc(Decimal, 1, 1)
    with localcontext(Context(_DIGITS, traps=[])):
        return _taylor(exact(F), exact(W), Decimal(h), doublings, terms=10)


def _error(found: Integrals, reference: Integrals, peak: Array, plant: Model, h: float) -> float:
    """Return the largest relative difference, with each entry judged by its own two states."""
    # Noise that cancels in a state leaves the rounding of its terms.
    terms = (abs(reference.hold) @ np.sqrt(abs(plant.W.diagonal()) / h)) ** 2
    spread = np.sqrt(_felt_variance(reference, plant) + 1e-4 * terms)
    spread[spread == 0] = np.nan
    # A coupling far below 1, in the user's units and in those of the noise, needs few digits.
    coupling = peak + np.fmin(1, spread[:, None] / spread)
    scales = coupling, coupling * h, np.nan_to_num(spread[:, None] * spread, nan=np.inf)
    errors = [abs(M - N) / scale for M, N, scale in zip(found, reference, scales, strict=True)]
    return float(np.max(errors))


def _felt_variance(sampled: Integrals, plant: Model) -> Array:
    """Return what the noise adds to each variance a step, over the steps that the sensors miss.

    The last state of a cascade gets far more through the others than directly.
    """
    power, total, felt = sampled.transition, sampled.noise, abs(sampled.noise.diagonal())
    for steps in 2 ** np.arange(1, 8 if plant.C.size else 0):
        total, power = total + power @ total @ power.T, power @ power
        seen = steps * np.sum(plant.C @ total * plant.C, axis=1) > plant.V.diagonal()
        if seen.any() or not abs(np.trace(power)) < 2 * len(power):
            break
        felt = np.maximum(felt, total.diagonal() / steps)
    return np.asarray(felt)


def _harmless(error: float, reference: Integrals) -> bool:
    """Return whether an error is small beside the decay of the slowest mode in a step."""
    if not _ROUNDING < error <= _HARMLESS:
        return error <= _ROUNDING
    decay = abs(1 - abs(np.linalg.eigvals(reference.transition)))
    return bool(error <= 1e-8 * decay[decay > 10 * error].min(initial=1.0))
