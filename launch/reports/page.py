"""One self-contained HTML page for a run or a sweep."""

import io
import logging
import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from hoplqg import __version__
from hoplqg.coordinator.recording.folders import is_temporary
from hoplqg.coordinator.results.run import Run, open_run
from hoplqg.coordinator.sweeps import results
from hoplqg.coordinator.sweeps.results import Sweep, open_sweep
from hoplqg.errors import InputError
from hoplqg.problem import storage

from .contents import contents
from .style import NARROW, STYLE, WIDE

LOG = logging.getLogger("hoplqg.reports")

Result: TypeAlias = Run | Sweep | str | PathLike[str]


def figures(result: Result, *, allow_code: bool = False) -> dict[str, Figure]:
    """Return the matplotlib figures of a run or a sweep, or of its folder, by name.

    A run has ``network``, ``signals``, ``trajectories``, ``cost`` and ``knowledge``, and where they
    apply ``timing``, ``map`` and ``string``. A sweep has ``network``, ``cost`` and ``spread``, and
    with several cases ``differences``.
    """
    drawings = contents(_open(result, allow_code)).drawings
    with _styled():
        return {name: draw(WIDE) for name, draw in drawings.items()}


def report(
    result: Result,
    out: str | PathLike[str] | None = None,
    *,
    figure_format: str | None = None,
    allow_code: bool = False,
) -> Path:
    """Write the page, by default as report.html in the result's folder, and return its path.

    If that folder is a temporary one, the page goes to the current folder, to outlast it.
    With a ``figure_format`` of "png" or "svg", each figure is also saved beside the page.
    """
    if figure_format not in (None, "png", "svg"):
        raise InputError(f"Figures are saved as png or svg; found {figure_format!r}.")
    result = _open(result, allow_code)
    home = Path() if is_temporary(result.folder) else result.folder
    path = home / "report.html" if out is None else Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The page's name must end in .html; found {path}.")
    drawings, text = contents(result)
    images: dict[str, list[str]] = {}
    for name, draw in drawings.items():
        LOG.info("Drawing figure %d of %d", len(images) + 1, len(drawings))
        with _styled():
            wide, narrow = draw(WIDE), draw(NARROW)
        images[name] = [b64encode(_rendered(each, "svg")).decode() for each in (wide, narrow)]
        if figure_format:
            with storage.replacing(path.with_name(f"{path.stem}-{name}.{figure_format}")) as file:
                file.write(_rendered(wide, figure_format))
    source = files(__package__).joinpath("page.html").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    page = template.render(problem=result.problem, images=images, version=__version__, **text())
    with storage.replacing(path) as file:
        file.write(page.encode())
    return path


def _open(result: Result, allow_code: bool) -> Run | Sweep:
    if isinstance(result, Run | Sweep):
        return result
    if Path(result, results.MANIFEST).exists():
        return open_sweep(result)
    return open_run(result, allow_code=allow_code)


def _rendered(figure: Figure, kind: str) -> bytes:
    data = io.BytesIO()
    with _styled():
        if layout := figure.get_layout_engine():  # Left to savefig, all would be drawn twice.
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(data, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return data.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The page's own text shows the name.
        yield
