"""From a plant as it is stated to one in discrete time, dead time included."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...model import DeadTime, Model
from ...sparse import entries
from ..checks import MAX_SIZE, BadValue, choice, fits, listed
from ..layout import MAX_DENSE_PLAYERS, Layout
from ..shapes import shaped
from ..timing import DELAYS, Timing
from .dead_time import Interval, with_dead_time
from .piecewise import sample_large
from .zero_order_hold import Sampled, own_blocks, sample


@dataclass(frozen=True, eq=False)
class StatedPlant:
    """A plant as the user gives it, but with its dead time in steps."""

    model: Model
    input_noise: Array | None
    input_delay: Array
    output_delay: Array


@dataclass(frozen=True, eq=False)
class Discrete:
    model: Model
    dead_time: DeadTime | None
    hold: Array
    """What a load adds to x(k+1), and then to the states of the dead time."""

    def same_as(self, other: "Discrete") -> bool:
        ours, theirs = (vars((each.dead_time or each).model).values() for each in (self, other))
        pairs = zip(ours, theirs, strict=True)
        return not any(M.shape != N.shape or entries(M != N).any() for M, N in pairs)


def discretize(
    stated: StatedPlant,
    actual: StatedPlant,
    layout: Layout,
    timing: Timing,
    sampling: Any,
    discrete: Any,
) -> tuple[Discrete, Discrete]:
    """Return the design model and the true plant, in discrete time."""
    per_player = choice("sampling", sampling, ("exact", "per-player")) == "per-player"
    if fits(discrete, bool):
        discrete = ["W", "V"] if discrete else []
    discrete = listed("discrete_noise", discrete, 'true, false or a list such as ["V"]')
    discrete = [choice("discrete_noise", name, ("W", "V")) for name in discrete]
    if per_player and not timing.continuous:
        raise BadValue("sampling", "only a continuous plant is sampled. Is this one?")
    h = timing.sample_time if timing.continuous else None
    states = layout.states if per_player else None
    model = _with_input_noise(stated, bool(h) and "W" in discrete)
    plant = model if actual is stated else _with_input_noise(actual, bool(h) and "W" in discrete)
    if not layout.is_large:
        true = _sampled(plant, h, discrete, None)
        return true if plant is model and not states else _sampled(model, h, discrete, states), true
    for key in DELAYS:
        if getattr(model, key).any() or getattr(plant, key).any():
            raise BadValue(
                key,
                f"past {MAX_DENSE_PLAYERS} players or {MAX_SIZE} states, write dead time into A "
                "and B yourself, with a state for each step of it.",
            )
    design, sampled = model.model, Sampled(plant.model, shaped(layout, {"A": 1})["A"])
    if h:
        design, sampled = sample_large(model.model, plant.model, h, discrete, states)
    return Discrete(design, None, sampled.hold), Discrete(sampled.model, None, sampled.hold)


def _with_input_noise(stated: StatedPlant, W_is_sampled: bool) -> StatedPlant:
    if stated.input_noise is None:
        return stated
    if W_is_sampled:
        remedy = 'List only "V" as discrete, and give Wuu as an intensity.'
        raise BadValue("Wuu", f"it adds to W, which is marked as discrete. {remedy}")
    W = stated.model.B @ stated.input_noise @ stated.model.B.T
    return replace(stated, model=replace(stated.model, W=stated.model.W + (W + W.T) / 2))


def _sampled(
    stated: StatedPlant, h: float | None, discrete: Collection[str], states: tuple[int, ...] | None
) -> Discrete:
    """``h`` is None for a discrete plant, and ``states`` asks for sampling player by player."""
    plant = stated.model
    sampled = sample(plant, h, discrete, states) if h else Sampled(plant, np.eye(len(plant.A)))
    if not (stated.input_delay.any() or stated.output_delay.any()):
        return Discrete(sampled.model, None, sampled.hold)

    def interval(fraction: float) -> Interval:
        if fraction == 1 or not h:
            return Interval(sampled.model.A, sampled.hold, sampled.model.W, sampled.model.A)
        F = own_blocks(plant.A, states)
        part = sample(replace(plant, A=F), fraction * h, ())
        # Noise that is given for a whole step is added at its end.
        W = np.zeros_like(F) if "W" in discrete else part.model.W
        return Interval(part.model.A + part.hold @ (plant.A - F), part.hold, W, part.model.A)

    delays = stated.input_delay, stated.output_delay
    return Discrete(sampled.model, *with_dead_time(plant.B, sampled.model, interval, *delays))
