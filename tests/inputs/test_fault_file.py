"""Fault files, and the traces that they name."""

import json

import pytest

from hoplqg import faults, load_faults
from hoplqg.files.fault_file import parse_faults

from .helpers import SAVINGS, pair, refused, written

PROBLEM = pair(
    names=["left", "right"], links=[(1, 2), (2, 1, 2)], continuous=False, sample_time=0.01
)


def replayed(tmp_path, content, problem=PROBLEM, **keys):
    written(tmp_path / "t.csv", content)
    table = {"kind": "trace", "file": "t.csv", "link": [1, 2]} | keys
    return parse_faults([table], tmp_path / "f.toml", problem)[0].delays


def test_every_kind_loads(tmp_path):
    every = [
        faults.Loss(probability=0.05, start=1, stop=9),
        faults.Burst(enter=0.1, leave=0.5, link=(1, 2)),
        faults.Delay(steps=1),
        faults.Jitter(steps=2),
        faults.Duplication(probability=1),
        faults.Corruption(probability=0.5),
        faults.Outage(start=4),
        faults.Trace(delays=(0, -1, 2)),
        faults.SensorDropout(),
        faults.SensorOffset(player=2, value=-1.5),
        faults.InputOffset(value=1),
        faults.Saturation(limit=3),
        faults.Stall(player=1),
        faults.Crash(player=2, start=3, stop=5),
    ]
    assert {fault.kind for fault in every} == set(faults.KINDS)
    path = written(tmp_path / "f.json", json.dumps({"fault": [f.stored() for f in every]}))
    assert load_faults(path) == every


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_way_of_saving_gives_the_same_faults(tmp_path, saving):
    text = """# Störungen
        [[fault]]
        kind = "delay"
        link = ["right", 1]
        steps = 2.0
        [[fault]]
        kind = "trace"
        link = ["left", "right"]
        file = "t.csv"
    """
    written(tmp_path / "t.csv", SAVINGS[saving]("Meßreihe\nseq;delay_ms\n0;10,5\n1;\n2;3\n"))
    assert load_faults(written(tmp_path / "f.toml", SAVINGS[saving](text)), PROBLEM) == [
        faults.Delay(link=(2, 1), steps=2),
        faults.Trace(link=(1, 2), delays=(1, -1, 0)),
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "los"}, "Did you mean 'loss'?"),
        ({"knid": "loss"}, "Did you mean 'kind'?"),
        ({"kind": "loss"}, "fault[1].probability: expected a number; found nothing"),
        ({"kind": "loss", "prob": 1}, "unknown key 'prob'"),
        ({"kind": "loss", "probability": 5}, "expected a number from 0 to 1; found 5"),
        ({"kind": "loss", "probability": "5%"}, "expected a number; found '5%'"),
        ({"kind": "delay", "steps": 1.5}, "steps: expected a whole number"),
        ({"kind": "outage", "start": 10**400}, "start: expected a finite number"),
        ({"kind": "outage", "player": 1}, "unknown key 'player'"),
        ({"kind": "outage", "link": [1, 2, 1]}, "link: expected [from, to]"),
        ({"kind": "stall", "player": 3}, "no player 3: players are numbered 1 to 2"),
        ({"kind": "stall", "player": "lfet"}, "Did you mean 'left'?"),
        ({"kind": "trace"}, "file: expected text; found nothing"),
        ({"kind": "trace", "delays": [1], "unit": "ms"}, "do not go with unit"),
        ({"kind": "trace", "delays": None, "unit": "ms"}, "file: expected text"),
        ("loss", "expected a table; found 'loss'"),
    ],
)
def test_an_error_names_the_file_and_the_fault(table, message):
    with refused("f.toml: fault[1]", message):
        parse_faults([table], "f.toml", PROBLEM)


def test_names_need_the_problem():
    with refused("pass the problem too"):
        parse_faults([{"kind": "stall", "player": "left"}], "f.toml")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("-1\n0\n2\n", {}),
        ("delay\nlost\n0\n2\n\n", {}),
        ('Report\n""\ndelay\n""\n0\n2', {}),
        ("NaN\n10\n30", {"unit": "ms"}),
        ("Latency (s)\nNA\n0,0004\n0,0201", {}),
        ("step,delay,lost\n7,5,1\n8,0,0\n\n9,2,0", {}),
        ("time,delay_us,dropped\n12:00:01,,TRUE\n12:00:02,5,FALSE\n12:00:03,29000,FALSE", {}),
        ("sent\tone way\n0\t-1\n1\t2\n2\t25", {"column": "one way", "unit": "ms"}),
        ("delay_ms\ninf\n20\n40", {"link": [2, 1]}),
    ],
)
def test_any_layout_gives_the_same_trace(tmp_path, text, keys):
    assert replayed(tmp_path, text, **keys) == (-1, 0, 2)


def test_a_trace_of_losses_alone(tmp_path):
    assert replayed(tmp_path, "lost\n0\n1\n0") == (0, -1, 0)


def test_a_whole_number_of_sample_times_is_not_rounded_up(tmp_path):
    assert replayed(tmp_path, "delay_s\n0.07\n0.0701") == (6, 7)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("delay\n1\n\n2", {}, "line 3 is blank"),
        ("delay\n12.5", {}, 'unit = "ms"'),
        ("delay\n#DIV/0!\n1", {}, "found ['#DIV/0!']"),
        ("delay\n1\n#DIV/0!", {}, "line 3: expected a number"),
        ("latency\n12", {}, "gives no unit"),
        ("delay_ms\n12", {"unit": "s"}, "as the header 'delay_ms' says"),
        ("delay_ms\n12", {"link": None}, "the links' delays differ"),
        ("delay_ms\n12", {"problem": pair()}, "need a problem with a sample_time"),
        ("delay_ms\n1,200", {}, "decimals or thousands"),
        ("delay\n201", {}, "line 2: expected a delay of 0 to 200"),
        ("delay\n-2", {}, "found -2 steps"),
        ("0,1\n1,2", {}, "Name every column in a header"),
        ("seq,delay\n1,0\n3,0", {}, "line 3: expected frame 2; found 3"),
        ("rtt,lost\n1,0", {}, 'a column called "delay"'),
        ("delay,latency\n1,0", {}, "seem to say the same"),
        ("delay,lost\n1,0.5", {}, "expected 1 or 0"),
    ],
)
def test_a_doubtful_trace_is_refused(tmp_path, text, keys, message):
    with refused("f.toml: fault[1]: ", "t.csv: ", message):
        replayed(tmp_path, text, **keys)
