"""Run a controller, and check and repeat what happened: runs, audits, sweeps and deployments."""

from typing import TYPE_CHECKING

from hoplqg._lazy import lazy_names

if TYPE_CHECKING:
    from .auditing import Audit, audit
    from .deployment import deploy, gather
    from .loop import ClosedLoop, closed_loop
    from .recording import Run, open_run
    from .replaying import replay
    from .running import run, run_async
    from .stopping import RunInterrupted
    from .sweep_results import Sweep, open_sweep
    from .sweeping import sweep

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
        "Audit": ".auditing",
        "ClosedLoop": ".loop",
        "Run": ".recording",
        "RunInterrupted": ".stopping",
        "Sweep": ".sweep_results",
        "audit": ".auditing",
        "closed_loop": ".loop",
        "deploy": ".deployment",
        "gather": ".deployment",
        "open_run": ".recording",
        "open_sweep": ".sweep_results",
        "replay": ".replaying",
        "run": ".running",
        "run_async": ".running",
        "sweep": ".sweeping",
    },
)
