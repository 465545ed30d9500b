"""Sample dx/dt = A x + B u + w with a zero-order hold, as a whole or player by player."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, owners
from ...model import Model
from ...sparse import is_sparse
from ..checks import BadValue, mismatch
from ..matrices.forms import MAX_ENTRY
from .integrals import Inexact, integrate

_WHOLE = 2e-7
"""So close to a whole number of turns, rounding decides what is left of a mode."""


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
    F = own_blocks(plant.A, states)
    with np.errstate(all="ignore"):
        V = plant.V if "V" in discrete_noise else plant.V / h
        try:
            transition, hold, W = integrate(replace(plant, A=F, V=V), h)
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
            V=V,
        )
    if not all((np.abs(M) <= MAX_ENTRY).all() for M in vars(model).values()):
        expected = "a time over which the sampled plant stays finite"
        raise mismatch("sample_time", expected, f"{h:g}", "Is it in the same unit as A?")
    return Sampled(model, hold)


def own_blocks(A: Array, states: Sequence[int] | None) -> Array:
    """Return the blocks of A that are each player's own, or all of A if given no ``states``."""
    return np.where(np.equal.outer(owners(states), owners(states)), A, 0) if states else A


def aliasing(plant: Model, h: float) -> str | None:
    """Say so if a lasting oscillation is hidden from inputs or sensors by the sample time alone.

    Modes that differ by whole turns in a step get one eigenvalue, and each then needs an input
    and a sensor of its own. See Kalman, Ho and Narendra, "Controllability of Linear Dynamical
    Systems".
    """
    if is_sparse(plant.A) or np.linalg.norm(plant.A, 1) * h < 3:
        return None
    from scipy.linalg import eig

    modes, left, right = eig(plant.A, left=True)
    for mode in modes[(modes.real * h > -1e-12) & (modes.imag * h > 1)]:
        turns = (modes - mode) * h / (2j * np.pi)
        merged = abs(turns - np.round(turns.real)) < _WHOLE
        # An input that is held for whole periods of an oscillation leaves it where it was.
        cancels = abs(np.expm1(mode * h)) < 2 * np.pi * _WHOLE
        for vectors, M, lost, who in (
            (left.conj(), plant.B, cancels, "inputs that are held over a step cannot move"),
            (right, plant.C.T, False, "the samples do not show"),
        ):
            reached = _independent(vectors[:, abs(turns) < _WHOLE], M)
            if reached and (lost or not _independent(vectors[:, merged], M)):
                return (
                    f"The sample time hides a mode: {who} the oscillation at {mode.imag:.4g} "
                    f"rad/s, which {h:g} s a step confuses with another mode or with its own "
                    f"mirror image. Change sample_time, best to below {np.pi / mode.imag:.4g} s, "
                    "which is half its period."
                )
    return None


def _independent(vectors: Array, M: Array) -> bool:
    """Return whether the columns of M can tell the modes with these eigenvectors apart."""
    terms = (abs(vectors.T) @ abs(M)).max(axis=0)
    effects = (vectors.T @ M)[:, terms > 0] / terms[terms > 0]
    return bool(effects.size and np.linalg.matrix_rank(effects, 1e-8) == len(effects))
