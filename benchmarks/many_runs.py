"""Monte Carlo and sweeps on the paper's example, timed as whole commands."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from time import monotonic
from typing import Any

from .commands import HOPLQG
from .harness import Row, interleave


def sweeps() -> Iterator[Row]:
    rows: dict[str, Any] = {}

    def seconds(name: str, options: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            begun = monotonic()
            command = [*HOPLQG, "sweep", *options.split(), "--json", "--out", folder]
            done = subprocess.run(command, capture_output=True, check=True)
            rows[name] = json.loads(done.stdout)["results"]
            return monotonic() - begun

    jobs = {"plain": "--runs 10000", "loss": "--runs 200 --loss 0.05"}
    times = interleave({name: partial(seconds, name, line) for name, line in jobs.items()}, 3)
    [plain] = rows["plain"]
    measured = (
        f"{times['plain']:.1f} s; mean {_mean(plain)}, exact {plain['exact_cost_per_step']:.2f}"
    )
    yield Row("10,000 runs of 1000 steps", measured)
    yield Row("200 runs with 5% loss", f"{times['loss']:.1f} s")
    seconds("levels", "--runs 1000 --loss 0.01,0.05,0.1")
    for row in rows["levels"]:
        work = f"Cost a step at {row['loss.probability']:.0%} loss, 1000 runs"
        yield Row(work, f"mean {_mean(row)}, median {row['median']:.0f}")


def _mean(row: dict[str, Any]) -> str:
    return f"{row['mean']:.1f} ± {row['mean_high'] - row['mean']:.1f}"
