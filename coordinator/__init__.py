"""Run a controller, and check and repeat what happened: runs, audits, sweeps and deployments."""

from typing import TYPE_CHECKING

from hoplqg._lazy import lazy_names

if TYPE_CHECKING:
    from .backends.deployment import deploy, gather
    from .exact.loop import ClosedLoop, closed_loop
    from .records.auditing import Audit, audit
    from .records.recording import Run, open_run
    from .records.replaying import replay
    from .running import run, run_async
    from .stopping import RunInterrupted
    from .sweeps.sweep_results import Sweep, open_sweep
    from .sweeps.sweeping import sweep

__all__ = [
    "Audit",
    "ClosedLoop",
    "Run",
    "RunInterrupted",
    "Sweep",
    "audit",
    "closed_loop",
    "deploy",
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
        "Audit": ".records.auditing",
        "ClosedLoop": ".exact.loop",
        "Run": ".records.recording",
        "RunInterrupted": ".stopping",
        "Sweep": ".sweeps.sweep_results",
        "audit": ".records.auditing",
        "closed_loop": ".exact.loop",
        "deploy": ".backends.deployment",
        "gather": ".backends.deployment",
        "open_run": ".records.recording",
        "open_sweep": ".sweeps.sweep_results",
        "replay": ".records.replaying",
        "run": ".running",
        "run_async": ".running",
        "sweep": ".sweeps.sweeping",
    },
)
