"""One matrix from a text file, a workbook, or a .npy, .npz or .mat file. Nothing is unpickled.

A text file is a table, what Octave saved, or a *listing*: a script or a diary, in which each
matrix follows its ``name =``. A script is not run, so a statement that could change the wanted
matrix is refused.
"""

import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from ..errors import InputError
from ..problem.checks import BadValue, mismatch, require_size, shown, within
from ..sparse import is_sparse, sparse
from .files import (
    MAX_BINARY_BYTES,
    Variables,
    Wanted,
    damage_as_input_error,
    read_bytes,
    read_text,
    require_unpackable,
)
from .matlab import is_mat_file, is_octave_file, octave_variables, read_mat
from .matrices import numbers
from .matrix_text import is_print_mark, parse_matrix, require_full
from .readings import Readings
from .remarks import check_remarks
from .table_matrix import table_readings
from .tables import Row, Sheet, is_workbook, table_lines
from .tokens import COMMENT, PADDING

ARRAY_SUFFIXES = (".mat", ".npy", ".npz")

_ASSIGNMENT = re.compile(r'[\s"]*+([A-Za-z][\w.]*+)[ \t]*+=(.*)')
_PROMPT = re.compile(r"\s*+(?:>>|octave:\d+>)")
_MATRIX_START = re.compile(r'[\s"]*+(?:[-+−.\d[]|(?:np\.|numpy\.)?(?:array|matrix)\()')
_UNSAID = re.compile(r"(?<![\w)\].'])'[^']*+'|[%#].*")
"""Quoted text and comments."""
_TARGETS = re.compile(r"(?:^|[;,])([^;=]*?)(?:(?<![<>~!])=(?!=)|\+\+)")
# These steer a script, or set variables unseen. So does a word alone, which calls another script.
_CONTROL = re.compile(
    r"(?:^|[;,])\s*+(?:(?:par)?for|while|if|switch|try|do|function|return|load|eval\w*|run|source)\b"
)
_LONE_WORD = re.compile(r"\s*+(?!(?:cl[cf]|clear|figure|format|end|whos?)\b)([A-Za-z]\w*+)[\s;]*+")


def read_matrix(path: Path, variable: str | None, usual: str) -> Any:
    """Return a file's matrix: ``variable``, or else the one named ``usual`` or the only one.

    That is an array; a sparse array, if the file stores one; or ``Readings``, if the problem's
    sizes have yet to decide. A 1×1 matrix comes back as a number, since neither MATLAB nor CSV
    tells the two apart.
    """
    with within(path):
        value = _read(path, Wanted(variable, usual))
        if not isinstance(value, Readings):
            return _checked(value)
        first, *others = value.options
        if value.is_settled:
            return _checked(first.value)
        first = first if value.refusal else replace(first, value=_checked(first.value))
        refusal = value.refusal and BadValue(f"{usual}: {path}", str(value.refusal))
        return Readings(str(path), (first, *others), refusal)


def _checked(value: Any) -> Any:
    if is_sparse(value) and value.shape != (1, 1):
        return value if value.dtype.kind == "c" else sparse(value)
    array = numbers("", value)
    return array.reshape(()) if array.size == 1 else array


def _read(path: Path, wanted: Wanted) -> Any:
    suffix = path.suffix.lower()
    if is_workbook(path):
        return table_readings(path, Sheet.of_workbook(path, wanted))
    if suffix not in ARRAY_SUFFIXES:
        return _text(path, wanted)
    content = read_bytes(path, MAX_BINARY_BYTES)
    if suffix == ".mat" and not is_mat_file(content):
        try:
            read_text(path)
        except InputError:
            expected = "a MAT file of version 5 to 7.3, or text"
            raise mismatch("", expected, "something else", "Use save -v7.") from None
        return _text(path, wanted)
    with damage_as_input_error(path), warnings.catch_warnings(action="ignore"):
        if suffix == ".mat":
            return read_mat(content, wanted)
        if suffix == ".npz":
            return _npz(BytesIO(content), wanted)
        _require_no_variable(wanted)
        return _npy(BytesIO(content))


def _text(path: Path, wanted: Wanted) -> Any:
    text = read_text(path)
    require_full("", text)
    lines = table_lines(text)
    if is_octave_file(text):
        return wanted.among(octave_variables(lines))
    if _is_listing(lines) or path.suffix.lower() == ".m" or (wanted.variable and "=" in text):
        return wanted.among(_listed_variables(path, lines))
    _require_no_variable(wanted)
    return table_readings(path, Sheet.of_lines(lines))


def _require_no_variable(wanted: Wanted) -> None:
    if wanted.variable:
        raise InputError(f"it holds one matrix and no variables, so drop {wanted.variable!r}.")


# Listings.


def _is_listing(lines: list[str]) -> bool:
    """Say whether these lines are more than a table under a title."""
    said = [line for line in lines if _is_said(line)]
    names = (_ASSIGNMENT.match(line) for line in said if "=" in line)
    matrices = sum(name[2].strip(PADDING)[:1] in ("", "[") for name in names if name)
    last = said[-1].rstrip("'; \t") if said else ""
    ends_as_code = last.endswith(("]", ")")) or _ASSIGNMENT.match(last) is not None
    return matrices > 1 or ends_as_code or any(map(is_print_mark, said))


@dataclass
class _Assignment:
    name: str
    first_line: int
    lines: list[str]


def _listed_variables(path: Path, lines: list[str]) -> Variables:
    """Return each ``name = ...`` in the lines. A matrix with no name is ``ans``, as in MATLAB."""
    assignments: list[_Assignment] = []
    remarks: list[Row] = []
    for number, written in enumerate(lines, 1):
        line = written if _is_said(written) else ""
        if COMMENT.match(written):
            remarks.append(Row(number, [], written))
        if named := _ASSIGNMENT.match(line):
            value = named[2] if named[2].strip(PADDING) else ""
            assignments.append(_Assignment(named[1], number, [value]))
        elif assignments:
            assignments[-1].lines.append(line)
        elif _MATRIX_START.match(line) or is_print_mark(line):
            assignments.append(_Assignment("ans", number, [line]))
        elif line:
            remarks.append(Row(number, [], line))
    if not assignments:
        raise mismatch("", "rows of numbers", "only text")
    check_remarks(path, remarks)
    return {each.name: partial(_assigned, lines, assignments, each.name) for each in assignments}


def _is_said(line: str) -> bool:
    return bool(line.strip(PADDING)) and not COMMENT.match(line) and not _PROMPT.match(line)


def _assigned(lines: list[str], assignments: list[_Assignment], name: str) -> Readings:
    first, *again = [each for each in assignments if each.name == name]
    if again:
        both = f"{first.first_line} and {again[0].first_line}"
        raise InputError(f"{name} is given twice, in lines {both}.")
    variables = {each.name for each in assignments}
    for number, line in enumerate(lines, 1):
        code = _UNSAID.sub("", _PROMPT.sub("", line[:10_000], 1)).strip(PADDING)
        if number > first.first_line:
            word = _LONE_WORD.fullmatch(code)
            is_call = word and word[1] not in variables
            may_change = bool(_CONTROL.search(code) or is_call) or _assigns(code, name)
        else:  # A branch or a loop may enclose it, unless this is a diary, which shows the result.
            may_change = bool(_CONTROL.search(code)) and not _PROMPT.match(line)
        if may_change:
            raise InputError(
                f"line {number}, {shown(line.strip())}, may change {name}, and a script is not "
                "run. Run it in MATLAB or Octave, and give the file that `save` writes."
            )
    return parse_matrix("", "\n".join(first.lines), first.first_line)


def _assigns(code: str, name: str) -> bool:
    """Say whether the variable, or the struct that holds it, stands on the left of an =."""
    targets = re.findall(r"[A-Za-z]\w*+(?:\.\w++)*+", " ".join(_TARGETS.findall(code)))
    return any(f"{name}.".startswith(f"{target}.") for target in targets)


# The files of numpy and scipy.


def _npy(file: IO[bytes]) -> Any:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "biufc":
        found = "Python objects, which only pickle could load" if dtype.hasobject else str(dtype)
        raise mismatch("", "an array of numbers", found)
    require_size("", shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npz(file: IO[bytes], wanted: Wanted) -> Any:
    with ZipFile(file) as archive:

        def member(name: str) -> Any:
            with archive.open(name) as stream:
                return _npy(stream)

        members = {name.removesuffix(".npy"): partial(member, name) for name in archive.namelist()}
        if wanted.variable or not {"format", "shape", "data"} <= set(members):
            return wanted.among(members)
        require_unpackable(archive)
    from scipy.sparse import load_npz

    file.seek(0)
    matrix = load_npz(file)
    require_size("", matrix.shape, entries=0)
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    require_size("", matrix.shape, matrix.nnz)
    return matrix
