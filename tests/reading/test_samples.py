"""Small files as people have them, each of which was once misread or refused."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from hoplqg import HoplqgWarning, load_problem
from hoplqg.modelling.fault_file import parse_faults

from .helpers import pair, refused, written

pytestmark = pytest.mark.filterwarnings("error::hoplqg.HoplqgWarning")

SAMPLES = Path(__file__).with_name("samples")
A = [[0.73, 0.15], [0.11, 0.6]]
EXTRA_STEPS = (1, 1, 2, 1, 1, 1, 1, 2, 0, 1, 1, 0)
WITH_LOSSES = (1, 1, -1, 1, 1, 1, -1, 2, 0, 1, -1, 0)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("matlab-scale-factor", "B", [[340], [370]]),
        ("matlab-scale-factor-wide", "B", [[0.00073, 0.00015], [0.00011, 0.0006]]),
        ("octave-scale-factor", "B", [[340], [370]]),
        ("octave-diagonal", "B", [[3.4, 0], [0, 3.7]]),
        ("octave-sparse", "B", [[3.4, 0], [0, 3.7]]),
        ("octave-text-mat", "A", A),
        ("struct-field", "A", A),
        ("numpy-print", "A", A),
        ("numpy-repr", "A", A),
        ("matlab-arithmetic", "A", A),
        ("zero-feedthrough", "A", A),
    ],
)
def test_a_matrix_has_its_right_value(name, key, value):
    assert_allclose(getattr(load_problem(SAMPLES / name / "problem.toml"), key), value, rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "key", "usual", "meant", "way"),
    [
        ("decimal-comma-column", "B", [[3, 4], [3, 7]], [[3.4], [3.7]], "decimal commas"),
        ("decimal-comma-inline", "B", [[3, 4], [3, 7]], [[3.4], [3.7]], "decimal commas"),
        ("numeric-row-labels", "B", [[0, 3.4], [1, 3.7]], [[3.4], [3.7]], "row labels"),
        ("numeric-header", "C", [[0, 1], [3.4, 3.7]], [[3.4, 3.7]], "a header in line 1"),
    ],
)
def test_two_readings_get_a_warning_until_a_size_is_stated(tmp_path, name, key, usual, meant, way):
    for file in (SAMPLES / name).iterdir():
        written(tmp_path / file.name, file.read_bytes())
    path, axis = tmp_path / "problem.toml", {"B": "inputs", "C": "outputs"}[key]
    with pytest.warns(HoplqgWarning, match=f"read as a 2×2 matrix. It may be .*{way}.*{axis}"):
        assert getattr(load_problem(path), key).tolist() == usual
    text = path.read_text()
    for size, value in ((1, meant), (2, usual)):
        written(path, text.replace("[players]", f"[players]\n{axis} = [{size}]"))
        assert getattr(load_problem(path), key).tolist() == value


def test_noise_called_q_points_to_w():
    with refused("unknown key 'Q'. Did you mean 'W' under [noise]?"):
        load_problem(SAMPLES / "noise-called-Q-and-R" / "problem.toml")


def replayed(name, **keys):
    table = {"kind": "trace", "file": f"{name}.csv"} | keys
    problem = pair(continuous=False, sample_time=0.02)
    return parse_faults([table], SAMPLES / "traces" / "faults.toml", problem)[0].delays


def test_a_trace_has_its_right_delays():
    for name in ("unit-first", "units-row", "nanoseconds"):
        assert replayed(name) == EXTRA_STEPS
    assert replayed("column-number", column=2, unit="ms") == EXTRA_STEPS
    assert replayed("success-column") == replayed("ping") == WITH_LOSSES
    assert replayed("one-spike") == (*EXTRA_STEPS, -1)
    with pytest.warns(HoplqgWarning, match="no unit"):
        assert replayed("no-unit")[:2] == (25, 29)


def test_the_command_line_prints_a_warning_as_one_line_beside_its_json():
    problem = SAMPLES / "decimal-comma-column" / "problem.toml"
    command = [sys.executable, "-m", "hoplqg", "synth", problem, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    (line,) = done.stderr.splitlines()
    assert line.startswith("Warning: ") and "B.txt: it was read as" in line
    assert json.loads(done.stdout)["cost_per_step"] > 0
