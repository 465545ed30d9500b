"""Links from a file."""

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from hoplqg import load_problem

from .helpers import refused

PROBLEM = """
players.names = ["north", "south", "far east"]
plant = {A = 0.5, B = 1}
noise = {W = 1, V = 1}
cost = {Qxx = 1, Quu = 1}
network.links = "%s"
"""
LINKS = ((1, 2, 1), (3, 1, 4))


def links_in(folder, name, content=None):
    if content is not None:
        (folder / name).write_bytes(content)
    (folder / "problem.toml").write_text(PROBLEM % name)
    return load_problem(folder / "problem.toml").network.links


@pytest.mark.parametrize(
    "content",
    [
        b"1,2\n3,1,4",
        b"From;To;Delay\r\n1;2;\r\n\r\n3;1;4,0\r\n",
        b"# radio\n1.0e+00 2.0e+00 1.0e+00\n3  1  4\n",
        b"sep=;\nfrom;to;delay\n1;2;1\n3;1;4\n",
        b"north,south\nfar east,north,4\n",
        "target\tdelay\tsource\nsouth\t1\tnorth\n1\t4\t3\n".encode("utf-16"),
    ],
)
def test_a_table_of_links(tmp_path, content):
    assert links_in(tmp_path, "links.csv", content) == LINKS


def test_an_array_of_links(tmp_path):
    np.save(tmp_path / "links.npy", LINKS)
    savemat(tmp_path / "model.mat", {"A": 1, "edges": np.array(LINKS, float)})
    assert links_in(tmp_path, "links.npy") == links_in(tmp_path, "model.mat:edges") == LINKS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"nort,south\n3,1\n", "Did you mean 'north'"),
        (b"0,1\n1,2\n", "line 1: expected players numbered from 1"),
        (b"1,2\n3\n2,1\n", "line 2"),
        (b"from,to,weight\n1,2,3\n", "from, to and delay"),
        ("north,süd\n".encode("cp1252"), "Save it as UTF-8"),
        (b"1,2,0.5\n", "as the delay"),
    ],
)
def test_no_row_is_skipped_or_guessed_at(tmp_path, content, message):
    with refused(message):
        links_in(tmp_path, "links.csv", content)


def test_a_large_problem_is_read_from_sparse_files(tmp_path):
    n = 3000
    A = sparse.diags_array([0.2, 0.5], offsets=[-1, 0], shape=(n, n), format="csr")
    sparse.save_npz(tmp_path / "A.npz", A)
    savemat(tmp_path / "model.mat", {"B": 2 * A})
    np.savetxt(tmp_path / "W.csv", np.linspace(1, 2, n))
    np.savetxt(tmp_path / "links.txt", np.c_[1:n, 2 : n + 1])
    np.save(tmp_path / "links.npy", np.c_[1:n, 2 : n + 1])
    for links in ("links.txt", "links.npy"):
        (tmp_path / "problem.toml").write_text(
            'plant = {A = "A.npz", B = "model.mat"}\nnoise = {W = {diag = "W.csv"}, V = 1}\n'
            f'cost = {{Qxx = 1, Quu = 1}}\nnetwork.links = "{links}"'
        )
        problem = load_problem(tmp_path / "problem.toml")
        assert (problem.A[1, 0], problem.B[1, 0], problem.W[n - 1, n - 1]) == (0.2, 0.4, 2)
        assert problem.network.links == tuple((i, i + 1, 1) for i in range(1, n))
