"""The information sets, as the kernel saw them. Nothing here reads a player's log."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ..support import HOPLQG, ROOT

STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-xx", "-s", "100000", "-o", "trace"]
CALLS = "trace=clone,clone3,write,read,sendto,recvfrom,recvmsg"
LAGS = [[0, 2, 1], [1, 0, 2], [2, 1, 0]]


def observe(*arguments):
    """Run under strace. Return y, u, and each (process name, call, bytes) in causal order."""
    if not shutil.which("strace") or subprocess.run([*STRACE, "true"]).returncode:
        pytest.skip("needs strace, and the right to use it")
    command = [*HOPLQG, "run", "--steps", "10", "--seed", "1", "--out", "run", *arguments]
    subprocess.run([*STRACE, "-e", CALLS, *command], capture_output=True, timeout=100)
    owner, names, cloning, events = {}, {}, {}, []
    for line in Path("trace").read_text().splitlines():
        thread, call = re.match(r"(\d+) +(?:<\.\.\. |--- |\+\+\+ )?(\w+|\?)", line).groups()
        if call.startswith("clone"):
            cloning[thread] = "CLONE_THREAD" in line if "resumed" not in line else cloning[thread]
            if cloning[thread] and (child := re.search(r"= (\d+)$", line)):
                owner[child[1]] = thread
        # strace shows what is sent as the call begins, and what is received as it ends.
        data = b"".join(
            bytes.fromhex(text.replace("\\x", "")) for text in re.findall('"([^"]*)"', line)
        )
        if call == "write" and re.fullmatch(rb"hoplqg-(plant|p\d)", data):
            names[thread] = data.decode()
        events.append((thread, call, data))
    named = [(names.get(owner.get(thread, thread)), call, data) for thread, call, data in events]
    with np.load("run/trajectory.npz") as saved:
        return saved["y"], saved["u"], named


def arrivals(y, u, events):
    """Yield (player, source, age) for each measurement, when its bytes first enter a player."""

    def first(name, calls, value):
        found = (
            n
            for n, e in enumerate(events)
            if e[0] == name and e[1] in calls and value.tobytes() in e[2]
        )
        return next(found, None)

    # A step begins when the first of its measurements leaves the plant.
    starts = [min(first("hoplqg-plant", ["sendto"], value) for value in row) for row in y]
    for player in range(3):
        name = f"hoplqg-p{player + 1}"
        for (step, source), value in np.ndenumerate(y[:-2]):
            came = first(name, ["recvfrom", "recvmsg", "read"], value)
            if came is None:
                yield player, source, None
                continue
            now = np.searchsorted(starts, came) - 1
            assert came < first(name, ["sendto"], u[now, player])
            yield player, source, now - step


@pytest.mark.parametrize("transport", ["ipc", "direct"])
def test_each_measurement_enters_each_process_exactly_when_due(transport):
    seen = set(arrivals(*observe("--transport", transport)))
    assert seen == {(i, j, LAGS[i][j]) for i in range(3) for j in range(3)}


def test_the_observer_sees_a_leak():
    leaky = f"1={ROOT / 'tests/agents/policies.py'}:Leaky"
    assert (1, 0, 0) in set(arrivals(*observe("--policy", leaky)))
