"""A plant given as a user's class, and the dead time around it or around an FMU.

The class may simulate a nonlinear plant, or drive a rig.
"""

import sys
import weakref
from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError, warn
from hoplqg.problem import Problem
from hoplqg.problem.model import DeadTime
from hoplqg.problem.usercode import UserCode, user_traceback

from .fmu import FmuDynamics
from .row import LeastState


class UserDynamics:
    """A user's plant, with ``step(x, u, k)`` or ``derivative(x, u, t)``, and maybe ``measure``.

    Attributes
    ----------
    close
        Calls the class's own ``close``, once. Failing that, the interpreter does as it exits.
    least_state
        Stands in for x, from the moment that ``step`` returns none.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.plant_class
        self._problem, self._code, self._period = problem, problem.plant_class, problem.sample_time
        self._C, self._x_rest, self._y_rest = problem.plant.C, *map(problem.point, "xy")
        self.least_state: LeastState | None = None
        self._last_read = self._y_rest
        self._plant = self._guarded("could not be built", self._code.instantiate)
        self.close = weakref.finalize(self, _close, self._plant, self._code)
        if not (hasattr(self._plant, "step") or self._period):
            self.close()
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
        answer = self._guarded(f"failed at step {k}", lambda: move(x.copy(), u.copy(), k))
        if answer is None and k == 0 and hasattr(self._plant, "measure"):
            self.least_state = self._do_without_state()
        return self.explained if self.least_state else self._vector("state", len(x), k, answer)

    def measure(self, x: Array, k: int) -> Array:
        """Return y, with NaN where a sensor gave nothing."""
        sense = getattr(self._plant, "measure", self._linear_sensors)
        answer = self._guarded(f"failed at step {k}", lambda: sense(x.copy()))
        y = self._vector("measurement", len(self._y_rest), k, answer, dropouts=True)
        self._last_read = np.where(np.isnan(y), self._last_read, y)
        return y

    @property
    def explained(self) -> Array:
        """The least state that gives what each sensor read last."""
        assert self.least_state
        return self.least_state.of(self._last_read)

    def _do_without_state(self) -> LeastState:
        least = LeastState(self._problem)
        if self._problem.loads:
            raise RunError(
                f"The step of the plant {self._code} returns no state, so no load can be added "
                "to one. Put the load on an input, with an input_offset fault."
            )
        if not least.gives_the_cost:
            warn(
                f"The step of the plant {self._code} returns no state, and the cost weighs states "
                "that the outputs do not show, so the measured cost leaves those out. Give the "
                "weight as Qyy, or return the state."
            )
        return least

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

    def _vector(self, what: str, size: int, k: int, answer: Any, dropouts: bool = False) -> Array:
        values: Array = self._guarded(f"failed at step {k}", lambda: np.asarray(answer, float))
        sound = ~np.isinf(values) if dropouts else np.isfinite(values)
        if answer is None or values.size != size or not sound.all():
            raise RunError(
                f"The plant {self._code} gave the {what} {answer!r:.200} at step {k}. "
                f"It must be {size} finite numbers{', or NaN for a dropout' * dropouts}."
            )
        return values.reshape(size)

    def _guarded(self, what: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except (Exception, SystemExit) as error:
            raise RunError(f"The plant {self._code} {what}:\n{user_traceback(error)}") from error


def _close(plant: Any, code: UserCode) -> None:
    """Where the run is ending for another reason, that stays the cause, and this is a warning."""
    already_ending = sys.exception() is not None
    try:
        if hasattr(plant, "close"):
            plant.close()
    except (Exception, SystemExit) as error:
        message = f"The plant {code} failed to close, so check any rig:\n{user_traceback(error)}"
        if not already_ending:
            raise RunError(message) from error
        warn(message)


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
        # A NaN in the state would spread, so dropouts wait in a queue of their own.
        self._dropouts = np.zeros(len(carries), bool)

    def next_state(self, state: Array, u: Array, k: int) -> Array:
        x, queues = state[: self._states], state[self._states :]
        following, self._dropouts = np.roll(queues, 1), np.roll(self._dropouts, 1)
        following[self._first_input[self._late_inputs]] = u[self._late_inputs]
        for start, stop in pairwise(self._moments):
            if len(reading := self._late_outputs[self._reads[self._late_outputs] == start]):
                y, places = self._dynamics.measure(x, k)[reading], self._first_output[reading]
                following[places], self._dropouts[places] = np.nan_to_num(y), np.isnan(y)
            ages, acting = self._ages.astype(np.intp) + (start < self._arrives), u.copy()
            acting[ages > 0] = queues[(self._first_input + ages - 1)[ages > 0]]
            x = self._dynamics.next_state(x, acting, k, start, stop)
        return np.concatenate([x, following])

    def measure(self, state: Array, k: int) -> Array:
        y = self._dynamics.measure(state[: self._states], k).copy()
        late = state[self._states + self._last_output]
        y[self._late_outputs] = np.where(self._dropouts[self._last_output], np.nan, late)
        return y
