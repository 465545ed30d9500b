"""Matrices as text: arithmetic, printed output, and text that has several readings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hoplqg import HoplqgWarning
from hoplqg.reading.matrices import readings
from hoplqg.reading.matrix_file import read_matrix
from hoplqg.sparse import dense

from .helpers import pair, refused, written

pytestmark = pytest.mark.filterwarnings("error::hoplqg.HoplqgWarning")


def parsed(text):
    return readings("M", text).options[0].value


@pytest.fixture
def read(tmp_path):
    return lambda text, name=None: read_matrix(written(tmp_path / "m.txt", text), name, "B")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1 -2, 1 - 2, 1-2, 1- 2, (1 -2)]", [[1, -2, -1, -1, -1, -1]]),
        (
            "[-2^2, 2^-1, 2^3^2, 2**3, 1/2*4, 1/2^2, 2*-3, 1e1-1]",
            [[-4, 0.5, 64, 8, 2, 0.25, -6, 9]],
        ),
        ("[sqrt(4) cos(2*pi) exp(log(3)) -pi]", [[2, 1, 3, -np.pi]]),
        ("[zeros(1,2) 1; eye(2) [2 3]']", [[0, 0, 1], [1, 0, 2], [0, 1, 3]]),
        ("[[1; 2] [3; 4]]", [[1, 3], [2, 4]]),
        ("[1 2]' * [3 4] - eye(2)/2", [[2.5, 4], [6, 7.5]]),
        ("diag(1./[2 4].^2)", [[0.25, 0], [0, 0.0625]]),
        ("[[1 2] [3 4]]", [[1, 2], [3, 4]]),
        ("1e-1 * [[10,20],[30,40]]", [[1, 2], [3, 4]]),
        ("np.array([1., np.float64(-2.)], dtype=float32)", [1, -2]),
        ("M =\n\n  1.0e+003 *\n\n  0.001  -0.002\n  0.003  0", [[1, -2], [3, 0]]),
    ],
)
def test_text_means_what_it_does_where_it_came_from(text, value):
    assert_allclose(parsed(text), np.array(value, float), rtol=1e-15, strict=True)


@pytest.mark.parametrize("show", [str, repr, lambda M: repr(np.asmatrix(M)), lambda M: M.tolist()])
@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (3, 14)])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_numpy_output_is_read_inline_and_from_a_file(read, show, shape):
    M = np.random.default_rng(0).normal(size=shape).round(4) * 10.0 ** (shape[0] - 8)
    for found in (parsed(str(show(M))), read(str(show(M)))):
        assert_allclose(found, M, rtol=1e-12, strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "MATLAB text such as"),
        ("[1 2pi]", "goes wrong at 'pi]'"),
        ("[1 2", "goes wrong at its end"),
        ("0,5", "Decimals take a point"),
        ("0,5 1.5", "Decimals take a point"),
        ("1.5 -2,5\n2.5 -3,5", "Decimals take a point"),
        ("sqrt(-1)", "a finite, real result"),
        ("9^9^9^9", "a finite, real result"),
        ("2**3**2", "parentheses"),
        ("[1 2] + [1; 2]", "matrices of one size"),
        ("[1 2] * [1 2]", "can be multiplied"),
        ("[1 2; 3 4]^2", "write .^"),
        ("[[1, 2], [3, 4]] * [[1, 2], [3, 4]]", "entrywise"),
        ("[[1 2] [3]]", "rows of one length"),
        (str(np.eye(50)), "numpy leaves out"),
        ("(" * 10**5, "at most 32 levels"),
        ("diag(ones(100000, 1))", "at most 2000×2000"),
        ("[zeros(2000) zeros(2000)]", "at most 2000×2000"),
        ("ones(100000, 1) * ones(1, 100000)", "less arithmetic"),
        ("zeros(2000)" + " + 0" * 100, "less arithmetic"),
        ("Columns 3 through 4\n1 2", "the columns 3 to 4, as headed"),
        ("Column 1\n1\n2\nColumn 2\n1", "as many rows"),
        ("1e2 *\n1 2\n1e3 *\n3 4", "line 3: expected a number"),
    ],
    ids=lambda text: text[:16],
)
def test_doubtful_text_is_refused(text, message):
    with refused(message):
        parsed(text)


DIARY = """Results of the last run
>> B
B =

   1.0e-02 *

  Columns 1 through 2

    1.0000   -2.0000
         0    5.0000

  Column 3

    3.0000
    6.0000

octave:2> C
C =

 Columns 1 and 2:

   1   2

 Columns 3 and 4:

   3   4

Ts = 0.5000
Q = [1 0   % first
     0 2];
"""


def test_each_variable_of_a_diary(read):
    assert_allclose(read(DIARY), [[0.01, -0.02, 0.03], [0, 0.05, 0.06]])
    assert_array_equal(read(DIARY, "C"), [[1, 2, 3, 4]])
    assert_array_equal(read(DIARY, "Q"), [[1, 0], [0, 2]])
    assert read(DIARY, "Ts") == 0.5
    with refused("B is given twice"):
        read(DIARY + "B = 1")


@pytest.mark.parametrize(
    ("row", "value"),
    [("   1  -1", [1, -1]), ("0.5000  -0.2500  -2", [0.5, -0.25, -2]), ("1e-05   2", [1e-5, 2])],
)
def test_a_printed_row_is_no_subtraction(read, row, value):
    for found in (parsed(row), parsed(f"B =\n\n{row}\n"), read(f"A = 1\nB =\n\n{row}\n")):
        assert found.tolist() == [value]
    assert parsed("1 - 2") == parsed("1-2") == -1


def test_a_print_in_fractions_is_not_misread(read):
    """``format rat`` prints a star for an entry that is too large or too small."""
    with refused("found '1/3'"):
        parsed("   1/3   -1/2")
    with refused("found '*'"):
        read("B =\n\n   *   1\n   *   2\n")
    with pytest.warns(HoplqgWarning, match="a row of the matrix"):
        read("   *   *\n   1   2\n")


def saved(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "\n"])


OCTAVE = "".join(
    [
        saved("note", "string", "# elements: 1", "# length: 2", "12"),
        saved("c", "cell", "# rows: 1", "# columns: 1", saved("<cell-element>", "scalar", "7")),
        saved("sys", "scalar struct", "# ndims: 2", " 1 1", "# length: 2"),
        saved("n", "int32 matrix", "# ndims: 2", " 2 3", *"142536"),
        saved("B", "scalar", "9"),
        saved("B", "matrix", "# rows: 2", "# columns: 2", " 0 1", " 1 5"),
        saved("S", "sparse matrix", "# nnz: 1", "# rows: 2", "# columns: 3", "1 2 4.5"),
        saved("Z", "sparse matrix", "# nnz: 0", "# rows: 1", "# columns: 2"),
        saved("D", "diagonal matrix", "# rows: 2", "# columns: 3", "1", "2"),
        saved("r", "double_range", "# base, limit, increment", "1 3 1"),
        saved("short", "matrix", "# rows: 2", "# columns: 2", " 0 1"),
    ]
)


def test_each_variable_of_an_octave_file(read):
    expected = {None: [[0, 1], [1, 5]], "sys.B": 9, "sys.n": [[1, 2, 3], [4, 5, 6]], "Z": [[0, 0]]}
    expected |= {"S": [[0, 4.5, 0], [0, 0, 0]], "D": [[1, 0, 0], [0, 2, 0]]}
    for name, value in expected.items():
        assert dense(read(OCTAVE, name)).tolist() == value
    for name, message in {"r": "full(", "note": "Octave string", "short": "2×2 numbers"}.items():
        with refused(message):
            read(OCTAVE, name)


@pytest.mark.parametrize(
    "line",
    [
        "Scale factor: 100",
        "All values x 1000",
        "# times 2.5",
        "B (×10³)",
        "B [1e-3]",
        "1,O,O",
        "NA,NA,NA",
        "Each entry must be multiplied, before use, by 4",
        "# the true values are these over 60",
        "B / 250",
        "B in thousandths",
        "Stored with exponent -3",
        "Correction 0.85",
        "% values are ten times too large",
    ],
)
def test_a_skipped_line_that_could_matter_gets_a_warning(read, line):
    with pytest.warns(HoplqgWarning, match="line 1, .* was skipped"):
        assert_array_equal(read(f"{line}\n1.5,2,3"), [[1.5, 2, 3]])


@pytest.mark.parametrize("cell", ["about 3.4", "about 3", "~3", "(3.4)", "3 kg", "3?", "max 3.4"])
def test_so_does_a_first_entry_with_more_in_it_than_a_number(read, cell):
    with pytest.warns(HoplqgWarning, match="line 1, .* was skipped"):
        assert_array_equal(read(f"{cell}\n1.5\n2"), [[1.5], [2]])


@pytest.mark.parametrize(
    ("text", "sizes", "B"),
    [
        ("3,4\n-3,7", {"Quu": [[1]]}, [[3.4], [-3.7]]),
        ("3,4\n-3,7", {"Quu": [1, 1]}, [[3, 4], [-3, 7]]),
        ("3,4\n2", {}, [[3.4], [2]]),
        ("0\n3,4\n2,5", {}, [[3.4], [2.5]]),
        ("0\n3.4\n2.5", {}, [[3.4], [2.5]]),
        ("0,1\n3,4\n5,6", {}, [[3, 4], [5, 6]]),
        ("u1,u2\n0,4\n1,7", {}, [[0, 4], [1, 7]]),
        (",u\n0.5,4\n1.5,7", {"inputs": 2}, [[0.5, 4], [1.5, 7]]),
        ("1,0\n0,1", {}, [[1, 0], [0, 1]]),
        ("3, 4\n3, 7", {}, [[3, 4], [3, 7]]),
        ('"V1" "V2"\n"1" 3.5 4\n"2" 5 6', {"inputs": 2}, [[3.5, 4], [5, 6]]),
    ],
)
def test_the_sizes_decide_without_a_warning(read, text, sizes, B):
    assert pair(B=read(text), states=[2], **sizes).B.tolist() == B


def test_sizes_decide_for_every_matrix(read):
    problem = pair(A=read("0,1\n0.5,0.2\n0.1,0.9"), W={"diag": read("1,5\n2,5")}, x0="[1,5; 2,5]")
    assert_array_equal(problem.A, pair().A)
    assert (problem.W.diagonal().tolist(), problem.x0.tolist()) == ([1.5, 2.5], [1.5, 2.5])
    assert_array_equal(pair(B={"diag": ["[0,5]", "[2,5]"]}).B, np.diag([0.5, 2.5]))


@pytest.mark.parametrize(("text", "word"), [("1,200\n3,400", "thousands"), ("0,3\n1,4", "labels")])
def test_two_unusual_readings_that_both_fit_are_refused(read, text, word):
    with refused("m.txt: it has two readings that fit", "decimal commas", word):
        pair(B=read(text), states=[2], inputs=[1])


def test_a_matrix_that_fits_in_no_reading_is_refused(read):
    with refused("W: expected 2×2", "found 1×2", "write decimal points"):
        pair(W=read("1,5"))
    with refused("m.txt: line 2: expected rows of one length"):
        pair(A=read("1,2\n3"))
