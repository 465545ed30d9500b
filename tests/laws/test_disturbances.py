"""Disturbances by name: how they act, who hears of them, and what measuring them gains."""

import csv
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hoplqg import InputError, NotKnownError, build_problem, load_problem, synthesize
from hoplqg.coordinator import audit, closed_loop, open_run, replay, run
from hoplqg.coordinator.plan import Plan
from hoplqg.faults import Loss
from hoplqg.protocol.packing import pack

from .test_actuators import COLUMN, SMALL
from .test_set_points import both_laws, gains, plant, response

pytestmark = pytest.mark.usefixtures("warm_fork_server")

FEED = """
[[load]]
disturbance = "feed"
value = 0.34
start = 10

[[disturbance]]
name = "feed [lb/min]"
transfer = [{ num = 3.8, den = [894, 1] }, { num = 4.9, den = [792, 1] }]
input_delay = [486, 204]
"""
WIND = {"name": "wind [m/s]", "B": [0.1, 0.3, -0.2], "input_delay": [1, 3, 4], "player": 1}
GUST = {"disturbance": "wind", "value": 1.2345, "start": 5}


def fed(more=""):
    Path("column.toml").write_text(COLUMN + FEED + more, "utf-8")
    return load_problem("column.toml")


def windy(name="chain", loads=(GUST,), **changes):
    return plant(name, **{"disturbances": [WIND], "loads": loads} | changes)


@cache
def windy_gains(law):
    return synthesize(windy(), law=law, check=False, **SMALL[law])


class Idle:
    def act(self, view):
        return view.u_rest


@pytest.mark.parametrize("variant", [None, "slower"])
def test_the_feed_moves_the_column_as_its_transfer_functions_say(variant):
    slower = "[[{num = 9, den = [2000, 1]}, 0], [0, {num = -9, den = [9000, 900, 1]}]]"
    problem = fed(f'[[variant]]\nname = "slower"\ntransfer = {slower}\noutput_delay = [0, 30]')
    idle = replace(problem, policies=plant(policies={1: Idle, 2: Idle}).policies)
    y, _ = response(idle.with_variant(variant), None, 40, law="exact")
    since = np.arange(40)[:, None] - 10 - [8.1, 3.9 if variant else 3.4]
    expected = 0.34 * np.array([3.8, 4.9]) * -np.expm1(-since.clip(0) / [14.9, 13.2])
    assert y - [96.25, 0.5] == approx(expected, abs=1e-9)


@both_laws
def test_measuring_the_feed_cuts_the_peak_to_a_quarter(law):
    """The top player measures it, so the bottom one hears of it a step late."""
    peaks, size = [], {"radius": 1, "memory": 10, "punctual": True} if law == "local" else {}
    for problem in (fed(), fed("player = 1")):
        y, _ = response(problem, None, 300, law=law, **size)
        assert y[-1] == approx([96.25, 0.5], abs=1e-4)
        peaks.append(abs(y[:, 1] - 0.5).max())
    assert peaks[0] == approx(0.43, abs=0.01)
    assert peaks[1] < peaks[0] / 4


@both_laws
@pytest.mark.parametrize(
    ("name", "changes"),
    [("sensor delay", {}), ("more measured", {}), ("chain", {"tracking": None})],
)
def test_feedforward_serves_other_plants_too(law, name, changes):
    unseen = {key: value for key, value in WIND.items() if key != "player"}
    problems = windy(name, disturbances=[unseen], **changes), windy(name, **changes)
    controllers = [synthesize(each, law=law, check=False, **SMALL[law]) for each in problems]
    held = problems[0].tracking.outputs if problems[0].tracking else slice(3)
    blind, told = (
        (response(*pair, 40)[0][:, held] ** 2).sum()
        for pair in zip(problems, controllers, strict=True)
    )
    assert told < 0.5 * blind
    without, given = (closed_loop(*pair) for pair in zip(problems, controllers, strict=True))
    assert given.cost_per_step == approx(without.cost_per_step, rel=1e-3)


def test_gains_need_no_new_design_for_a_disturbance_that_nobody_measures():
    unseen = {"B": [1, 0, 0], "input_delay": 2}
    loads = [{"disturbance": 1, "profile": [1, 2], "start": 1, "stop": 4}]
    plain = [{"player": 1, "profile": [1, 2], "start": 3, "stop": 6}]
    ours, theirs = (
        response(each, gains("chain", "exact"), 12)[0]
        for each in (plant(disturbances=[unseen], loads=loads), plant(loads=plain))
    )
    assert ours.any() and ours == approx(theirs)
    assert windy().fingerprint() != plant().fingerprint()


@both_laws
def test_only_its_owner_hears_a_disturbance_at_once_and_nobody_beforehand(law):
    _, u = response(windy(), windy_gains(law), 10)
    assert [np.argmax(inputs != 0) for inputs in u.T] == [5, 6, 7]

    def bundle(problem, player):
        return pack(replace(Plan.make(problem, windy_gains(law)), run=b"").player_spec(player))

    assert all(bundle(windy(), n) == bundle(windy(loads=()), n) for n in (1, 2, 3))


def test_a_steady_start_may_have_a_disturbance_that_was_always_there():
    problem = windy(loads=[GUST | {"start": 0}], u0=-2 * 1.2345 * np.array(WIND["B"]))
    y, u = response(problem, windy_gains("exact"), 12)
    assert (y, u - u[0]) == (approx(0, abs=1e-12), approx(0, abs=1e-12))


def test_a_recording_holds_the_disturbance_and_the_audit_checks_it(tmp_path):
    options = {"steps": 20, "seed": 1}
    result = run(windy(), windy_gains("exact"), out=tmp_path / "run", **options)
    assert audit(result).clean
    assert result.disturbances[:, 0].tolist() == [0] * 5 + [1.2345] * 15
    assert np.array_equal(replay(open_run(result.folder)).u, result.u)
    result.save_csv("run.csv")
    headings, *rows = csv.reader(Path("run.csv").read_text("utf-8").splitlines())
    assert (headings[-1], rows[-1][-1]) == ("wind (disturbance) [m/s]", "1.2345")

    with np.load(archive := result.folder / "trajectory.npz") as stored:
        signals = dict(stored)
    signals["d"][10] += 1
    np.savez(archive, **signals)
    violations = audit(result.folder).violations
    assert [(v.player, v.step) for v in violations] == [(1, 10), (2, 11), (3, 12)]
    assert "d(10) of player 1" in violations[0].message


def test_many_players_lose_news_of_a_disturbance_as_few_do(monkeypatch):
    problem = windy(tracking=None, limits={"u_max": 9})
    controller = synthesize(problem, law="local", **SMALL["local"])
    few = response(problem, controller, 15, faults=[Loss(probability=0.3)])[1]
    monkeypatch.setattr("hoplqg.coordinator.plan.FEW_PLAYERS", 0)
    assert response(problem, controller, 15, faults=[Loss(probability=0.3)])[1] == approx(few)


class Listening:
    def act(self, view):
        try:
            return [view.d("wind")]
        except NotKnownError:
            return [-1]


def test_a_policy_reads_a_disturbance_when_the_records_bring_it():
    problem = windy(policies={1: Listening, 3: Listening})
    _, u = response(problem, windy_gains("exact"), 9, faults=[Loss(probability=0)])
    assert u[:, 0].tolist() == [0] * 5 + [1.2345] * 4
    assert u[:, 2].tolist() == [-1] * 2 + [0] * 5 + [1.2345] * 2


LAG = {"num": 1, "den": [1, -0.5]}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: windy(loads=[GUST | {"disturbance": "wnd"}]), "Did you mean 'wind'"),
        (lambda: plant(loads=[GUST]), r"Add a \[\[disturbance]] first"),
        (lambda: windy(loads=[GUST | {"value": [1, 2]}]), "one number"),
        (lambda: windy(loads=[GUST | {"player": 1}]), "not both"),
        (lambda: windy(disturbances=[WIND, WIND]), "wind"),
        (lambda: windy(disturbances=[WIND | {"B": [1, 2]}]), r"\[1].B: expected 3 numbers"),
        (lambda: windy(disturbances=[WIND | {"B": 0}]), "would move nothing"),
        (lambda: windy(disturbances=[WIND | {"player": 4}]), r"\[1].player"),
        (lambda: windy(disturbances=[WIND | {"input_delay": 0.5}]), "whole steps"),
        (lambda: windy(disturbances=[{"transfer": [LAG] * 3}]), "Give B"),
        (lambda: fed("[[disturbance]]\nB = [1, 1]"), r"disturbance\[2].B.*Give transfer"),
        (
            lambda: build_problem(
                transfer=LAG, Wuu=1, V=1, Qyy=1, Quu=1, disturbances=[{"transfer": [LAG] * 2}]
            ),
            "one for each output",
        ),
    ],
)
def test_a_bad_disturbance_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
