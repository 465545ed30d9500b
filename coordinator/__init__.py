"""Run a controller, and check and repeat what happened: runs, audits, sweeps and deployments."""

from typing import TYPE_CHECKING

from hoplqg._lazy import lazy_names

if TYPE_CHECKING:
    from .analysis.loop import ClosedLoop, closed_loop
    from .deployments.deployment import deploy
    from .deployments.gathering import gather
    from .exports.exporting import Export, export
    from .recordings.auditing import Audit, audit
    from .recordings.recording import Run, open_run
    from .replaying import replay
    from .running import run, run_async
    from .stopping import RunInterrupted
    from .sweeps.sweep_results import Sweep, open_sweep
    from .sweeps.sweeping import sweep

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
        "Audit": ".recordings.auditing",
        "ClosedLoop": ".analysis.loop",
        "Export": ".exports.exporting",
        "Run": ".recordings.recording",
        "RunInterrupted": ".stopping",
        "Sweep": ".sweeps.sweep_results",
        "audit": ".recordings.auditing",
        "closed_loop": ".analysis.loop",
        "deploy": ".deployments.deployment",
        "export": ".exports.exporting",
        "gather": ".deployments.gathering",
        "open_run": ".recordings.recording",
        "open_sweep": ".sweeps.sweep_results",
        "replay": ".replaying",
        "run": ".running",
        "run_async": ".running",
        "sweep": ".sweeps.sweeping",
    },
)
