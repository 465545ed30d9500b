"""No law at all, for a run in which users' policies decide every input."""

from dataclasses import dataclass, field
from math import nan
from typing import NoReturn

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Horizon, Problem
from ..problem.network import Network
from ..problem.records import InformationSet
from . import NO_LAW, interface

_MISSING = "This run has only policies, and no law beside them. To have one, add --law local."


@dataclass(frozen=True, eq=False)
class Share(interface.Share, interface.Law):
    """It keeps no state, so it is its own law."""

    law = NO_LAW
    span = 0
    inputs: int

    def start(self, records: InformationSet) -> interface.Law:
        return self

    def decide(self) -> Array:
        if self.inputs:
            raise InputError(_MISSING)
        return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Controller(interface.Controller):
    law = NO_LAW
    pattern: str
    horizon: Horizon
    notes: tuple[str, ...]
    network: Network = field(repr=False)
    fingerprint: str = field(repr=False)
    cost_per_step, lower_bound_per_step, optimal = nan, None, False

    def share(self, problem: Problem, player: int, window: int = 1, faults: bool = False) -> Share:
        return Share(problem.inputs[player - 1])

    def linear(self, problem: Problem, ages: object) -> NoReturn:
        raise InputError(_MISSING)
