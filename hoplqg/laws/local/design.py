"""From a problem and a graph to a checked local law."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...arrays import Array
from ...errors import SynthesisError
from ...loop.cost_estimate import GROWING
from ...loop.evaluator import Evaluator
from ...loop.feedback import evaluators
from ...loop.law import WeightedLaw
from ...loop.mixture import Mixture
from ...loop.probing import TooDear
from ...loop.windows import Windows
from ...problem import Problem
from ...problem.network import Network
from ...problem.sizes import MAX_HEARD
from ...synthesis.bound import affordable, lower_bound
from ...synthesis.certificate import TOLERANCE
from ...synthesis.diagnosis import fixed_mode, nearly_hidden_mode
from ...synthesis.rounding import densified, perturbed
from .. import interface
from .controller import Controller, Filling, Rung
from .growth import LOG, Alone, Growth, Size
from .player import statistics
from .safeguard import Safeguard

_FURTHER = 3
"""How many steps further back than its weights a player looks to fill gaps."""
_MOST_PAIRS = 1e7
"""Where the windows together hold more pairs of entries than this, it looks one step further."""
_HURRIED = 0.1
"""The effort on the bound of a large network, or of a changed graph, of which there may be many."""
_MOST_ROUNDING = 1e-4
"""The share of a cost that the last bits of the problem's numbers may decide."""
_NO_BOUND = (
    "The lower bound is left out: it needs dense Riccati equations, which would take too long here."
)
_CUT_SHORT = (
    "The search stopped growing the law to save time. A larger --radius or --memory may cost less."
)
_HORIZON_MATTERS = 1.5
"""How many times further from its bound a finite horizon must leave the law, to get a note."""
_SHORT_HORIZON = (
    "The horizon is the cause of the gap to the bound: the local law's constant weights are tuned "
    "for an endless run, which this one is too short to resemble. Use a longer horizon, or the "
    "exact law, whose gains change with the step."
)
_NOT_CONVERGED = (
    "The search for the local law has not converged, so a much cheaper law may exist. Try other "
    "values of --radius and --memory, or --law exact."
)


class Designer(interface.Designer):
    choices = ("radius", "memory", "margin")
    serves_several = True

    @cached_property
    def _alone(self) -> dict[int, Alone]:
        """The exactly tuned laws of radius 0, by the delay of the sensors."""
        return defaultdict(dict)

    def _forms(self, problem: Problem) -> list[Evaluator]:
        """Return the evaluators to try: of the model, or of the mean over it and the others."""
        if not self.others:
            return evaluators(problem)
        plants = [problem, *(replace(each, network=problem.network) for _, each in self.others)]
        weights = np.array([1, *(weight for weight, _ in self.others)])
        forms = [evaluators(plant) for plant in plants]
        shared = min(map(len, forms))  # A small plant lacks the first form of a larger one.
        shares = (weights / weights.sum()).tolist()
        return [Mixture([each[n] for each in forms], shares) for n in range(-shared, 0)]

    def design(
        self, pattern: str, graph: Network | None = None, progress: interface.Progress | None = None
    ) -> Controller:
        stated = replace(self.problem, network=graph or self.problem.network)
        network = stated.network.for_pattern(pattern)
        problem, asked = replace(stated, network=network), stated.design
        heard = cache(partial(_heard, network.slowed(asked.margin)))
        forms = self._forms(problem)
        effort = _HURRIED if graph or not forms[0].exact else 1

        def diagnose() -> None:
            if forms[-1].exact and (cause := fixed_mode(problem, heard(asked.radius))):
                raise SynthesisError(cause)

        LOG.info("Bounding the cost from below")
        bound = lower_bound(problem.with_horizon("inf"), effort)
        floor = 0 if self.others else bound or 0  # The model's bound says nothing of a mean.
        # Overflow needs no warning: it makes the cost infinite. Threads slow small products down.
        with np.errstate(all="ignore"), threadpool_limits(1):
            for evaluator in forms:
                alone = self._alone[network.sensor_delay] if evaluator.exact else None
                growth = Growth(problem, heard, evaluator, floor, progress, alone)
                with suppress(TooDear):
                    size = growth.grow(asked.radius, asked.memory, diagnose)
                    if (law := growth.laws[size]).cost < np.inf:
                        break
            else:
                cause = fixed_mode(problem, heard(size.radius)) or nearly_hidden_mode(problem)
                raise SynthesisError(cause or _unstable(growth))
            if evaluator.exact:
                _require_above_rounding(problem, law.windows, law.weights)
            assemble = partial(_assemble, stated, pattern, growth)
            if asked.punctual:
                controller = assemble(size, Filling())
            else:
                controller = Safeguard(problem, growth, size, assemble).controller()
            controller = self._on_model(problem, controller, growth)
            if problem.horizon != "inf":
                bound = lower_bound(problem, effort)
        cost, error = controller.cost_per_step, controller.cost_error
        notes = {
            _CUT_SHORT: growth.cut_short,
            _NO_BOUND: bound is None and not affordable(problem),
            _SHORT_HORIZON: floor and bound and cost / bound > _HORIZON_MATTERS * law.cost / floor,
        }
        return replace(
            controller,
            lower_bound_per_step=None if bound is None else min(bound, cost * (1 + error)),
            optimal=bound is not None and not error and cost <= bound * (1 + TOLERANCE),
            notes=(*controller.notes, *(note for note, applies in notes.items() if applies)),
            warnings=controller.warnings + (() if law.converged else (_NOT_CONVERGED,)),
        )

    def _on_model(self, problem: Problem, controller: Controller, growth: Growth) -> Controller:
        """Return a controller with the costs of the model alone, and of the problem's horizon."""
        judge = evaluators(problem)[-1].judge if self.others else growth.evaluator.judge
        if self.others:
            laws = map(growth.laws.__getitem__, growth.ladder)
            costs = (judge(e.windows, e.weights)[0] if e.cost < np.inf else e.cost for e in laws)
            controller = replace(controller, ladder=tuple(map(_rung, growth.ladder, costs)))
        if self.others or problem.horizon != "inf":
            law = WeightedLaw(controller.windows, controller.weights[None])
            cost, error = judge(law.windows, law.weights, problem.horizon)
            controller = replace(controller, cost_per_step=cost, cost_error=error)
        return controller


def _require_above_rounding(problem: Problem, windows: Windows, weights: Array) -> None:
    """Refuse a cost that is the small difference of large terms."""
    cost, other = (
        evaluators(each)[-1].judge(windows, weights)[0]
        for each in (problem, perturbed(densified(problem)))
    )
    if _MOST_ROUNDING * abs(cost) < abs(other - cost) < np.inf:
        raise SynthesisError(
            "The problem is too ill-conditioned to solve: rounding alone changes the cost by more "
            f"than {_MOST_ROUNDING:g} of itself. Make the quantities that the cost weighs states "
            "of their own, rather than small differences of large ones."
        )


def _assemble(
    stated: Problem, pattern: str, growth: Growth, size: Size, filling: Filling
) -> Controller:
    """Return the controller of a size that has been tuned, with the cost that the search saw."""
    law, asked = growth.laws[size], stated.design
    return Controller(
        pattern=pattern,
        horizon=stated.horizon,
        cost_per_step=law.cost,
        cost_error=law.error,
        lower_bound_per_step=None,
        optimal=False,
        notes=(),
        radius=size.radius if asked.radius is None else asked.radius,
        memory=size.memory,
        margin=asked.margin,
        ladder=tuple(_rung(each, growth.laws[each].cost) for each in growth.ladder),
        inputs=stated.inputs,
        outputs=stated.outputs,
        network=replace(stated.network.for_pattern(pattern), radius=size.radius),
        fingerprint=stated.fingerprint(),
        design=asked,
        patience=filling.patience,
        **_gains(growth, size, filling),
    )


def _heard(network: Network, radius: int | None) -> list[dict[int, int]]:
    network = replace(network, radius=radius)
    some = range(0, network.players, -(-network.players // 10))
    audience = np.mean([len(network.delays_from(source)) for source in some])
    if audience * network.players > MAX_HEARD:
        raise SynthesisError(
            f"Within a radius of {radius}, each of the {network.players:,} players would hear "
            f"about {audience:,.0f} others, which is too many to tune. Ask for a smaller radius."
        )
    return network.heard


def _gains(growth: Growth, size: Size, filling: Filling) -> dict[str, Any]:
    """Return the controller's arrays, laid out for windows that are long enough to fill gaps."""
    smallest = growth.ladder[0]
    reach = max(size.memory + _FURTHER, smallest.memory, filling.patience)
    if (growth.windows(Size(size.radius, reach)).lengths ** 2).sum() > _MOST_PAIRS:
        reach = max(size.memory + 1, smallest.memory)
    windows = growth.windows(Size(size.radius, reach))
    law, alone = growth.laws[size], growth.laws[smallest]
    rough = replace(law.objective, dither=filling.roughness * law.objective.dither)
    loop = growth.evaluator.close(law.windows, law.weights, rough)
    scales, precisions = statistics(windows, loop.covariances(windows))
    falls_back = size.radius > smallest.radius == 0 and alone.cost < np.inf
    return {
        "weights": windows.adopt(law.windows, law.weights),
        "fallback": windows.adopt(alone.windows, alone.weights) if falls_back else None,
        "reach": reach,
        "scales": scales,
        "precisions": precisions,
    }


def _rung(size: Size, cost: float) -> Rung:
    return Rung(*size, cost if cost < np.inf else None)


def _unstable(growth: Growth) -> str:
    largest, least = max(growth.laws), min(law.spectral_radius for law in growth.laws.values())
    if least > GROWING:
        best = f"Under the best one, the loop grows by a factor of {least:.4g} a step"
    else:
        best = "The best one is too near instability for its cost to be trusted"
    return (
        f"No local law was found that stabilizes this plant, up to radius {largest.radius} and "
        f"memory {largest.memory}. {best}. Try a larger --radius or --memory, or add links or "
        "faster ones."
    )
