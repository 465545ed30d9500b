"""Damage is found, a destination is checked first, and what a failure leaves blocks no retry."""

import errno
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hoplqg import InputError, load_gains, synthesize
from hoplqg.coordinator import audit, deploy, export, open_run, run, sweep
from hoplqg.coordinator.recording.folders import filling
from hoplqg.coordinator.recording.trajectory import Trajectory
from hoplqg.problem import storage

from ..support import command, ring

SMALL = {"law": "local", "radius": 0, "memory": 1}
WRITERS = {
    "run": lambda out: run(ring(), steps=3, backend="memory", out=out),
    "sweep": lambda out: sweep(ring(), steps=3, runs=2, workers=1, out=out),
    "export": lambda out: export(ring(), out=out, **SMALL),
    "deploy": lambda out: deploy(ring(), ["127.0.0.1"] * 4, out),
}


def flips(path, count):
    whole = path.read_bytes()
    for bit in np.random.default_rng(0).integers(8 * len(whole), size=count):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        yield


def refusals_among(flipped, read):
    """A flip in a date or in padding changes nothing. Any other must be refused by name."""
    expected, refused = read(), 0
    for _ in flips(flipped, 150):
        try:
            np.testing.assert_equal(read(), expected)
        except InputError as error:
            assert f"{flipped.name} is damaged" in str(error)
            refused += 1
    return refused


def test_no_flipped_bit_changes_a_trajectory():
    run(ring(), steps=300, backend="memory", out="run")

    def read():
        return [Trajectory(Path("run"), problem).read(name) for name in "xuy"]

    problem = ring()
    assert refusals_among(Path("run/trajectory.npz"), read) > 130


def test_no_flipped_bit_changes_gains():
    synthesize(ring()).save("gains")
    assert refusals_among(Path("gains"), lambda: load_gains("gains").stored()) > 90


@pytest.mark.parametrize("words", ["synth --out no/gains", "run --csv no/signals.csv"])
def test_a_missing_folder_is_named_with_its_remedy(words):
    assert "Create the folder no," in command(*words.split(), status=2).stderr
    assert not any(Path().iterdir())


def test_a_table_may_go_into_the_folder_of_its_run():
    command("run", "--steps", 3, "--backend", "memory", "--out", "new", "--csv", "new/signals.csv")
    assert Path("new/signals.csv").exists()


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(("out", "cause"), [(".", "not an empty folder"), ("file/new", "Cannot")])
def test_a_destination_is_refused_before_the_design(writer, out, cause, monkeypatch):
    Path("file").touch()
    monkeypatch.setattr("hoplqg.design.Designers", None)
    with pytest.raises(InputError, match=cause):
        WRITERS[writer](out)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_full_disk_leaves_nothing_and_the_retry_works(writer, monkeypatch):
    opened = []

    def full_after_one_file(*arguments, **options):
        if opened:
            raise OSError(errno.ENOSPC, "No space left on device")
        opened.append(arguments)
        return open(*arguments, **options)  # noqa: PTH123

    monkeypatch.setattr(storage, "open", full_after_one_file, raising=False)
    with pytest.raises(InputError, match="Make room"):
        WRITERS[writer]("out")
    assert not any(Path("out").iterdir())
    monkeypatch.delattr(storage, "open")
    WRITERS[writer]("out")
    assert len(list(Path("out").iterdir())) > 3


def test_a_writer_keeps_others_out_only_while_it_lives():
    script = """
from pathlib import Path
from hoplqg.coordinator.recording.folders import filling
with filling(Path("out")) as draft:
    (draft / "half").touch()
    input("ready\\n")
"""
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as writer:
        assert writer.stdout.readline() == b"ready\n"
        with pytest.raises(InputError, match="Another command"), filling(Path("out")):
            pass
        writer.kill()
    assert not list(Path("out").glob("[!.]*"))
    files = WRITERS["export"]("out").files
    assert {path.name for path in Path("out").iterdir()} == set(files)


def test_a_run_that_ends_after_it_was_opened_can_still_be_read():
    opened = []

    def look(done, total):
        if not opened and (early := open_run("run")).steps:
            opened.append(early)

    whole = run(ring(), steps=600, backend="memory", out="run", progress=look)
    [early] = opened
    assert early.status == "unfinished" and early.steps < whole.steps
    assert (early.u == whole.u[: early.steps]).all()
    assert audit(early).clean
