"""Text files that hold what MATLAB, Octave or numpy printed, or matrices typed as in MATLAB."""

import re
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..modelling.checks import mismatch
from ..modelling.matrices.matlab import parse_matrix
from ..modelling.matrices.printed import PADDING, is_print_mark
from ..modelling.matrices.readings import Readings
from .sheet import COMMENT
from .skipped import warn_of_factors
from .variables import Variables

_ASSIGNMENT = re.compile(r'[\s"]*+([A-Za-z][\w.]*+)[ \t]*+=(.*)')
_PROMPT = re.compile(r"\s*+(?:>>|octave:\d+>)")
_MATRIX_START = re.compile(r'[\s"]*+(?:[-+−.\d[]|(?:np\.|numpy\.)?(?:array|matrix)\()')


def is_listing(lines: list[str]) -> bool:
    """Say whether these lines are more than a table under a title."""
    said = [line for line in lines if _is_said(line)]
    names = (_ASSIGNMENT.match(line) for line in said if "=" in line)
    matrices = sum(name[2].strip(PADDING)[:1] in ("", "[") for name in names if name)
    last = said[-1].rstrip("'; \t") if said else ""
    ends_as_code = last.endswith(("]", ")")) or _ASSIGNMENT.match(last) is not None
    return matrices > 1 or ends_as_code or any(map(is_print_mark, said))


def listed_variables(path: Path, lines: list[str]) -> Variables:
    """Return each ``name = ...`` in the lines. A matrix with no name is ``ans``, as in MATLAB."""
    parts: list[tuple[str, int, list[str]]] = []
    skipped: dict[int, str] = {}
    for number, line in enumerate(lines, 1):
        if not _is_said(line):
            skipped[number], line = line if COMMENT.match(line) else "", ""
        if assignment := _ASSIGNMENT.match(line):
            value = assignment[2] if assignment[2].strip(PADDING) else ""
            parts.append((assignment[1], number, [value]))
        elif parts:
            parts[-1][2].append(line)
        elif _MATRIX_START.match(line) or is_print_mark(line):
            parts.append(("ans", number, [line]))
        elif line:
            skipped[number] = line
    if not parts:
        raise mismatch("", "rows of numbers", "only text")
    warn_of_factors(path, skipped)
    return {name: partial(_matrix, parts, name) for name, _, _ in parts}


def _is_said(line: str) -> bool:
    return bool(line.strip(PADDING)) and not COMMENT.match(line) and not _PROMPT.match(line)


def _matrix(parts: list[tuple[str, int, list[str]]], name: str) -> Readings:
    (_, first_line, lines), *again = [part for part in parts if part[0] == name]
    if again:
        raise InputError(f"{name} is given twice, in lines {first_line} and {again[0][1]}.")
    return parse_matrix("", "\n".join(lines), first_line)
