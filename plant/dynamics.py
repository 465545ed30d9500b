"""A nonlinear plant, given as a user's class, and the dead time around it or around an FMU."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError
from hoplqg.problem import Problem
from hoplqg.problem.model import DeadTime
from hoplqg.problem.usercode import user_traceback

from .fmu import FmuDynamics


class UserDynamics:
    """A user's plant, with ``step(x, u, k)`` or ``derivative(x, u, t)``, and maybe ``measure``."""

    def __init__(self, problem: Problem) -> None:
        assert problem.plant_class
        self._code, self._period = problem.plant_class, problem.sample_time
        self._C, self._x_rest, self._y_rest = (
            problem.plant.C,
            problem.point("x"),
            problem.point("y"),
        )
        self._plant = self._guarded("could not be built", self._code.instantiate)
        if not (hasattr(self._plant, "step") or self._period):
            raise RunError(
                f"The plant {self._code} has no method step(x, u, k). Add one, or give the "
                "problem a sample_time and the class a method derivative(x, u, t)."
            )
        if not hasattr(self._plant, "step"):
            import_module("scipy.integrate")  # Now, so that step 0 does not wait for it.

    def next_state(self, x: Array, u: Array, k: int, start: float = 0, stop: float = 1) -> Array:
        """Return the state at the moment k + stop, from that at k + start."""
        if hasattr(self._plant, "step") and (start, stop) != (0, 1):
            raise RunError(
                f"The plant {self._code} moves by whole steps, but its dead time has a fraction of "
                "one. Give it derivative(x, u, t) in place of step, or round the dead time."
            )
        move = getattr(self._plant, "step", partial(self._integrate, start=start, stop=stop))
        return self._vector("state", len(x), k, lambda: move(x.copy(), u.copy(), k))

    def measure(self, x: Array, k: int) -> Array:
        sense = getattr(self._plant, "measure", self._linear_sensors)
        return self._vector("measurement", len(self._y_rest), k, lambda: sense(x.copy()))

    def _linear_sensors(self, x: Array) -> Array:
        return self._y_rest + self._C @ (x - self._x_rest)

    def _integrate(self, x: Array, u: Array, k: int, start: float, stop: float) -> Any:
        from scipy.integrate import solve_ivp

        def slope(t: float, state: Array) -> Array:
            answer = np.asarray(self._plant.derivative(state, u, t), float)
            if answer.shape != x.shape or not np.isfinite(answer).all():
                raise ValueError(f"derivative returned {answer}; expected {len(x)} finite numbers")
            return answer

        assert self._period
        span = (k + start) * self._period, (k + stop) * self._period
        solution = solve_ivp(slope, span, x, rtol=1e-8, atol=1e-11, first_step=span[1] - span[0])
        if not solution.success:
            raise ArithmeticError(solution.message)
        return solution.y[:, -1]

    def _vector(self, what: str, size: int, k: int, call: Callable[[], Any]) -> Array:
        answer: Array = self._guarded(f"failed at step {k}", lambda: np.asarray(call(), float))
        if answer.size != size or not np.isfinite(answer).all():
            raise RunError(
                f"The plant {self._code} gave the {what} {answer!r:.200} at step {k}. "
                f"It must be {size} finite numbers."
            )
        return answer.reshape(size)

    def _guarded(self, what: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except (Exception, SystemExit) as error:
            raise RunError(f"The plant {self._code} {what}:\n{user_traceback(error)}") from error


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
