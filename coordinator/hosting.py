"""Run one member of a deployment on this host."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from hoplqg import store
from hoplqg.errors import InputError
from hoplqg.protocol.bundle import Bundle
from hoplqg.protocol.packing import unpack
from hoplqg.protocol.wire import PLANT, VERSION
from hoplqg.usercode import UserCode

from .backends.bundles import listen, readable_paths
from .backends.spawner import Spawner
from .backends.supervisor import Child, Supervisor
from .backends.system import allow_open_files, member_descriptors, require_processes
from .plan import Plan
from .recordings.folders import claim_folder
from .recordings.outcome import Outcome, Progress
from .recordings.recording import Run
from .running import Backend, record, require_seconds
from .stopping import until_stopped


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
        bundle, stored = _read(path, "plant")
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
        bundle, _ = _read(path, "player")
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


def _read(path: Path, role: str) -> tuple[Bundle, dict[str, Any]]:
    try:
        stored = unpack(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (KeyError, TypeError, ValueError):
        stored = None
    store.require_format(path, stored, "bundle")
    with store.restoring(path):
        if stored["wire_version"] != VERSION:
            raise InputError(
                f"{path} is for version {stored['wire_version']} of the wire format, and this "
                f"hoplqg speaks version {VERSION}. Install the same hoplqg on every host."
            )
        bundle = Bundle.restore(stored["bundle"])
        if stored["format_version"] == 1 and bundle.spec:
            _upgrade(bundle.spec)
        if role != (its_role := "plant" if bundle.number == PLANT else "player"):
            raise InputError(f"{path} is for {bundle.label}. Start it with `hoplqg {its_role}`.")
    return bundle, stored


def _upgrade(spec: dict[str, Any]) -> None:
    """Format 1 had one law, whose settings lay beside its gains, and no limits or set points."""
    spec["gains"] |= {key: spec.pop(key) for key in list(spec) if key.startswith("checkpoint_")}
    spec["gains"] |= {"player": spec["number"], "players": len(spec["inputs"])}
    spec["gains"]["window"] = spec["window"]
    ages = {key: spec.pop(key) for key in ("output_ages", "input_ages")}
    spec["oldest"] = max(1, *ages["output_ages"])
    inputs, outputs = (spec[key][spec["number"] - 1] for key in ("inputs", "outputs"))
    spec["panel"] = spec["policy"] and ages | {
        "output_names": [f"y{n + 1}" for n in range(sum(spec["outputs"]))],
        "input_names": [f"u{n + 1}" for n in range(sum(spec["inputs"]))],
        "u_rest": np.zeros(inputs),
        "u_min": np.full(inputs, -np.inf),
        "u_max": np.full(inputs, np.inf),
        "starts": np.zeros(1, int),
        "targets": np.zeros((1, outputs)),
        "held": np.zeros(0, int),
    }
