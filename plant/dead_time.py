"""Dead time around a plant that the user's code moves."""

from itertools import pairwise

import numpy as np

from hoplqg.arrays import Array
from hoplqg.model import DeadTime

from .dynamics import UserDynamics
from .fmu import FmuDynamics


class DelayedDynamics:
    """Its state is x, and then the signals on their way, in the order of ``DeadTime``.

    A step is cut at each moment at which a late input arrives or a late sensor reads.
    """

    def __init__(self, dynamics: UserDynamics | FmuDynamics, dead_time: DeadTime) -> None:
        self._dynamics, carries = dynamics, dead_time.carries
        p, q = len(dead_time.output_delay), len(dead_time.input_delay)
        self._states = len(dead_time.model.A) - len(carries)
        first, stop = (carries.searchsorted(np.arange(p + q), side) for side in ("left", "right"))
        self._late_outputs = np.flatnonzero(stop[:p] > first[:p])
        self._late_inputs = np.flatnonzero(stop[p:] > first[p:])
        self._first_output, self._first_input = first[:p], first[p:]
        self._last_output = stop[self._late_outputs] - 1
        # Moments that differ only by rounding are one, since no solver can step between them.
        self._reads = (-dead_time.output_delay % 1).round(12)
        self._ages, self._arrives = (
            dead_time.input_delay // 1,
            (dead_time.input_delay % 1).round(12),
        )
        self._moments = np.unique([0, 1, *self._reads, *self._arrives]).tolist()

    def next_state(self, state: Array, u: Array, k: int) -> Array:
        x, queues = state[: self._states], state[self._states :]
        following = np.roll(queues, 1)
        following[self._first_input[self._late_inputs]] = u[self._late_inputs]
        for start, stop in pairwise(self._moments):
            if len(reading := self._late_outputs[self._reads[self._late_outputs] == start]):
                following[self._first_output[reading]] = self._dynamics.measure(x, k)[reading]
            ages, acting = self._ages.astype(np.intp) + (start < self._arrives), u.copy()
            acting[ages > 0] = queues[(self._first_input + ages - 1)[ages > 0]]
            x = self._dynamics.next_state(x, acting, k, start, stop)
        return np.concatenate([x, following])

    def measure(self, state: Array, k: int) -> Array:
        y = self._dynamics.measure(state[: self._states], k).copy()
        y[self._late_outputs] = state[self._states + self._last_output]
        return y
