"""What the tests of runs across hosts share."""

import subprocess

NAMES = ["plant", "player-1", "player-2", "player-3"]
LOGS = NAMES[1:]
LAN = [f"10.9.0.{n + 1}" for n in range(4)]


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


def finish(processes):
    for process in processes:
        error = process.communicate(timeout=60)[1]
        assert process.returncode == 0, error
