"""States for a matrix of transfer functions: few, well scaled, and each behind one output.

Unless outputs share poles, the first of an output's states is the output itself.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Ints, owners
from ..problem.checks import BadValue

_RANK_TOLERANCE = 1e-9

Ratio = tuple[Array, Array]
"""A numerator and a denominator, highest power first."""


@dataclass(frozen=True, eq=False)
class Realization:
    A: Array
    B: Array
    C: Array
    rows: Ints
    """For each state, the output that it stands behind."""

    def response(self, s: complex) -> Any:
        return self.C @ np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B)


def realize(key: str, entries: list[list[Ratio]], delays: Array, rate: float) -> Realization:
    """Return states for entries with these dead times. ``rate`` is the model's steps a second."""
    from scipy.linalg import block_diag

    outputs = [_observed(_side_by_side(row, rate)) for row in entries]
    whole = Realization(
        block_diag(*(output.A for output in outputs)),
        np.vstack([output.B for output in outputs]),
        block_diag(*(output.C for output in outputs)),
        owners([len(output.A) for output in outputs]),
    )
    if not len(whole.A):
        raise BadValue(key, "every entry is 0, so there is no plant.")
    return _driven(whole, delays[whole.rows])


def _side_by_side(row: list[Ratio], rate: float) -> Realization:
    """Realize one output as the sum of its entries, each in a scaled observer form."""
    from scipy.linalg import block_diag

    blocks = []
    for num, den in row:
        A, b = np.eye(len(den) - 1, k=1), np.pad(num, (len(den) - 1 - len(num), 0)) / den[0]
        A[:, :1] -= den[1:, None] / den[0]
        # State k is as large as coefficient k would be if no poles cancelled in it or were zero.
        speeds = np.abs(np.roots(den))
        speeds[speeds < _RANK_TOLERANCE * speeds.max(initial=rate)] = rate
        scale = np.atleast_1d(np.poly(-speeds))[:-1]
        A, b = A * scale / scale[:, None], b / scale
        blocks.append((A, b[:, None], np.eye(1, len(A))))
    As, bs, cs = zip(*blocks, strict=True)
    C = np.hstack(cs)
    return Realization(block_diag(*As), block_diag(*bs), C, np.zeros(C.size, np.intp))


def _observed(output: Realization) -> Realization:
    """Keep one copy of each pole that an output's entries share, and make the output a state."""
    if not len(output.A):
        return output
    basis = _span(output.A.T, output.C.T)
    # Where rounding leaves the rank in doubt, keep every state.
    for kept in basis, np.linalg.qr(basis, mode="complete").Q:
        kept, length = kept * np.sign(output.C @ kept[:, :1]), np.linalg.norm(output.C)
        A, B = _product(_product(kept.T, output.A), kept), _product(kept.T, output.B) * length
        size = kept.shape[1]
        smaller = Realization(A, B, np.eye(1, size), output.rows[:size])
        if _alike(smaller, output):
            break
    return smaller


def _driven(whole: Realization, delays: Array) -> Realization:
    """Drop the states that only repeat others, as where outputs share a pole."""
    from scipy.linalg import qr

    # An input with two dead times counts as two, and every output is brought to one size.
    pushes = np.hstack(
        [
            np.where(late[:, None] == np.unique(late), b[:, None], 0)
            for b, late in zip(whole.B.T, delays.T, strict=True)
        ]
    )
    pushes = pushes[:, pushes.any(axis=0)]
    pushes = pushes / abs(pushes).max(axis=0)
    size = np.sqrt(np.bincount(whole.rows, (pushes**2).sum(axis=1)))[whole.rows, None]
    basis = _span(whole.A, pushes / size)
    if basis.shape[1] == len(whole.A):
        return whole
    kept = np.sort(qr(basis.T, pivoting=True, mode="r")[1][: basis.shape[1]])
    every = basis @ np.linalg.inv(basis[kept])
    every = np.where(abs(every) > 1e-12, every, 0) * size / size[kept].T
    smaller = Realization(whole.A[kept] @ every, whole.B[kept], whole.C @ every, whole.rows[kept])
    return smaller if _alike(smaller, whole) else whole


def _product(left: Array, right: Array) -> Array:
    """Return a product with exact zeros where its terms cancel, the same on any machine."""
    product = left @ right
    return np.where(abs(product) > 1e-14 * (abs(left) @ abs(right)), product, 0)


def _span(A: Array, B: Array) -> Array:
    """Return an orthonormal basis of B, A B, A² B and so on, in that order."""
    basis, waiting = np.empty((len(A), 0)), [(b, np.linalg.norm(b)) for b in B.T]
    while waiting and basis.shape[1] < len(A):
        new, size = waiting.pop(0)
        for _ in range(2):  # One pass leaves rounding along the basis.
            new = new - basis @ (basis.T @ new)
        if (length := np.linalg.norm(new)) > _RANK_TOLERANCE * size:
            basis = np.column_stack([basis, new / length])
            waiting.append((A @ basis[:, -1], np.linalg.norm(abs(A) @ abs(basis[:, -1]))))
    return basis


def _alike(one: Realization, other: Realization) -> bool:
    """Compare each entry's response near each pole, and near 1 for a discrete plant's sake."""
    poles = np.linalg.eigvals(other.A)
    radii = np.sort(np.abs(np.concatenate([poles, poles - 1])))
    radii = radii[radii > 1e-6 * radii.max()]
    points = np.geomspace(radii[0], radii[-1], 5) * np.exp(1.1j)
    for s in [*points, *(1 + points)]:
        found, wanted = one.response(s), other.response(s)
        floor = 1e-6 * abs(wanted).max(axis=1, keepdims=True)
        if (abs(found - wanted) > 1e-7 * (abs(wanted) + floor)).any():
            return False
    return True
