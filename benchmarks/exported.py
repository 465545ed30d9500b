"""The bytes and the time for one step of the platoon's middle truck, as exported C."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hoplqg.codegen.compiler import find_compiler
from hoplqg.coordinator import export
from hoplqg.launch.examples import load_example

from .harness import Row

_DRIVER = Path(__file__).with_name("one_step.c").absolute()
_CHOICES: list[dict[str, Any]] = [{}, {"radius": 1, "memory": 2, "single": True}]


def one_step() -> Iterator[Row]:
    for choices in _CHOICES:
        with tempfile.TemporaryDirectory() as folder:
            result = export(load_example("platoon"), out=folder, **choices)
            for arguments in (["-c", "player-3.c"], ["-I.", _DRIVER, "player-3.o", "-o", "timed"]):
                command = [*find_compiler(), "-std=c99", "-O2", *map(str, arguments)]
                subprocess.run(command, cwd=folder, check=True)
            usual, gaps = map(float, subprocess.check_output([Path(folder, "timed")]).split())
            flash = int(subprocess.check_output(["size", "player-3.o"], cwd=folder).split()[6])
        law, player = result.summary(), result.players[2]
        work = f"Truck 3 in C: radius {law['radius']}, memory {law['memory']}, "
        yield Row(
            work + ("float" if result.single else "double"),
            f"{usual:.2g} µs a step, {gaps:.0f} µs with most records missing; "
            f"{player['state_bytes']:,} bytes of state, {flash:,} of code and tables",
        )
