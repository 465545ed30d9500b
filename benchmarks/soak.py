"""A million steps with faults, and 200 runs killed at random moments."""

import os
import random
import signal
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep

import psutil

from hoplqg.coordinator import audit, open_run

from .commands import HOPLQG, ring, watched
from .harness import Row

STEPS, STARTS = 1_000_000, 200

_FAULTS = """fault = [
    {kind = "loss", probability = 0.002},
    {kind = "corruption", probability = 0.001},
    {kind = "duplication", probability = 0.01},
    {kind = "jitter", steps = 3, start = 100_000, stop = 120_000},
    {kind = "outage", link = [1, 2], start = 400_000, stop = 410_000},
    {kind = "stall", player = 3, start = 600_000, stop = 600_500},
    {kind = "crash", player = 2, start = 200_000, stop = 200_100},
]"""


def soak() -> Iterator[Row]:
    yield _long_run()
    chance = random.Random(0)
    outcomes = Counter(_start_and_stop(chance) for _ in range(STARTS))
    measured = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
    met = set(outcomes) <= {"left a sound recording", "ended before recording"}
    yield Row(f"{STARTS} runs killed at random", measured, "no hang, orphan or bad recording", met)


def _long_run() -> Row:
    with ring(3) as problem:
        (faults := problem.with_name("faults.toml")).write_text(_FAULTS)
        result, sizes = watched(problem, "--steps", STEPS, "--faults", faults)
    launcher = max(sizes.pop("launcher"))
    # From the middle third to the last, which leaves out the start and the restarted player's.
    thirds = [(s[len(s) // 3 : 2 * len(s) // 3], s[2 * len(s) // 3 :]) for s in sizes.values()]
    grown = max(max(late) - max(early) for early, late in thirds)
    measured = (
        f"members grew {grown:.1f} MB in the last third, to {max(map(max, sizes.values())):.0f} MB "
        f"at most; launcher {launcher:.0f} MB; {result['audit']['violation_count']} violations"
    )
    return Row(f"{result['steps']:,} steps with faults", measured, "flat memory", grown < 1)


def _start_and_stop(chance: random.Random) -> str:
    with tempfile.TemporaryDirectory(dir="/tmp") as place:
        folder, sockets = Path(place, "run"), Path(place, "sockets")
        sockets.mkdir()
        options = chance.choice(["", "--transport tcp", "--loss 0.1", "--rate 200"]).split()
        launcher = psutil.Popen(
            [*HOPLQG, "run", "platoon", "--steps", "1000000", "--out", str(folder), *options],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {"TMPDIR": str(sockets)},
        )
        sleep(chance.uniform(0.1, 1.6))
        family = launcher.children(recursive=True)
        target = chance.choice([launcher, chance.choice([launcher, *family])])
        stop = chance.choice(
            [signal.SIGKILL, signal.SIGINT if target is launcher else signal.SIGTERM]
        )
        with suppress(psutil.NoSuchProcess):
            target.send_signal(stop)
        try:
            # Every descendant holds standard error open, so this also waits for late-born ones.
            error = launcher.communicate(timeout=20)[1]
        except subprocess.TimeoutExpired:
            outcome = "hung" if launcher.poll() is None else "left an orphan"
            for process in (launcher, *family):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            return outcome
        deadline = monotonic() + 2
        while any(sockets.iterdir()) and monotonic() < deadline:
            sleep(0.05)
        if any(sockets.iterdir()):
            return "left sockets"
        if b"Traceback" in error:
            return "printed a traceback"
        if not (folder / "run.json").exists():
            return "ended before recording"
        return "left a sound recording" if audit(open_run(folder)).clean else "failed the audit"
