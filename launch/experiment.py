"""What a command is asked to try: a problem with faults and options, from files and flags."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from os.path import isfile
from pathlib import Path
from typing import Any, TypeVar

from hoplqg.errors import InputError
from hoplqg.faults import Delay, Fault, Loss
from hoplqg.laws import BEST
from hoplqg.laws.interface import Controller, load_gains
from hoplqg.modelling.fault_file import ACTION_KEYS, parse_faults, with_changes
from hoplqg.problem import Problem
from hoplqg.problem.checks import check_table, within
from hoplqg.problem.usercode import UserCode
from hoplqg.reading.documents import read_document
from hoplqg.reading.files import beside

from .examples import find_class, find_problem
from .flags import Conditions

_T = TypeVar("_T")

_MAX_LEVELS = 10_000

_OPTIONS = {"steps": int, "seed": int, "runs": int, "fallback": str, "noise": bool}
_OPTIONS["variant"] = str
_LISTS = ("link", "delays")
"""The keys of a fault whose value is a list by nature."""


@dataclass(frozen=True)
class Experiment:
    """``levels`` holds each combination of faults to try; ``options`` only those that were set."""

    problem: Problem
    levels: Sequence[Sequence[Fault]] = ((),)
    patterns: Sequence[str] = ()
    options: dict[str, Any] = field(default_factory=dict)
    controller: Controller | None = None

    @classmethod
    def asked(cls, name: str, **flags: Any) -> "Experiment":
        """Load what a command names, and apply those of its flags that were given."""
        given = {key: value for key, value in flags.items() if value is not None}
        conditions = Conditions(**Conditions.take(given))
        return cls._find(name, conditions.allow_code)._amended(conditions, given)

    @classmethod
    def _find(cls, name: str, allow_code: bool) -> "Experiment":
        """Load an example, a problem file, or an experiment file: one with the key ``problem``."""
        if not (isfile(name) and "problem" in (document := read_document(name))):  # noqa: PTH113
            return cls(find_problem(name, allow_code=allow_code))
        path = Path(name)
        with within(path):
            kinds = {"problem": str, "patterns": list[str]} | _OPTIONS | ACTION_KEYS
            table = check_table(document, kinds, required=["problem"])
            named = table["problem"]
            place = beside(path, named) if Path(named).suffix else named
            problem = find_problem(place, allow_code=allow_code)
            problem = with_changes(problem, table, path)
        options = {key: table[key] for key in (*_OPTIONS, "window") if key in table}
        return cls(problem, _levels(table, path, problem), table.get("patterns", ()), options)

    def _amended(self, conditions: Conditions, options: dict[str, Any]) -> "Experiment":
        """A fault file adds to the experiment; the other flags override it."""
        problem = _with_policies(self.problem, conditions.policy or []).with_horizon(
            conditions.horizon
        )
        problem = problem.with_design(law=problem.design.law or BEST)
        steps = options.get("steps")
        if conditions.horizon and steps and problem.horizon not in ("inf", steps):
            raise InputError("A run lasts a finite horizon, so give --horizon or --steps alone.")
        flagged: list[list[Fault]] = [
            [Loss(probability=p) for p in split("--loss", conditions.loss, float)],
            [Delay(steps=n) for n in split("--delay", conditions.delay, int)],
        ]
        replaced = {faults[0].kind for faults in flagged if faults}
        kept = (tuple(f for f in level if f.kind not in replaced) for level in self.levels)
        axes: list[Sequence[Sequence[Fault]]] = [list(dict.fromkeys(kept))]
        if conditions.faults:
            document = read_document(conditions.faults)
            with within(conditions.faults):
                problem = with_changes(
                    problem, check_table(document, ACTION_KEYS), conditions.faults
                )
            if "window" in document:
                options = {"window": document["window"]} | options
            axes.append(_levels(document, conditions.faults, problem))
        axes += [[[fault] for fault in faults] for faults in flagged if faults]
        levels = [[fault for part in parts for fault in part] for parts in _combinations(axes)]
        patterns = split("--pattern", conditions.pattern, str) or self.patterns
        controller = load_gains(conditions.gains) if conditions.gains else None
        if controller and conditions.horizon and controller.horizon != problem.horizon:
            raise InputError(
                f"These gains are for the horizon {controller.horizon}; drop --horizon."
            )
        return Experiment(problem, levels, patterns, self.options | options, controller)

    def for_one_run(self) -> dict[str, Any]:
        """Return arguments for ``run`` or ``deploy``."""
        if len(self.levels) > 1 or len(self.patterns) > 1:
            raise InputError(
                "This lists several fault levels or patterns, and one run takes one of each. "
                "Use `hoplqg sweep`, or choose with --pattern, --loss and --delay."
            )
        options = {key: value for key, value in self.options.items() if key != "runs"}
        pattern = next(iter(self.patterns), None)
        return options | {
            "controller": self.controller,
            "faults": self.levels[0],
            "pattern": pattern,
        }

    def for_sweep(self) -> dict[str, Any]:
        """Return arguments for ``sweep``."""
        patterns = self.patterns or ["network"]
        return self.options | {"faults": self.levels, "patterns": patterns}


def split(flag: str, values: Any, convert: Callable[[str], _T]) -> list[_T]:
    """Return the items of a flag that may be repeated, and may hold several between commas."""
    if not isinstance(values, list | tuple):
        return [] if values is None else [values]
    try:
        return [convert(item.strip()) for value in values for item in value.split(",")]
    except ValueError:
        expected = "whole numbers" if convert is int else "numbers"
        found = " ".join(values)
        raise InputError(f"{flag}: expected {expected} between commas; found {found!r}.") from None


def _levels(document: dict[str, Any], path: Path, problem: Problem) -> list[list[Fault]]:
    """Return the faults for each combination of the values that are given as lists."""
    tables = document.get("fault", [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        return [parse_faults(tables, path, problem)]
    varied = {
        (index, key): values
        for index, table in enumerate(tables)
        for key, values in table.items()
        if isinstance(values, list)
        and values
        and (key not in _LISTS or isinstance(values[0], list))
    }
    levels = []
    for values in _combinations(list(varied.values())):
        chosen = [table.copy() for table in tables]
        for (index, key), value in zip(varied, values, strict=True):
            chosen[index][key] = value
        levels.append(parse_faults(chosen, path, problem))
    return levels


def _combinations(axes: Sequence[Sequence[_T]]) -> Iterator[tuple[_T, ...]]:
    if (count := prod(map(len, axes))) > _MAX_LEVELS:
        raise InputError(
            f"These lists make {count:,} combinations of faults, and the limit is "
            f"{_MAX_LEVELS:,}. Vary fewer values at once."
        )
    return product(*axes)


def _with_policies(problem: Problem, flags: Sequence[str]) -> Problem:
    """Naming a class on the command line is the user's say-so to run it."""
    policies = dict(problem.policies)
    for flag in flags:
        who, named, code = flag.partition("=")
        if not named or isfile(flag.rpartition(":")[0]):  # noqa: PTH113
            players, code = [n for n, size in enumerate(problem.inputs, 1) if size], flag
        else:
            players = [problem.number(who)]
        policies |= dict.fromkeys(players, UserCode.of(find_class(code)))
    return replace(problem, policies=policies)
