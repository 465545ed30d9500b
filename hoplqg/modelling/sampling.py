"""From a plant as it is stated to one in discrete time, dead time included.

Inputs are held over a step. A large plant is sampled in pieces, so that it stays sparse.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Ints, owners
from ..errors import warn
from ..problem.checks import BadValue, choice, fits, listed, mismatch
from ..problem.model import DeadTime, Model
from ..problem.sizes import MAX_DENSE_PLAYERS, MAX_SAMPLED_PIECE, MAX_SIZE
from ..reading.matrices import MAX_ENTRY
from ..sparse import Sparse, entries, is_sparse, sparse
from .dead_time import Interval, with_dead_time
from .integrals import Inexact, integrate
from .layout import Layout
from .shapes import shaped
from .timing import DELAYS, Timing

_WHOLE_TURNS = 2e-7
"""So close to a whole number of turns, rounding decides what is left of a mode."""
_TOGETHER = 24
"""Small pieces are sampled together, up to about this many states."""


@dataclass(frozen=True)
class Sampled:
    """A discrete model, and the matrix Γ that turns a constant in dx/dt into one in x(k+1)."""

    model: Model
    hold: Array


@dataclass(frozen=True, eq=False)
class StatedPlant:
    """A plant as the user gives it, but with its dead time in steps."""

    model: Model
    input_noise: Array | None
    input_delay: Array
    output_delay: Array


@dataclass(frozen=True, eq=False)
class Discrete:
    """A plant in discrete time, as a problem holds it."""

    model: Model
    dead_time: DeadTime | None
    hold: Array
    """What a load adds to x(k+1), and then to the states of the dead time."""

    def same_as(self, other: "Discrete") -> bool:
        ours, theirs = (vars((each.dead_time or each).model).values() for each in (self, other))
        pairs = zip(ours, theirs, strict=True)
        return not any(M.shape != N.shape or entries(M != N).any() for M, N in pairs)


def discretize(
    stated: StatedPlant,
    actual: StatedPlant,
    layout: Layout,
    timing: Timing,
    sampling: Any,
    discrete: Any,
) -> tuple[Discrete, Discrete]:
    """Return the design model and the true plant, in discrete time."""
    per_player = choice("sampling", sampling, ("exact", "per-player")) == "per-player"
    if fits(discrete, bool):
        discrete = ["W", "V"] if discrete else []
    discrete = listed("discrete_noise", discrete, 'true, false or a list such as ["V"]')
    discrete = [choice("discrete_noise", name, ("W", "V")) for name in discrete]
    if per_player and not timing.continuous:
        raise BadValue("sampling", "only a continuous plant is sampled. Is this one?")
    h = timing.sample_time if timing.continuous else None
    states = layout.states if per_player else None
    model = _with_input_noise(stated, bool(h) and "W" in discrete)
    plant = model if actual is stated else _with_input_noise(actual, bool(h) and "W" in discrete)
    if not layout.is_large:
        true = _discrete(plant, h, discrete, None)
        return true if plant is model and not states else _discrete(
            model, h, discrete, states
        ), true
    for key in DELAYS:
        if getattr(model, key).any() or getattr(plant, key).any():
            raise BadValue(
                key,
                f"past {MAX_DENSE_PLAYERS} players or {MAX_SIZE} states, write dead time into A "
                "and B yourself, with a state for each step of it.",
            )
    design, sampled = model.model, Sampled(plant.model, shaped(layout, {"A": 1})["A"])
    if h:
        design, sampled = _sample_large(model.model, plant.model, h, discrete, states)
    return Discrete(design, None, sampled.hold), Discrete(sampled.model, None, sampled.hold)


def _with_input_noise(stated: StatedPlant, W_is_sampled: bool) -> StatedPlant:
    if stated.input_noise is None:
        return stated
    if W_is_sampled:
        remedy = 'List only "V" as discrete, and give Wuu as an intensity.'
        raise BadValue("Wuu", f"it adds to W, which is marked as discrete. {remedy}")
    W = stated.model.B @ stated.input_noise @ stated.model.B.T
    return replace(stated, model=replace(stated.model, W=stated.model.W + (W + W.T) / 2))


def _discrete(
    stated: StatedPlant, h: float | None, discrete: Collection[str], states: tuple[int, ...] | None
) -> Discrete:
    """``h`` is None for a discrete plant, and ``states`` asks for sampling player by player."""
    plant = stated.model
    sampled = sample(plant, h, discrete, states) if h else Sampled(plant, np.eye(len(plant.A)))
    if not (stated.input_delay.any() or stated.output_delay.any()):
        return Discrete(sampled.model, None, sampled.hold)

    def interval(fraction: float) -> Interval:
        if fraction == 1 or not h:
            return Interval(sampled.model.A, sampled.hold, sampled.model.W, sampled.model.A)
        F = _own_blocks(plant.A, states)
        part = sample(replace(plant, A=F), fraction * h, ())
        # Noise that is given for a whole step is added at its end.
        W = np.zeros_like(F) if "W" in discrete else part.model.W
        return Interval(part.model.A + part.hold @ (plant.A - F), part.hold, W, part.model.A)

    delays = stated.input_delay, stated.output_delay
    return Discrete(sampled.model, *with_dead_time(plant.B, sampled.model, interval, *delays))


def sample(
    plant: Model, h: float, discrete_noise: Collection[str], states: Sequence[int] | None = None
) -> Sampled:
    """Return the plant as seen at intervals of h.

        Ad = exp(F h) + Γ (A - F)      Bd = Γ B      Γ = ∫ exp(F t) dt
        Wd = ∫ exp(F t) W exp(Fᵀ t) dt               Vd = V / h

    F = A is exact. Given ``states``, F is each player's own block of A: its neighbours' states
    are then held over the step like inputs, and Ad has the graph of A. ``discrete_noise`` names
    those of W and V that are covariances of one step already.
    """
    F = _own_blocks(plant.A, states)
    with np.errstate(all="ignore"):
        V = plant.V if "V" in discrete_noise else plant.V / h
        try:
            transition, hold, W = integrate(replace(plant, A=F, V=V), h)
        except Inexact:
            raise BadValue(
                "A",
                f"rounding decides where this plant is after a time of {h:g}. Give it in a better "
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


def _own_blocks(A: Array, states: Sequence[int] | None) -> Array:
    """Return the blocks of A that are each player's own, or all of A if given no ``states``."""
    return np.where(np.equal.outer(owners(states), owners(states)), A, 0) if states else A


def _sample_large(
    stated: Model,
    actual: Model,
    h: float,
    discrete_noise: Collection[str],
    states: tuple[int, ...] | None,
) -> tuple[Model, Sampled]:
    """Return the design model, sampled player by player if given ``states``, and the true plant."""
    design = _sample_in_pieces(stated, h, discrete_noise, states)
    if states and np.bincount(_pieces(actual.A)).max() > MAX_SAMPLED_PIECE:
        warn(
            "The exact samples of so large a plant would not be sparse, so a run too holds each "
            "player's neighbours over a step. To silence this, give the plant in discrete time."
        )
        true_states = states
    else:
        true_states = None
    if actual is stated and true_states == states:
        return design.model, design
    return design.model, _sample_in_pieces(actual, h, discrete_noise, true_states)


def _sample_in_pieces(
    plant: Model, h: float, discrete_noise: Collection[str], states: tuple[int, ...] | None
) -> Sampled:
    """Do as ``sample`` does, for a sparse plant whose states fall into small groups."""
    from scipy.sparse import block_diag

    F = sparse(plant.A)
    if states:
        rows, columns = owners(states)[np.array(F.nonzero())]
        F.data[rows != columns] = 0
        F.eliminate_zeros()
    remedy = "give it in discrete time" if states else 'set sampling = "per-player"'
    _require_small(F, "A", remedy)
    W = sparse(0 * plant.W if "W" in discrete_noise else plant.W)
    joined = abs(F) + abs(W)
    _require_small(joined, "W", 'give the covariance of one step, and list "W" as discrete noise')

    pieces = _pieces(joined)
    order = np.argsort(pieces, kind="stable")
    starts = np.flatnonzero(np.diff(pieces[order], prepend=-1))
    cuts = starts[np.flatnonzero(np.diff(starts // _TOGETHER)) + 1]
    parts = []
    for own in np.split(order, cuts):
        F_own, W_own, nothing = F[own][:, own].toarray(), W[own][:, own].toarray(), np.zeros((0, 0))
        part = sample(Model(F_own, np.eye(len(own)), nothing, W_own, nothing), h, ())
        parts.append([sparse(M) for M in (part.model.A, part.hold, part.model.W)])
    back = np.argsort(order)
    transition, hold, noise = (
        block_diag(M, "csr")[back][:, back] for M in zip(*parts, strict=True)
    )
    model = Model(
        A=sparse(transition + hold @ (plant.A - F)),
        B=sparse(hold @ plant.B),
        C=plant.C,
        W=plant.W if "W" in discrete_noise else sparse(noise),
        V=plant.V if "V" in discrete_noise else plant.V / h,
    )
    return Sampled(model, hold)


def _pieces(M: Sparse) -> Ints:
    """Return a label for each state, which it shares with those that M joins it to."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(M, directed=False)[1])


def _require_small(M: Sparse, key: str, remedy: str) -> None:
    if (size := np.bincount(_pieces(M)).max()) > MAX_SAMPLED_PIECE:
        raise BadValue(
            key,
            f"it joins {size:,} states, so its samples would be dense, and a problem of this size "
            f"must be sparse. Instead, {remedy}.",
        )


def aliasing(plant: Model, h: float, unit: str) -> str | None:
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
        merged = abs(turns - np.round(turns.real)) < _WHOLE_TURNS
        # An input that is held for whole periods of an oscillation leaves it where it was.
        cancels = abs(np.expm1(mode * h)) < 2 * np.pi * _WHOLE_TURNS
        for vectors, M, lost, who in (
            (left.conj(), plant.B, cancels, "inputs that are held over a step cannot move"),
            (right, plant.C.T, False, "the samples do not show"),
        ):
            reached = _independent(vectors[:, abs(turns) < _WHOLE_TURNS], M)
            if reached and (lost or not _independent(vectors[:, merged], M)):
                return (
                    f"The sample time hides a mode: {who} the oscillation at {mode.imag:.4g} "
                    f"rad/{unit}, which {h:g} {unit} a step confuses with another mode or with "
                    "its own mirror image. Change sample_time, best to below "
                    f"{np.pi / mode.imag:.4g} {unit}, which is half its period."
                )
    return None


def _independent(vectors: Array, M: Array) -> bool:
    """Return whether the columns of M can tell the modes with these eigenvectors apart."""
    terms = (abs(vectors.T) @ abs(M)).max(axis=0)
    effects = (vectors.T @ M)[:, terms > 0] / terms[terms > 0]
    return bool(effects.size and np.linalg.matrix_rank(effects, 1e-8) == len(effects))
