"""The report of a run, a sweep or a check: its figures and words, and its one HTML page."""

import io
import logging
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from hoplqg import __version__
from hoplqg.coordinator import checking
from hoplqg.coordinator.checking import Check, open_check
from hoplqg.coordinator.recording.folders import is_temporary
from hoplqg.coordinator.results.audit import audit
from hoplqg.coordinator.results.run import Run, open_run
from hoplqg.coordinator.sweeps import results
from hoplqg.coordinator.sweeps.results import Sweep, open_sweep
from hoplqg.errors import InputError
from hoplqg.faults import Fault, LinkFault
from hoplqg.problem import storage
from hoplqg.problem.network import Network

from .. import text
from ..text import checks
from .checks import lateness_figure, loss_figure, margin_figure
from .costs import CostChart
from .knowledge import Knowledge
from .network import MOST_DRAWN_PLAYERS, Map, arrangement, network_figure
from .signals import Signals, string_figure, timing_figure
from .style import NARROW, STYLE, WIDE, Drawing
from .sweeps import difference_figure, level_figure, spread_figure

_LOG = logging.getLogger("hoplqg.reports")
_CROWDED = " Of many signals, a band shows the range, and lines the three that swing furthest."

Result: TypeAlias = Run | Sweep | Check | str | PathLike[str]


class _Contents(NamedTuple):
    drawings: dict[str, Drawing]
    words: Callable[[], dict[str, Any]]
    """Returns the words and tables of the page, which figures alone need not wait for."""


def figures(result: Result, *, allow_code: bool = False) -> dict[str, Figure]:
    """Return the matplotlib figures of a run, a sweep or a check, or of its folder, by name.

    A run has ``network``, ``signals``, ``trajectories``, ``cost`` and ``knowledge``, and where they
    apply ``timing``, ``map`` and ``string``. A sweep has ``network``, ``cost`` and ``spread``, and
    with several cases ``differences``. A check has ``network``, and where they apply ``margins``,
    ``lateness`` and ``loss``.
    """
    drawings = _contents(_open(result, allow_code)).drawings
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
    home = result.folder if result.folder and not is_temporary(result.folder) else Path()
    path = home / "report.html" if out is None else Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The page's name must end in .html; found {path}.")
    storage.require_writable(path)
    drawings, words = _contents(result)
    images: dict[str, list[str]] = {}
    for name, draw in drawings.items():
        _LOG.info("Drawing figure %d of %d", len(images) + 1, len(drawings))
        with _styled():
            wide, narrow = draw(WIDE), draw(NARROW)
        images[name] = [b64encode(_rendered(each, "svg")).decode() for each in (wide, narrow)]
        if figure_format:
            with storage.replacing(path.with_name(f"{path.stem}-{name}.{figure_format}")) as file:
                file.write(_rendered(wide, figure_format))
    source = files(__package__).joinpath("page.html").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    page = template.render(problem=result.problem, images=images, version=__version__, **words())
    with storage.replacing(path) as file:
        file.write(page.encode())
    return path


def _open(result: Result, allow_code: bool) -> Run | Sweep | Check:
    if isinstance(result, Run | Sweep | Check):
        return result
    if Path(result, results.MANIFEST).exists():
        return open_sweep(result)
    if Path(result, checking.MANIFEST).exists():
        return open_check(result)
    return open_run(result, allow_code=allow_code)


def _contents(result: Run | Sweep | Check) -> _Contents:
    if isinstance(result, Check):
        return _of_check(result)
    return _of_sweep(result) if isinstance(result, Sweep) else _of_run(result)


def _of_run(run: Run) -> _Contents:
    problem, network, faults = run.problem, run.controller.network, run.settings.faults
    drawings: dict[str, Drawing] = {"network": partial(network_figure, problem, network, faults)}
    captions: dict[str, Any] = {"links": _links(network, faults)}
    if run.steps:
        signals = Signals(run)
        drawings["signals"] = signals.outputs_and_inputs
        drawings["trajectories"] = signals.states_and_cost
        drawings["cost"] = CostChart(run).figure
        captions["crowded"] = {k: _CROWDED if signals.crowded(k) else "" for k in ("yu", "x")}
        if run.plan.framed:
            knowledge = Knowledge(run)
            drawings["knowledge"] = knowledge.figure
            captions["stretches"] = ", ".join(f"{a} to {b}" for a, b in knowledge.stretches)
        if run.settings.rate:
            drawings["timing"] = partial(timing_figure, run)
        if run.string_gains:
            drawings["string"] = partial(string_figure, run)
        if problem.players > MOST_DRAWN_PLAYERS:
            chart = Map(run)
            drawings["map"] = chart.figure
            captions |= {"extremes": chart.extremes(), "arrangement": arrangement(problem.network)}

    def words() -> dict[str, Any]:
        verdict = audit(run, progress=_log_audit_progress) if run.plan.framed else None
        return captions | {
            "sweep": None,
            "run": run,
            "heading": text.run_heading(run),
            "facts": text.run_facts(run, verdict),
            "breach": text.run_breach(run),
            "responses": list(text.response_tables(run)),
            "trouble": text.run_trouble(run),
            "notes": [*text.run_findings(run), *run.controller.notes],
            "audit": verdict,
        }

    return _Contents(drawings, words)


def _of_sweep(sweep: Sweep) -> _Contents:
    network = sweep.problem.network
    drawings: dict[str, Drawing] = {
        "network": partial(network_figure, sweep.problem, network, ()),
        "cost": partial(level_figure, sweep),
        "spread": partial(spread_figure, sweep),
    }
    if any(row["difference"] is not None for row in sweep.rows):
        drawings["differences"] = partial(difference_figure, sweep)

    def words() -> dict[str, Any]:
        return {
            "sweep": sweep,
            "run": None,
            "heading": text.sweep_heading(sweep),
            "tables": text.sweep_tables(sweep),
            "notes": text.sweep_notes(sweep),
            "links": _links(network, ()),
        }

    return _Contents(drawings, words)


def _of_check(check: Check) -> _Contents:
    network, faults = check.controller.network, check.settings.faults
    drawings: dict[str, Drawing] = {
        "network": partial(network_figure, check.problem, network, faults)
    }
    if check.disks:
        drawings["margins"] = partial(margin_figure, check)
    if network.links:
        drawings["lateness"] = partial(lateness_figure, check)
    if losses := check.against_loss():
        drawings["loss"] = partial(loss_figure, check, losses)

    def words() -> dict[str, Any]:
        return {
            "check": check,
            "run": None,
            "heading": checks.check_heading(check),
            "is_sound": checks.is_sound(check),
            "verdict": checks.check_verdict(check),
            "warnings": checks.check_warnings(check),
            "facts": checks.check_facts(check),
            "inputs": check.inputs and checks.input_table(check.inputs),
            "variants": text.variant_table([each.summary() for each in check.variants]),
            "links": _links(network, faults),
        }

    return _Contents(drawings, words)


def _log_audit_progress(done: int, total: int) -> None:
    _LOG.info("Auditing the logs: %d%%", 100 * done // max(total, 1))


def _links(network: Network, faults: Sequence[Fault]) -> str:
    if not network.links:
        return "There are no links, so each player is on its own."
    low, high = (pick(link.delay for link in network.links) for pick in (min, max))
    delays = text.counted(low, "step") if low == high else f"{low} to {high} steps"
    caption = f"The network has {text.counted(len(network.links), 'one-way link')}, of {delays}."
    if network.players > MOST_DRAWN_PLAYERS:
        caption += f" The players are {arrangement(network)}."
    if any(isinstance(fault, LinkFault) and not fault.idle for fault in faults):
        caption += " Links with faults are red."
    return caption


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
