"""Runs in which a random process is killed at a random moment: ``python -m benchmarks.kills [N]``.

The gains are made once. Most launchers are forked from a process that has done their imports, which
would be half of their time. One in ten is a fresh command, and so is each that is killed near its
end, since a forked one skips Python's exit handlers. All else is as in any run.
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from select import select
from time import monotonic, sleep

import psutil

from hoplqg import HoplqgError, synthesize
from hoplqg.coordinator import audit, open_run
from hoplqg.launch import __main__ as command_line
from hoplqg.launch import commands, load_example  # noqa: F401 - forked launchers inherit these

from .commands import HOPLQG
from .harness import Row

RUNS = 1000
LAWS = "exact", "local"

_SOUND, _TOO_SOON, _TOO_LATE = "left a sound recording", "ended before recording", "finished first"
_PATIENCE = 20.0


def kills(runs: int = RUNS) -> Iterator[Row]:
    share = runs // len(LAWS)
    for index, law in enumerate(LAWS):
        with tempfile.TemporaryDirectory() as folder:
            synthesize(load_example("platoon"), law=law).save(gains := Path(folder, "gains.npz"))
            with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
                seeds = range(index * share, (index + 1) * share)
                outcomes = Counter(pool.map(partial(_trial, gains), seeds))
        yield Row(
            f"{share} runs killed at random, {law} law",
            ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()),
        )


def _trial(gains: Path, seed: int) -> str:
    """A run that ends before its kill does not count, and another takes its place."""
    chance, outcome = random.Random(seed), _TOO_LATE
    while outcome == _TOO_LATE:
        with tempfile.TemporaryDirectory(dir="/tmp") as place:
            outcome, details = _start_and_kill(gains, Path(place), chance, fresh=seed % 10 == 0)
    if outcome not in (_SOUND, _TOO_SOON):
        print(f"Trial {seed} {outcome}: {details}", file=sys.stderr)
    return outcome


def _start_and_kill(
    gains: Path, place: Path, chance: random.Random, fresh: bool
) -> tuple[str, str]:
    folder, sockets = place / "run", place / "sockets"
    sockets.mkdir()
    phase = chance.choice(["start", "middle", "middle", "end"])
    options = chance.choice(
        ["", "--transport tcp", "--transport direct", "--loss 0.1", "--rate 200"]
    ).split()
    options += ["--steps", "20" if phase == "end" else "1000000"]
    arguments = ["run", "platoon", "--gains", str(gains), "--out", str(folder), *options]
    launcher, errors = _launch(arguments, sockets, fresh or phase == "end")
    begun = _wait_for(phase, launcher, folder)
    sleep(chance.uniform(0, {"start": 1.2 if fresh else 0.5, "middle": 0.3, "end": 0.05}[phase]))
    family = launcher.children(recursive=True)
    target = chance.choice([launcher, chance.choice([launcher, *family])])
    stop = chance.choice([signal.SIGKILL, signal.SIGINT if target is launcher else signal.SIGTERM])
    hit = False
    with suppress(psutil.NoSuchProcess):
        if target.status() != psutil.STATUS_ZOMBIE:
            target.send_signal(stop)
            hit = True
    # Every descendant holds standard error open, so this also waits for late-born ones.
    said = _read_to_end(errors)
    details = f"{stop.name} at the {phase} of {' '.join(options)}\n{said}"
    if said is None:
        outcome = "left an orphan" if launcher.status() == psutil.STATUS_ZOMBIE else "hung"
        for process in (*launcher.children(recursive=True), *family, launcher):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        launcher.wait()
        return outcome, details
    status = launcher.wait()
    if not _until(lambda: not any(sockets.iterdir()), 2):
        return "left sockets", details
    if "Traceback" in said:
        return "printed a traceback", details
    if not begun or (status and not hit):
        return "failed by itself", details
    if not hit:
        return _TOO_LATE, details
    return _judge(folder), details


def _wait_for(phase: str, launcher: psutil.Process, folder: Path) -> bool:
    """Wait for the fork server, or for the plant's first rows: in a short run, its last."""
    if phase == "start":
        return _until(launcher.children)
    log, archive = folder / "plant.log", folder / "trajectory.npz"
    return _until(lambda: archive.exists() or log.stat().st_size)


def _judge(folder: Path) -> str:
    if not (folder / "run.json").exists():
        return _TOO_SOON
    try:
        kept = open_run(folder)
        whole = len(kept.u) == kept.steps <= len(kept.x)
        return _SOUND if whole and audit(kept).clean else "failed the audit"
    except HoplqgError:
        return "left an unreadable recording"


def _launch(arguments: list[str], sockets: Path, fresh: bool) -> tuple[psutil.Process, int]:
    """Start a command; return it, and the pipe from its standard error."""
    errors, writing = os.pipe()
    if pid := os.fork():
        os.close(writing)
        return psutil.Process(pid), errors
    status = 1
    try:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(writing, 2)
        os.environ["TMPDIR"] = str(sockets)
        if fresh:
            os.execv(HOPLQG[0], [*HOPLQG, *arguments])
        sys.argv = ["hoplqg", *arguments]
        command_line.main()
    except SystemExit as end:
        status = int(end.code or 0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _read_to_end(descriptor: int) -> str | None:
    """Return all that comes through a pipe, or None if a writer keeps it open for too long."""
    data, deadline = b"", monotonic() + _PATIENCE
    with os.fdopen(descriptor, "rb", buffering=0) as pipe:
        while select([pipe], [], [], max(deadline - monotonic(), 0))[0] and monotonic() < deadline:
            if not (more := pipe.read(65_536)):
                return data.decode(errors="replace")
            data += more
    return None


def _until(condition: Callable[[], object], seconds: float = _PATIENCE) -> bool:
    deadline = monotonic() + seconds
    while monotonic() < deadline:
        with suppress(FileNotFoundError):
            if condition():
                return True
        sleep(0.005)
    return False


if __name__ == "__main__":
    for row in kills(*map(int, sys.argv[1:])):
        print(f"{row.work}: {row.measured}")
