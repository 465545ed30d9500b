"""The choices that shape a run. Each is a keyword, a flag and a part of the recording."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from hoplqg.errors import InputError
from hoplqg.faults import Fault
from hoplqg.problem.checks import text, truth
from hoplqg.problem.options import Options, between, one_of, option, whole
from hoplqg.problem.sizes import MAX_WINDOW
from hoplqg.problem.stored import Stored

DEFAULT_STEPS = 1000


@dataclass(frozen=True)
class Settings(Options, Stored):
    """``Plan.make`` fills in the steps and the seed where they are not given."""

    steps: int = option(
        None,
        f"Replaces a finite horizon; with an infinite one, by default {DEFAULT_STEPS}.",
        "N",
        whole(1),
    )
    seed: int = option(None, "Fixes the noise and faults; by default random.", "S", whole(0))
    faults: tuple[Fault, ...] = option((), "What goes wrong, all in the one run.")
    backend: str = option(
        "processes",
        "A process a player (the default), or all in this one.",
        "processes|memory",
        one_of("processes", "memory"),
    )
    transport: str = option(
        "ipc",
        "ZeroMQ on Unix sockets (the default) or on TCP, or plain sockets, which are faster.",
        "ipc|tcp|direct",
        one_of("ipc", "tcp", "direct"),
    )
    rate: float | None = option(
        None, "Run in real time, at this many steps a second.", "HZ", between(1e-4, 10**6, "Hz")
    )
    fallback: str = option(
        "zero",
        "What replaces a missing input; by default zero.",
        "zero|hold",
        one_of("zero", "hold"),
    )
    noise: bool = option(
        True, "Without noise, a run shows only the response to x0, loads and faults.", None, truth
    )
    window: int | None = option(
        None,
        "Steps for which a record is resent; the default suits the faults.",
        "N",
        whole(1, MAX_WINDOW),
    )
    compiled: bool = option(
        False, "Build the C that `export` writes, and run that in the players.", None, truth
    )
    variant: str | None = option(None, "Take this variant as the true plant.", "NAME", text)
    watch: bool = option(
        False, "Serve a page on 127.0.0.1 that shows the run, and lets you steer it.", None, truth
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "faults", as_faults(self.faults))


def as_faults(given: Any) -> tuple[Fault, ...]:
    """Return a fault, or an iterable of them, as a tuple."""
    faults = (
        tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    )
    for fault in faults:
        if not isinstance(fault, Fault):
            raise InputError(
                f"Expected faults from hoplqg.faults or load_faults; found {fault!r:.80}."
            )
    return faults
