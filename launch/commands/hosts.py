"""Commands for a run across hosts: ``deploy``, ``plant``, ``player`` and ``gather``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hoplqg.coordinator.settings import Settings
from hoplqg.errors import RunError
from hoplqg.problem import Design

from .. import flags, terminal
from .running import conclude

if TYPE_CHECKING:
    from hoplqg.coordinator import Run

Bundle = Annotated[Path, flags.argument("This member's file from `deploy`.", "BUNDLE")]
Bind = Annotated[
    str | None, flags.flag("Listen on this address, such as 0.0.0.0 behind NAT.", "ADDRESS")
]
Wait = Annotated[
    float, flags.flag("Give up on a silent member after this long; by default 600.", "SECONDS|inf")
]


@flags.add(flags.Conditions, Settings, Design, omit=("backend", "transport", "compiled", "watch"))
def deploy(
    hosts: Annotated[
        list[str], flags.flag("The plant's host, then each player's.", "HOST[:PORT],...")
    ],
    problem: flags.Problem = flags.DEFAULT_PROBLEM,
    out: flags.Out = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Write a bundle for each member of a run across hosts."""
    from hoplqg import coordinator
    from hoplqg.coordinator.hosts import COMMANDS

    from ..experiment import Experiment, split

    with terminal.working("Designing the controller"):
        experiment = Experiment.asked(problem, **options)
        out = out or flags.fresh_folder(f"bundles-{experiment.problem.name}")
        commands = coordinator.deploy(
            experiment.problem, split("--hosts", hosts, str), out, **experiment.for_one_run()
        )
    if json:
        terminal.print_json({"folder": str(out), "commands": commands})
    else:
        terminal.prose(f"Wrote {len(commands)} bundles to {out}. Each holds a secret key.")
        terminal.say("Copy each to its own host alone, and start them in any order:\n")
        terminal.say((out / COMMANDS).read_text("utf-8").rstrip())


def plant(
    bundle: Bundle,
    out: flags.Out = None,
    json: flags.Json = False,
    bind: Bind = None,
    wait: Wait = 600.0,
    allow_code: flags.AllowCode = False,
    timeout: flags.Timeout = 5.0,
) -> None:
    """Be the plant of a run across hosts, and record it."""
    from hoplqg.coordinator.hosts import Host

    host = Host(out or flags.fresh_folder("plant"), allow_code, bind, wait, timeout, terminal.warn)

    def start() -> "Run":
        with terminal.working("Waiting for the others", "steps", at_once=True) as progress:
            return host.plant(bundle, progress)

    conclude(start, json, audited=False)
    terminal.warn(
        f"Add the players' logs with: hoplqg gather {terminal.quote(str(host.out))} LOGS..."
    )


def player(
    bundle: Bundle,
    out: flags.Out = None,
    json: flags.Json = False,
    bind: Bind = None,
    wait: Wait = 600.0,
    allow_code: flags.AllowCode = False,
    allow_read: flags.AllowRead = None,
    no_confine: flags.NoConfine = False,
    timeout: flags.Timeout = 5.0,
) -> None:
    """Be one player of a run across hosts, and log what it receives."""
    from hoplqg.coordinator.hosts import Host

    host = Host(
        out or flags.fresh_folder(bundle.stem), allow_code, bind, wait, timeout, terminal.warn
    )
    with terminal.working("Waiting for the others", "steps", at_once=True) as progress:
        outcome = host.player(bundle, None if no_confine else allow_read or [], progress)
    for note in outcome.not_enforced:
        terminal.warn(f"Note: {note}")
    if outcome.status == "failed":
        raise RunError(outcome.cause)
    if json:
        terminal.print_json({"status": outcome.status, "folder": str(host.out)})
    else:
        terminal.say(f"{outcome.status.capitalize()}. The log is in {host.out}")
    if outcome.status == "interrupted":
        raise KeyboardInterrupt


def gather(
    folder: Annotated[Path, flags.argument("The plant's recording.", "DIR")],
    logs: Annotated[list[Path], flags.argument("The players' folders, copied here.", "LOGS")],
    json: flags.Json = False,
) -> None:
    """Add the players' logs to the plant's recording."""
    from hoplqg import coordinator
    from hoplqg.coordinator.results.logs import missing_logs
    from hoplqg.coordinator.sentences import log_gaps

    with terminal.working("Gathering the logs"):
        incomplete = coordinator.gather(folder, logs)
        missing = missing_logs(coordinator.open_run(folder)) if incomplete else {}
    if json:
        report: dict[str, object] = {"players_without_log": incomplete}
        if missing:
            report["missing"] = [
                {"player": player, "start": gap.start, "stop": gap.stop}
                for player, gaps in missing.items()
                for gap in gaps
            ]
        terminal.print_json(report)
    elif missing:
        terminal.prose(f"Still no log of {log_gaps(missing)}.")
        terminal.say("Give the folder of each start of a player, here or in a later `gather`.")
    else:
        terminal.say(
            f"Every player's log is there. Next: hoplqg audit {terminal.quote(str(folder))}"
        )
