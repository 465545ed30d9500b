"""Write the players as C, with test vectors from their Python code, or as FMUs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hoplqg.agents.player import Player
from hoplqg.arrays import Array, Mask
from hoplqg.codegen.compiler import find_compiler
from hoplqg.codegen.device import Device
from hoplqg.codegen.fmu import fmu_of
from hoplqg.codegen.text import render
from hoplqg.errors import warn
from hoplqg.laws.interface import Controller, Progress
from hoplqg.problem import Design, Problem, require_problem, storage
from hoplqg.problem.checks import choice, truth
from hoplqg.problem.options import accepts
from hoplqg.protocol.wire import PLANT, RECORDS, Channel, Packet
from hoplqg.robustness import with_warnings
from hoplqg.several_plants import with_instability_warning

from .analysis import linear_part
from .backends.batch import Batch
from .compiling import device_of, exportable
from .plan import Plan
from .recording.folders import filling, require_free

# The test vectors.
_STEPS = 40
# What goes wrong, in steps after the slowest link has brought its first message.
_LOSSY, _SILENT, _FAILED_SENSOR = slice(10, 20), slice(24, 32), slice(14, 16)
_LOSS = 0.3
_TOLERANCES = {False: 1e-9, True: 2e-3}
"""In double and in single precision, as a share of how far a signal swings."""


@dataclass(frozen=True)
class Export:
    """What ``export`` wrote.

    Attributes
    ----------
    files
        Their names within the ``folder``.
    players
        For each player, its file, its bytes of state and of tables, and its messages' lengths.
    controller
        The gains that are in the files, with their ``warnings``.
    """

    folder: Path
    to: str
    single: bool
    window: int
    files: list[str]
    players: list[dict[str, Any]]
    controller: Controller

    def summary(self) -> dict[str, Any]:
        """Return the object that ``export --json`` prints."""
        own = {key: value for key, value in vars(self).items() if key != "controller"}
        cost = {"cost_per_step": self.controller.cost_per_step, "notes": self.controller.notes}
        cost["warnings"] = self.controller.warnings
        return own | {"folder": str(self.folder)} | self.controller.choices() | cost


@accepts(Design)
def export(
    problem: Problem,
    controller: Controller | None = None,
    *,
    to: str = "c",
    out: str | PathLike[str],
    single: bool = False,
    window: int | None = None,
    progress: Progress | None = None,
    **design: Any,
) -> Export:
    """Write each player of the local law as C99, or as an FMU for co-simulation in FMI 2.0.

    A fragile design is written too, but each of its ``warnings`` is issued as a ``HoplqgWarning``.

    Parameters
    ----------
    controller
        Gains of the local law; by default they are synthesized.
    to
        "c" or "fmu". Only an FMU needs a compiler.
    out
        A new or empty folder.
    single
        Compute in ``float``, and not in ``double``.
    window
        For how many steps a record is sent again. By default 10 in C, and 1 in an FMU.
    progress
        Called with (players done, players in all).
    """
    choice("format", to, ("c", "fmu"))
    truth("single", single)
    if to == "fmu":
        find_compiler()
    if require_problem(problem).policies:
        warn("The problem's policies are Python, and are left out. Every player has the local law.")
    bare = exportable(linear_part(problem).with_design(**design), controller)
    require_free(folder := Path(out))
    design["law"] = bare.design.law
    plan = Plan.make(bare, controller, one_machine=False, window=window, seed=0, **design)
    plan = plan.having(window=window or (plan.safe_window if to == "c" else 1))
    gains = with_instability_warning(bare, controller) if controller else plan.controller
    plan = replace(plan, controller=with_warnings(bare, gains))

    files, players, prefixes = [], [], {}
    with filling(folder, last="check.c") as draft:
        for device, contents in _contents(plan, to, single):
            for name, content in contents.items():
                files.append(_write(draft / name, content))
            prefixes[device.stem] = device.prefix
            players.append(_facts(device, to))
            if progress:
                progress(device.number, problem.players)
        if to == "c":
            files.append(_write(draft / "check.c", render("check.c", players=prefixes)))
    for warning in plan.controller.warnings:
        warn(warning)
    return Export(folder, to, single, plan.window, files, players, plan.controller)


def _contents(plan: Plan, to: str, single: bool) -> Iterator[tuple[Device, dict[str, bytes]]]:
    signals = _signals_of(plan) if to == "c" else np.zeros(0)
    for player in range(1, plan.problem.players + 1):
        device = replace(device_of(plan.problem, plan.player_spec(player)), single=single)
        if to == "fmu":
            yield device, {f"{device.stem}.fmu": fmu_of(device)}
        else:
            vectors = device.render("vectors.c", v=_vectors_of(plan, device, signals))
            yield device, device.sources() | {f"vectors-{player}.c": vectors}


def _write(path: Path, content: bytes) -> str:
    with storage.replacing(path) as file:
        file.write(content)
    return path.name


def _facts(device: Device, to: str) -> dict[str, Any]:
    return {
        "player": device.number,
        "file": f"{device.stem}.{to}",
        **device.footprint,
        "sends": {str(link.peer): len(link.entries) for link in device.links_out},
        "receives": {str(link.peer): len(link.entries) for link in device.links_in if link.peer},
    }


class _Vectors(NamedTuple):
    """What a player is given in a short run with faults, and what its C must answer.

    Each array has a row for each step. The dictionaries go by the other player's number.
    """

    records: Array
    comes: dict[int, Mask]
    digests: dict[int, Array]
    answers: Array
    tolerance: float
    tolerances: Array


def _signals_of(plan: Plan) -> Array:
    """Return the records (y, u, r) of a run of the model, with few enough digits to print."""
    problem = replace(plan.problem, true_plant=None, true_dead_time=plan.problem.dead_time)
    steps = _STEPS + max((link.delay for link in plan.network.links), default=0)
    run = Batch(replace(plan.having(steps=steps), problem=problem), 0, None)
    return np.array([row[: len(problem.origins)] for row in run.rows()], np.float32)


def _vectors_of(plan: Plan, device: Device, signals: Array) -> _Vectors:
    spec, records = plan.player_spec(device.number), signals[:, device.columns]
    records, first = records.astype(str).astype(float), max(len(records) - _STEPS, 0)
    if device.outputs:
        records[first:][_FAILED_SENSOR, device.outputs[0].column] = np.nan
    random, comes = np.random.default_rng(device.number), {}
    for link in device.links_in:
        arrives = comes[link.peer] = np.arange(len(records)) >= link.hold
        if link.peer != PLANT:
            arrives[first:][_LOSSY] = random.random(len(arrives[first:][_LOSSY])) > _LOSS
            arrives[first:][_SILENT] = False

    def message(channel: Channel, step: int) -> list[Packet]:
        if not (len(channel.columns) and comes[channel.source][step]):
            return []
        stamp = step - channel.hold
        steps, columns = stamp - channel.ages, device.columns.searchsorted(channel.columns)
        return [(RECORDS, stamp, np.where(steps < 0, 0, records[steps.clip(0), columns]))]

    player, answers = Player(spec), []
    announced = [port.column for port in device.setpoints]
    digests = {link.peer: np.full(len(records), np.nan) for link in device.links_out}
    for step in range(len(records)):
        for target, packets, _, _ in player.tick(step, message(spec.incoming[0], step)):
            if packets and target in digests:
                values = np.nan_to_num(packets[0][2], nan=1, posinf=1)
                digests[target][step] = values @ np.arange(1, len(values) + 1)
        for channel in spec.incoming[1:]:
            player.hear(channel.source, message(channel, step))
        answers.append(player.decide())
        records[step, announced] = answers[-1][len(device.inputs) :]

    rest = np.array([port.rest for port in (*device.inputs, *device.setpoints)])
    tolerance, rounding = _TOLERANCES[device.single], np.finfo("f" if device.single else "d").eps
    tolerances = tolerance * abs(answers - rest).max(axis=0) + 16 * rounding * abs(rest)
    return _Vectors(records, comes, digests, np.array(answers), tolerance, tolerances)
