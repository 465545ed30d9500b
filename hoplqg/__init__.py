"""Design LQG controllers for networks with delays, run them as processes, and export them.

This package states a problem and designs its controller. ``hoplqg.coordinator`` runs and exports
controllers, and ``hoplqg.launch`` holds the examples and the reports.
"""

from typing import TYPE_CHECKING

import lazy_loader

from .errors import HoplqgError, HoplqgWarning, InputError, NotKnownError, RunError, SynthesisError

if TYPE_CHECKING:
    from .comparison import compare, link_values
    from .design import synthesize
    from .laws.exact.three_player import three_player_gains
    from .laws.interface import Controller, load_gains
    from .modelling.build import build_problem
    from .modelling.fault_file import load_actions, load_faults
    from .modelling.problem_file import load_problem
    from .problem import Problem
    from .problem.network import Link, Network
    from .problem.usercode import UserCode
    from .variants import on_variants

__version__ = "0.3.0"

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
    "load_actions",
    "load_faults",
    "load_gains",
    "load_problem",
    "on_variants",
    "synthesize",
    "three_player_gains",
]

__getattr__, _, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "comparison": ["compare", "link_values"],
        "design": ["synthesize"],
        "laws.exact.three_player": ["three_player_gains"],
        "laws.interface": ["Controller", "load_gains"],
        "modelling.build": ["build_problem"],
        "modelling.fault_file": ["load_actions", "load_faults"],
        "modelling.problem_file": ["load_problem"],
        "problem.network": ["Link", "Network"],
        "problem.problem": ["Problem"],
        "problem.usercode": ["UserCode"],
        "variants": ["on_variants"],
    },
)
