"""The arguments and options that several commands share."""

from collections.abc import Callable, Collection
from dataclasses import Field, dataclass
from datetime import datetime
from os import urandom
from pathlib import Path
from re import sub
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from hoplqg.problem.options import Options, keyword, option, spelled_out, undeclared

PATTERN_CHOICES = "network (the default), centralized, one-step-sharing or centralized-delayed"


@dataclass(frozen=True)
class Conditions(Options):
    """What to try a problem under. ``sweep`` takes lists of patterns, losses and delays."""

    horizon: str | None = option(None, "Steps to optimize; by default the problem's.", "N|inf")
    pattern: str | None = option(None, f"Who knows what: {PATTERN_CHOICES}.", "NAME")
    gains: Path | None = option(None, "Use gains saved by `synth --out`.", "FILE")
    faults: Path | None = option(None, "A fault file, or the actions of a watched run.", "FILE")
    loss: float | None = option(None, "Lose each frame on each link with this chance.", "P")
    delay: int | None = option(None, "Make every link this many steps slower.", "STEPS")
    policy: list[str] | None = option(
        None,
        "Your own controller, for one player or for all; repeatable.",
        "[PLAYER=]FILE.py:CLASS",
    )
    allow_code: bool = option(False, "Run the classes or the FMU that the file names.")


_F = TypeVar("_F", bound=Callable[..., Any])

DEFAULT_PROBLEM = "three-player"
READING = "Reading the problem"


def flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, show_default=False)


def argument(text: str, metavar: str) -> Any:
    return Argument(help=text, metavar=metavar, show_default=False)


def add(*groups: type[Options], omit: Collection[str] = ()) -> Callable[[_F], _F]:
    """Give a command a flag for each of the groups' options, in place of its ``**options``.

    A flag that is absent comes as None. What is true by default gets a switch --no-NAME.
    """

    def decorate(command: _F) -> _F:
        keywords = [
            keyword(item.name, _flag(item), None) for item in undeclared(command, groups, omit)
        ]
        return spelled_out(command, keywords)

    return decorate


def _flag(item: Field[Any]) -> Any:
    kind: Any = item.type
    text, name = item.metadata["text"], item.name.replace("_", "-")
    if kind is not bool:
        return Annotated[kind | None, flag(text, item.metadata["metavar"])]

    def flipped(given: bool | None) -> bool | None:
        return not item.default if given else None

    switch = f"--no-{name}" if item.default else f"--{name}"
    return Annotated[bool | None, Option(switch, help=text, callback=flipped)]


Problem = Annotated[
    str,
    argument(
        f"A problem file, an experiment file or an example's name; by default {DEFAULT_PROBLEM}.",
        "PROBLEM",
    ),
]
Recording = Annotated[Path, argument("The folder of a recorded run.", "DIR")]
Json = Annotated[bool, flag("Print one JSON object and nothing else.", None, "--json")]
Out = Annotated[
    Path | None, flag("A new or empty folder; by default one under hoplqg-runs.", "DIR")
]
Csv = Annotated[Path | None, flag("Also save the run's signals, by name.", "FILE.csv")]
AllowCode = Annotated[
    bool, flag("Run the classes or the FMU that the file names.", None, "--allow-code")
]
AllowRead = Annotated[list[Path] | None, flag("Let policies read this too; repeatable.", "PATH")]
NoConfine = Annotated[bool, flag("Do not lock players in with Landlock.", None, "--no-confine")]
Timeout = Annotated[
    float, flag("A process that is silent this long is stuck; by default 5.", "SECONDS")
]


def fresh_folder(name: str) -> Path:
    """Return a folder name that no other command will pick."""
    stem = sub(r"[^\w-]+", "-", name).strip("-")[:20]
    return Path("hoplqg-runs", f"{stem}-{datetime.now():%Y%m%d-%H%M%S}-{urandom(2).hex()}")
