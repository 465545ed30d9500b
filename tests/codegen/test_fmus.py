"""The players as FMUs, judged and stepped by FMPy."""

import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from hoplqg import HoplqgWarning
from hoplqg.arrays import shares
from hoplqg.codegen.fmu import MISSING
from hoplqg.coordinator import export, run

from .problems import NAMES, cc, crossed, designed, process, uneven


@cache
def exported(make):
    folder = TemporaryDirectory()
    result = export(*designed(make), to="fmu", out=folder.name)
    return [str(result.folder / name) for name in result.files], folder


@cache
def _timed(period):
    problem, gains = designed(crossed)
    folder = TemporaryDirectory()
    with pytest.warns(HoplqgWarning, match="fragile"):
        export(replace(problem, sample_time=period), gains, to="fmu", out=folder.name)
    return folder


def timed(period):
    return str(Path(_timed(period).name, "player-1.fmu"))


class Player:
    def __init__(self, path, start=7.0, **parameters):
        folder = str(fmpy.extract(path, Path(path).stem).absolute())
        description = fmpy.read_model_description(folder)
        self.variables = {variable.name: variable for variable in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(folder, description)
        self.fmu.setupExperiment(startTime=start)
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


@pytest.mark.parametrize(
    ("period", "parts", "clock"),
    [
        (1e-3, 10, lambda time, length: time + length),
        (1 / 60, 1, lambda time, length: time + round(length, 9)),
        (1 / 60, 7, lambda time, length: time + int(1e9 * length) / 1e9),
    ],
)
def test_a_master_may_add_up_or_round_its_time(period, parts, clock):
    # Late in a long simulation, each addition rounds more.
    time, samples = 1e5, 300
    player = Player(timed(period), start=time)
    for k in range(samples * parts):
        after = clock(time, period / parts)
        player.fmu.doStep(time, after - time)
        assert player["to_2.stamp"] == 1 + k // parts
        time = after


def test_a_master_at_another_rate_is_refused():
    player, length = Player(timed(1 / 60), start=0), 1.01 / 60
    with pytest.raises(FMICallException):
        for k in range(10):
            player.fmu.doStep(k * length, length)


def test_a_missing_record_travels_as_a_finite_number_and_is_filled():
    first, second = map(Player, exported(process)[0][:2])
    sent = [name for name in first.variables if name.startswith("to_2.")]

    def inputs_and_status(stand_in):
        for player in first, second:
            player.fmu.reset()
        for k in range(4):
            first[NAMES[0]] = np.nan if k == 2 else 11.0
            for name in sent:
                assert np.isfinite(first[name])
                value = stand_in if first[name] == MISSING else first[name]
                second[name.replace("to_2", "from_1")] = value
            second["from_3.stamp"] = k
            for player in first, second:
                player.fmu.doStep(k / 2, 0.5)
        return second["a"], second["status"]

    assert inputs_and_status(MISSING) == inputs_and_status(np.nan) != inputs_and_status(11.0)
    assert inputs_and_status(MISSING)[1] == 1


def test_the_sources_of_two_link_together_and_obey_an_importers_header():
    folders = [Path(fmpy.extract(p, Path(p).stem), "sources") for p in exported(process)[0][:2]]

    def functions(*arguments):
        cc("-shared", "-fPIC", *arguments, "-o", "library")
        return (
            subprocess.check_output(["nm", "-g", "library"], text=True).replace(" _", " ").split()
        )

    both = functions(*(file for folder in folders for file in folder.glob("*.c")))
    assert {"player1_fmi2DoStep", "player2_fmi2DoStep"} <= {*both} and "fmi2DoStep" not in both
    # FMPy's header is for shared libraries, and drops the prefix.
    header = Path(fmpy.__file__).parent / "c-code"
    assert "fmi2DoStep" in functions(f"-I{header}", *folders[0].glob("*.c"))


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


def test_an_fmu_starts_in_manual_and_takes_over_and_back_without_a_bump():
    player = Player(exported(process)[0][0], scheduled=False)
    time = iter(7 + 0.5 * np.arange(99))

    def inputs(steps, **values):
        for name, value in values.items():
            player[name] = value
        return [player.fmu.doStep(next(time), 0.5) or player["int"] for _ in range(steps)]

    away = {NAMES[0]: 11, f"{NAMES[0]}.setpoint": 11}
    assert inputs(1, **away, **{"int.manual": True, "int.by_hand": 1.5}) == [1.5]
    assert inputs(6, **{"int.manual": False}) == pytest.approx([1.5] * 6)
    [moved] = inputs(1, **{f"{NAMES[0]}.setpoint": 11.1})
    assert moved > 1.55
    assert inputs(2, **{"int.manual": True}) == [moved] * 2
    assert inputs(2, **{"int.by_hand": 9}) == [2, 2]
