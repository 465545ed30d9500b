"""Problem files, as people write and save them."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hoplqg import load_problem
from hoplqg.problem.checks import check_table
from hoplqg.reading.documents import read_document
from hoplqg.reading.files import MAX_TEXT_BYTES

from ..reading.helpers import SAVINGS, pair, refused, written
from ..support import CASES

TEXT = """\
# Zwei Behälter
horizon = 1e3
[players]
names = ["left", "right"]
[plant]
A = "[0.5 0.2; 0.1 0.9]"
B = 1
[noise]
W = [1, 1]
V = [[1, 0], [0, 1]]
[cost]
Qxx = 1
Quu = 1
"""


@pytest.mark.parametrize("case", sorted(CASES.glob("*.toml")), ids=lambda case: case.stem)
def test_a_case_loads_as_written(case):
    problem, document = load_problem(case), tomllib.loads(case.read_text())
    for key, rows in (document["plant"] | document["noise"] | document["cost"]).items():
        np.testing.assert_allclose(getattr(problem, key), rows, rtol=1e-14)
    assert (problem.name, problem.horizon) == (case.stem, document["horizon"])


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_any_way_of_saving_gives_the_same_problem(tmp_path, saving, suffix):
    text = TEXT if suffix == "toml" else json.dumps(tomllib.loads(TEXT), indent=1)
    problem = load_problem(written(tmp_path / f"p.{suffix}", SAVINGS[saving](text)))
    assert problem.fingerprint() == pair().fingerprint()
    assert (problem.horizon, problem.names) == (1000, ("left", "right"))


def test_a_code_page_is_not_guessed_where_it_matters(tmp_path):
    text = TEXT.replace("left", "Zürich")
    assert load_problem(written(tmp_path / "p.toml", text.encode("utf-16"))).names[0] == "Zürich"
    with refused("players.names", "Save it as UTF-8"):
        load_problem(written(tmp_path / "p.toml", text.encode("cp1252")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Quu", "Quuu", "cost: unknown key 'Quuu'. Did you mean 'Quu'?"),
        ("Qxx", "Q", "Did you mean 'Qxx' under [cost]?"),
        ("Qxx", "q", "Did you mean 'Qxx' under [cost]?"),
        ("Qxx", "QXX", "Did you mean 'Qxx'? Upper and lower case differ"),
        ("B = 1", "B = 1\nw = 1", "Did you mean 'W' under [noise]?"),
        ("B = 1", "B = 1\nTS = 1", "Did you mean 'sample_time' under [plant]?"),
        ("W =", "Q =", "noise: unknown key 'Q'. Did you mean 'W' under [noise]?"),
        ("V =", "R =", "noise: unknown key 'R'. Did you mean 'V' under [noise]?"),
        ("V =", "N = 0\nV =", "no covariance between w and v"),
        ("B = 1", "B = 1\nD = 1", "plant.D: expected a system with D = 0"),
        ("Quu = 1", "Quu = 1\n[policy]\nclass = 'a:P'\nparameters.t = 12:00:00", "parameter t"),
        ("[noise]", "[nosie]", "Did you mean 'noise'?"),
        ("B = 1", "B = 1\nW = 1", "plant: unknown key 'W'. Did you mean 'W' under [noise]?"),
        ("Quu = 1", "Quu = 1\nhorizon = 5", "'horizon', above the first [table]"),
        ("Quu = 1", "", "cost.Quu: expected a matrix (inputs × inputs); found nothing"),
        ("W = [1, 1]", "W = [1, 1, 1]", "noise.W: expected 2×2 (states × states); found a flat"),
        ("W = [1, 1]", "W = 1\ndiscrete = 3", "noise.discrete: expected true, false or a list"),
        ("B = 1", "B = 0,5", "Decimals take a point"),
        ("B = 1", "B = [1 0; 0 1]", "Put MATLAB text in quotes"),
        ("B = 1", "B = .5", "a digit on each side"),
        ("B = 1", "B = “1”", "straight quotes"),
        ("B = 1", 'B = "data\\model.mat"', "forward slashes"),
        ("B = 1", 'B = "gone.csv"', "gone.csv: cannot read it: No such file"),
        ("B = 1", "B = {fiel = 'b.csv'}", "plant.B: unknown key 'fiel'. Did you mean 'file'?"),
        ("B = 1", "B = 2024-01-01", "plant.B: expected a number, a list of rows"),
        ("B = 1", "B = " + "9" * 5000, "not valid TOML"),
        ("# Zwei", "Zwei", "needs a # in front"),
        ("Quu = 1", "Quu = 1\n[network]\nlinks = [[1, 3]]", "network.links[1]: There is no"),
        ("Quu = 1", "Quu = 1\n[[load]]\nvalue = [1]", "load[1].value: expected 2 numbers"),
        ("Quu = 1", "Quu = 1\n[[policy]]\nplayer = 1", "policy[1].class: expected text"),
        ("Quu = 1", "Quu = 1\n[policy]\nclass = 'no.py:P'", "no.py: cannot read it"),
        ("Quu = 1", "Quu = 1" + "\n[[policy]]\nclass = 'a:P'" * 2, "has a policy already"),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_names_the_file_and_the_key(tmp_path, old, new, message):
    with refused("mine.toml: ", message):
        load_problem(written(tmp_path / "mine.toml", TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a = " + "[" * 10**5, "at most 32 levels"),
        ('{"a":' * 10**5, "at most 32 levels"),
        ("a." * 10**5 + "a = 1", "at most 32 levels"),
        ("b = [" + "1," * 2_000_001 + "]", "at most 2,000,000 values"),
        ('{"a": 1, "a": 2}', "the key 'a' is given twice"),
        ('{"a": 1,}', "a comma too many"),
        ("\n", "the file is empty"),
        (b"PK\x03\x04...", "a workbook"),
        (b"\x89PNG\x00\x01\x02\x03\x04\x05", "binary data"),
    ],
    ids=lambda item: str(item[:12]),
)
def test_what_is_no_document_is_refused(tmp_path, content, message):
    with refused("x.toml: ", message):
        read_document(written(tmp_path / "x.toml", content))


def test_brackets_and_points_in_text_are_not_nesting(tmp_path):
    text = "[" * 50 + " 1." * 50
    document = read_document(
        written(tmp_path / "x.toml", f"# {text}\na = '{text}'\nb = \"{text}\"")
    )
    assert document == {"a": text, "b": text}


def test_a_folder_and_a_vast_file_are_refused(tmp_path):
    with refused("found a folder"):
        load_problem(tmp_path)
    with (tmp_path / "vast.toml").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with refused("at most 32 MiB"):
        load_problem(tmp_path / "vast.toml")


def test_a_table_is_checked_for_kinds():
    kinds = {"runs": int, "rate": float, "hosts": list[str], "id": int | str}
    assert check_table({"rate": 2, "id": "a", "runs": None}, kinds) == {"rate": 2, "id": "a"}
    with refused("runs: expected a whole number; found True"):
        check_table({"runs": True}, kinds)
    with refused("top.hosts: expected a list of texts; found ['a', 1]"):
        check_table({"hosts": ["a", 1]}, kinds, key="top")
    with refused("id: expected a whole number or text; found nothing"):
        check_table({}, kinds, required=["id"])


def test_loading_runs_no_code_and_finds_files_beside_the_problem(tmp_path):
    witness = tmp_path / "ran"
    code = f"open({str(witness)!r}, 'w').close()\nclass P(dict): pass\n"
    (tmp_path / "parts").mkdir()
    written(tmp_path / "parts" / "mine.py", code)
    written(tmp_path / "parts" / "b.csv", "3,4")
    text = TEXT.replace("B = 1", r"B.diag = 'parts\b.csv'") + (
        "[true_plant]\nclass = 'parts/mine.py:P'\n"
        "[[policy]]\nplayer = ['right']\nclass = 'parts/mine.py:P'\nparameters = {gain = 2}\n"
    )
    path = written(tmp_path / "p.toml", text)
    wary, trusting = load_problem(path), load_problem(path, allow_code=True)
    assert_array_equal(wary.B, np.diag([3, 4]))
    for named in (wary.plant_class, wary.policies[2]):
        with refused("--allow-code"):
            named.instantiate()
    assert not witness.exists()
    assert [code.instantiate() for code in trusting.policies.values()] == [{"gain": 2}]
    assert witness.exists()


def test_a_discrete_problem_loads_without_heavy_imports():
    script = (
        "import sys; from hoplqg.launch.examples import load_example; load_example('three-player');"
        "print({'scipy', 'pydantic', 'control', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
