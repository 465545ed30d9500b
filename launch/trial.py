"""The flags that say what to try, beside those of ``Design`` and ``Settings``."""

from dataclasses import dataclass
from pathlib import Path

from hoplqg.options import Options, option

PATTERN_CHOICES = "network (the default), centralized, one-step-sharing or centralized-delayed"


@dataclass(frozen=True)
class Trial(Options):
    """``sweep`` takes lists of patterns, losses and delays, and tries each."""

    horizon: str | None = option(None, "Steps to optimize; by default the problem's.", "N|inf")
    pattern: str | None = option(None, f"Who knows what: {PATTERN_CHOICES}.", "NAME")
    gains: Path | None = option(None, "Use gains saved by `synth --out`.", "FILE")
    faults: Path | None = option(None, "A fault file.", "FILE")
    loss: float | None = option(None, "Lose each frame on each link with this chance.", "P")
    delay: int | None = option(None, "Make every link this many steps slower.", "STEPS")
    policy: list[str] | None = option(
        None,
        "Your own controller, for one player or for all; repeatable.",
        "[PLAYER=]FILE.py:CLASS",
    )
    allow_code: bool = option(False, "Run the classes or the FMU that the file names.")
