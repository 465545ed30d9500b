"""An FMU as the true plant. It is built here, from tanks.c."""

import os
import subprocess
import warnings
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from zipfile import ZipFile

import fmpy
import numpy as np
import psutil
import pytest
from fmpy import fmi2, fmi3

from hoplqg import HoplqgWarning, InputError, RunError, build_problem, load_problem
from hoplqg.codegen.compiler import find_compiler
from hoplqg.coordinator import open_run, replay, run, sweep
from hoplqg.modelling.fmu import fmu_notes

from ..support import Forked, with_policy

pytestmark = pytest.mark.usefixtures("warm_fork_server")

SOURCE = Path(__file__).with_name("tanks.c").read_text()
REALS = [
    *((f"pump{i + 1}", i, "input", 0) for i in range(2)),
    *((f"tank{i + 1}.level", 2 + i, "local", 0) for i in range(2)),
    ("valve.rate", 6, "parameter", 1),
    ("fails", 7, "parameter", 1e9),
    ("euler", 8, "parameter", 0),
    ("inner", 9, "parameter", 0),
]
VARIABLE = 'canHandleVariableCommunicationStepSize="true"'
LEVELS = ["tank1.level", "tank2.level"]
PROBLEM = """
[plant]
A = [-1, -1]
B = 1
C = 2
continuous = true
sample_time = 0.25
[noise]
W = 1
V = 0.1
[cost]
Qxx = 1
Quu = 1
[network]
links = [[1, 2], [2, 1]]
[true_plant]
fmu = "tanks.fmu"
"""


@cache
def binary():
    """FMPy wants every function of the standard, so those that tanks.c lacks do nothing."""
    names = {n for kind in (fmi2.FMU2Slave, fmi3.FMU3Slave) for n in dir(kind) if n[:3] == "fmi"}
    idle = "".join(f"int {name}() {{ return 0; }}\n" for name in names if f"{name}(" not in SOURCE)
    with TemporaryDirectory() as folder:
        Path(folder, "tanks.c").write_text(SOURCE + idle)
        options = "-shared", "-fPIC", "-w", "tanks.c", "-o", "tanks", "-lm"
        subprocess.run([*find_compiler(), *options], cwd=folder, check=True)
        return Path(folder, "tanks").read_bytes()


def write_fmu(version=2, kind="CoSimulation", platform=None, steps=VARIABLE, more="", gauges=2):
    def variable(name, reference, causality, start=None, types=("Real", "Float64"), inside=""):
        about = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        about += ' variability="fixed"' * causality.lower().endswith("parameter")
        start = "" if start is None else f'start="{start}"'
        if version == 2:
            return f"<ScalarVariable {about}><{types[0]} {start}/></ScalarVariable>"
        return f"<{types[1]} {about} {start}>{inside}</{types[1]}>"

    variables = [variable(*real) for real in REALS]
    variables.append(variable("how", 10, "parameter", 0, ("Integer", "Int32")))
    if version == 2:
        variables += [variable(f"alias{i + 1}", 2 + i, "local") for i in range(2)]
        variables += [variable(f"gauge{i + 1}", 4 + i, "output") for i in range(2)]
    else:
        variables.append(variable("count", 11, "structuralParameter", gauges, (None, "UInt64")))
        variables.append(variable("gauges", 4, "output", inside='<Dimension valueReference="11"/>'))
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    with ZipFile("tanks.fmu", "w") as archive:
        archive.writestr(f"binaries/{platform}/tanks{fmpy.sharedLibraryExtension}", binary())
        archive.writestr(
            "modelDescription.xml",
            f'<fmiModelDescription fmiVersion="{version}.0" modelName="tanks" guid="1" '
            f'instantiationToken="1"><{kind} modelIdentifier="tanks" {steps}/>{more}'
            '<LogCategories><Category name="logStatusWarning"/><Category name="logAll"/>'
            "</LogCategories><ModelVariables>"
            f"{''.join(variables)}</ModelVariables><ModelStructure/></fmiModelDescription>",
        )


@pytest.fixture(autouse=True)
def _no_trial(request, monkeypatch):
    """The trial of the substeps starts one more process, so only its own tests wait for it."""
    if "substeps" not in request.node.originalname:
        for module in "running", "sweeps.sweep":
            monkeypatch.setattr(import_module(f"hoplqg.coordinator.{module}"), "try_substeps", id)


class WarmHost(Forked):
    """The real host in a process of its own, without the wait for FMPy's imports."""

    def __init__(self, words, **_):
        (requests, ours), (answers, theirs) = os.pipe(), os.pipe()
        arguments = ["hoplqg.plant.fmu_host", words[-1]]
        imports = arguments[0], "fmpy.fmi2", "fmpy.fmi3", "fmpy.simulation", "lxml.etree"
        super().__init__(arguments, imports, os.environ, {0: requests, 1: theirs, 2: 2})
        os.close(requests)
        os.close(theirs)
        self.stdin, self.stdout = os.fdopen(ours, "wb"), os.fdopen(answers, "rb")

    def communicate(self, timeout):
        with self.stdout:
            self.stdin.close()
            self.wait(timeout)


@pytest.fixture(autouse=True)
def _warm_host(request, monkeypatch):
    """The first test starts hosts as users' runs do, and looks for them among our children."""
    if request.function is not test_the_fmu_moves_as_the_matrices_that_it_holds:
        warm = SimpleNamespace(**vars(subprocess) | {"Popen": WarmHost})
        monkeypatch.setattr("hoplqg.plant.fmu.subprocess", warm)


def tanks(true_plant, **options):
    options = {"continuous": True, "sample_time": 0.25, "links": [(1, 2), (2, 1)]} | options
    return build_problem(
        -np.eye(2), 1, 2, W=1, V=0.1, Qxx=1, Quu=1, true_plant=true_plant, **options
    )


@pytest.mark.parametrize(("version", "backend"), [(2, "processes"), (3, "memory")])
def test_the_fmu_moves_as_the_matrices_that_it_holds(version, backend):
    write_fmu(version)
    options = {"x0": [3, -1], "input_delay": [0.1, 0], "output_delay": [0, 0.3]}
    fmu = {"fmu": "tanks.fmu", "states": LEVELS, "parameters": {"valve": {"rate": 0.6}}}
    found = run(tanks(fmu, **options), steps=30, noise=False, backend=backend)
    expected = run(
        tanks({"A": -0.6 * np.eye(2)}, **options), steps=30, noise=False, backend="memory"
    )
    assert abs(expected.u).max() > 0.1
    for name in "xuy":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-12)
    assert not [
        child for child in psutil.Process().children() if "fmu_host" in str(child.cmdline())
    ]


def like_the_model(parameters, substeps=None, **options):
    """Return a run of the FMU from x0, and one of its matrices."""
    fmu = {"fmu": "tanks.fmu", "states": LEVELS, "parameters": parameters}
    fmu |= {"substeps": substeps} if substeps else {}
    problems = (tanks(plant, **{"x0": [3, -1]} | options) for plant in (fmu, None))
    return [run(problem, steps=12, noise=False, backend="memory") for problem in problems]


def test_substeps_by_default_make_an_euler_solver_right():
    write_fmu()
    with warnings.catch_warnings(action="error"):
        found, expected = like_the_model({"euler": 1}, sample_time=2.5)
    assert found.cost_per_step == pytest.approx(expected.cost_per_step, rel=1e-3)
    assert found.x == pytest.approx(expected.x, abs=0.01)


def test_too_few_substeps_get_a_warning_even_from_rest():
    write_fmu()
    # One Euler step moves by 2.5 u, and two by 1.25 u (2 - 1.25) = 0.94 u.
    with pytest.warns(HoplqgWarning, match="changes by 167% if it takes 2 substeps in place of 1"):
        like_the_model({"euler": 1}, substeps=1, sample_time=2.5, x0=None)


def test_x0_is_in_the_users_own_values():
    write_fmu()
    found, expected = like_the_model({}, operating_point={"x": 10, "u": 10, "y": 20})
    assert found.x[0].tolist() == [3, -1]
    assert found.x == pytest.approx(expected.x)
    by_alias = tanks({"fmu": "tanks.fmu", "states": ["alias1", "alias2"]}, x0=[3, -1])
    assert run(by_alias, steps=1, backend="memory").x[0].tolist() == [3, -1]


def test_the_fmu_has_the_users_environment_and_no_player_has(monkeypatch):
    write_fmu()
    monkeypatch.setenv("TANKS_LICENCE", "granted")
    problem = tanks({"fmu": "tanks.fmu", "parameters": {"fails": 0, "how": 8}})
    peek = "float('TANKS_LICENCE' in os.environ)"
    result = run(with_policy(problem, 1, "AtStep", step=0, expression=peek), steps=2)
    assert result.steps == 2 and result.u[0, 0] == 0


@pytest.mark.parametrize(
    ("declared", "parameters", "delay"),
    [
        ({"steps": f'{VARIABLE} fixedInternalStepSize="0.05"'}, {"inner": 0.05}, 0.1),
        ({"steps": "", "more": '<DefaultExperiment stepSize="0.05"/>'}, {"inner": 0.05}, 0.1),
        ({"steps": ""}, {}, 0.25 / 3),
    ],
    ids=["internal", "preferred", "of one length"],
)
def test_a_fixed_step_is_heeded(monkeypatch, declared, parameters, delay):
    monkeypatch.setenv("TANKS_ONE_LENGTH", "1")
    write_fmu(3, **declared)
    found, expected = like_the_model(parameters, input_delay=[delay, 0])
    assert found.x == pytest.approx(expected.x, abs=1e-9)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({}, {"sample_time": 0.12}, r"fixed step of 0\.05 s, and the sample time .* 2\.4 of those"),
        ({"substeps": 2}, {}, "give a divisor of 5"),
        ({}, {"input_delay": 0.07}, r"whole steps of 0\.05 s, and the dead time"),
    ],
)
def test_what_a_fixed_step_cannot_do_is_refused(table, options, message):
    write_fmu(3, steps=f'{VARIABLE} fixedInternalStepSize="0.05"')
    with pytest.raises(InputError, match=message):
        tanks({"fmu": "tanks.fmu"} | table, **options)


def test_the_time_really_reached_counts():
    write_fmu(3)
    found, expected = like_the_model({"how": 7})
    assert found.x == pytest.approx(expected.x, abs=1e-9), "it returns early from each step"
    with pytest.raises(RunError, match=r"step 0: it reached the time 0\.2 where 0\.25 was due"):
        like_the_model({"inner": 0.1})


def test_a_structural_parameter_is_set_in_its_own_mode_and_sizes_the_arrays():
    write_fmu(3, gauges=1)
    with pytest.raises(InputError, match="expected 2, as the model has; found 1"):
        tanks("tanks.fmu")
    problem = tanks({"fmu": "tanks.fmu", "parameters": {"count": 2, "tank2.level": 4}})
    assert run(problem, steps=1, noise=False, backend="memory").y.tolist() == [[0, 8]]


@pytest.mark.parametrize(("version", "backend"), [(2, "processes"), (3, "memory")])
def test_a_warning_is_shown_once_and_the_run_goes_on(version, backend):
    write_fmu(version)
    problem = tanks({"fmu": "tanks.fmu", "parameters": {"fails": 1, "how": 5}})
    with pytest.warns(HoplqgWarning) as shown:
        assert run(problem, steps=9, backend=backend).steps == 9
    said = [str(each.message) for each in shown]
    assert said == ["The plant tanks.fmu warns at step 4: tank 2 ran dry"]


def test_without_states_the_cost_is_on_what_explains_the_outputs():
    write_fmu(3)
    start = {"fmu": "tanks.fmu", "parameters": {"tank1.level": 2}}
    blind, seeing = tanks(start), tanks(start | {"states": LEVELS})
    runs = [run(problem, steps=20, seed=1, backend="memory") for problem in (blind, seeing)]
    assert runs[0].x[0].tolist() == [2, 0]
    assert runs[0].cost_per_step == pytest.approx(runs[1].cost_per_step)
    assert 0.3 < np.std(runs[0].y - 2 * runs[0].x[:-1]) < 1, "the sensors' noise is added"
    assert ["cost is measured on" in str(fmu_notes(p)) for p in (blind, seeing)] == [True, False]


def test_it_is_code_in_a_file_and_in_a_recording():
    write_fmu()
    Path("tanks.toml").write_text(PROBLEM)
    with pytest.raises(InputError, match=r"FMU tanks\.fmu.*--allow-code"):
        run(load_problem("tanks.toml"))
    first = run(load_problem("tanks.toml", allow_code=True), steps=9, backend="memory", out="run")
    Path("tanks.fmu").unlink()
    assert open_run("run").summary()["cost_per_step"] == first.cost_per_step
    with pytest.raises(InputError, match="--allow-code"):
        replay("run")
    assert (replay("run", allow_code=True).x == first.x).all()


@pytest.mark.parametrize(
    ("version", "how", "backend", "cause"),
    [
        (2, 0, "memory", "failed at step 8: .*tank 2 ran dry"),
        (2, 1, "memory", "crashed at step 8: it was killed by SIGSEGV"),
        (3, 2, "processes", "crashed at step 8: .* status 7"),
        (3, 3, "memory", "failed at step 8: its variable gauges is nan"),
        (3, 4, "memory", r"fmu asked to stop the simulation at step 8, at the time 2\.0025\."),
        (2, 4, "memory", r"fmu asked to stop the simulation at step 8, at the time 2\.0025\."),
        (2, 6, "memory", r"failed at step 8: it gave up a step at the time 2\.0025"),
    ],
)
def test_a_failure_ends_the_run_with_its_cause_and_the_steps_done(version, how, backend, cause):
    write_fmu(version)
    problem = tanks({"fmu": "tanks.fmu", "parameters": {"fails": 2, "how": how}})
    with pytest.raises(RunError, match=cause) as raised:
        run(problem, steps=20, backend=backend)
    assert (raised.value.result.status, raised.value.result.steps) == ("failed", 8)


def test_a_sweep_starts_it_afresh_for_each_run_and_ends_at_a_crash():
    write_fmu()
    problem = tanks({"fmu": "tanks.fmu", "parameters": {"fails": 2, "how": 1}})
    second = run(problem, steps=7, seed=1, backend="memory").cost_per_step
    assert sweep(problem, runs=2, steps=7, workers=1).costs[0, 1] == pytest.approx(second)
    with pytest.raises(RunError, match="crashed at step 8"):
        sweep(problem, runs=2, steps=20, workers=1)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"inputs": ["pump1", "pmup2"]}, {}, "no real input 'pmup2'. Did you mean 'pump2'"),
        ({"inputs": ["pump1", "gauge1"]}, {}, "no real input 'gauge1'"),
        ({"inputs": ["pump1", "pump1"]}, {}, "the same variable"),
        ({"outputs": ["gauge1"]}, {}, "expected 2, as the model has; found 1"),
        ({"states": ["tank1.level", "tank2.Level"]}, {}, "Did you mean 'tank2.level'"),
        ({"parameters": {"valve.rat": 1}}, {}, "Did you mean 'valve.rate'"),
        ({"parameters": {"how": 0.5}}, {}, "of the type Integer"),
        ({"parameters": {"fails": "soon"}}, {}, "of the type Real"),
        ({"fmu": "absent.fmu"}, {}, "cannot read absent.fmu"),
        ({"fmu": __file__}, {}, "cannot be read as an FMU"),
        ({}, {"x0": [1, 1]}, "true_plant.states"),
        ({}, {"loads": [{"value": [1, 0]}]}, "cannot have a load"),
        ({}, {"continuous": False, "sample_time": None}, "give a sample_time"),
        ({"substeps": 0}, {}, "true_plant.substeps"),
    ],
)
def test_a_mistake_is_named(table, options, message):
    write_fmu()
    with pytest.raises(InputError, match=message):
        tanks({"fmu": "tanks.fmu"} | table, **options)


def test_an_fmu_that_cannot_run_here_says_why(monkeypatch):
    write_fmu(kind="ModelExchange")
    with pytest.raises(InputError, match=r"co-simulation; found FMI 2\.0 for model exchange"):
        tanks("tanks.fmu")
    write_fmu(platform="win32")
    problem = replace(tanks("tanks.fmu"), horizon=3)
    with pytest.raises(RunError, match=r"no binary for \w+\. Export it"):
        run(problem, backend="memory")
    monkeypatch.setattr("hoplqg.problem.usercode.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"hoplqg\[fmu\]"):
        run(problem)
