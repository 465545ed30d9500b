"""How a controller does on each of a problem's variants."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from .errors import InputError
from .laws.interface import Controller
from .laws.setpoints.tables import Layers
from .loop.feedback import Feedback, true_plant
from .loop.law import LinearLaw
from .problem import Problem, require_problem
from .robustness import stationary_gains


@dataclass(frozen=True)
class OnVariant:
    """The loop of a controller and one variant. A figure is None if it cannot be had.

    The cost is that of the noise alone, as in a run with no loads and no change of set points.
    """

    name: str
    stable: bool | None = None
    spectral_radius: float | None = None
    cost_per_step: float | None = None
    cost_error: float = 0.0
    """A bound on the relative error of the cost, which on a large network is an estimate."""

    def summary(self) -> dict[str, Any]:
        """Return this as data for JSON."""
        return asdict(self)


def on_variants(problem: Problem, controller: Controller) -> list[OnVariant]:
    """Return a controller's stability and cost on each of the problem's variants.

    Links are on time, and limits are left out. Gains for a finite horizon get their cost over it,
    and the stability of the same law's stationary gains.
    """
    if not require_problem(problem).variants:
        return []
    controller.require_made_for(problem)
    law, settled = _linear(problem, controller), stationary_law(problem, controller)
    found = []
    for variant in problem.variants:
        plant = true_plant(problem.with_variant(variant))
        stable = radius = cost = None
        error = 0.0
        with suppress(InputError):  # The loop is too large, or too near instability to tell.
            if settled:
                loop = Feedback(plant, settled).stationary()
                stable, radius, cost = loop.stable, loop.spectral_radius, loop.cost_per_step
                error = loop.cost_error
        if controller.horizon != "inf" and stable is not False:
            cost = Feedback(plant, law).cost_over(controller.horizon)
        found.append(OnVariant(variant.name, stable, radius, cost, error))
    return found


def _linear(problem: Problem, controller: Controller) -> LinearLaw:
    return Layers(problem, controller, controller.network).linear()


def stationary_law(problem: Problem, controller: Controller) -> LinearLaw | None:
    """Return what the players do, or would with no end to their horizon; None if nothing can."""
    gains = stationary_gains(problem, controller)
    return _linear(problem, gains) if gains else None
