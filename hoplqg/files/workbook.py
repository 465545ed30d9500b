"""The sheets of an Excel workbook, read by openpyxl."""

import warnings
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from ..errors import InputError
from ..modelling.checks import mismatch
from .sheet import MAX_COLUMNS, MAX_LINES, Row
from .text import MAX_BINARY_BYTES, damage_as_input_error, read_bytes, require_unpackable
from .variables import Wanted

MAX_CELLS = 5_000_000


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm", ".xls")


def workbook_rows(path: Path, wanted: Wanted) -> list[Row]:
    """Return the wanted sheet's cells as text, without the empty columns on their left."""
    if path.suffix.lower() == ".xls":
        raise mismatch("", "an .xlsx workbook", "the older .xls", "Save it as .xlsx.")
    content = read_bytes(path, MAX_BINARY_BYTES)
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            'a workbook needs openpyxl. Install "hoplqg[xlsx]", or save the sheet as CSV.'
        ) from None

    with damage_as_input_error(path), warnings.catch_warnings(action="ignore"):
        require_unpackable(ZipFile(BytesIO(content)))
        values, formulas = (
            load_workbook(BytesIO(content), read_only=True, data_only=computed, keep_links=False)
            for computed in (True, False)
        )
        # A new workbook often comes with spare sheets, which do not count.
        sheets = {s.title: partial(_rows, s, formulas[s.title]) for s in values if _is_used(s)}
        rows: list[Row] = wanted.among(sheets, "sheet")
    margin = min(next(i for i, cell in enumerate(r.cells) if cell) for r in rows if any(r.cells))
    width = max(len(row.filled) for row in rows)
    cells = ((row.line, (row.cells + [""] * width)[margin:width]) for row in rows)
    return [Row(line, texts, " ".join(texts)) for line, texts in cells]


def _is_used(sheet: Any) -> bool:
    sheet.reset_dimensions()  # Some programs write wrong ones, which would cut the sheet short.
    rows = islice(sheet.iter_rows(values_only=True), MAX_LINES)
    return any(_text(value, None) for row in rows for value in row)


def _rows(values: Any, formulas: Any) -> list[Row]:
    formulas.reset_dimensions()
    rows, width = [], 0
    both = zip(values.iter_rows(values_only=True), formulas.iter_rows(), strict=True)
    for line, (row, written) in enumerate(both, 1):
        width = max(width, len(row))
        if line > MAX_LINES or width > MAX_COLUMNS or line * width > MAX_CELLS:
            raise mismatch("", f"a sheet of at most {MAX_CELLS:,} cells", "a larger one")
        rows.append(Row(line, list(map(_text, row, written)), ""))
    return rows


def _text(value: Any, cell: Any) -> str:
    if value is None and cell is not None and cell.data_type == "f":
        remedy = "Open the workbook in a spreadsheet program, and save it."
        raise mismatch(cell.coordinate, "a value", "a formula with no saved result", remedy)
    return "" if value is None else str(value).strip().replace("−", "-")
