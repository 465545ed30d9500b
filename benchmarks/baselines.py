"""Tune the examples' baselines: ``python -m benchmarks.baselines [NAME ...]``.

A search finds the gains that cost least on the example's own cost and scenario, with its limits,
loads and set points. It runs the policy itself, on the linear plant, with a column for each trial
and seed. The docs then judge the gains with ``sweep``, on other seeds.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from hoplqg import load_problem
from hoplqg.arrays import Array, shares
from hoplqg.coordinator.recording.costs import Costs
from hoplqg.coordinator.settings import DEFAULT_STEPS
from hoplqg.launch import load_example
from hoplqg.launch.examples import cacc, pi_loops
from hoplqg.plant.noise import Chance, Disturbances
from hoplqg.problem import Problem

SEEDS = range(1000, 1008)
_NUDGE = 1e-4


class Baseline(NamedTuple):
    """A policy with the attribute ``gains``, and where it is to do well."""

    problem: Problem
    policy: Any
    steps: int = DEFAULT_STEPS


def tutorial() -> Baseline:
    """Return the rooms and the thermostat, for the tutorial's twelve hours."""
    page = (Path(__file__).parents[1] / "docs/first-steps/tutorial.md").read_text("utf-8")
    *tables, code = re.findall(r"^```(?:toml|py)\n(.*?)^```", page, re.M | re.S)
    names: dict[str, Any] = {}
    exec(code, names)
    with TemporaryDirectory() as folder:
        (file := Path(folder) / "rooms.toml").write_text("".join(tables), "utf-8")
        return Baseline(load_problem(file), names["Thermostat"], 144)


BASELINES: dict[str, Callable[[], Baseline]] = {
    "canal": lambda: Baseline(load_example("canal"), pi_loops.Canal),
    "feedforward": lambda: Baseline(load_example("canal"), pi_loops.CanalWithFeedforward),
    "column": lambda: Baseline(load_example("wood-berry"), pi_loops.Column, 500),
    "decoupled": lambda: Baseline(load_example("wood-berry"), pi_loops.ColumnWithFeedforward, 500),
    "convoy": lambda: Baseline(load_example("convoy"), cacc.Tuned),
    "tank": lambda: Baseline(replace(load_example("held-tank"), plant_class=None), pi_loops.Tank),
    "tutorial": tutorial,
}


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
        self._problem = problem

    @property
    def setpoint(self) -> Array:
        return self._setpoints[len(self._us), self._outputs[self.player - 1], None]

    def has(self, player: int | None = None) -> bool:
        return player is None or bool(self._us)

    def y(self, player: int | None = None) -> Array:
        return self._ys[-2 if player else -1][self._outputs[(player or self.player) - 1]]

    def d(self, name: str) -> float:
        """Return the problem's only measured disturbance."""
        [(index, owner)] = self._problem.measured.items()
        step = len(self._us) - (owner != self.player - 1)
        return float(self._problem.disturbance_schedule.at(step)[index])

    def u(self, player: int) -> Array:
        return self._us[-1][self._inputs[player - 1]]


def costs(baseline: Baseline, trials: Array, seeds: range = SEEDS) -> Array:
    """Return the mean cost a step of a policy's gains, for each along the last axis of trials."""
    problem, policy, steps = baseline
    plant, cost, n = problem.delayed_plant, Costs(problem), sum(problem.states)
    count, ys, us = trials.shape[-1], list[Array](), list[Array]()
    trying = type("Trying", (policy,), {"gains": np.repeat(trials, len(seeds), axis=-1)})
    players = [
        (trying(), Columns(problem, number, ys, us))
        for number, inputs in enumerate(problem.inputs, 1)
        if inputs
    ]
    noise = Disturbances(problem, Chance(problem, seeds), noise=True)
    total = np.zeros(count * len(seeds))
    moved: Any = 0
    while len(us) < steps:
        block = (np.tile(part, count)[: steps - len(us)] for part in noise.draw(len(us)))
        for w, v in zip(*block, strict=True):
            x = moved + w
            ys.append(plant.C @ x + v)
            u = np.vstack([law.act(view) for law, view in players])
            total += cost.stage(len(us), x[:n], u)
            us.append(u)
            moved = plant.A @ x + plant.B @ u
    return np.asarray(total.reshape(count, -1).mean(axis=1) / steps)


def tune(baseline: Baseline, start: Array) -> tuple[Array, float]:
    """Descend from a start, in proportions of it, and return the gains and their cost."""
    scale = np.where(start == 0, 0.1, start)[..., None]
    nudges = _NUDGE * np.eye(start.size, start.size + 1, 1)

    def cost_and_slope(ratios: Array) -> tuple[float, Array]:
        trials = scale * (ratios[:, None] + nudges).reshape(*start.shape, -1)
        with np.errstate(all="ignore"):
            found = np.log(np.fmin(costs(baseline, trials), 1e9))
        return found[0], (found[1:] - found[0]) / _NUDGE

    first, bounds = (start != 0).ravel().astype(float), [(0, None)] * start.size
    best = minimize(cost_and_slope, first, jac=True, bounds=bounds, tol=1e-6)
    return scale[..., 0] * best.x.reshape(start.shape), float(np.exp(best.fun))


def main() -> None:
    for name in sys.argv[1:] or BASELINES:
        baseline = BASELINES[name]()
        present = np.array(baseline.policy.gains, float)
        print(f"{name}: the present gains cost {costs(baseline, present[..., None])[0]:.5g}")
        for factor in (1, 0.5):
            gains, cost = tune(baseline, factor * present)
            rows = np.array2string(gains, formatter={"float_kind": "{:.3g}".format})
            print(f"  from {factor} times those: {cost:.5g} with\n{rows}", flush=True)


if __name__ == "__main__":
    main()
