"""What people see: the command line, the bundled examples and the reports."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from .examples import load_example, write_example
    from .reports.page import figures, report

__all__ = ["figures", "load_example", "report", "write_example"]

__getattr__, _, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "examples": ["load_example", "write_example"],
        "reports.page": ["figures", "report"],
    },
)
