"""The ``hoplqg`` command: its start, its errors and its exit status."""

import _thread
import os
import signal
import sys
import warnings
from threading import Timer

from hoplqg.coordinator.backends.spawner import ONE_THREAD, Spawner
from hoplqg.errors import HoplqgError, HoplqgWarning, InputError

from . import terminal
from .terminal import BAD_INPUT, FAILED, INTERRUPTED

# A shell starts background jobs with SIGINT ignored, and service managers send SIGTERM.
_STOPS = signal.SIGINT, signal.SIGTERM
_interrupted = False


def main() -> None:
    arguments = sys.argv[1:]
    sys.unraisablehook = _interrupt_again
    for number in _STOPS:
        signal.signal(number, _interrupt)
    if arguments[:1] in (["run"], ["sweep"], ["plant"], ["player"]):
        os.environ.update(ONE_THREAD | os.environ)  # Idle BLAS threads spin on the members' cores.
    if arguments[:1] == ["run"] and not {"--help", "memory", "--backend=memory"} & {*arguments}:
        Spawner.warm_up()
    warnings.simplefilter("default", HoplqgWarning)
    warnings.showwarning = lambda message, *_, **__: terminal.warn(f"Warning: {message}")
    try:
        status, cause = _dispatch()
    except (KeyboardInterrupt, Exception) as error:
        # Within an import, Ctrl-C can come out as another error, which need not name it.
        if isinstance(error, Exception) and not _interrupted:
            raise
        status, cause = INTERRUPTED, "Interrupted."
    for number in _STOPS:  # Nothing is left to wind down.
        signal.signal(number, signal.SIG_DFL)
    if status and "--json" in arguments and not terminal.json_printed:
        terminal.print_json({"error": cause})
    sys.exit(status)


def _interrupt(*_: object) -> None:
    global _interrupted
    _interrupted = True
    raise KeyboardInterrupt


def _interrupt_again(unraisable: "sys.UnraisableHookArgs") -> None:
    """If Ctrl-C comes while a finalizer runs, Python would print its traceback and carry on."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        Timer(0.01, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)


def _dispatch() -> tuple[int, str]:
    """Run the command; return its exit status and what went wrong."""
    from .commands import app

    try:
        app(prog_name="hoplqg")
    except SystemExit as end:
        status = int(end.code or 0)
        return status, "Interrupted." if status == INTERRUPTED else "See standard error."
    except HoplqgError as error:
        status, cause = BAD_INPUT if isinstance(error, InputError) else FAILED, str(error)
    except MemoryError:
        status, cause = FAILED, "Out of memory. Try a smaller problem, fewer steps or fewer runs."
    except OSError as error:
        place = f" ({os.fsdecode(error.filename)})" if isinstance(error.filename, str) else ""
        status, cause = FAILED, f"The system refused: {error.strerror or error}{place}."
    terminal.warn(f"Error: {cause}")
    return status, cause


if __name__ == "__main__":
    main()
