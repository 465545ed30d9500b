"""Matrices in CSV, NumPy and MATLAB files."""

import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from hoplqg import InputError, load_problem, synthesize
from hoplqg.reading.matrix_file import read_matrix

from ..support import ROOT
from .helpers import SAVINGS, refused, written

M = np.array([[0.5, 0, -2], [1200.25, 3, 0]])
WORKSPACE = ROOT.parent / "shared" / "public" / "chain-data_ex3.mat"

pytestmark = pytest.mark.filterwarnings("error::hoplqg.HoplqgWarning")


def read(path, variable=None):
    return read_matrix(path, variable, "A")


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_way_of_saving_gives_the_same_matrix(tmp_path, saving):
    text = "Größen\n0.5,0,-2\n1200.25,3,0\n"
    assert_array_equal(read(written(tmp_path / "m.csv", SAVINGS[saving](text))), M)


@pytest.mark.parametrize(
    "text",
    [
        "0,5;0;-2\n1200,25;3;0",
        "sep=;\n0,5;0;−2;\n;;;\n1200,25;3;0;",
        '"0,5",0,-2\n"1200,25",3,0',
        "0,5\t0\t-2\n1200,25\t3\t0",
        "   5.0e-01   0   -2\n   1.20025E+03   3   0",
        "0.5, 0, -2\n# a remark\n1200.25, 3, 0",
        "Plant A; exported, at last\n\nx1,x2,x3\n0.5,0,-2\n1200.25,3,0",
        "name,x1,x2,x3\nfirst,0.5,0,-2\nsecond,1200.25,3,0",
        ",0,1,2\n0,0.5,0,-2\n1,1200.25,3,0",
        ",a,b,c\n0,0.5,0,-2\n1,1200.25,3,0",
        "state,0,1,2\n0,0.5,0,-2\n1,1200.25,3,0",
        "    a    b    c\nx1  0.5  0  -2\nx2  1200.25  3  0",
        ",0,1,2,\n0,０．５,0,-2,\n1,1200.25,3,0,",
        "Made by R2023b\nModel v2\n0,5;0;-2\n1200,25;3;0",
        ",1,2,3\n1,0.5,0,-2\n2,1200.25,3,0",
        "         0    1    2\n0     0.50  0.0 -2.0\n1  1200.25  3.0  0.0",
        "Plant 3 (2 x 3), 2024-05-01 10:00, sampled at 1000 Hz\nTs = 0.001\n.5 0 -2\n1200.25 3 0",
    ],
)
def test_any_layout_gives_the_same_matrix(tmp_path, text):
    assert_array_equal(read(written(tmp_path / "m.csv", text)), M)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5;1.200\n0;0", "line 1: the comma in '1,5' may mark decimals or thousands"),
        ("1,200\t0\n0\t1", "three digits follow every comma"),
        ("1,5,0\n0,1", "separate by semicolons"),
        ("1,O,0\n0,1,0", "line 1: expected a number; found 'O'"),
        ("#DIV/0!,0\n0,1", "line 1: expected a number; found '#DIV/0!'"),
        ("1,,0\n0,1,0", "found a gap"),
        ("a,b", "expected rows of numbers"),
        (("1," * 20 + "1\n") * 3000, "at most 2000×2000"),
        ("2," * 20_000, "at most 10,000 columns"),
        ('""\n1\n2', "line 1: expected a number; found a gap"),
        ("1/3,0\n2/3,1", "line 1: expected a number; found '1/3'"),
        ("(1,1)  3.4\n(2,2)  3.7", "the print of a sparse matrix"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 3", "Matrix Market"),
    ],
    ids=lambda text: text[:12],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    with refused("m.csv: ", message):
        read(written(tmp_path / "m.csv", text))


def test_numpy_files(tmp_path):
    np.save(tmp_path / "m.npy", np.asfortranarray(M))
    np.savez_compressed(tmp_path / "m.npz", A=M, other=M.T)
    assert_array_equal(read(tmp_path / "m.npy"), M)
    assert_array_equal(read(tmp_path / "m.npz"), M)
    assert_array_equal(read(tmp_path / "m.npz", "other"), M.T)
    with refused("no variable 'ohter'. Did you mean 'other'?"):
        read(tmp_path / "m.npz", "ohter")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_a_matrix_that_scipy_saved_stays_sparse(tmp_path, layout):
    sparse.save_npz(tmp_path / "m.npz", sparse.coo_array(M).asformat(layout))
    assert_array_equal(read(tmp_path / "m.npz").toarray(), M)


def test_a_vector_may_be_longer_than_a_dense_matrix(tmp_path):
    assert read(written(tmp_path / "m.csv", "1\n" * 3000)).sum() == 3000


def test_workbooks(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    sheet = book.create_sheet("My plant")
    for row in ([], [None, "Plant"], [None, "x1", "x2", "x3"], *([None, *r] for r in M.tolist())):
        sheet.append(row)
    book.save(path := tmp_path / "m.xlsx")
    assert_array_equal(read(path), M)
    book.create_sheet("A").append([1, 2])
    book.create_sheet("sums").append([1, "=A1+1"])
    book.save(path)
    assert_array_equal(read(path), [[1, 2]])
    assert_array_equal(read(path, "My plant"), M)
    with refused("no sheet 'my plnat'. Did you mean 'My plant'?"):
        read(path, "my plnat")
    with refused("B1: expected a value; found a formula"):
        read(path, "sums")
    with refused("it is damaged"):
        read(written(path, path.read_bytes()[:-100]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with refused("hoplqg[xlsx]"):
        read(path)


def test_pickles_and_vast_arrays_are_refused_by_their_headers(tmp_path):
    np.save(tmp_path / "m.npy", np.array([{}]), allow_pickle=True)
    with refused("pickle"):
        read(tmp_path / "m.npy")
    with (tmp_path / "m.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with refused("at most 2000×2000"):
        read(tmp_path / "m.npy")


def save_v73(path, variables):
    """Write the layout of MATLAB's ``save -v7.3``."""
    h5py = pytest.importorskip("h5py")

    def write(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                node, kind = group.create_group(name), "struct"
                write(node, value)
            elif sparse.issparse(value):
                node, kind = group.create_group(name), "double"
                node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                node["data"] = value.data
                node["ir"], node["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
            elif isinstance(value, str):
                node, kind = group.create_dataset(name, data=list(value.encode())), "char"
            else:
                node = group.create_dataset(name, data=value.T)
                kind = value.dtype.name.replace("float64", "double")
            node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as root:
        write(root, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [savemat, partial(savemat, do_compression=True), save_v73])
def test_mat_files(tmp_path, save):
    path = tmp_path / "m.mat"
    variables = {"A": M, "S": sparse.csc_array(M), "I": M.astype(np.int16), "text": "words"}
    variables["sys"] = {"name": "mine", "A": M, "inner": {"S": variables["S"], "T": M.T}}
    variables["vast"] = sparse.csc_array((10**7, 2))
    save(path, variables | {"one": np.array([[3.0]]), "long": sparse.csc_array((10**5, 2))})
    assert_array_equal(read(path), M)
    assert_array_equal(read(path, "S").toarray(), M)
    assert read(path, "long").shape == (10**5, 2)
    assert_array_equal(read(path, "sys"), M)
    assert_array_equal(read(path, "sys.inner.S").toarray(), M)
    with refused("sys has no field 'iner'. Did you mean 'inner'?"):
        read(path, "sys.iner.S")
    with refused("A is no struct"):
        read(path, "A.B")
    assert_array_equal(read(path, "I"), np.trunc(M))
    assert read(path, "one").shape == ()
    with refused("text: expected a matrix; found a MATLAB char"):
        read(path, "text")
    with refused("vast: expected a matrix of at most"):
        read(path, "vast")


def test_v73_without_h5py_names_the_extra(tmp_path, monkeypatch):
    save_v73(tmp_path / "m.mat", {"A": M})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with refused("hoplqg[hdf5]"):
        read(tmp_path / "m.mat")


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_damage_at_any_byte_is_an_input_error_or_a_matrix(tmp_path, suffix):
    path = tmp_path / f"m.{suffix}"
    if suffix == "mat":
        savemat(path, {"sys": {"A": sparse.csc_array(M)}})
    else:
        np.savez(path, A=M)
    content, refusals = path.read_bytes(), 0
    for place in range(len(content)):
        try:
            read(written(path, content[:place] + b"\xc8" + content[place + 1 :]))
        except InputError:
            refusals += 1
    assert refusals > 50


@pytest.mark.skipif(not WORKSPACE.exists(), reason="the workspace is not distributed with hoplqg")
def test_a_matlab_workspace_as_people_save_it(tmp_path):
    C = read(WORKSPACE, "Cd")
    text = f"""
        players.states = 2
        plant.A = '{WORKSPACE}:Ad'
        plant.B = {{ file = '{WORKSPACE}', variable = "Bd" }}
        plant.C = '{WORKSPACE}:Cd'
        noise = {{ W = 1, V = 1 }}
        cost = {{ Qxx = {(C.T @ C).tolist()}, Quu = 1 }}
    """
    controller = synthesize(load_problem(written(tmp_path / "chain.toml", text)))
    assert controller.cost_per_step == pytest.approx(286.140194, abs=1e-6)
    with refused("no variable 'G'", "ssdata"):
        read(WORKSPACE, "G")
