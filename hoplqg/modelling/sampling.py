"""Sample dx/dt = A x + B u + w with a zero-order hold, as a whole or player by player."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask, owners
from ..problem import Model
from .checks import mismatch
from .matrices import MAX_ENTRY


@dataclass(frozen=True)
class Sampled:
    """A discrete model, and the matrix Γ that turns a constant in dx/dt into one in x(k+1)."""

    model: Model
    hold: Array


def sample(
    plant: Model, h: float, discrete_noise: Collection[str], states: Sequence[int] | None = None
) -> Sampled:
    """Return the plant as seen every h seconds.

        Ad = exp(F h) + Γ (A - F)      Bd = Γ B      Γ = ∫ exp(F t) dt
        Wd = ∫ exp(F t) W exp(Fᵀ t) dt               Vd = V / h

    F = A is exact. Given ``states``, F is each player's own block of A: its neighbours' states
    are then held over the step like inputs, and Ad has the graph of A. ``discrete_noise`` names
    those of W and V that are covariances of one step already.
    """
    F = plant.A
    if states:
        F = F * np.equal.outer(owners(states), owners(states))
    with np.errstate(all="ignore"):
        transition, hold, W = _integrals(F, plant.W, h)
        model = Model(
            A=transition + hold @ (plant.A - F),
            B=hold @ plant.B,
            C=plant.C,
            W=plant.W if "W" in discrete_noise else W,
            V=plant.V if "V" in discrete_noise else plant.V / h,
        )
    if not all((np.abs(M) <= MAX_ENTRY).all() for M in vars(model).values()):
        expected = "a time over which the sampled plant stays finite"
        raise mismatch("sample_time", expected, f"{h:g}", "Is it in the same unit as A?")
    return Sampled(model, hold)


def _integrals(F: Array, W: Array, h: float) -> tuple[Array, Array, Array]:
    """Return exp(F h), Γ and Wd, by Van Loan's block exponentials."""
    from scipy.linalg import expm

    # Van Loan's matrix holds exp(-F t), which swamps the answer when a mode is fast. So
    # integrate over a short time, and double that up to h.
    doublings = max(0, int(np.frexp(np.linalg.norm(F, 1) * h)[1]))
    t, n, size = h / 2.0**doublings, len(F), np.abs(W).max() or 1.0
    zero = np.zeros((n, n))
    held = expm(np.block([[F * t, np.eye(n)], [zero, zero]]))
    noisy = expm(np.block([[-F * t, W / size], [zero, F.T * t]]))
    # Rounding must not couple states that the plant leaves apart: the zeros are the graph.
    reaches = _reachable(F)
    transition, hold = held[:n, :n] * reaches, held[:n, n:] * reaches * t
    noise = transition @ noisy[:n, n:] * size * t
    for _ in range(doublings):
        hold = hold + transition @ hold
        noise = noise + transition @ noise @ transition.T
        transition = transition @ transition
    return transition, hold, (noise + noise.T) / 2


def _reachable(F: Array) -> Mask:
    """Return where exp(F t) can be nonzero."""
    paths = (F != 0) | np.eye(len(F), dtype=bool)
    for _ in range(len(F).bit_length()):
        paths = paths.astype(float) @ paths > 0
    return np.asarray(paths)
