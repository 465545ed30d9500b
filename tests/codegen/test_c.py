"""The exported C builds without a warning, and is the Python law."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hoplqg import HoplqgWarning, InputError, faults, synthesize
from hoplqg.codegen.text import comment, identifiers
from hoplqg.coordinator import audit, deploy, export, replay, run
from hoplqg.coordinator.hosts import Host
from hoplqg.protocol.packing import pack, unpack

from ..support import ring, with_policy
from .problems import cc, check, commissioned, crossed, designed, process, uneven

pytestmark = pytest.mark.usefixtures("warm_fork_server")

TROUBLE = [
    faults.Loss(probability=0.2),
    faults.Jitter(steps=2),
    faults.Corruption(probability=0.05),
    faults.Duplication(probability=0.1),
    faults.SensorDropout(probability=0.1),
    faults.Outage(start=40, stop=60),
    faults.Stall(player=2, start=10, stop=12),
    faults.Crash(player=1, start=20, stop=23),
    faults.InputOffset(player=1, value=0.1, start=70),
]


def both(problem, gains, **options):
    options = {"steps": 90, "seed": 3, "backend": "memory"} | options
    compiled = run(problem, gains, compiled=True, **options)
    python = run(problem, gains, **options | {"backend": "memory"})
    for name in ("x", "u", "announced"):
        expected = getattr(python, name)
        np.testing.assert_allclose(getattr(compiled, name), expected, rtol=0, atol=1e-9)
    return compiled


@pytest.mark.parametrize(
    ("make", "trouble"),
    [(uneven, []), (uneven, TROUBLE), (crossed, TROUBLE), (commissioned, TROUBLE)],
)
def test_a_compiled_run_is_the_python_run(make, trouble):
    assert audit(both(*designed(make), faults=trouble)).clean


def test_so_it_is_in_confined_processes_and_in_a_replay():
    result = both(*designed(process), faults=TROUBLE, backend="processes")
    assert min(result.at_limit.values()) < max(result.at_limit.values())
    assert audit(result).clean
    assert (replay(result.folder).u == result.u).all()
    assert not [path for path in result.folder.iterdir() if b"\x7fELF" in path.read_bytes()]


def test_the_players_of_a_compiled_run_do_not_use_the_python_law(monkeypatch):
    problem = ring(2)
    gains = synthesize(problem, radius=1, punctual=True, memory=1)
    monkeypatch.setattr("hoplqg.laws.local.player.Law.decide", None)
    assert run(problem, gains, compiled=True, backend="memory", steps=5).u.all()


@pytest.mark.parametrize(
    ("make", "single", "compiler"),
    [
        (uneven, False, None),
        (process, True, None),
        (commissioned, False, None),
        (crossed, False, "clang"),
    ],
)
@pytest.mark.filterwarnings("ignore:The design is fragile")  # as that of crossed() is
def test_all_players_link_into_one_program_that_passes_its_vectors(make, single, compiler):
    result = export(*designed(make), out="c", single=single)
    done = check("c", compiler=compiler and shutil.which(compiler))
    assert (done.returncode, done.stdout.count(": ok")) == (0, len(result.players))
    assert sorted(result.files) == sorted(path.name for path in Path("c").iterdir())


def test_the_check_finds_a_wrong_digit_in_any_table():
    export(ring(2), out="c", radius=1, memory=1, punctual=True)
    file = Path("c/player-2.c")
    source = file.read_text("utf-8")
    cc("-c", *(path for path in Path("c").glob("*.c") if path != file))
    for table in ("weights", "fallback", "scale"):
        before, after = source.split(f" {table}[", 1)
        wrong = re.sub(r"[1-9]\d{8}", lambda digits: digits[0][::-1], after, count=1)
        file.write_text(f"{before} {table}[{wrong}", "utf-8")
        cc(file, *Path().glob("*.o"), "-o", "check")
        done = subprocess.run(["./check"], capture_output=True, text=True)
        assert done.returncode == 1
        assert "player-1: ok\nplayer-2: FAILED at step" in done.stdout


def test_a_player_stands_alone_and_has_the_size_that_it_states():
    result = export(*designed(uneven), out="c")
    files = [player["file"] for player in result.players]
    assert files == ["player-1.c", "relay-2.c", "relay-3.c", "player-4.c"]
    cc("-c", "-fno-pic", "-fno-stack-protector", "-Wvla", "-Wconversion", "c/player-1.c")
    symbols = subprocess.check_output(["nm", "player-1.o"], text=True).splitlines()
    assert {line.split()[-2] for line in symbols} <= set("TtrsS"), "only code and constants"
    Path("use.c").write_text((Path(__file__).parent / "use.c").read_text())
    cc("-Ic", "use.c", "c/player-1.c", "-o", "use")
    size = subprocess.check_output(["./use"], text=True)
    assert int(size) == result.players[0]["state_bytes"]


def test_names_stay_text():
    export(*designed(process), out="c")
    header = Path("c/player-3.h").read_text("utf-8")
    assert "Füllstand 水 \\ [<°C>]; 30.0 at rest" in header
    assert "PLAYER3_SAMPLE_TIME 0.5" in header
    assert comment("*/*/ ???/\n\\") == "* / * / ? ? ?/ \\ "
    assert identifiers(["a b", "a-b", "A_B_2", "水", "ä"]) == ["A_B", "A_B_2", "A_B_2_2", "4", "A"]


def test_only_the_local_law_is_exported():
    problem = ring(2)
    assert export(problem, out="default").controller.law == "local"
    with pytest.raises(InputError, match="Use --law local"):
        export(problem, out="c", law="exact")
    with pytest.raises(InputError, match="synth --law local"):
        run(problem, synthesize(problem), compiled=True)
    assert not Path("c").exists()


def test_nothing_in_the_folder_is_overwritten():
    Path("c").mkdir()
    Path("c/player-1.c").write_text("mine")
    with pytest.raises(InputError, match="Nothing was overwritten"):
        export(*designed(uneven), out="c")
    assert [path.read_text() for path in Path("c").iterdir()] == ["mine"]


def test_only_c_needs_no_compiler(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", "")
    problem, gains = designed(crossed)
    with pytest.warns(HoplqgWarning, match="fragile"):
        assert "player-1.c" in export(problem, gains, out="c").files
    with pytest.raises(InputError, match="needs a C compiler"):
        export(problem, gains, to="fmu", out="fmu")
    with pytest.raises(InputError, match="needs a C compiler"):
        run(problem, gains, compiled=True, out="run")
    assert [path.name for path in Path().iterdir()] == ["c"]


def test_a_compiler_that_fails_is_named(monkeypatch):
    monkeypatch.setenv("CC", "false")
    with pytest.raises(InputError, match="false could not build"):
        run(*designed(crossed), compiled=True, out="run")
    assert not Path("run").exists()


def test_a_player_with_a_policy_keeps_it():
    problem = with_policy(ring(2), 1, "Timid").with_design(radius=1, memory=1, punctual=True)
    result = both(problem, None, steps=20)
    assert list(result.plan.require_built()) == [2]


def test_a_bundle_cannot_bring_a_library():
    problem, gains = designed(crossed)
    deploy(problem, ["127.0.0.1"] * 3, "bundles", gains)
    path = Path("bundles/player-1.bundle")
    stored = unpack(path.read_bytes())
    stored["bundle"]["spec"]["library"] = {"path": "mine.so", "prefix": "p", "state_bytes": 8}
    path.write_bytes(pack(stored))
    with pytest.raises(InputError, match="names a library"):
        Host(Path("out"), True, None, 1, 1, print).player(path, None, print)
