"""The errors and warnings that users see. Each message names the cause and the remedy."""

import signal
import warnings
from collections.abc import Iterable
from typing import Any


class HoplqgError(Exception):
    """The base of every error that hoplqg raises on purpose."""


class InputError(HoplqgError, ValueError):
    """A file, an argument or an option is wrong. The command line exits with status 2."""


class SynthesisError(InputError):
    """The problem is well formed, but no controller can be computed and vouched for."""


class UnsuitedError(SynthesisError):
    """The job is beyond one law, though perhaps not beyond another."""


class RunError(HoplqgError):
    """A run ended early. ``result`` holds the steps done so far, if it had begun."""

    result: Any = None


class NotKnownError(HoplqgError, LookupError):
    """A policy asked for data outside its player's information set."""


class HoplqgWarning(UserWarning):
    """The work goes on, but perhaps not as the user meant. The command line prints one line."""


def warn(message: str) -> None:
    warnings.warn(message, HoplqgWarning, stacklevel=2)


def how_it_ended(status: int) -> str:
    """Return a process's exit status in words. A negative one is the signal that killed it."""
    if status >= 0:
        return f"it exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"it was killed by {names.get(-status, f'signal {-status}')}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or lists them all."""
    from difflib import get_close_matches

    spelled = {choice.lower(): choice for choice in known}
    nearest = get_close_matches(word.lower(), spelled, n=1)
    if nearest:
        return f"Did you mean {spelled[nearest[0]]!r}?"
    return f"Choose from: {', '.join(spelled.values())}."
