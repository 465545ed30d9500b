"""Tune the examples' baselines: ``python -m benchmarks.baselines [NAME ...]``.

A search finds the gains that cost least on the example's own cost and scenario, with its limits,
loads and set points. It runs the policy itself, on the linear plant, with a column for each trial
and seed. The docs then judge the gains with ``sweep``, on other seeds.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from hoplqg.arrays import Array, shares
from hoplqg.coordinator.costs import Costs
from hoplqg.coordinator.settings import DEFAULT_STEPS
from hoplqg.launch import load_example
from hoplqg.launch.examples import cacc, pi_loops
from hoplqg.plant.disturbances import Disturbances
from hoplqg.problem import Problem

BASELINES: dict[str, tuple[str, Any]] = {
    "canal": ("canal", pi_loops.Canal),
    "feedforward": ("canal", pi_loops.CanalWithFeedforward),
    "convoy": ("convoy", cacc.Tuned),
    "tank": ("held-tank", pi_loops.Tank),
}
SEEDS = range(1000, 1008)
_NUDGE = 1e-4


class Columns:
    """A view of many runs at once, for a player who hears the others a step late."""

    def __init__(self, problem: Problem, player: int, ys: list[Array], us: list[Array]) -> None:
        self.player, self.sample_time = player, problem.sample_time
        self._ys, self._us = ys, us
        self._outputs, self._inputs = shares(problem.outputs), shares(problem.inputs)
        own = self._inputs[player - 1]
        self.u_rest, self.u_min, self.u_max = (
            values[own, None] for values in (problem.point("u"), *problem.input_range)
        )
        self._setpoints = problem.setpoints_at(np.arange(DEFAULT_STEPS))

    @property
    def setpoint(self) -> Array:
        return self._setpoints[len(self._us), self._outputs[self.player - 1], None]

    def has(self, player: int | None = None) -> bool:
        return player is None or bool(self._us)

    def y(self, player: int | None = None) -> Array:
        return self._ys[-2 if player else -1][self._outputs[(player or self.player) - 1]]

    def u(self, player: int) -> Array:
        return self._us[-1][self._inputs[player - 1]]


def costs(problem: Problem, policy: Any, trials: Array, seeds: range = SEEDS) -> Array:
    """Return the mean cost a step of a policy's gains, for each along the last axis of trials."""
    plant, cost, n = problem.delayed_plant, Costs(problem), sum(problem.states)
    count, ys, us = trials.shape[-1], list[Array](), list[Array]()
    players = [
        (policy(np.repeat(trials, len(seeds), axis=-1)), Columns(problem, number, ys, us))
        for number, inputs in enumerate(problem.inputs, 1)
        if inputs
    ]
    noise, total = Disturbances(problem, seeds, noise=True), np.zeros(count * len(seeds))
    moved: Any = 0
    while len(us) < DEFAULT_STEPS:
        block = (np.tile(part, count)[: DEFAULT_STEPS - len(us)] for part in noise.draw(len(us)))
        for w, v in zip(*block, strict=True):
            x = moved + w
            ys.append(plant.C @ x + v)
            u = np.vstack([law.act(view) for law, view in players])
            total += cost.stage(len(us), x[:n], u)
            us.append(u)
            moved = plant.A @ x + plant.B @ u
    return np.asarray(total.reshape(count, -1).mean(axis=1) / DEFAULT_STEPS)


def tune(problem: Problem, policy: Any, start: Array) -> tuple[Array, float]:
    """Descend from a start, in proportions of it, and return the gains and their cost."""
    scale = np.where(start == 0, 0.1, start)[..., None]
    nudges = _NUDGE * np.eye(start.size, start.size + 1, 1)

    def cost_and_slope(ratios: Array) -> tuple[float, Array]:
        trials = scale * (ratios[:, None] + nudges).reshape(*start.shape, -1)
        with np.errstate(all="ignore"):
            found = np.log(np.fmin(costs(problem, policy, trials), 1e9))
        return found[0], (found[1:] - found[0]) / _NUDGE

    first, bounds = (start != 0).ravel().astype(float), [(0, None)] * start.size
    best = minimize(cost_and_slope, first, jac=True, bounds=bounds, tol=1e-6)
    return scale[..., 0] * best.x.reshape(start.shape), float(np.exp(best.fun))


def main() -> None:
    for name in sys.argv[1:] or BASELINES:
        example, policy = BASELINES[name]
        problem = replace(load_example(example), plant_class=None)
        present = np.array(policy.gains, float)
        print(f"{name}: the present gains cost {costs(problem, policy, present[..., None])[0]:.5g}")
        for factor in (1, 0.5):
            gains, cost = tune(problem, policy, factor * present)
            rows = [[float(f"{gain:.3g}") for gain in row] for row in gains]
            print(f"  from {factor} times those: {cost:.5g} with {rows}", flush=True)


if __name__ == "__main__":
    main()
