"""What a page costs a run: missed deadlines, and memory over many steps."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from time import sleep
from typing import TYPE_CHECKING

import psutil

from .commands import HOPLQG, ours, ring
from .harness import Row, interleave

if TYPE_CHECKING:
    from .browser import Tab

RATE, STEPS, ROUNDS = 100, 1000, 3
LONG_STEPS = 36_000


def deadlines() -> Iterator[Row]:
    from .browser import chromium

    def plain() -> float:
        return _share(ours("platoon", "--rate", RATE, "--steps", STEPS))

    with chromium() as tab:
        missed = interleave({"not watched": plain, "a page open": partial(_missed, tab)}, ROUNDS)
    shares = ", ".join(f"{name} {share:.2%}" for name, share in missed.items())
    yield Row(f"Deadlines that `platoon` misses at {RATE} Hz", shares)


def memory() -> Iterator[Row]:
    from .browser import chromium

    with chromium() as tab:
        yield Row(f"Memory over {LONG_STEPS:,} watched steps", _growth(tab))


@contextmanager
def watched(*arguments: object) -> Iterator[tuple[psutil.Popen, str]]:
    """Start a watched run, and give its launcher and the address of its page."""
    with tempfile.TemporaryDirectory() as folder:
        words = [*HOPLQG, "run", *arguments, "--watch", "--seed", 1, "--json", "--out", folder]
        pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
        with psutil.Popen(list(map(str, words)), text=True, **pipes) as launcher:
            try:
                yield launcher, next(line.strip() for line in launcher.stderr if "http://" in line)
            finally:
                with suppress(psutil.NoSuchProcess):
                    launcher.terminate()


def _missed(tab: "Tab") -> float:
    """The whole run counts, and so the time in which the page starts and the browser loads it."""
    with watched("platoon", "--rate", RATE, "--steps", STEPS) as (launcher, address):
        tab.open(address)
        return _share(json.loads(launcher.communicate()[0]))


def _share(summary: dict[str, int]) -> float:
    return summary["missed_deadlines"] / (5 * summary["steps"])


def _growth(tab: "Tab") -> str:
    options = "--backend", "memory", "--rate", 1500
    with ring(3) as problem, watched(problem, *options) as (launcher, address):
        tab.open(address)
        [page] = [each for each in launcher.children() if "hoplqg.launch.watch" in each.cmdline()]
        sizes = []
        for steps in (2 * LONG_STEPS // 3, LONG_STEPS):
            while int(tab.wait_for("figures", "Step").split()[1].replace(",", "")) < steps:
                sleep(0.5)
            sizes.append([each.memory_info().rss / 1e6 for each in (page, launcher)])
    return "; ".join(
        f"the {name} grew {late - early:.1f} MB in the last third, to {late:.0f} MB"
        for name, early, late in zip(("page", "launcher"), *sizes, strict=True)
    )
