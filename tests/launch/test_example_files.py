"""The bundled examples."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete

from hoplqg import UserCode, load_problem
from hoplqg.launch.examples import EXAMPLES, find_class, find_problem, load_example, write_example

from ..reading.helpers import refused, written
from ..support import CASES, ROOT


def test_every_file_is_listed():
    assert {file.stem for file in (ROOT / "launch" / "examples").glob("*.toml")} == set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_copy_of_an_example_stands_alone(tmp_path, name):
    problem = load_example(name)
    assert problem.name == name
    files = write_example(name, tmp_path / "new")
    assert set(files) == set((tmp_path / "new").iterdir())
    copy = find_problem(files[0])
    assert copy.fingerprint() == problem.fingerprint()
    assert not any(code.allowed for code in (copy.plant_class, *copy.policies.values()) if code)


def test_the_three_player_example_is_the_papers():
    problem = load_example("three-player")
    assert problem.horizon == 1000
    assert problem.fingerprint() == load_problem(CASES / "three-player-short.toml").fingerprint()


def test_the_continuous_grid_reproduces_both_cases():
    grid = load_example("power-grid")
    for model, name in [(grid, "power-grid"), (grid.true_plant, "power-grid-exact")]:
        case = load_problem(CASES / f"{name}.toml")
        for key in "ABCWV":
            assert_allclose(getattr(model, key), getattr(case, key), rtol=1e-9, atol=0)
        for key in ("P0", "Qxx", "Qxu", "Quu", "Q0"):
            assert_allclose(getattr(grid, key), getattr(case, key))
        assert grid.network == case.network


def test_examples_that_share_a_design_agree():
    for one, other in [("pi-grid", "power-grid"), ("nonlinear-tank", "quadruple-tank")]:
        assert load_example(one).fingerprint() == load_example(other).fingerprint()


def test_the_linear_tank_is_the_nonlinear_one_linearized():
    problem = load_example("nonlinear-tank")
    tank = problem.plant_class.instantiate()
    slopes = [tank.derivative(push[:4], push[4:], 0) / 1e-6 for push in 1e-6 * np.eye(6)]
    F, G = np.hsplit(np.transpose(slopes), [4])
    A, B, *_ = cont2discrete((F, G, problem.C, np.zeros((2, 2))), problem.sample_time)
    assert_allclose(np.hstack([A, B]), np.hstack([problem.A, problem.B]), rtol=1e-4, atol=1e-12)


def test_under_local_pi_each_area_comes_to_meet_its_own_load():
    problem = load_example("pi-grid")
    plant, (load,) = problem.plant, problem.loads
    policies = [problem.policies[player].instantiate() for player in range(1, 5)]
    x = np.zeros(16)
    for _ in range(300):
        views = [
            SimpleNamespace(y=y.copy, has=lambda: True, sample_time=problem.sample_time)
            for y in np.split(plant.C @ x, 4)
        ]
        u = np.concatenate([policy.act(view) for policy, view in zip(policies, views, strict=True)])
        x = plant.A @ x + plant.B @ u + load.value
    assert_allclose(u, [0.1, 0, 0, 0], atol=1e-7)
    assert_allclose(plant.C @ x, 0, atol=1e-7)


def test_a_baseline_is_copied_with_its_example_and_found_without(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert UserCode.of(find_class("pi_loops.py:Canal")).name == "Canal"
    assert [file.name for file in write_example("canal", ".")] == ["canal.toml", "pi_loops.py"]
    for mine in ("pi_loops.py:Canal", "other.py:Canal", "./cacc.py:Standard", "cacc:Standard"):
        assert find_class(mine) == mine


def test_writing_never_overwrites(tmp_path):
    mine = written(tmp_path / "local_pi.py", "mine")
    with refused("local_pi.py exists already"):
        write_example("pi-grid", tmp_path)
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"


def test_all_the_examples_fit_in_one_folder_though_some_share_a_file(tmp_path):
    files = [file for name in EXAMPLES for file in write_example(name, tmp_path)]
    assert len(files) > len(set(files)) == len(list(tmp_path.iterdir()))


def test_a_name_finds_a_file_or_else_an_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "platoon").mkdir()
    assert find_problem("platoon").players == 5
    written(tmp_path / "mass-chain", (CASES / "slow-link.toml").read_bytes())
    assert find_problem("mass-chain").players == 3
    assert load_example("mass-chain").players == 4
    with refused("Did you mean 'power-grid'?"):
        find_problem("powergrid")
    written(tmp_path / "reactor.toml", "")
    with refused("Did you mean 'reactor.toml'?"):
        find_problem("reactor")
