"""Run a controller, and check and repeat what happened: runs, audits, sweeps and deployments."""

from typing import TYPE_CHECKING

from hoplqg._lazy import lazy_names

if TYPE_CHECKING:
    from .analysis import ClosedLoop, closed_loop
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
    "ClosedLoop",
    "Export",
    "Run",
    "RunInterrupted",
    "Sweep",
    "audit",
    "closed_loop",
    "deploy",
    "export",
    "gather",
    "open_run",
    "open_sweep",
    "replay",
    "run",
    "run_async",
    "sweep",
]

__getattr__ = lazy_names(
    __name__,
    {
        "Audit": ".results.audit",
        "ClosedLoop": ".analysis",
        "Export": ".exporting",
        "Run": ".results.run",
        "RunInterrupted": ".stopping",
        "Sweep": ".sweeps.results",
        "audit": ".results.audit",
        "closed_loop": ".analysis",
        "deploy": ".hosts",
        "export": ".exporting",
        "gather": ".hosts",
        "open_run": ".results.run",
        "open_sweep": ".sweeps.results",
        "replay": ".replaying",
        "run": ".running",
        "run_async": ".running",
        "sweep": ".sweeps.sweep",
    },
)
