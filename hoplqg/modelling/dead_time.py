"""Dead time on inputs and outputs, as further states that hold what is on its way.

Time is counted in steps here. An input that is d + f steps late, with f in [0, 1), acts as
u(k-d-1) for the first f of step k and as u(k-d) for the rest. An output that is d - θ steps late
is taken at the moment θ of a step, and then waits for d steps. So the model is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.checks import BadValue
from ..problem.model import DeadTime, Model
from ..problem.sizes import MAX_SIZE


@dataclass(frozen=True, eq=False)
class Interval:
    """x(k + θ) = A x(k) + hold b + w, if b is added to dx/dt all the while.

    W is the covariance of w, and ``spread`` is what the interval does to earlier noise.
    """

    A: Array
    hold: Array
    W: Array
    spread: Array


def with_dead_time(
    B: Array,
    sampled: Model,
    interval: Callable[[float], Interval],
    input_delay: Array,
    output_delay: Array,
) -> tuple[DeadTime, Array]:
    """Return a sampled model with its dead time, and what a constant in dx/dt adds to its state.

    Parameters
    ----------
    B
        As stated, and so before sampling.
    interval
        Describes the first θ of a step, for θ in (0, 1].
    input_delay, output_delay
        The steps for each input, or for each entry of B; and for each output.
    """
    (n, q), p = B.shape, len(sampled.C)
    interval, late = cache(interval), np.broadcast_to(input_delay, (n, q))
    if input_delay.ndim == 2:
        late = np.where(B != 0, late, 0)
    lengths = np.ceil(np.concatenate([output_delay, late.max(axis=0)]))
    if n + lengths.sum() > MAX_SIZE:
        raise BadValue(
            "input_delay" if lengths[p:].sum() > lengths[:p].sum() else "output_delay",
            f"each step of dead time takes a state, which makes {n + lengths.sum():.0f} in all; "
            f"the most is {MAX_SIZE}. Use a longer sample time, or check the unit.",
        )
    lengths = lengths.astype(np.intp)
    first, size = n + np.cumsum(lengths) - lengths, n + lengths.sum()

    def state_at(moment: float) -> Array:
        """Return the mean of x(k + moment), as a matrix on [the whole state; u(k)]."""
        mean = np.zeros((n, size + q))
        mean[:, :n] = interval(moment).A
        for j in range(q):
            column = [size + j, *range(first[p + j], first[p + j] + lengths[p + j])]  # By age.
            for delay in np.unique(late[:, j]).tolist():
                b, (age, fraction) = np.where(late[:, j] == delay, B[:, j], 0), divmod(delay, 1)
                newer = interval(moment - fraction).hold @ b if moment > fraction else 0
                mean[:, column[int(age)]] += newer
                if fraction:
                    mean[:, column[int(age) + 1]] += interval(moment).hold @ b - newer
        return mean

    # Each state takes the value of the one before it, except at the head of a queue.
    step, C = np.eye(size, size + q, -1), np.pad(sampled.C, ((0, 0), (0, size - n)))
    for j in np.flatnonzero(lengths[p:]):
        step[first[p + j]] = np.eye(1, size + q, size + j)
    # For each moment of a step, what the new state takes of x.
    taken: dict[float, Array] = {1.0: np.eye(size, n)}
    for i in np.flatnonzero(lengths[:p]):
        moment = float(lengths[i] - output_delay[i])
        taken.setdefault(moment, np.zeros((size, n)))[first[i]] = sampled.C[i]
        step[first[i]], C[i] = 0, np.eye(1, size, first[i] + lengths[i] - 1)
    step[:n] = 0
    step[:, :n] += taken.pop(0.0, 0)
    step += sum(rows @ state_at(moment) for moment, rows in taken.items())
    hold: Any = sum(rows @ interval(moment).hold for moment, rows in taken.items())
    model = Model(step[:, :size], step[:, size:], C, _noise(taken, interval), sampled.V)
    return DeadTime(input_delay, output_delay, model, np.repeat(np.arange(p + q), lengths)), hold


def _noise(taken: dict[float, Array], interval: Callable[[float], Interval]) -> Array:
    """Return the covariance of the new state. The moments of one step share their noise."""
    W: Any = 0
    for early, rows in taken.items():
        W += rows @ interval(early).W @ rows.T
        for later in (moment for moment in taken if moment > early):
            shared = taken[later] @ interval(later - early).spread @ interval(early).W @ rows.T
            W += shared + shared.T
    return np.asarray((W + W.T) / 2)
