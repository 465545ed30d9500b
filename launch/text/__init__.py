"""Results in words, the same in the terminal and in reports."""

from .laws import cost_name, law_name, law_size, loop, quality
from .runs import run_facts, run_findings, run_heading, run_notes, run_trouble
from .sweeps import Table, series_name, sweep_heading, sweep_notes, sweep_tables
from .words import change, counted, level, number, signed, span, tally

__all__ = [
    "Table",
    "change",
    "cost_name",
    "counted",
    "law_name",
    "law_size",
    "level",
    "loop",
    "number",
    "quality",
    "run_facts",
    "run_findings",
    "run_heading",
    "run_notes",
    "run_trouble",
    "series_name",
    "signed",
    "span",
    "sweep_heading",
    "sweep_notes",
    "sweep_tables",
    "tally",
]
