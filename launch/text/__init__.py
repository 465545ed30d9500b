"""Results in words and tables, the same in the terminal and in reports. Nothing here prints."""

from .designs import (
    design_facts,
    law_name,
    law_tables,
    link_notes,
    link_table,
    pattern_table,
    problem_heading,
    variant_table,
)
from .responses import response_tables, run_breach
from .runs import run_facts, run_findings, run_heading, run_notes, run_trouble
from .sweeps import labelled_rows, series_name, sweep_heading, sweep_notes, sweep_tables, varied
from .words import change, counted, level, number, tally

__all__ = [
    "change",
    "counted",
    "design_facts",
    "labelled_rows",
    "law_name",
    "law_tables",
    "level",
    "link_notes",
    "link_table",
    "number",
    "pattern_table",
    "problem_heading",
    "response_tables",
    "run_breach",
    "run_facts",
    "run_findings",
    "run_heading",
    "run_notes",
    "run_trouble",
    "series_name",
    "sweep_heading",
    "sweep_notes",
    "sweep_tables",
    "tally",
    "variant_table",
    "varied",
]
