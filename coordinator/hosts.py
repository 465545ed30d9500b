"""A run across hosts, in three stages.

``deploy`` writes a bundle for each member. On each host, a ``Host`` serves one of them. ``gather``
then brings the players' logs into the plant's recording.
"""

import re
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import isfinite
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from hoplqg.errors import InputError
from hoplqg.laws.interface import Controller, Progress
from hoplqg.plant.fmu import try_substeps
from hoplqg.problem import Design, Problem, storage
from hoplqg.problem.checks import whole
from hoplqg.problem.options import accepts
from hoplqg.problem.usercode import UserCode
from hoplqg.protocol import journal
from hoplqg.protocol.bundle import Bundle
from hoplqg.protocol.packing import pack, unpack
from hoplqg.protocol.wire import PLANT, VERSION

from .backends.bundles import channel_ends, listen, make_bundles, readable_paths
from .backends.spawner import Spawner, allow_open_files, member_descriptors, require_processes
from .backends.supervisor import Child, Supervisor
from .plan import Plan
from .recording.folders import filling, require_free
from .recording.trajectory import Outcome
from .results.logs import LogSpan, missing_logs
from .results.run import Run, as_run
from .running import Backend, record, require_seconds
from .settings import Settings
from .stopping import until_stopped

_FIRST_PORT = 27_000
"""Below the range from which Linux picks the ports of outgoing connections."""
COMMANDS = "commands.txt"

_HOST = re.compile(r"(?P<name>\[[0-9a-fA-F:.]+\]|\w[\w.-]*)(:(?P<port>\d{1,5}))?", re.ASCII)


@accepts(Settings, Design, omit=("backend", "transport", "compiled", "watch"))
def deploy(
    problem: Problem,
    hosts: Sequence[str],
    out: str | PathLike[str],
    controller: Controller | None = None,
    *,
    pattern: str | None = None,
    **options: Any,
) -> list[str]:
    """Write a private bundle for each member into ``out``; return the commands that start them.

    ``hosts`` has the plant's address and then each player's, as ``name`` or ``name:port``. A
    member listens on one port for each incoming channel, counting up from that port. The
    ``controller``, the ``pattern`` and the options are those of ``run``.
    """
    require_free(Path(out))
    plan = Plan.make(problem, controller, pattern, one_machine=False, transport="tcp", **options)
    # A real player may be restarted, and then needs what its neighbours send again.
    plan = plan.having(window=plan.settings.window or plan.safe_window)
    bundles = make_bundles(plan, _endpoints(plan, hosts))
    commands, lines = [], []
    with filling(Path(out), last=COMMANDS, mode=0o700) as draft:
        for bundle, host in zip(bundles, hosts, strict=True):
            is_plant = bundle.number == PLANT
            role, name = ("plant", "plant") if is_plant else ("player", f"player-{bundle.number}")
            _write_bundle(draft / f"{name}.bundle", bundle, plan)
            code = problem.plant_class if is_plant else problem.policies.get(bundle.number)
            commands.append(f"hoplqg {role} {name}.bundle{' --allow-code' if code else ''}")
            ports = [end.endpoint.rpartition(":")[2] for end in bundle.incoming]
            lines.append(
                f"# On {host}, with TCP ports {ports[0]} to {ports[-1]} open:\n{commands[-1]}\n"
            )
        with storage.replacing(draft / COMMANDS) as file:
            file.write("".join(lines).encode())
    return commands


def _endpoints(plan: Plan, hosts: Sequence[str]) -> dict[tuple[int, int], str]:
    players = plan.problem.players
    if isinstance(hosts, str) or len(hosts) != players + 1:
        raise InputError(
            f"Expected {players + 1} hosts, the plant's and then those of {players} players; "
            f"found {hosts!r}. A host may appear more than once."
        )
    endpoints: dict[tuple[int, int], str] = {}
    channels, next_port = channel_ends(plan), _FIRST_PORT
    for member, host in enumerate(hosts):
        if not (match := _HOST.fullmatch(host)):
            raise InputError(
                f"{host!r} is not a host. Write a name or an address, with an optional :port, "
                "and put an IPv6 address in [brackets]."
            )
        incoming = [ends for ends in channels if ends[1] == member]
        first = int(match["port"] or next_port)
        whole(f"the port of {host}", first, 1, 65_536 - len(incoming))
        next_port += 0 if match["port"] else len(incoming)
        for port, ends in enumerate(incoming, first):
            if (endpoint := f"tcp://{match['name']}:{port}") in endpoints.values():
                raise InputError(
                    f"Two members would listen on {endpoint}. {plan.labels[member].capitalize()} "
                    f"needs {len(incoming)} ports in a row, so move its port."
                )
            endpoints[ends] = endpoint
    return endpoints


def _write_bundle(path: Path, bundle: Bundle, plan: Plan) -> None:
    header = {"kind": "bundle", "format_version": storage.FORMAT_VERSION, "wire_version": VERSION}
    contents: dict[str, Any] = {"bundle": bundle}
    if bundle.number == PLANT:  # It writes the recording, for which it needs the whole plan.
        contents = {"bundle": replace(bundle, spec=None), "plan": plan}
    with storage.replacing(path, mode=0o600) as file:
        file.write(pack(header | contents))


def read_bundle(path: Path, role: str) -> tuple[Bundle, dict[str, Any]]:
    """Return the bundle of a "plant" or a "player", and all that its file holds."""
    try:
        stored = unpack(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (KeyError, TypeError, ValueError):
        stored = None
    storage.require_format(path, stored, "bundle")
    with storage.restoring(path):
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
    spec["briefing"] = spec["policy"] and ages | {
        "output_names": [f"y{n + 1}" for n in range(sum(spec["outputs"]))],
        "input_names": [f"u{n + 1}" for n in range(sum(spec["inputs"]))],
        "u_rest": np.zeros(inputs),
        "u_min": np.full(inputs, -np.inf),
        "u_max": np.full(inputs, np.inf),
        "starts": np.zeros(1, int),
        "targets": np.zeros((1, outputs)),
        "held": np.zeros(0, int),
    }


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
        with storage.restoring(path):
            plan = Plan.restore(stored["plan"], allow_code=self.allow_code)
        if plan.problem.plant_class:
            plan.problem.plant_class.require_allowed()
        try_substeps(plan.problem)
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
                with filling(self.out) as draft:
                    (draft / ".claimed").touch()
                return backend(stop, progress)

        return until_stopped(work)

    def _prepare(self, bundle: Bundle, steps: int, cleanup: ExitStack) -> Backend:
        incoming, outgoing = len(bundle.incoming), len(bundle.outgoing)
        allow_open_files(member_descriptors(incoming, outgoing, "tcp"), launcher=incoming)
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


def gather(run: Run | str | PathLike[str], logs: Iterable[str | PathLike[str]]) -> list[int]:
    """Copy players' logs, given as files or folders, into the plant's recording.

    Return the players whose logs still do not cover the run. Logs of other runs are left alone.
    The result is the same in whatever order, and however often, the logs are given.
    """
    run = as_run(run)
    found: dict[int, list[Path]] = defaultdict(list)
    for place in map(Path, logs):
        paths = [place] if place.is_file() else sorted(place.rglob("player-*.log"))
        ours = [(path, header) for path in paths if (header := journal.header(path))]
        ours = [(path, header) for path, header in ours if header["run"] == run.plan.run.hex()]
        if not ours:
            raise InputError(
                f"{place} holds no log of the run in {run.folder}. "
                "Give the folders that `hoplqg player` wrote for this run."
            )
        for path, header in ours:
            found[header["player"]].append(path)
    for player, paths in found.items():
        for path in paths:
            _add(run.folder, player, path)
        _put_in_order(run.folder, player)
    return list(missing_logs(run))


def _add(folder: Path, player: int, path: Path) -> None:
    """Of two copies of one log, made while it was still growing, the longer is kept."""
    copies = [old for old in journal.logs_of(folder, player) if _begin_alike(old, path)]
    if not any(old.stat().st_size >= path.stat().st_size for old in copies):
        target = copies[0] if copies else journal.next_log(folder, player)
        with path.open("rb") as log, storage.replacing(target) as copy:
            shutil.copyfileobj(log, copy)


def _begin_alike(one: Path, other: Path) -> bool:
    pairs = zip(journal.entries(one), journal.entries(other), strict=False)
    return all(ours == theirs for ours, theirs in pairs)


def _put_in_order(folder: Path, player: int) -> None:
    """Number the logs by their steps. Each has a valid name throughout, so none can be lost."""
    logs = journal.logs_of(folder, player)
    ordered = [span.path for span in sorted(map(LogSpan.of, logs))]
    if ordered != [journal.log_path(folder, player, n + 1) for n in range(len(logs))]:
        moved = [path.rename(journal.next_log(folder, player)) for path in ordered]
        for n, path in enumerate(moved):
            path.rename(journal.log_path(folder, player, n + 1))
