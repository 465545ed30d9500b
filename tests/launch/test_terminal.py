"""Output fits 80 columns, and a wait shows progress on a terminal."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from rich.cells import cell_len

from hoplqg.launch import columns

from .test_commands import call

LONG = "a-pumping-station-with-a-very-long-name-number-"
PROBLEM = f"""
name = "the waterworks of a town whose name is long enough to need a line of its own"
[players]
names = ["{LONG}1", "{LONG}2", "{"水泵" * 20}"]
[plant]
A = "[0.6 0 0.3; 0.3 0.6 0; 0 0.3 0.6]"
B = 1
[noise]
W = 1e-7
V = 1e-7
[cost]
Qxx = 1
Quu = 1
[limits]
u_max = 1e-5
[signals]
inputs = ["{LONG}1 valve", "{LONG}2 valve", "third"]
"""
FAULTS = """
[[fault]]
kind = "burst"
enter = [0.01, 0.0312345]
leave = [0.2, 0.9]
probability = [0.5, 1]
[[fault]]
kind = "sensor_dropout"
probability = [0.001, 0.25]
player = [1, 2]
"""
WAIT = """
import sys, time
from hoplqg.launch import terminal
terminal._QUIET = float(sys.argv[1])
with terminal.working("Thinking hard", "thoughts") as progress:
    if terminal._QUIET == 0:
        sys.stdin.readline()
        progress(1, 4)
        sys.stdin.readline()
    progress(4, 4)
terminal.print_json({})
"""


@pytest.mark.parametrize(
    "command",
    [
        "sweep --faults faults.toml --runs 2 --steps 5 --workers 1 --out s",
        "compare --links --law exact",
        "run --steps 20 --backend memory --loss 0.123456789 --out r",
        "synth",
    ],
    ids=lambda command: command.split()[0],
)
def test_output_fits_80_columns(command):
    Path("p.toml").write_text(PROBLEM, "utf-8")
    Path("faults.toml").write_text(FAULTS)
    lines = call(*command.split(), "p.toml").splitlines()
    assert len(lines) > 2 and max(map(cell_len, lines)) <= 80


def test_a_table_that_is_too_wide_loses_nothing():
    headings = ["case", *(f"a.long.heading.{n}" for n in range(9))]
    rows = [[str(k), *(f"{k}{n}.123456" for n in range(9))] for k in (1, 2)]
    lines = list(columns.table(headings, rows, text=()))
    assert max(map(len, lines)) <= 80
    for first, *cells in headings, *rows:
        found = [line.split() for line in lines if line.split()[:1] == [first]]
        assert [cell for part in found for cell in part[1:]] == cells


def on_a_terminal(quiet):
    ours, theirs = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": theirs}
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen([sys.executable, "-c", WAIT, str(quiet)], env=environment, **pipes)
    os.close(theirs)
    return process, open(ours, "rb", buffering=0)  # noqa: PTH123


def test_work_that_reports_nothing_still_shows_on_a_terminal():
    process, screen = on_a_terminal(quiet=0)
    with process, screen:
        for words in b"Thinking hard", b"1/4 thoughts":
            shown = b""
            while words not in shown:
                shown += screen.read(4096)
            process.stdin.write(b"\n")
            process.stdin.flush()
        assert json.loads(process.stdout.read()) == {}


def test_quick_work_shows_nothing():
    process, screen = on_a_terminal(quiet=60)
    shown = b""
    with process, screen, suppress(OSError):  # Linux ends a terminal's output with an error.
        shown += screen.read(4096)
    assert shown == b"" and process.returncode == 0
