"""Which signals share a panel, and what that panel is called."""

from collections import defaultdict
from typing import NamedTuple

from hoplqg.arrays import owners
from hoplqg.operation import KINDS
from hoplqg.problem import Problem

from .style import short

_ALONE = 6
"""Up to this many signals with a name, a set point or a limit get a panel each."""
_ROLES = 5
"""Players with more signals than this are not taken to be built alike."""
_PANELS = 10


class Panel(NamedTuple):
    kind: str
    columns: list[int]
    title: str
    unit: str


def panels_of(problem: Problem, kind: str) -> list[Panel]:
    """Group the entries of "x", "u" or "y". Signals in different units never share a panel.

    With many units, the last ones are left out.
    """
    sizes, noun = getattr(problem, KINDS[kind]), KINDS[kind][:-1]
    count, players = sum(sizes), owners(sizes).tolist()
    held = problem.tracking.outputs.tolist() if kind == "y" and problem.tracking else []
    notable = kind in problem.signals or (kind == "u" and problem.limits)
    alone = {
        *(range(count) if notable and count <= _ALONE else held if len(held) <= _ALONE else ())
    }
    alike = len(set(sizes) - {0}) == 1 and 1 < max(sizes) <= _ROLES < count + 2
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for column in [*held, *sorted(set(range(count)) - {*held})]:
        signal = problem.signal(kind, column)
        if column in alone:
            title = signal.name
            if kind not in problem.signals:
                title += f", an {noun} of {problem.label(players[column] + 1)}"
        elif alike:
            title = f"{noun} {column % max(sizes) + 1} of each player"
        else:
            title = f"{noun}s"
        groups[title, signal.unit].append(column)
    return [
        Panel(kind, sorted(columns), short(title, 44), short(unit, 16))
        for (title, unit), columns in list(groups.items())[:_PANELS]
    ]
