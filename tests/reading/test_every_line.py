"""A reader accounts for every line, or refuses the file and names the line.

In each folder of ``pairs``, ``it.toml`` says in some tool's way what ``clean.toml`` says plainly.
"""

from pathlib import Path

import pytest

from hoplqg import HoplqgWarning, load_faults, load_problem, synthesize
from hoplqg.reading.links import read_links
from hoplqg.reading.matrix_file import read_matrix
from hoplqg.reading.traces import read_trace

from .helpers import refused, written

pytestmark = pytest.mark.filterwarnings("error::hoplqg.HoplqgWarning")

PAIRS = Path(__file__).with_name("pairs")
REFUSED = {
    "script-later-entries": "line 7, 'A(1,1) = 0.6;', may change A",
    "links-weight-in-comment": "found the column 'weight'",
    "links-networkx-default": "edges.txt: line 1: expected players numbered from 1",
}
READ = sorted({each.name for each in PAIRS.glob("*/")} - {*REFUSED, "links-adjacency-list"})


@pytest.mark.parametrize("name", READ)
def test_a_file_reads_as_its_clean_form(name):
    files = PAIRS / name / "it.toml", PAIRS / name / "clean.toml"
    if (problem := PAIRS / name / "problem.toml").exists():
        found, due = (load_faults(file, load_problem(problem))[0].delays for file in files)
    else:
        found, due = (synthesize(load_problem(file)).cost_per_step for file in files)
    assert found == pytest.approx(due, rel=1e-8)


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_is_refused_by_its_line(name):
    with refused(REFUSED[name]):
        load_problem(PAIRS / name / "it.toml")


def test_an_adjacency_list_gets_a_warning():
    with pytest.warns(HoplqgWarning, match="as in an adjacency list"):
        load_problem(PAIRS / "links-adjacency-list/it.toml")


@pytest.mark.parametrize("law", ["exact", "local"])
@pytest.mark.parametrize("stiffness", ["0.11999999", "0.1199999999", "0.12"])
def test_a_common_angle_is_named_however_it_was_rounded(law, stiffness):
    text = (PAIRS / "grid.toml").read_text().replace("0.11999999", stiffness)
    with refused("the mode with eigenvalue 1", "relative angles"):
        size = {"radius": 1, "memory": 1} if law == "local" else {}
        synthesize(load_problem(written(Path("grid.toml"), text)), law=law, **size)


def matrix_in(script):
    return read_matrix(written(Path("model.m"), script), None, "A")


@pytest.mark.parametrize(
    "statement",
    [
        "A(2, :) = 0;",
        "x = 1; A(1) = 3",
        "[A, B] = c2d(A, B, h);",
        "A *= 2;",
        ">> A(1, 1) = 5;",
        "for i = 1:2",
        "load other.mat",
        "rescale_model;",
        "y = x'; A = A';",
    ],
)
def test_a_statement_that_may_change_the_matrix_is_refused(statement):
    with refused("line 3", "may change A"):
        matrix_in(f"A = [1 2; 3 4];\nB = [1; 2];\n{statement}\n")


def test_a_matrix_in_a_branch_is_refused():
    with refused("line 1, 'if heavy'"):
        matrix_in("if heavy\n  A = [1 2; 3 4];\n  B = 1;\nend")


@pytest.mark.parametrize(
    "script",
    [
        "%{\nA = [9 9; 9 9];\n  %{\n  %}\nA(1) = 9;\n%}\nA = [1 2; 3 4];",
        "A = [1 2\n%{\n9 9\n%}\n3 4];",
        "clear; clc\nA = [1d0 .2D+01; 3 4]; % A(1) = 9\nh = 2;\nK(1) = h\n[K, S] = lqr(A, B)",
        "A = [1 2; 3 4];\nB = 1;\ndisp('A = 9, for now')\nsame = A == B;",
    ],
)
def test_what_cannot_change_the_matrix_is_passed_over(script):
    assert matrix_in(script).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("g.mtx", "%%MatrixMarket matrix coordinate\n2 2 1\n1 2 1\n", "the Matrix Market format"),
        ("g.graphml", "<?xml version='1.0'?>\n<graphml/>", "GraphML"),
        ("g.edgelist", "# weighted edges\n1 2 3\n", "line 1, '# weighted edges'"),
        ("g.edgelist", "1 2 {'weight': 3}\n", "line 1"),
        ("g.csv", "1,2\nfrom,to\n2,1\n", "links above it"),
        ("g.csv", "from,to,delay_ms\n1,2,30\n", "the column 'delay_ms'"),
    ],
)
def test_links_in_another_form_are_refused(name, content, cause):
    written(Path(name), content)
    problem = f"plant = {{A = [0.5, 0.5], B = 1}}\nnetwork.links = '{name}'"
    with refused(name, cause):
        load_problem(written(Path("problem.toml"), problem))


@pytest.mark.parametrize("content", ["1 2 {}\n3 1 {}", "# target source\n2 1\n1 3"])
def test_an_edge_list(content):
    assert read_links(written(Path("g.edgelist"), content), None) == [[1, 2], [3, 1]]


def trace(content, **keys):
    return read_trace(written(Path("trace.txt"), content), sample_time=0.01, **keys)


REPLY = "Ответ от 192.0.2.7: число байт=32 время=50мс TTL=57\n"
LOSS = "Превышен интервал ожидания для запроса.\n"


@pytest.mark.parametrize(
    "content",
    [
        "delay_ms,state\n25,Success\n0,DestinationHostUnreachable\n0,TIMED_OUT",
        "delay_ms,error\n25,\n0,Request timed out.\n0,no reply",
        "delay_ms,status,lost\n25,0,0\n0,0,1\n0,0,1",
        f"Обмен:\n{REPLY}{LOSS}{LOSS}Control-C\n^C\nC:\\Users\\lab>".encode("cp866"),
        "来自 192.0.2.7 的回复: 字节=32 时间=50ms TTL=57\n请求超时。\n请求超时。",
        f"Tue 14:02:10: Обмен:\nTue 14:02:11: {REPLY}14:02:12: {LOSS}14:02:13: {LOSS}Tue 14:02:14:",
        "64 octets de a : icmp_seq=1 ttl=64 temps=50 ms\n3 paquets transmis, 1 reçus, 66% perdus",
    ],
)
def test_each_loss_in_a_trace_is_found(content):
    assert trace(content) == (2, -1, -1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("delay_ms,state\n25,ok\n0,BadRoute", "line 3: expected ok or lost under 'state'"),
        ("delay_ms,StatusCode\n25,0\n0,11010", "under 'StatusCode'"),
        (f"{REPLY}paused here\n{REPLY}", "line 2"),
        (f"{REPLY}Reply from a: time=2s TTL=57", "line 2"),
        (f"{REPLY}{LOSS}Statistics:\nSent = 5, Received = 1", "expected 5 probes"),
    ],
)
def test_a_line_of_a_trace_that_is_not_understood_is_refused(content, cause):
    with refused(cause):
        trace(content)
