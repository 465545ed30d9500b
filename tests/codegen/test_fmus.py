"""The players as FMUs, judged and stepped by FMPy."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from hoplqg.arrays import shares
from hoplqg.coordinator import export, run

from .problems import NAMES, cc, designed, process, uneven


@cache
def exported(make):
    folder = TemporaryDirectory()
    result = export(*designed(make), to="fmu", out=folder.name)
    return [str(result.folder / name) for name in result.files], folder


class Player:
    def __init__(self, path, **parameters):
        folder = str(fmpy.extract(path, Path(path).stem).absolute())
        description = fmpy.read_model_description(folder)
        self.variables = {variable.name: variable for variable in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(folder, description)
        self.fmu.setupExperiment(startTime=7.0)
        for name, value in parameters.items():
            self[name] = value
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def __setitem__(self, name, value):
        variable = self.variables[name]
        getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])


@pytest.mark.parametrize("make", [uneven, process])
def test_fmpy_finds_nothing_wrong(make):
    for path in exported(make)[0]:
        assert validate_fmu(path) == []
        assert sorted(fmpy.supported_platforms(path)) == sorted(["c-code", fmpy.platform])
    sources = Path(fmpy.extract(path, "unpacked"), "sources")
    cc("-c", "-DFMI2_FUNCTION_PREFIX=mine_", *sources.glob("*.c"))
    assert len(fmpy.simulate_fmu(path)) == 101


@pytest.mark.parametrize(("make", "at_once"), [(uneven, True), (uneven, False), (process, True)])
def test_a_loop_of_fmus_gives_our_run(make, at_once):
    """A master may step all FMUs on the old outputs, or each on the newest."""
    problem, gains = designed(make)
    ours = run(problem, gains, steps=50, seed=2, backend="memory")
    players = dict(enumerate(map(Player, exported(make)[0]), 1))
    plant, period, late = problem.delayed_plant, problem.sample_time or 1, problem.network
    # The loop is closed: what the FMUs' inputs differ by moves the measurements.
    apart, y, u = np.zeros(len(plant.A)), ours.y.copy(), np.zeros_like(ours.u)

    def connect(number):
        for name in players[number].variables:
            if name.startswith("from_"):
                source, part = name.removeprefix("from_").split(".")
                players[number][name] = players[int(source)][f"to_{number}.{part}"]

    for k in range(ours.steps):
        y[k] += plant.C @ apart
        for number in players if at_once else ():
            connect(number)
        for number, player in players.items():
            if not at_once:
                connect(number)
            sensed, driven = (
                shares(sizes)[number - 1] for sizes in (problem.outputs, problem.inputs)
            )
            for i in range(sensed.start, sensed.stop):
                player[problem.signal("y", i).name] = y[max(k - late.sensor_delay, 0), i]
            player.fmu.doStep(7 + k * period, period)
            for j in range(driven.start, driven.stop):
                u[k, j] = player[problem.signal("u", j).name]
            assert player["status"] == 0
        apart = plant.A @ apart + plant.B @ (u[k] - ours.u[k])
    np.testing.assert_allclose(u, ours.u, rtol=0, atol=1e-9)


def test_set_points_can_come_from_outside_and_time_can_go_back():
    player = Player(exported(process)[0][0], scheduled=False)
    assert player.variables[NAMES[0]].unit == "<°C>"
    assert (player[NAMES[0]], player[f"{NAMES[0]}.setpoint"], player["int"]) == (10, 10, 1)
    start, inputs = player.fmu.getFMUstate(), []
    for setpoint in (10, 100, -100):
        player.fmu.setFMUstate(start)
        player[f"{NAMES[0]}.setpoint"] = setpoint
        player.fmu.doStep(7, 0.25)
        player.fmu.doStep(7.25, 0.25)
        inputs.append(player["int"])
    assert inputs == pytest.approx([1, 2, 0])
    with pytest.raises(FMICallException):
        player.fmu.doStep(7.5, 1)
