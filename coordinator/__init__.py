"""Run a controller, and check and repeat what happened: runs, audits, sweeps and deployments."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from .analysis import ClosedLoop, closed_loop
    from .checking import Check, check, open_check
    from .exporting import Export, export
    from .hosts import deploy, gather
    from .replaying import replay
    from .results.audit import Audit, audit
    from .results.run import Run, open_run
    from .running import run, run_async
    from .stopping import RunInterrupted
    from .sweeps.results import Sweep, open_sweep
    from .sweeps.sweep import sweep

__all__ = [
    "Audit",
    "Check",
    "ClosedLoop",
    "Export",
    "Run",
    "RunInterrupted",
    "Sweep",
    "audit",
    "check",
    "closed_loop",
    "deploy",
    "export",
    "gather",
    "open_check",
    "open_run",
    "open_sweep",
    "replay",
    "run",
    "run_async",
    "sweep",
]

__getattr__, _, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "analysis": ["ClosedLoop", "closed_loop"],
        "checking": ["Check", "check", "open_check"],
        "exporting": ["Export", "export"],
        "hosts": ["deploy", "gather"],
        "replaying": ["replay"],
        "results.audit": ["Audit", "audit"],
        "results.run": ["Run", "open_run"],
        "running": ["run", "run_async"],
        "stopping": ["RunInterrupted"],
        "sweeps.results": ["Sweep", "open_sweep"],
        "sweeps.sweep": ["sweep"],
    },
)
