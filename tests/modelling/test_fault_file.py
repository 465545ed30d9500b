"""Fault files, and the traces that they name."""

import json

import pytest

from hoplqg import faults, load_faults
from hoplqg.modelling.fault_file import parse_faults

from ..reading.helpers import SAVINGS, pair, refused, written

PROBLEM = pair(
    names=["left", "right"], links=[(1, 2), (2, 1, 2)], continuous=False, sample_time=0.01
)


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
