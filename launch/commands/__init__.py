"""The commands. Each imports what it needs when it is called, so that all start quickly."""

from typing import Annotated

import typer

from hoplqg import __version__

from . import design, hosts, results, running

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"hoplqg {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design LQG controllers for networks with delays, run them as processes, and export them.

    Start with `hoplqg run`. Exit status: 0 done, 1 the run or audit failed, 2 bad input,
    130 interrupted.
    """


for _command in (
    *(running.run, design.synth, design.check, design.compare, running.sweep),
    *(results.report, results.audit, results.replay, design.examples),
    *(hosts.deploy, hosts.plant, hosts.player, hosts.gather, design.export),
):
    app.command()(_command)
