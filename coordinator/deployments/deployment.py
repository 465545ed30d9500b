"""A run across hosts: write each member's bundle."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from hoplqg import store
from hoplqg.errors import InputError
from hoplqg.laws.interface import Controller
from hoplqg.options import accepts, require_whole
from hoplqg.problem import Design, Problem
from hoplqg.protocol.wire import PLANT

from ..backends.bundles import channel_ends, make_bundles
from ..folders import claim_folder
from ..planning.plan import Plan
from ..planning.settings import Settings
from .bundle_file import write_bundle

FIRST_PORT = 27_000
"""Below the range from which Linux picks the ports of outgoing connections."""
COMMANDS = "commands.txt"

_HOST = re.compile(r"(?P<name>\[[0-9a-fA-F:.]+\]|\w[\w.-]*)(:(?P<port>\d{1,5}))?", re.ASCII)


@accepts(Settings, Design, omit=("backend", "transport", "compiled"))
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
    plan = Plan.make(problem, controller, pattern, one_machine=False, transport="tcp", **options)
    # A real player may be restarted, and then needs what its neighbours send again.
    plan = plan.having(window=plan.settings.window or plan.safe_window)
    bundles = make_bundles(plan, _endpoints(plan, hosts))
    folder = Path(out)
    claim_folder(folder, COMMANDS, mode=0o700)
    commands, lines = [], []
    for bundle, host in zip(bundles, hosts, strict=True):
        is_plant = bundle.number == PLANT
        role, name = ("plant", "plant") if is_plant else ("player", f"player-{bundle.number}")
        write_bundle(folder / f"{name}.bundle", bundle, plan)
        code = problem.plant_class if is_plant else problem.policies.get(bundle.number)
        commands.append(f"hoplqg {role} {name}.bundle{' --allow-code' if code else ''}")
        ports = [end.endpoint.rpartition(":")[2] for end in bundle.incoming]
        lines.append(
            f"# On {host}, with TCP ports {ports[0]} to {ports[-1]} open:\n{commands[-1]}\n"
        )
    with store.replacing(folder / COMMANDS) as file:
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
    channels, next_port = channel_ends(plan), FIRST_PORT
    for member, host in enumerate(hosts):
        if not (match := _HOST.fullmatch(host)):
            raise InputError(
                f"{host!r} is not a host. Write a name or an address, with an optional :port, "
                "and put an IPv6 address in [brackets]."
            )
        incoming = [ends for ends in channels if ends[1] == member]
        first = int(match["port"] or next_port)
        require_whole(f"port of {host}", first, 1, 65_536 - len(incoming))
        next_port += 0 if match["port"] else len(incoming)
        for port, ends in enumerate(incoming, first):
            if (endpoint := f"tcp://{match['name']}:{port}") in endpoints.values():
                raise InputError(
                    f"Two members would listen on {endpoint}. {plan.labels[member].capitalize()} "
                    f"needs {len(incoming)} ports in a row, so move its port."
                )
            endpoints[ends] = endpoint
    return endpoints
