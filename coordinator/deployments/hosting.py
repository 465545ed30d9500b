"""Run one member of a deployment on this host."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from threading import Event
from typing import Any

from hoplqg import store
from hoplqg.errors import InputError
from hoplqg.laws.interface import Progress
from hoplqg.protocol.bundle import Bundle
from hoplqg.usercode import UserCode

from ..backends.bundles import listen, readable_paths
from ..backends.spawner import Spawner
from ..backends.supervisor import Child, Supervisor
from ..backends.system import allow_open_files, member_descriptors, require_processes
from ..folders import claim_folder
from ..planning.plan import Plan
from ..recordings.outcome import Outcome
from ..recordings.recording import Run
from ..running import Backend, record, require_seconds
from ..stopping import until_stopped
from .bundle_file import read_bundle


@dataclass(frozen=True)
class Host:
    """How this host serves a bundle.

    Attributes
    ----------
    bind
        The address to listen on, if not the one by which the others know this host.
    wait
        The seconds to wait for another member before giving up.
    say
        Gets a sentence whenever the member starts waiting, or turns a stranger away.
    """

    out: Path
    allow_code: bool
    bind: str | None
    wait: float
    timeout: float
    say: Callable[[str], object]

    def __post_init__(self) -> None:
        require_processes("Start this member on such a host.")
        require_seconds("wait", self.wait)
        require_seconds("timeout", self.timeout)

    def plant(self, path: Path, progress: Progress) -> Run:
        bundle, stored = read_bundle(path, "plant")
        with store.restoring(path):
            plan = Plan.restore(stored["plan"], allow_code=self.allow_code)
        if plan.problem.plant_class:
            plan.problem.plant_class.require_allowed()
        bundle = replace(bundle, spec=plan.plant_spec())
        steps = plan.settings.steps
        return record(
            plan, self.out, lambda _, cleanup: self._prepare(bundle, steps, cleanup), progress
        )

    def player(self, path: Path, grants: Sequence[Path] | None, progress: Progress) -> Outcome:
        """``grants`` are further paths that the policy may read; None leaves it unconfined."""
        bundle, _ = read_bundle(path, "player")
        if bundle.spec.get("library"):
            raise InputError(
                f"{path} names a library to load, which `hoplqg deploy` never does. Deploy again."
            )
        if policy := bundle.spec["policy"]:
            UserCode(**policy, allowed=self.allow_code).require_allowed()
        bundle = replace(bundle, restartable=True)
        if grants is not None:
            bundle = replace(bundle, readable=readable_paths(grants, [self.out, path]))

        def work(stop: Event) -> Outcome:
            with ExitStack() as cleanup:
                backend = self._prepare(bundle, bundle.spec["steps"], cleanup)
                claim_folder(self.out, ".claimed")
                return backend(stop, progress)

        return until_stopped(work)

    def _prepare(self, bundle: Bundle, steps: int, cleanup: ExitStack) -> Backend:
        incoming, outgoing = len(bundle.incoming), len(bundle.outgoing)
        allow_open_files(member_descriptors(incoming, outgoing, tcp=True), launcher=incoming)
        listeners = []
        for end in bundle.incoming:
            place, _, port = end.endpoint.rpartition(":")
            endpoint = f"tcp://{self.bind}:{port}" if self.bind else f"{place}:{port}"
            listeners.append(cleanup.enter_context(listen(endpoint)))
        spawner = Spawner.take()
        cleanup.callback(spawner.close)
        child = Child(
            replace(bundle, patience=self.wait if isfinite(self.wait) else None), listeners
        )

        def backend(stop: Event, progress: Progress) -> Outcome:
            commentary = _Commentary(self.say, lambda step: progress(step, steps))
            return Supervisor(spawner, [child], self.out, self.timeout, commentary.on_beat).run(
                stop
            )

        return backend


class _Commentary:
    """Turns a member's heartbeats into sentences, each said once."""

    def __init__(self, say: Callable[[str], object], at_step: Callable[[int], object]) -> None:
        self._say, self._at_step = say, at_step
        self._waiting: list[int] = []
        self._warned = False
        self._unknown: set[str] = set()

    def on_beat(self, bundle: Bundle, beat: dict[str, Any]) -> None:
        step, waiting = beat["step"], beat["waiting"]
        if step >= 0:
            self._at_step(step)
        if waiting and waiting != self._waiting:
            whom = ", ".join(bundle.labels[number] for number in waiting)
            self._say(f"Waiting for {whom} {f'at step {step}' if step >= 0 else 'to join'}.")
        if waiting or step >= 0:
            self._waiting = waiting
        for name in beat["unknown"].keys() - self._unknown:
            self._unknown.add(name)
            self._say(f"Cannot find the address of {name}: {beat['unknown'][name]}. Still trying.")
        if beat["strangers"] and not self._warned:
            self._warned = True
            self._say(
                "Refused a caller that is not of this run. "
                "Every member needs its bundle from the same `hoplqg deploy`."
            )
