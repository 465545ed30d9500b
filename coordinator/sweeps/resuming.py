"""Whether a folder holds the sweep that is asked for, even if an earlier release began it.

Releases add fields to problems, settings and faults, and none of those may change the answer. So
the saved problem is restored, which gives it the new fields, and compared. The digest of the rest
leaves out every field that it did not cover at first, unless that is set.
"""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from hoplqg.errors import InputError
from hoplqg.problem import Problem, storage
from hoplqg.problem.stored import as_data
from hoplqg.protocol.packing import pack

from ..plan import Plan
from .outcomes import outcomes
from .results import MANIFEST, PROBLEM, open_sweep

_COVERED_AT_FIRST = {
    *("steps", "seed", "faults", "backend", "transport", "rate", "fallback", "noise", "window"),
    *("compiled", "start", "stop", "link", "player", "probability", "enter", "leave", "delays"),
    *("value", "limit"),
}
"""The fields of the settings and the faults in hoplqg 0.2.0. This never grows."""

_ELSEWHERE = "choose another folder with --out."


def digest(folder: Path, plans: Sequence[Plan], cases: Sequence[dict[str, Any]], runs: int) -> str:
    """Return the hash of a sweep of the problem that is saved in this folder."""
    problem = storage.load(folder / PROBLEM, "problem")
    return sha256(pack([problem, runs, cases, [_covered(p.settings) for p in plans]])).hexdigest()


def require_resumable(
    folder: Path, plans: Sequence[Plan], cases: Sequence[dict[str, Any]], runs: int
) -> None:
    """Refuse a folder whose runs may not be joined with those of these plans."""
    found = storage.read_json(folder / MANIFEST, "sweep")
    if not all("law" in case for case in found.get("cases", ())):
        raise InputError(
            f"{folder} holds a sweep of hoplqg 0.1.0, which can be read but not resumed. "
            f"Nothing was overwritten: {_ELSEWHERE}"
        )
    so_far, problem = open_sweep(folder), plans[-1].problem
    if "safe" not in storage.load(folder / PROBLEM, "problem"):
        # Safe ranges change no run, and the examples have gained some since 0.2.0.
        problem = replace(problem, safe=so_far.problem.safe)
    is_alike = _essence(so_far.problem) == _essence(problem)
    if not is_alike or found.get("digest") != digest(folder, plans, cases, runs):
        laws = so_far.laws - {"policy"}
        other_law = (
            is_alike and len(laws) == 1 and laws != {case["law"] for case in cases} - {"policy"}
        )
        hint = f", with --law {laws.pop()}," if other_law else ""
        raise InputError(
            f"{folder} holds another sweep. Nothing was overwritten: give the same problem "
            f"and options{hint} to resume it, or {_ELSEWHERE}"
        )
    if so_far.finished:
        return
    # An earlier release, which judged no runs, may have designed or run its law differently.
    for plan, costs, wrong in zip(plans, so_far.costs, so_far.flags["wrong"], strict=True):
        for run in np.flatnonzero(~np.isnan(costs) & np.isnan(wrong))[:1].tolist():
            again = outcomes(plan, so_far.seed + run, 1)["cost"][0]
            if not np.isclose(again, costs[run], rtol=1e-6, atol=0):
                raise InputError(
                    f"{folder} holds runs of an earlier hoplqg, whose controller differs from this "
                    f"one's: the seed {so_far.seed + run} cost {costs[run]:.7g} a step, and now "
                    f"costs {again:.7g}. Nothing was overwritten: finish the sweep with that "
                    f"release, or {_ELSEWHERE}"
                )


def _essence(problem: Problem) -> bytes:
    """Leave out the fields that follow from others, and the law, which the cases name."""
    derived = {item.name: item.default for item in fields(problem) if not item.compare}
    return pack(replace(problem, **derived, design=replace(problem.design, law=None)))  # type: ignore[arg-type]


def _covered(value: Any) -> Any:
    """Return settings or faults in their stored form, without the later fields that are not set."""
    if isinstance(value, tuple) and all(map(is_dataclass, value)):
        return list(map(_covered, value))
    if not is_dataclass(value):
        return value
    data = as_data(value)
    for item in fields(value):
        own = getattr(value, item.name)
        if item.name in _COVERED_AT_FIRST or own != item.default:
            data[item.name] = _covered(own)
        else:
            del data[item.name]
    return data
