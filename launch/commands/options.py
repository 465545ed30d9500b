"""The arguments and options that several commands share."""

from datetime import datetime
from os import urandom
from pathlib import Path
from re import sub
from typing import Annotated, Any

from typer import Argument, Option

DEFAULT_PROBLEM = "three-player"
PATTERNS = "network (the default), centralized, one-step-sharing or centralized-delayed"


def option(text: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, show_default=False)


def argument(text: str, metavar: str) -> Any:
    return Argument(help=text, metavar=metavar, show_default=False)


Problem = Annotated[
    str,
    argument(
        f"A problem file, an experiment file or an example's name; by default {DEFAULT_PROBLEM}.",
        "PROBLEM",
    ),
]
Recording = Annotated[Path, argument("The folder of a recorded run.", "DIR")]
Json = Annotated[bool, option("Print one JSON object and nothing else.", None, "--json")]
Out = Annotated[
    Path | None, option("A new or empty folder; by default one under hoplqg-runs.", "DIR")
]
Horizon = Annotated[str | None, option("Steps to optimize; by default the problem's.", "N|inf")]
Pattern = Annotated[str | None, option(f"Who knows what: {PATTERNS}.", "NAME")]
Gains = Annotated[Path | None, option("Use gains saved by `synth --out`.", "FILE")]
Steps = Annotated[
    int | None, option("Replaces a finite horizon; with an infinite one, by default 1000.", "N")
]
Seed = Annotated[int | None, option("Fixes the noise and faults; by default random.", "S")]
Faults = Annotated[Path | None, option("A fault file.", "FILE")]
Loss = Annotated[float | None, option("Lose each frame on each link with this chance.", "P")]
Delay = Annotated[int | None, option("Make every link this many steps slower.", "STEPS")]
Rate = Annotated[float | None, option("Run in real time, at this many steps a second.", "HZ")]
Fallback = Annotated[
    str | None, option("What replaces a missing input; by default zero.", "zero|hold")
]
NoNoise = Annotated[
    bool, option("Show only the response to x0, loads and faults.", None, "--no-noise")
]
Window = Annotated[
    int | None, option("Steps for which a record is resent; the default suits the faults.", "N")
]
Policy = Annotated[
    list[str] | None,
    option("Your own controller, for one player or for all; repeatable.", "[PLAYER=]FILE.py:CLASS"),
]
AllowCode = Annotated[
    bool, option("Run the Python classes that the file names.", None, "--allow-code")
]
AllowRead = Annotated[list[Path] | None, option("Let policies read this too; repeatable.", "PATH")]
NoConfine = Annotated[bool, option("Do not lock players in with Landlock.", None, "--no-confine")]
Timeout = Annotated[
    float, option("A process that is silent this long is stuck; by default 5.", "SECONDS")
]


def fresh_folder(name: str) -> Path:
    """Return a folder name that no other command will pick."""
    stem = sub(r"[^\w-]+", "-", name).strip("-")[:40]
    return Path("hoplqg-runs", f"{stem}-{datetime.now():%Y%m%d-%H%M%S}-{urandom(2).hex()}")
