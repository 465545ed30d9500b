"""A user's policy, as a law."""

import numpy as np

from hoplqg.arrays import Array
from hoplqg.errors import RunError
from hoplqg.laws.interface import Law
from hoplqg.problem.records import InformationSet
from hoplqg.problem.usercode import user_traceback

from .spec import PlayerSpec
from .view import View

HISTORY = 64
"""A policy can look back at least this many steps."""


class Policy(Law):
    """The run's own law goes on beside it, for ``view.optimal`` and for the neighbours' sake."""

    def __init__(self, spec: PlayerSpec, records: InformationSet, beside: Law) -> None:
        assert spec.policy
        assert spec.briefing
        self._spec, self._beside, self._briefing = spec, beside, spec.briefing
        self._view = View(spec, records, self._ask_the_law, self._setpoint)
        self._aimed: Array | None = None
        self._announced: Array = np.zeros(0)
        try:
            self._policy = spec.policy.instantiate()
        except (Exception, SystemExit) as error:
            raise self._failure("could not be built", error) from error

    def decide(self) -> Array:
        self._beside.observe()
        self._announced = self._view.setpoint[self._briefing.held]
        when, size = f"at step {self._view.step}", self._view.inputs
        try:
            answer = self._policy.act(self._view)
        except (Exception, SystemExit) as error:
            raise self._failure(f"failed {when}", error) from error
        try:
            u = np.asarray(answer)
            sound = u.dtype.kind in "biuf" and u.shape in ((size,), (size, 1), ())
        except ValueError:
            sound = False
        if not (sound and u.size == size and np.isfinite(u).all()):
            raise self._failure(
                f"returned {answer!r:.200} {when}. Its act must return {size} finite "
                f"number{'' if size == 1 else 's'}, of shape ({size},)."
            )
        return np.concatenate([u.astype(float).reshape(size), self._announced])

    def _ask_the_law(self) -> Array:
        """A policy that heeds the law also announces the set points that the law would."""
        u, self._announced = np.split(self._beside.decide(), [self._view.inputs])
        return u

    def aim(self, targets: Array) -> None:
        self._aimed = targets
        self._beside.aim(targets)

    def _setpoint(self) -> Array:
        setpoint = self._briefing.setpoint(self._view.step)
        if self._aimed is not None:
            setpoint[self._briefing.held] = self._aimed
        return setpoint

    def memo(self) -> Array | None:
        return self._beside.memo()

    def read(self, memos: list[Array]) -> None:
        self._beside.read(memos)

    def _failure(self, what: str, error: BaseException | None = None) -> RunError:
        details = f":\n{user_traceback(error)}" if error else ""
        if isinstance(error, PermissionError | ImportError):
            details += "\nA confined player reads only Python and its policy; see --allow-read."
        return RunError(f"The policy {self._spec.policy} of {self._spec.label} {what}{details}")
