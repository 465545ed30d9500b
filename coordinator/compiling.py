"""Which gains can become C, and the libraries that a compiled run loads."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count
from typing import TYPE_CHECKING

from hoplqg.agents.spec import Library, PlayerSpec
from hoplqg.errors import InputError
from hoplqg.laws import BEST
from hoplqg.laws.interface import Controller
from hoplqg.problem import Problem, storage
from hoplqg.problem.sizes import MAX_PROCESSES

from .recording.folders import temporary_folder

if TYPE_CHECKING:
    from hoplqg.codegen.device import Device


def exportable(problem: Problem, controller: Controller | None) -> Problem:
    """Return the problem with the law that can be written as C, or refuse any other."""
    from hoplqg.codegen.device import LAW

    law = controller.law if isinstance(controller, Controller) else problem.design.law
    if law not in (None, BEST, LAW):
        remedy = f"Make gains with `hoplqg synth --law {LAW}`" if controller else f"Use --law {LAW}"
        raise InputError(
            f"Only the {LAW} law can be written as C, and this is the {law} law. {remedy}."
        )
    return problem.with_design(law=LAW)


def compilable(problem: Problem, controller: Controller | None) -> Problem:
    """Likewise for a compiled run, which also needs a compiler."""
    from hoplqg.codegen.compiler import find_compiler

    problem = exportable(problem, controller)
    if problem.players > MAX_PROCESSES:
        raise InputError(
            f"A compiled run builds a library for each of at most {MAX_PROCESSES} players. Drop "
            "--compiled: `hoplqg export` has no such limit, and its test vectors check the C."
        )
    find_compiler()
    return problem


def device_of(problem: Problem, spec: PlayerSpec) -> "Device":
    """Return what a player's C is made from."""
    from hoplqg.codegen.device import Device

    return Device(problem, spec.number, spec.gains, spec.incoming, spec.outgoing, spec.window)


def build(
    problem: Problem, controller: Controller, specs: Iterable[PlayerSpec], owner: object
) -> dict[int, Library]:
    """Give each player with no policy a library of its own, so that none holds another's gains.

    The files last as long as ``owner``.
    """
    from hoplqg.codegen.compiler import SUFFIX, shared_library

    exportable(problem, controller)
    devices = [device_of(problem, spec) for spec in specs if not spec.policy]
    folder = temporary_folder(owner, "hoplqg-compiled-")

    def build_one(device: "Device") -> tuple[int, Library]:
        path, content = folder / f"{device.stem}{SUFFIX}", shared_library(device.sources())
        with storage.replacing(path, mode=0o700) as file:
            file.write(content)
        return device.number, Library(str(path), device.prefix, device.footprint["state_bytes"])

    with ThreadPoolExecutor(cpu_count()) as threads:
        return dict(threads.map(build_one, devices))
