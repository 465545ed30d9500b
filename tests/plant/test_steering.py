"""A run that is steered is the run that had its actions from the start."""

from dataclasses import replace
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

from hoplqg import InputError, load_actions, load_faults, synthesize
from hoplqg.coordinator import audit, open_run, replay, run
from hoplqg.coordinator.backends.memory import Frameless, Memory
from hoplqg.coordinator.backends.steering import write_actions
from hoplqg.coordinator.plan import Plan
from hoplqg.coordinator.results.run import amend_recording
from hoplqg.coordinator.running import record
from hoplqg.faults import Burst, Crash, Delay, Loss, Outage, Stall
from hoplqg.plant.protocol import PlantProtocol
from hoplqg.plant.steering import REFUSED, Action
from hoplqg.problem.model import Load
from hoplqg.problem.signals import SetPoint
from hoplqg.protocol import journal, wire

from ..support import as_json, ring, with_policy

SET_POINT = Action(setpoint=SetPoint(1, 4.0), stated={"output": 2, "value": 4.0})
LOAD = Action(load=Load(np.array([0, 0, 1.5])), stated={"player": 3, "value": [1.5]})
# The noise is drawn 128 steps at a time, so some come in the second block, and one at its edge.
SCRIPT = [
    (0, Action(faults=(Delay(link=(1, 2), steps=9),))),
    (20, SET_POINT),
    (20, Action(ended_faults=(1,))),
    (40, LOAD),
    (60, Action(faults=(Crash(player=2, stop=1),))),
    (100, Action(faults=(Stall(player=3, stop=4),))),
    (127, Action(faults=(Outage(link=(3, 1), stop=5),))),
    (135, Action(faults=(Loss(probability=0.3),), ended_loads=(0,))),
    (150, Action(ended_faults=(0,))),
    (159, Action(ends_run=True)),
]


@cache
def held():
    return ring(tracking="all", limits={"u_max": 2})


@cache
def gains(law):
    design = {"radius": 2, "memory": 2, "punctual": True} if law == "local" else {}
    return synthesize(held(), check=False, **design)


class Script:
    """Stands in for the page and the launcher: it gives the plant actions during set steps."""

    def __init__(self, script):
        self.waiting, self.taken, self.step = list(script), [], 0

    def begin(self, folder, plan, amend):
        self.folder, self.plan = folder, plan

    def keep_pace(self, steer, stop):
        self.step += 1
        while self.waiting and self.waiting[0][0] <= self.step:
            _, action = self.waiting.pop(0)
            self.taken.append((steer(action), action))
            self.plan = self.plan.after(action, self.taken[-1][0])

    def end(self, outcome):
        amend_recording(self.folder, self.plan)
        write_actions(self.folder / "actions.toml", self.plan, self.taken)
        return self.plan


def steered(problem, controller, script, backend=Memory, out="steered", **options):
    plan = Plan.make(problem, controller, seed=3, backend="memory", watch=True, **options)
    hand = Script(script)
    return record(plan, out, lambda folder, _: backend(plan, folder, hand).run, None, None, hand)


@pytest.mark.parametrize("law", ["exact", "local"])
def test_the_saved_actions_repeat_the_run_bit_for_bit(law):
    result = steered(held(), gains(law), SCRIPT, faults=[Burst(enter=0.1, leave=0.5)])
    assert (result.status, result.steps) == ("done", 160)
    spans = [(fault.kind, fault.start, fault.stop) for fault in result.settings.faults]
    assert spans == [
        *[("burst", 0, 151), ("delay", 2, 22), ("crash", 61, 62), ("stall", 101, 105)],
        *[("outage", 128, 133), ("loss", 136, None)],
    ]
    assert result.setpoints[20:22, 1].tolist() == [0, 4]
    assert [(load.start, load.stop) for load in result.problem.loads] == [(41, 136)]

    saved = load_actions("steered/actions.toml", held())._asdict()
    again = run(**saved, controller=gains(law), steps=160, seed=3, backend="memory")
    assert np.array_equal(again.x, result.x) and np.array_equal(again.u, result.u)
    assert np.array_equal(replay("steered").x, result.x)
    verdict = audit("steered")
    assert verdict.clean and not verdict.dropped and verdict.restarts == [{"player": 2, "step": 62}]
    twin = open_run("steered").twin
    assert np.array_equal(twin.setpoints, result.setpoints) and not twin.missed.any()


def test_players_that_are_stepped_as_one_are_steered_alike():
    problem = ring(31)
    controller = synthesize(problem, radius=1, memory=1, punctual=True, check=False)
    script = [(3, Action(faults=(Loss(probability=0.5), Stall(player=4, stop=3))))]
    together = steered(problem, controller, script, Frameless, steps=12)
    assert together.plan.joint_share and together.missed_inputs == 3
    apart = steered(problem, controller, script, out="apart", steps=12)
    assert together.x == pytest.approx(apart.x, rel=1e-9)


def test_a_set_point_reaches_its_owner_alone():
    result = steered(held(), gains("local"), [(5, SET_POINT)], steps=10)
    for player in (1, 2, 3):
        channels = {channel.source: channel for channel in result.plan.wiring.incoming(player)}
        [log] = journal.logs_of(result.folder, player)
        told = [
            (source, *values)
            for _, source, data in journal.entries(log)
            if source >= 0
            for content, _, values in channels[source].decode(data).packets
            if content == wire.TARGETS
        ]
        assert told == [(wire.PLANT, 4 if player == 2 and k >= 6 else 0) for k in range(10)]


@pytest.mark.parametrize("kind", ["policy", "compiled"])
def test_policies_and_the_c_heed_a_set_point_that_came_by_hand(kind):
    problem = with_policy(held(), 2, "Aiming") if kind == "policy" else held()
    script, compiled = [(5, SET_POINT)], kind == "compiled"
    result = steered(problem, gains("local"), script, steps=12, compiled=compiled)
    planned = replace(problem, setpoints=(SetPoint(1, 4.0, 6),))
    again = run(planned, gains("local"), seed=3, backend="memory", window=10, steps=12)
    assert result.announced[6, 1] > 0 and result.u == pytest.approx(again.u, rel=1e-12, abs=1e-12)


def test_a_plant_that_shows_no_state_takes_no_load():
    Path("rig.py").write_text(
        "class Rig:\n"
        "    def step(self, x, u, k): pass\n"
        "    def measure(self, x): return [0, 0, 0]\n"
    )
    plan = Plan.make(ring(plant_class="rig.py:Rig"), steps=5, backend="memory", watch=True)
    plant = PlantProtocol(plan.plant_spec(), BytesIO())
    plant.advance()
    assert plant.steer(LOAD) == REFUSED and plan.after(LOAD, REFUSED) is plan
    assert plant.steer(Action(ends_run=True)) == 2 and not plant.plant.spec.problem.loads


def test_run_and_sweep_take_set_points_and_loads_as_a_problem_file_does(tmp_path):
    plant = """
        tracking.outputs = "all"
        plant = {A = -1, B = 1, continuous = true, sample_time = 0.5}
        noise = {W = 1, V = 1}
        cost = {Qxx = 1, Quu = 1}
    """
    actions = "setpoint = [{output = 1, value = 3, start = 2}]\nload = [{value = 2, start = 5}]\n"
    for name, text in {"plant": plant, "actions": actions, "both": actions + plant}.items():
        (tmp_path / f"{name}.toml").write_text(text)
    apart, common = ("plant.toml", "--faults", "actions.toml"), ("--steps", 20, "--seed", 1)
    cost = as_json("run", "both.toml", *common, "--backend", "memory")["cost_per_step"]
    assert as_json("run", *apart, *common, "--backend", "memory")["cost_per_step"] == cost
    [row] = as_json("sweep", *apart, *common, "--runs", 1, "--workers", 1)["results"]
    assert row["mean"] == pytest.approx(cost, rel=1e-12)
    with pytest.raises(InputError, match="load_actions"):
        load_faults("actions.toml")
