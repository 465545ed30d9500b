"""Optimal LQG control over networks with delays: problems, synthesis and faults.

``hoplqg.coordinator`` runs a controller, and ``hoplqg.launch`` holds examples and reports.
"""

from typing import TYPE_CHECKING

from ._lazy import lazy_names
from .errors import HoplqgError, InputError, NotKnownError, RunError, SynthesisError

if TYPE_CHECKING:
    from .controller import Controller, load_gains
    from .files.fault_file import load_faults
    from .files.problem_file import load_problem
    from .modelling.build import build_problem
    from .problem import Problem
    from .synthesis.comparison import compare, link_values
    from .synthesis.design import synthesize
    from .synthesis.three_player import three_player_gains
    from .usercode import UserCode

__version__ = "0.1.0"

__all__ = [
    "Controller",
    "HoplqgError",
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
        "Controller": ".controller",
        "Problem": ".problem",
        "UserCode": ".usercode",
        "build_problem": ".modelling.build",
        "compare": ".synthesis.comparison",
        "link_values": ".synthesis.comparison",
        "load_faults": ".files.fault_file",
        "load_gains": ".controller",
        "load_problem": ".files.problem_file",
        "synthesize": ".synthesis.design",
        "three_player_gains": ".synthesis.three_player",
    },
)
