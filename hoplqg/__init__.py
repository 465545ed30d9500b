"""Design LQG controllers for networks with delays, run them as processes, and export them.

This package states a problem and designs its controller. ``hoplqg.coordinator`` runs and exports
controllers, and ``hoplqg.launch`` holds the examples and the reports.
"""

from typing import TYPE_CHECKING

from ._lazy import lazy_names
from .errors import HoplqgError, HoplqgWarning, InputError, NotKnownError, RunError, SynthesisError

if TYPE_CHECKING:
    from .comparison import compare, link_values
    from .design import synthesize
    from .laws.exact.three_player import three_player_gains
    from .laws.interface import Controller, load_gains
    from .modelling.build import build_problem
    from .modelling.fault_file import load_faults
    from .modelling.problem_file import load_problem
    from .problem import Problem
    from .problem.network import Link, Network
    from .problem.usercode import UserCode

__version__ = "0.2.0"

__all__ = [
    "Controller",
    "HoplqgError",
    "HoplqgWarning",
    "InputError",
    "Link",
    "Network",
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
        "Link": ".problem.network",
        "Network": ".problem.network",
        "Problem": ".problem.problem",
        "UserCode": ".problem.usercode",
        "build_problem": ".modelling.build",
        "compare": ".comparison",
        "link_values": ".comparison",
        "load_faults": ".modelling.fault_file",
        "load_gains": ".laws.interface",
        "load_problem": ".modelling.problem_file",
        "synthesize": ".design",
        "three_player_gains": ".laws.exact.three_player",
    },
)
