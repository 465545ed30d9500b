"""A sweep in words and tables."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from hoplqg.coordinator.sweeps.results import Sweep, paired

from ..columns import Table
from .designs import law_name, why_beaten
from .words import counted, level, listed, number, signed, span

_Row = Mapping[str, Any]
_Columns = dict[str, Callable[[_Row], str]]


def sweep_heading(sweep: Sweep) -> str:
    common = _common_faults(sweep)
    names = {series_name(sweep, row) for row in sweep.rows}
    heading = (
        f"{sweep.problem.name}: {counted(len(sweep.cases), 'case')}, each "
        f"{counted(sweep.costs.shape[1], 'run')} of {counted(sweep.steps, 'step')} "
        f"from seed {sweep.seed}."
    )
    if common:
        heading += f" In every case: {'; '.join(common)}."
    return f"{heading} Pattern: {names.pop()}." if len(names) == 1 else heading


def series_name(sweep: Sweep, row: _Row) -> str:
    """Name a case's pattern, and its law unless all are the exact one."""
    if sweep.laws == {"exact"}:
        return str(row["pattern"])
    return f"{row['pattern']}, {law_name(row['law'], row['optimal'])}"


def varied(sweep: Sweep) -> dict[str, list[Any]]:
    """Return what tells the cases' faults apart, with a value for each case.

    That is the parameters, where every case that has faults of its own has them all. Otherwise it
    is those faults in words, since a missing parameter does not say what happened instead.
    """
    common = _common_faults(sweep)
    own = [[f for f in case["faults"] if f not in common] for case in sweep.cases]
    kinds = {tuple(fault.split(",")[0] for fault in faults) for faults in own if faults}
    missing = [{v is None for v in case["parameters"].values()} for case in sweep.cases]
    if not kinds or (len(kinds) == 1 and missing == [{not faults} for faults in own]):
        return {name: [row[name] for row in sweep.rows] for name in sweep.parameters}
    return {"faults": ["; ".join(faults) or None for faults in own]}


def _common_faults(sweep: Sweep) -> list[str]:
    return [f for f in sweep.cases[0]["faults"] if all(f in c["faults"] for c in sweep.cases)]


def labelled_rows(sweep: Sweep) -> list[dict[str, Any]]:
    """Return the rows, with each one's value of all that is :func:`varied`."""
    columns = varied(sweep)
    return [row | {name: columns[name][n] for name in columns} for n, row in enumerate(sweep.rows)]


def sweep_tables(sweep: Sweep) -> Iterator[Table]:
    labels: _Columns = {}
    if len({row["pattern"] for row in sweep.rows}) > 1:
        labels["pattern"] = lambda row: row["pattern"]
    if len(sweep.laws) > 1:
        labels["law"] = lambda row: law_name(row["law"], row["optimal"]).removesuffix(" law")
    labels |= {name: _level_of(name) for name in varied(sweep)}
    means: _Columns = {
        "mean": _figure("mean"),
        "95% interval": lambda row: span(row["mean_low"], row["mean_high"]),
        "exact": _exact,
    }
    differences: _Columns = {
        "difference": _difference,
        "95% interval": lambda row: span(row["difference_low"], row["difference_high"], sign=True),
        "verdict": _verdict,
    }
    tails: _Columns = {name: _figure(name) for name in ("median", "p90", "p99")}
    tails |= {"went wrong": _share("wrong"), "diverged": _share("diverged")}
    if sweep.problem.safe:
        tails["unsafe"] = _share("unsafe")
    parts = [("Cost a step", means, 0), ("The spread of the runs", tails, 0)]
    if len(sweep.rows) > 1:
        parts.insert(1, ("Against case 1, seed by seed", differences, 1))
    if not _table("", sweep, labels | means).fits:
        yield _table("The cases", sweep, labels)
    for title, figures, first in parts:  # Where there is no room for more, a case is its number.
        labelled = _table(title, sweep, labels | figures, first)
        yield labelled if labelled.fits else _table(title, sweep, figures, first)


def sweep_notes(sweep: Sweep) -> list[str]:
    """Return the warnings, and why a policy beats the law wherever it does."""
    cases: dict[str, list[str]] = {}
    for index, row in enumerate(sweep.rows):
        for note in filter(None, [row["warning"], _breaches(row), _policy_verdict(sweep, index)]):
            cases.setdefault(note, []).append(str(index + 1))
    return [f"Case{'s' if ns[1:] else ''} {listed(ns)}: {note}" for note, ns in cases.items()]


def _table(title: str, sweep: Sweep, columns: _Columns, first: int = 0) -> Table:
    rows = [
        [str(n), *(of(row) for of in columns.values())]
        for n, row in enumerate(labelled_rows(sweep), 1)
    ]
    headings = ["case", *columns]
    wordy = [name for name, values in varied(sweep).items() if str in map(type, values)]
    text = [n for n, name in enumerate(headings) if name in ("pattern", "law", "verdict", *wordy)]
    return Table(headings, rows[first:], text, title)


def _level_of(name: str) -> Callable[[_Row], str]:
    return lambda row: level(row[name])


def _figure(name: str) -> Callable[[_Row], str]:
    return lambda row: number(row[name], 5)


def _breaches(row: _Row) -> str | None:
    if not (share := row["unsafe_share"]):
        return None
    return f"{share:.1%} of the runs left a safe range. runs.csv has their seeds, for `hoplqg run`."


def _share(name: str) -> Callable[[_Row], str]:
    return lambda row: "-" if (share := row.get(f"{name}_share")) is None else f"{share:.1%}"


def _difference(row: _Row) -> str:
    return "-" if row["difference"] is None else signed(row["difference"])


def _exact(row: _Row) -> str:
    return "unstable" if row["stable"] is False else number(row["exact_cost_per_step"], 5)


def _verdict(row: _Row) -> str:
    if row["diverged_share"]:
        return "diverged" if row["diverged_share"] == 1 else "some diverged"
    if row["distinct"] is None:
        return "too few runs"
    if row["distinct"]:
        return "costs more" if row["difference"] > 0 else "costs less"
    if row["difference_low"] == row["difference_high"]:
        return "the same"
    return "too erratic to tell" if row["warning"] else "too small to tell"


def _policy_verdict(sweep: Sweep, index: int) -> str | None:
    case = sweep.cases[index]
    if case["controller"] != "policy":
        return None
    alike = (
        n
        for n, other in enumerate(sweep.cases)
        if other["controller"] != "policy"
        and all(other[k] == case[k] for k in ("pattern", "faults"))
    )
    if (rival := next(alike, None)) is None:
        return None
    found, law = paired(sweep.costs[index], sweep.costs[rival]), sweep.rows[rival]
    if found.difference is None or found.difference >= 0:
        return None
    name = f"the {law_name(law['law'], law['optimal'])} of case {rival + 1}"
    if not found.distinct:
        return f"The policy's lead over {name} is too small to tell."
    lead = f"The policy costs {number(-found.difference, 3)} a step less than {name}."
    if (broken := case.get("broken_assumptions")) is None:  # Format 1 did not record them.
        return lead
    return f"{lead} {why_beaten(law['law'], law['optimal'], broken)}"
