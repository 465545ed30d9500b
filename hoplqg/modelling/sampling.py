"""Sample dx/dt = A x + B u + w with a zero-order hold, as a whole or player by player."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, owners
from ..problem import Model
from .checks import BadValue, mismatch
from .integrals import Inexact, integrate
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
        try:
            transition, hold, W = integrate(F, plant.W, h)
        except Inexact:
            raise BadValue(
                "A",
                f"rounding decides where this plant is after {h:g} seconds. Give it in a better "
                "basis, such as a modal or balanced one, or leave out its fastest modes.",
            ) from None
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


def aliased_modes(plant: Model, h: float) -> Array | None:
    """Return [σ, ω] of each lasting oscillation that samples h apart confuse with another mode.

    Those are left out that no input moves or no sensor sees in any case.
    """
    from scipy.linalg import eig

    if np.linalg.norm(plant.A, 1) * h < 3:
        return None
    modes, left, right = eig(plant.A, left=True)
    moved = (abs(left.conj().T @ plant.B) > 1e-8 * (abs(left.T) @ abs(plant.B))).any(axis=1)
    seen = (abs(plant.C @ right) > 1e-8 * (abs(plant.C) @ abs(right))).any(axis=0)
    turns = (modes[:, None] - modes) * h / (2j * np.pi)
    merged = (abs(turns - np.round(turns.real)) < 1e-5) & (abs(turns) > 0.5)
    lost = merged.any(axis=1) & (modes.real * h > -1e-9) & (modes.imag > 0)
    lost &= moved & seen & ~(merged & ~(moved & seen)).any(axis=1)
    return np.c_[modes.real, modes.imag][lost] if lost.any() else None
