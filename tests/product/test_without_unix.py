"""All but the process backend works without Unix's modules and calls, as it must on Windows."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hoplqg import InputError
from hoplqg.coordinator import sweep
from hoplqg.launch import terminal

from ..support import ring

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in is made for Linux")

# Each command, in order, with its exit status and something that it prints. A new command that
# needs no processes gets a line here.
COMMANDS = [
    ("synth --out Δ.npz", 0, "279.036"),
    ("synth --law local --radius 1 --memory 1 --punctual platoon", 0, "local"),
    ("compare", 0, "centralized"),
    ("run --steps 20 --out Δrun", 0, "so this run is in memory"),
    ("run --steps 20 --backend memory --faults crash.toml --out crashed", 0, "clean"),
    ("audit crashed", 0, "clean"),
    ("replay crashed", 0, "identical"),
    ("report Δrun", 0, "report.html"),
    ("sweep --loss 0,0.1 --runs 4 --steps 10 --workers 2 --out sweep", 0, "Saved as CSV"),
    ("sweep --loss 0,0.1 --runs 4 --steps 10 --workers 2 --out sweep", 0, "Saved as CSV"),
    ("deploy --hosts a,b,c,d --out bundles", 0, "Wrote 4 bundles"),
    ("export --radius 1 --memory 1 --punctual --out Δc", 0, "player-3.c"),
    ("run --backend processes", 2, "needs Linux, macOS or another Unix"),
    ("run --rate 10", 2, "needs Linux, macOS or another Unix"),
    ("player bundles/player-1.bundle", 2, "needs Linux, macOS or another Unix"),
]

# One interpreter serves all the commands, so that the imports are paid for once.
DRIVER = """
import json, sys, warnings
assert sys.modules["fcntl"] is None
warnings.filterwarnings("error", category=EncodingWarning, module="hoplqg")
from hoplqg.launch.__main__ import main
for line in json.loads(sys.argv[1]):
    sys.argv = ["hoplqg", *line.split()]
    try:
        main()
    except SystemExit as end:
        print(f"\\fstatus {end.code}\\f", flush=True)
"""


def test_commands_work_without_unix():
    Path("crash.toml").write_text('fault = [{kind = "crash", player = 2, start = 5, stop = 6}]')
    like_windows = {
        "PYTHONPATH": str(Path(__file__).with_name("no_unix")),
        "PYTHONIOENCODING": "cp1252",
        "PYTHONWARNDEFAULTENCODING": "1",
    }
    done = subprocess.run(
        [sys.executable, "-c", DRIVER, json.dumps([line for line, _, _ in COMMANDS])],
        env=os.environ | like_windows,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="cp1252",
        timeout=120,
    )
    assert done.returncode == 0, done.stdout
    *parts, _ = done.stdout.split("\f")
    for (line, status, words), said, end in zip(COMMANDS, parts[::2], parts[1::2], strict=True):
        assert end == f"status {status}" and words in said, f"{line}: {said}"


def test_a_suggested_command_suits_the_shell_of_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert terminal.quote(r"hoplqg-runs\first") == r"hoplqg-runs\first"
    assert terminal.quote(r"C:\R&D\first") == r'"C:\R&D\first"'


def test_a_second_sweep_is_kept_out_of_a_folder_until_the_first_has_ended():
    options = {"runs": 2, "steps": 5, "workers": 1, "out": "sweep"}

    def start_another(done, total):
        with pytest.raises(InputError, match="Another sweep is at work"):
            sweep(ring(), **options)
        refused.append(done)

    refused = []
    sweep(ring(), progress=start_another, **options)
    assert refused and sweep(ring(), **options).finished
