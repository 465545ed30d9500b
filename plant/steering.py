"""What somebody who watches a run may do to it.

The plant alone says at which step an action takes effect. From then on it is an ordinary fault,
set point or load, and the run goes as if that had been planned from the start.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from hoplqg.faults import Fault
from hoplqg.problem import Problem
from hoplqg.problem.model import Load
from hoplqg.problem.signals import SetPoint
from hoplqg.problem.stored import Stored

REFUSED = -1
"""Stands for the step of a load on a plant whose class shows no state to add it to."""

_Timed = TypeVar("_Timed", Fault, Load)


@dataclass(frozen=True, eq=False)
class Action(Stored):
    """What begins and what ends at one step. Each ``start`` and ``stop`` counts from that step.

    Attributes
    ----------
    ended_faults, ended_loads
        Places in the run's lists, to whose ends the new ones are added.
    stated
        The action's set point or load as a file would give it, but for its steps.
    ends_run
        Whether the step before is to be the last.
    """

    faults: tuple[Fault, ...] = ()
    ended_faults: tuple[int, ...] = ()
    load: Load | None = None
    ended_loads: tuple[int, ...] = ()
    setpoint: SetPoint | None = None
    stated: dict[str, Any] = field(default_factory=dict)
    ends_run: bool = False

    def faults_after(self, faults: Sequence[Fault], step: int) -> tuple[Fault, ...]:
        """Return a run's faults once this has taken effect at a step."""
        return _amended(faults, self.ended_faults, self.faults, step)

    def problem_after(self, problem: Problem, step: int) -> Problem:
        """Likewise return its problem, which is the same object if nothing in it changes."""
        if self.load or self.ended_loads:
            added = [self.load] if self.load else []
            problem = replace(problem, loads=_amended(problem.loads, self.ended_loads, added, step))
        if self.setpoint:
            problem = problem.with_setpoints([replace(self.setpoint, start=step)])
        return problem


def _amended(
    items: Sequence[_Timed], ended: Sequence[int], added: Sequence[_Timed], step: int
) -> tuple[_Timed, ...]:
    kept: list[_Timed] = list(items)
    for n in ended:
        kept[n] = replace(kept[n], stop=min(step, kept[n].stop or step))
    for new in added:
        kept.append(replace(new, start=step, stop=new.stop and step + new.stop))
    return tuple(kept)
