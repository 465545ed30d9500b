"""Sample a large continuous plant piece by piece, so that it stays sparse."""

from collections.abc import Collection

import numpy as np

from ...arrays import Ints, owners
from ...errors import warn
from ...model import Model
from ...sparse import Sparse, sparse
from ..checks import BadValue
from .zero_order_hold import Sampled, sample

_TOGETHER = 24
"""Small pieces are sampled together, up to about this many states."""
_LARGEST = 300


def sample_large(
    stated: Model,
    actual: Model,
    h: float,
    discrete_noise: Collection[str],
    states: tuple[int, ...] | None,
) -> tuple[Model, Sampled]:
    """Return the design model, sampled player by player if given ``states``, and the true plant."""
    design = _sample(stated, h, discrete_noise, states)
    if states and np.bincount(_pieces(actual.A)).max() > _LARGEST:
        warn(
            "The exact samples of so large a plant would not be sparse, so a run too holds each "
            "player's neighbours over a step. To silence this, give the plant in discrete time."
        )
        true_states = states
    else:
        true_states = None
    if actual is stated and true_states == states:
        return design.model, design
    return design.model, _sample(actual, h, discrete_noise, true_states)


def _sample(
    plant: Model, h: float, discrete_noise: Collection[str], states: tuple[int, ...] | None
) -> Sampled:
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
    if (size := np.bincount(_pieces(M)).max()) > _LARGEST:
        raise BadValue(
            key,
            f"it joins {size:,} states, so its samples would be dense, and a problem of this size "
            f"must be sparse. Instead, {remedy}.",
        )
