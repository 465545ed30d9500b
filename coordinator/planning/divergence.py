"""How large the plant's signals may grow before a run counts as diverged."""

from collections.abc import Iterable

import numpy as np

from hoplqg.faults import Fault
from hoplqg.laws import NO_LAW
from hoplqg.laws.interface import Controller
from hoplqg.problem import Problem
from hoplqg.synthesis.scaling import largest_response

_TIMES_USUAL = 1e9


def divergence_limit(problem: Problem, controller: Controller, faults: Iterable[Fault]) -> float:
    """Return many times the usual size of x and u: what the cost implies, or what disturbs them."""
    plant = problem.plant
    squares = [plant.W.trace(), problem.P0.trace()]
    if controller.law != NO_LAW:
        weights = np.concatenate([problem.Qxx.diagonal(), problem.Quu.diagonal()])
        squares.append(controller.cost_per_step / weights[weights > 0].min(initial=np.inf))
    pushes = [
        *(each.value for each in problem.loads),
        *(each.value for each in problem.setpoints),
        *(fault.push for fault in faults),
        *problem.operating_point.values(),
    ]
    if problem.x0 is not None:
        pushes.append(problem.x0)
    squares += [np.vdot(push, push) for push in map(np.asarray, pushes)]
    # In ill-matched units, a state that is neither driven nor weighed may dwarf all these.
    sources = np.sqrt(abs(plant.W.diagonal() + problem.P0.diagonal()))
    response = largest_response(plant.A, sources) / 1e3
    usual = min(max(float(np.sqrt(max(*squares, plant.V.trace()))), response), 1e130) or 1.0
    return _TIMES_USUAL * usual
