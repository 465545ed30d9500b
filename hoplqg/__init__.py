"""Optimal LQG control over networks with delays: problems, synthesis and faults.

``hoplqg.coordinator`` runs a controller, and ``hoplqg.launch`` holds examples and reports.
"""

from typing import TYPE_CHECKING

from ._lazy import lazy_names
from .errors import HoplqgError, HoplqgWarning, InputError, NotKnownError, RunError, SynthesisError

if TYPE_CHECKING:
    from .comparison import compare, link_values
    from .design import synthesize
    from .files.fault_file import load_faults
    from .files.problem_file import load_problem
    from .laws.exact.three_player import three_player_gains
    from .laws.interface import Controller, load_gains
    from .modelling.build import build_problem
    from .problem import Problem
    from .usercode import UserCode

__version__ = "0.2.0"

__all__ = [
    "Controller",
    "HoplqgError",
    "HoplqgWarning",
    "InputError",
    "NotKnownError",
    "Problem",
    "RunError",
    "SynthesisError",
    "UserCode",
    "build_problem",
    "compare",
    "link_values",
    "load_faults",
    "load_gains",
    "load_problem",
    "synthesize",
    "three_player_gains",
]

__getattr__ = lazy_names(
    __name__,
    {
        "Controller": ".laws.interface",
        "Problem": ".problem",
        "UserCode": ".usercode",
        "build_problem": ".modelling.build",
        "compare": ".comparison",
        "link_values": ".comparison",
        "load_faults": ".files.fault_file",
        "load_gains": ".laws.interface",
        "load_problem": ".files.problem_file",
        "synthesize": ".design",
        "three_player_gains": ".laws.exact.three_player",
    },
)
