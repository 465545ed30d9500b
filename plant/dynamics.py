"""A nonlinear plant, given as a user's class."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError
from hoplqg.problem import Problem
from hoplqg.usercode import user_traceback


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
