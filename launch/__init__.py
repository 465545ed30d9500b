"""What people see: the command line, the bundled examples and the reports."""

from typing import TYPE_CHECKING

from hoplqg._lazy import lazy_names

if TYPE_CHECKING:
    from .examples import load_example, write_example
    from .reports.page import figures, report

__all__ = ["figures", "load_example", "report", "write_example"]

__getattr__ = lazy_names(
    __name__,
    {
        "figures": ".reports.page",
        "load_example": ".examples",
        "report": ".reports.page",
        "write_example": ".examples",
    },
)
