"""States for a matrix of transfer functions: few, well scaled, and each behind one output.

Unless outputs share poles, the first of an output's states is the output itself.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Ints, owners
from ..errors import warn
from ..problem.checks import BadValue, mismatch, require_size
from .timing import Timing

_RANK_TOLERANCE = 1e-9
_SCATTER = 1e-4
"""Rounding scatters a repeated pole about so far, in a step's growth."""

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


class Transfer(NamedTuple):
    """A matrix of transfer functions, with the dead time of each entry and of each output."""

    entries: list[list[Ratio]]
    late: Array
    seen: Array


def realize(key: str, stated: Transfer, timing: Timing) -> tuple[Realization, Transfer]:
    """Return states for a plant, and the same plant with its dead time where those states need it.

    Outputs that share an integrator must share its state, for no input could move the difference
    of two copies. So an input must reach it with one dead time, and the rest goes elsewhere.
    """
    stated = _strictly_proper(key, stated, timing)
    plant = _realized(key, stated, timing)
    lasting = np.array(
        [[_lasting(np.roots(den), timing) > 0 for _, den in r] for r in stated.entries]
    )
    if not _beyond_first(stated.late, lasting).any():
        return plant, stated
    if timing.continuous:
        moved = _delaying_outputs(stated, lasting)
    else:
        moved = _with_poles_at_zero(stated, _beyond_first(stated.late, lasting))
    shared = _realized(key, moved, timing)
    copies, needed = (_lasting(np.linalg.eigvals(each.A), timing) for each in (plant, shared))
    if needed >= copies:
        return plant, stated
    if (moved.late < 0).any():
        warn(
            f"{key}: outputs share a pole that does not decay, behind different dead times, and "
            "another entry is faster than their difference. The model gets a copy of that pole "
            "which no input moves. Give the plant in discrete time, or the pole a slight decay."
        )
        return plant, stated
    return shared, moved


def _lasting(poles: Any, timing: Timing) -> int:
    """Count the poles that do not decay."""
    growth = poles.real * timing.unit if timing.continuous else abs(poles) - 1
    return int((growth > -_SCATTER).sum())


def _beyond_first(late: Array, lasting: Any) -> Array:
    """Return by how much each lasting entry is later than the first of them in its column."""
    excess = np.where(lasting, late - np.where(lasting, late, np.inf).min(axis=0), 0)
    return np.where(excess > _RANK_TOLERANCE * late.max(), excess, 0)


def _delaying_outputs(plant: Transfer, lasting: Any) -> Transfer:
    """Move from each row's entries to its output the least dead time that evens out the columns."""
    moved = np.zeros((len(lasting), 1))
    for _ in lasting:
        moved += _beyond_first(plant.late - moved, lasting).max(axis=1, keepdims=True)
    is_zero = [[not num.size for num, _ in row] for row in plant.entries]
    late = np.where(is_zero, 0, plant.late - moved)
    # Dead times that differ by rounding alone would count as two.
    scale = plant.late.max()
    return Transfer(plant.entries, (late / scale).round(12) * scale, plant.seen + moved[:, 0])


def _with_poles_at_zero(plant: Transfer, steps: Array) -> Transfer:
    """Turn so many steps of each entry's dead time into factors 1/z."""
    entries = [
        [(num, np.pad(den, (0, int(n)))) for (num, den), n in zip(row, counts, strict=True)]
        for row, counts in zip(plant.entries, steps, strict=True)
    ]
    require_size("input_delay", (sum(len(den) - 1 for row in entries for _, den in row),))
    return Transfer(entries, plant.late - steps.astype(int), plant.seen)


def _strictly_proper(key: str, plant: Transfer, timing: Timing) -> Transfer:
    """y(k) is measured before u(k) is chosen. In discrete time, dead time may see to that."""
    lead = np.array([[max(len(num) - len(den) + 1, 0) for num, den in r] for r in plant.entries])
    if not lead.any():
        return plant
    room = 0 if timing.continuous else plant.late + plant.seen[:, None]
    for i, j in np.argwhere(lead > room):
        num, den = plant.entries[i][j]
        remedy = "y(k) is measured before u(k) is chosen, so add the sensor's or the valve's lag."
        expected = "a numerator of lower degree than the denominator"
        found = f"degrees {len(num) - 1} and {len(den) - 1}"
        raise mismatch(f"{key}[{i + 1}][{j + 1}]", expected, found, remedy)
    borrowed = (lead - plant.late).max(axis=1).clip(0)
    plant = Transfer(plant.entries, plant.late + borrowed[:, None], plant.seen - borrowed)
    return _with_poles_at_zero(plant, lead)


def _realized(key: str, plant: Transfer, timing: Timing) -> Realization:
    from scipy.linalg import block_diag

    outputs = [_observed(_side_by_side(row, 1 / timing.unit)) for row in plant.entries]
    whole = Realization(
        block_diag(*(output.A for output in outputs)),
        np.vstack([output.B for output in outputs]),
        block_diag(*(output.C for output in outputs)),
        owners([len(output.A) for output in outputs]),
    )
    if not len(whole.A):
        raise BadValue(key, "every entry is 0, so there is no plant.")
    return _driven(whole, plant.late[whole.rows])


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
    # Near a repeated pole the response is itself uncertain, by what the last bits of A do to it.
    jolts = 1 + 1e-15 * np.random.default_rng(0).standard_normal(other.A.shape)
    rounded = replace(other, A=other.A * jolts)
    for s in [*points, *(1 + points)]:
        found, wanted = one.response(s), other.response(s)
        floor = 1e-6 * abs(wanted).max(axis=1, keepdims=True)
        doubt = 100 * (abs(rounded.response(s) - wanted) / (abs(wanted) + floor + 1e-300)).max()
        if doubt < 1 and (abs(found - wanted) > (1e-7 + doubt) * (abs(wanted) + floor)).any():
            return False
    return True
