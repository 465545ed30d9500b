"""What each button asks of the run: it checks what was typed, and returns an action and its words.

A link of None stands for all the links. Players count from 1, and signals from 0.
"""

from typing import Any, TypeAlias

import numpy as np

from hoplqg.arrays import owners, shares
from hoplqg.errors import InputError
from hoplqg.faults import Crash, Delay, Fault, LinkFault, Loss, Outage, Stall
from hoplqg.modelling.fault_file import with_changes
from hoplqg.plant.steering import Action
from hoplqg.problem import Problem
from hoplqg.problem.checks import mismatch, number, shown, whole
from hoplqg.problem.signals import SetPoint, Signal
from hoplqg.problem.sizes import MAX_DELAY, MAX_STEPS

from ..reports.style import short_name
from ..text import counted
from .live import LiveRun

Link: TypeAlias = tuple[int, int] | None
Asked: TypeAlias = tuple[Action, str]

_HEADROOM = 1e3
"""A set point or a load stays this far below the size at which the run counts as diverged."""


def link_name(problem: Problem, link: Link) -> str:
    return " → ".join(short_name(problem, end - 1) for end in link) if link else "all links"


def loadable(problem: Problem, index: int) -> Signal:
    """Return one of the things that a load can be on: the states, and then the disturbances."""
    if index < (states := sum(problem.states)):
        return problem.signal("x", index)
    return problem.disturbances[index - states].signal


def cut(live: LiveRun, link: Link) -> Asked:
    name = link_name(live.plan.problem, link)
    if any(isinstance(f, Outage) and on in (link, None) for f, on in _link_faults(live).values()):
        raise InputError(f"There is a cut on {name} already.")
    return Action(faults=(Outage(link=link),)), f"cut {name}"


def slow(live: LiveRun, link: Link, text: str) -> Asked:
    """The new delay takes the place of any fixed one that the link had."""
    ended, window = _on_link(live, link, Delay), live.plan.window
    steps = whole("delay", _typed("delay", text), 0, MAX_DELAY)
    others = [found for n, found in _link_faults(live).items() if n not in ended]
    late = steps + sum(f.extra_delay for f, on in others if link is None or on in (link, None))
    if late >= window:
        raise InputError(
            f"This run waits {counted(window - 1, 'step')} for a late record, so a delay of {late} "
            "in all would be a cut. For more, start it with a longer --window."
        )
    added = (Delay(link=link, steps=steps),) if steps else ()
    words = f"slowed {link_name(live.plan.problem, link)} by {counted(steps, 'step')}"
    return Action(added, ended), words


def lose(live: LiveRun, link: Link, text: str) -> Asked:
    """Likewise the new loss takes the place of the old."""
    share = number("loss", _typed("loss", text.strip().removesuffix("%")), 0, 100, "%")
    added = (Loss(link=link, probability=share / 100),) if share else ()
    words = f"set {share:g}% loss on {link_name(live.plan.problem, link)}"
    return Action(added, _on_link(live, link, Loss)), words


def mend(live: LiveRun, link: Link) -> Asked:
    name = link_name(live.plan.problem, link)
    if ended := _on_link(live, link, LinkFault):
        return Action(ended_faults=ended), f"mended {name}"
    if any(on is None for _, on in _link_faults(live).values()):
        raise InputError(f"What is wrong with {name} is wrong with all links. Mend them all.")
    raise InputError(f"Nothing is wrong with {name if link else 'any link'}.")


def stall(live: LiveRun, player: int) -> Asked:
    name = short_name(live.plan.problem, player - 1)
    if _of_player(live, player, Stall, Crash):
        raise InputError(f"There is nothing to stall: {name} is down already.")
    return Action(faults=(Stall(player=player),)), f"stalled {name}"


def resume(live: LiveRun, player: int) -> Asked:
    name = short_name(live.plan.problem, player - 1)
    if not (ended := _of_player(live, player, Stall)):
        remedy = " It has crashed, so restart it." if _of_player(live, player, Crash) else ""
        raise InputError(f"There is nothing to resume: {name} is not stalled.{remedy}")
    return Action(ended_faults=ended), f"resumed {name}"


def crash(live: LiveRun, player: int) -> Asked:
    name = short_name(live.plan.problem, player - 1)
    if _of_player(live, player, Crash):
        raise InputError(f"There is nothing to crash: {name} has crashed already.")
    return Action((Crash(player=player),), _of_player(live, player, Stall)), f"crashed {name}"


def restart(live: LiveRun, player: int) -> Asked:
    """A player that has not crashed does so for one step."""
    added = () if _of_player(live, player, Crash) else (Crash(player=player, stop=1),)
    words = f"restarted {short_name(live.plan.problem, player - 1)}"
    return Action(added, _of_player(live, player, Stall, Crash)), words


def set_point(live: LiveRun, output: int, text: str) -> Asked:
    problem = live.plan.problem
    signal, value = problem.signal("y", output), _bearable(live, "set point", text)
    stated = {"output": signal.name if "y" in problem.signals else output + 1, "value": value}
    words = f"set {signal.name} to {signal.quantity(value)}"
    return Action(setpoint=SetPoint(output, value), stated=stated), words


def add_load(live: LiveRun, on: int, text: str, lasting: str) -> Asked:
    """It is read as a file's would be, so that the saved file gives the very same load."""
    problem, value = live.plan.problem, _bearable(live, "load", text)
    stated: dict[str, Any]
    if on >= (states := sum(problem.states)):
        stated = {"disturbance": problem.disturbances[on - states].name, "value": value}
    else:
        player = int(owners(problem.states)[on])
        own = np.arange(states)[shares(problem.states)[player]]
        stated = {"player": player + 1, "value": np.where(own == on, value, 0.0).tolist()}
    words, table = f"added a load of {value:g} on {loadable(problem, on).name}", stated.copy()
    if lasting.strip():
        table["stop"] = steps = whole("steps", _typed("steps", lasting), 1, MAX_STEPS // 2)
        words += f" for {counted(steps, 'step')}"
    load = with_changes(problem, {"load": [table]}, live.folder).loads[-1]
    return Action(load=load, stated=stated), words


def end_loads(live: LiveRun) -> Asked:
    loads = list(enumerate(live.plan.problem.loads))[live.own_loads :]
    if not (ended := tuple(n for n, load in loads if live.now < (load.stop or np.inf))):
        raise InputError("No load that was added here is acting.")
    return Action(ended_loads=ended), f"removed {counted(len(ended), 'load')}"


def stop(live: LiveRun) -> Asked:
    return Action(ends_run=True), "stopped the run"


def _typed(key: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise mismatch(key, "a number", shown(text) if text.strip() else "nothing") from None
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _bearable(live: LiveRun, key: str, text: str) -> float:
    value = float(number(key, _typed(key, text)))
    if abs(value) > (most := live.plan.plant_spec(wired=False).limit / _HEADROOM):
        raise mismatch(key, f"a size below {most:.2g} for this plant", f"{value:g}")
    return value


def _link_faults(live: LiveRun) -> dict[int, tuple[Fault, Link]]:
    """Return the acting faults of links by their places in the run's list, each with its link."""
    problem = live.plan.problem
    return {n: (f, f.ends(problem)) for n, f in live.acting().items() if isinstance(f, LinkFault)}


def _on_link(live: LiveRun, link: Link, kind: type[LinkFault]) -> tuple[int, ...]:
    """Return the places of those of a kind that strike this link alone, or with None any link."""
    found = _link_faults(live).items()
    return tuple(n for n, (fault, on) in found if isinstance(fault, kind) and link in (None, on))


def _of_player(live: LiveRun, player: int, *kinds: type[Stall | Crash]) -> tuple[int, ...]:
    found = ((n, f.player) for n, f in live.acting().items() if isinstance(f, kinds))
    return tuple(n for n, who in found if who and live.plan.problem.number(who) == player)
